//! Files that get their real name only when they are whole, and are removed otherwise.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use rustix::fs::Mode;

use super::{Cursor, Destination, FileId, Place, Stat, path_bytes};
use crate::error::About;
use crate::format::EntryKind;
use crate::pattern::split_name;
use crate::pool::lock;
use crate::{Error, ErrorKind, Result};

/// Every temporary file of this process; `None` once it is shutting down.
type Registry = Option<BTreeMap<u64, (Arc<Destination>, Vec<u8>)>>;
static REGISTRY: Mutex<Registry> = Mutex::new(Some(BTreeMap::new()));

/// Removes the unfinished files of all running jobs, which fail from then on. Call it before the
/// process ends on a signal, from an ordinary thread.
pub fn remove_temporary_files() {
    let mut registry = lock(&REGISTRY);
    for (destination, name) in registry.take().into_iter().flat_map(BTreeMap::into_values) {
        remove(&destination, &name);
    }
}

fn remove(destination: &Arc<Destination>, name: &[u8]) {
    let _ = Cursor::new(destination).find(name).and_then(|place| place.remove());
}

/// A name beside a final one. It holds no handle, so any number can be open at once.
pub struct Temporary {
    number: u64,
    name: Vec<u8>,
}

impl Temporary {
    /// Has `make` create something under an unused name in the folder of `name`.
    pub fn beside<T>(
        cursor: &mut Cursor,
        name: &[u8],
        mut make: impl FnMut(&Place) -> io::Result<T>,
    ) -> io::Result<(Temporary, T)> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let folder = &name[..name.len() - split_name(name).1.len()];
        loop {
            let number = NEXT.fetch_add(1, Ordering::Relaxed);
            let name =
                [folder, format!(".kpk-{}-{number}.tmp", std::process::id()).as_bytes()].concat();
            let mut registry = lock(&REGISTRY);
            let registry = registry.as_mut().ok_or_else(|| io::Error::other("interrupted"))?;
            match make(&cursor.place(&name)?) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                made => {
                    let made = made?;
                    registry.insert(number, (cursor.destination(), name.clone()));
                    return Ok((Temporary { number, name }, made));
                }
            }
        }
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Gives the file the name `name`, in one step.
    pub fn persist(self, cursor: &mut Cursor, name: &[u8], replace: bool) -> io::Result<()> {
        cursor.find(&self.name)?.rename(split_name(name).1, replace)?;
        // Renaming one name of a file to another of its names leaves both, so `drop` still looks.
        Ok(())
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut registry = lock(&REGISTRY);
        if let Some((destination, name)) =
            registry.as_mut().and_then(|files| files.remove(&self.number))
        {
            remove(&destination, &name);
        }
    }
}

/// An archive on its way to `path`.
pub struct NewArchive {
    path: PathBuf,
    pub file: File,
    /// Itself and what it replaces: neither belongs in it.
    pub own_files: Vec<FileId>,
    /// `None` for a device or pipe, which is written to as it is.
    pending: Option<(Cursor, Temporary, Vec<u8>)>,
    replace: bool,
}

impl NewArchive {
    pub fn create(path: &Path, replace: bool) -> Result<NewArchive> {
        NewArchive::open(path, replace).about(path)
    }

    fn open(path: &Path, replace: bool) -> Result<NewArchive> {
        let old = Stat::of(path, true).ok();
        let mut own_files = Vec::from_iter(old.map(|old| old.id));
        match old.map(|old| old.kind) {
            Some(Some(EntryKind::Directory)) => {
                return Err(io::Error::from(rustix::io::Errno::ISDIR).into());
            }
            Some(Some(EntryKind::File | EntryKind::BlockDevice)) | None
                if !replace && Stat::of(path, false).is_ok() =>
            {
                return Err(exists());
            }
            Some(Some(EntryKind::File)) | None => {}
            Some(_) => {
                let file = File::options().write(true).open(path)?;
                return Ok(NewArchive {
                    path: path.to_owned(),
                    file,
                    own_files,
                    pending: None,
                    replace,
                });
            }
        }
        // Through a link, it is the file at its end that is replaced.
        let real = if old.is_some() { path.canonicalize()? } else { std::path::absolute(path)? };
        let (Some(folder), Some(name)) = (real.parent(), real.file_name()) else {
            return Err(Error::invalid("this is no name for a file"));
        };
        let name = path_bytes(name.as_ref()).to_vec();
        let mut cursor = Cursor::new(&Destination::open(folder)?);
        let mode = old.map_or(0o666, |old| old.mode & 0o777);
        let (temporary, file) =
            Temporary::beside(&mut cursor, &name, |place| place.create_file(mode))?;
        if old.is_some() {
            // File systems without modes refuse this, and lose nothing by it.
            let _ = rustix::fs::fchmod(&file, Mode::from_raw_mode(mode));
        }
        own_files.push(Stat::of_file(&file)?.id);
        let pending = Some((cursor, temporary, name));
        Ok(NewArchive { path: path.to_owned(), file, own_files, pending, replace })
    }

    /// Whether what was written can be read again.
    pub fn is_regular(&self) -> bool {
        self.pending.is_some()
    }

    /// Syncs the archive, gives it its name, and syncs that.
    pub fn persist(self) -> Result<()> {
        let Some((mut cursor, temporary, name)) = self.pending else { return Ok(()) };
        self.file.sync_all().about(&self.path)?;
        match temporary.persist(&mut cursor, &name, self.replace) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists()),
            renamed => renamed.and_then(|()| cursor.destination().sync()).map_err(Error::from),
        }
        .about(&self.path)
    }
}

fn exists() -> Error {
    Error::new(ErrorKind::Exists, "exists already")
}
