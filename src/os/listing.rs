//! The names in a folder.

use std::io;
use std::path::Path;

use walkdir::cursor::{Dir, ReadDir, ReadDirBuffer};

use super::path::reach;
use crate::name::path_bytes;

pub type OpenFolder = ReadDir<ReadDirBuffer>;

/// The sorted names in a folder, packed tightly: there may be millions.
pub struct Listing {
    /// Each name with a zero byte after it.
    bytes: Vec<u8>,
    /// Where the names start, last name first.
    starts: Vec<usize>,
}

impl Listing {
    fn name_at(bytes: &[u8], start: usize) -> &[u8] {
        let rest = &bytes[start..];
        &rest[..memchr::memchr(0, rest).unwrap_or(rest.len())]
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.starts.iter().rev().map(|&start| Listing::name_at(&self.bytes, start))
    }

    pub fn pop(&mut self) -> Option<&[u8]> {
        self.starts.pop().map(|start| Listing::name_at(&self.bytes, start))
    }
}

pub fn list_folder(path: &Path) -> io::Result<Listing> {
    list(&mut open_folder(path, None)?)
}

/// Opens `path`, by its last name alone if its `parent` is open.
pub fn open_folder(path: &Path, parent: Option<&OpenFolder>) -> io::Result<OpenFolder> {
    let folder = match parent.zip(path.file_name()) {
        Some((parent, name)) => parent.dir().open_dir(name),
        None => reach(path, |path| Dir::open(path)),
    };
    folder?.read_dir(ReadDirBuffer::new())
}

pub fn list(children: &mut OpenFolder) -> io::Result<Listing> {
    let mut bytes = Vec::new();
    let mut starts = Vec::new();
    while let Some(child) = children.next() {
        starts.push(bytes.len());
        bytes.extend(path_bytes(child?.file_name().as_ref()));
        bytes.push(0);
    }
    // Names differ at or before their zero byte, so what follows them never counts.
    starts.sort_unstable_by(|&a, &b| bytes[b..].cmp(&bytes[a..]));
    Ok(Listing { bytes, starts })
}
