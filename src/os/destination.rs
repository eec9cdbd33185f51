//! Creating files below one folder, and never outside it.
//!
//! Every file is made by its last name alone, in a folder that is held open. Folders are opened
//! without following links, so neither a stored link nor one that was there before leads anywhere.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::{Arc, Mutex};

use rustix::fs::{self as sys, Mode, OFlags, ResolveFlags};
use rustix::io::Errno;

use super::place::Place;
use crate::name::{lineage, split_name};
use crate::pool::lock;

const FOLDER: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
const WITHIN: ResolveFlags = ResolveFlags::BENEATH.union(ResolveFlags::NO_SYMLINKS);

pub struct Destination {
    root: OwnedFd,
    /// Folders that were made because something lay below them, and not for an entry of their own.
    implied: Mutex<HashSet<Vec<u8>>>,
}

impl Destination {
    pub fn open(path: &Path) -> io::Result<Arc<Destination>> {
        let root = sys::open(path, FOLDER, Mode::empty())?;
        Ok(Arc::new(Destination { root, implied: Mutex::default() }))
    }

    pub fn create(path: &Path) -> io::Result<Arc<Destination>> {
        std::fs::create_dir_all(path)?;
        Destination::open(path)
    }

    /// Whether the folder `name` was made on the way to something else.
    pub fn implied(&self, name: &[u8]) -> bool {
        lock(&self.implied).contains(name)
    }

    /// Makes the names in the folder durable, if it can be opened for that.
    pub fn sync(&self) -> io::Result<()> {
        let synced = sys::openat(&self.root, ".", OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty());
        match synced.and_then(sys::fsync) {
            Ok(()) | Err(Errno::ACCESS | Errno::INVAL | Errno::NOTSUP) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    fn folder(&self, name: &[u8], create: bool) -> io::Result<OwnedFd> {
        if let Ok(folder) = sys::openat2(&self.root, name, FOLDER, Mode::empty(), WITHIN) {
            return Ok(folder);
        }

        // A step at a time, for missing folders, long paths and older kernels.
        let mut folder = self.root.try_clone()?;
        for prefix in lineage(name) {
            folder = match self.step(&folder, prefix, create) {
                Ok(next) => next,
                Err(Errno::NOTDIR | Errno::LOOP) => {
                    return Err(io::Error::other("its path leads through a link or a file"));
                }
                Err(errno) => return Err(errno.into()),
            };
        }
        Ok(folder)
    }

    /// Opens the folder `name`, which lies directly in `parent`.
    fn step(&self, parent: &OwnedFd, name: &[u8], create: bool) -> Result<OwnedFd, Errno> {
        let last = split_name(name).1;
        if last == b".." {
            return Err(Errno::INVAL);
        }

        let open = || sys::openat(parent, last, FOLDER | OFlags::NOFOLLOW, Mode::empty());
        match open() {
            Err(Errno::NOENT) if create => {}
            opened => return opened,
        }

        // The lock is held throughout, so that whoever sees the folder also sees the note of it.
        let mut implied = lock(&self.implied);
        match sys::mkdirat(parent, last, Mode::from_raw_mode(0o777)) {
            Ok(()) => _ = implied.insert(name.to_vec()),
            Err(Errno::EXIST) => {}
            Err(errno) => return Err(errno),
        }
        open()
    }
}

/// One thread's way into a destination. It keeps the last folder open for the next file.
pub struct Cursor {
    destination: Arc<Destination>,
    open: Option<(Vec<u8>, OwnedFd)>,
}

impl Cursor {
    pub fn new(destination: &Arc<Destination>) -> Cursor {
        Cursor { destination: Arc::clone(destination), open: None }
    }

    pub fn destination(&self) -> Arc<Destination> {
        Arc::clone(&self.destination)
    }

    /// The place of `name`, with the folders above it made if need be.
    pub fn place<'a>(&'a mut self, name: &'a [u8]) -> io::Result<Place<'a>> {
        self.locate(name, true)
    }

    /// The place of `name`, if the folders above it exist.
    pub fn find<'a>(&'a mut self, name: &'a [u8]) -> io::Result<Place<'a>> {
        self.locate(name, false)
    }

    /// Opens the folder `name` so that its metadata can be set.
    pub fn open_folder(&mut self, name: &[u8]) -> io::Result<File> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        match sys::openat2(&self.destination.root, name, flags, Mode::empty(), WITHIN) {
            Ok(folder) => Ok(folder.into()),
            Err(_) => self.find(name)?.open_folder(),
        }
    }

    fn locate<'a>(&'a mut self, name: &'a [u8], create: bool) -> io::Result<Place<'a>> {
        let (folder, name) = split_name(name);
        if folder.is_empty() {
            return Ok(Place { folder: self.destination.root.as_fd(), name });
        }
        let open = match self.open.take().filter(|(open, _)| open == folder) {
            Some(open) => open,
            None => (folder.to_vec(), self.destination.folder(folder, create)?),
        };
        Ok(Place { folder: self.open.insert(open).1.as_fd(), name })
    }
}
