//! Reading a file's metadata.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, FileType};
use xattr::FileExt;

use super::path::reach;
use crate::metadata::{EntryKind, Timestamp, Xattr};

/// Tells one file from every other on this machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    pub device: u64,
    pub inode: u64,
}

/// What the system says of a file.
#[derive(Clone, Copy, Debug)]
pub struct Stat {
    pub id: FileId,
    /// `None` for a socket.
    pub kind: Option<EntryKind>,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub links: u64,
    pub size: u64,
    /// Whether it takes less room than its size, and so may have holes.
    pub sparse: bool,
    pub mtime: Timestamp,
    /// When anything about it last changed. No program can set this.
    pub ctime: Timestamp,
    pub device: [u32; 2],
}

impl From<rustix::fs::Stat> for Stat {
    #[allow(clippy::unnecessary_cast, reason = "the types differ between processors")]
    fn from(raw: rustix::fs::Stat) -> Stat {
        let kind = match FileType::from_raw_mode(raw.st_mode) {
            FileType::RegularFile => Some(EntryKind::File),
            FileType::Directory => Some(EntryKind::Directory),
            FileType::Symlink => Some(EntryKind::Symlink),
            FileType::Fifo => Some(EntryKind::Fifo),
            FileType::CharacterDevice => Some(EntryKind::CharDevice),
            FileType::BlockDevice => Some(EntryKind::BlockDevice),
            FileType::Socket | FileType::Unknown => None,
        };
        Stat {
            id: FileId { device: raw.st_dev, inode: raw.st_ino },
            kind,
            mode: raw.st_mode & 0o7777,
            uid: raw.st_uid,
            gid: raw.st_gid,
            links: raw.st_nlink as u64,
            size: raw.st_size as u64,
            sparse: (raw.st_blocks as u64) < raw.st_size as u64 / 512,
            mtime: Timestamp { seconds: raw.st_mtime, nanos: raw.st_mtime_nsec as u32 },
            ctime: Timestamp { seconds: raw.st_ctime, nanos: raw.st_ctime_nsec as u32 },
            device: [rustix::fs::major(raw.st_rdev), rustix::fs::minor(raw.st_rdev)],
        }
    }
}

impl Stat {
    pub fn of(path: &Path, follow: bool) -> io::Result<Stat> {
        reach(path, |path| Stat::within(CWD, path, follow))
    }

    pub fn within(folder: impl AsFd, name: &Path, follow: bool) -> io::Result<Stat> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(rustix::fs::statat(folder, name, flags)?.into())
    }

    pub fn of_file(file: impl AsFd) -> io::Result<Stat> {
        Ok(rustix::fs::fstat(file)?.into())
    }

    /// Whether nothing has touched the file between the two looks.
    pub fn same_state(&self, other: &Stat) -> bool {
        let state = |stat: &Stat| (stat.id, stat.size, stat.mtime, stat.ctime);
        state(self) == state(other)
    }

    /// Where the symbolic link at `path` points.
    pub fn link_target(path: &Path) -> io::Result<Vec<u8>> {
        Ok(reach(path, Path::read_link)?.into_os_string().into_vec())
    }
}

pub fn xattrs_of_path(path: &Path, follow: bool) -> io::Result<Vec<Xattr>> {
    reach(path, |path| {
        if follow {
            gather(xattr::list_deref(path), |name| xattr::get_deref(path, name))
        } else {
            gather(xattr::list(path), |name| xattr::get(path, name))
        }
    })
}

pub fn xattrs_of_file(file: &File) -> io::Result<Vec<Xattr>> {
    gather(file.list_xattr(), |name| file.get_xattr(name))
}

pub fn has_no_xattrs(file: impl AsFd) -> bool {
    // No name fits in one byte, so any at all is an error. With no room, the answer is always 0.
    rustix::fs::flistxattr(file, &mut [0u8; 1]) == Ok(0)
}

/// Sorted, so that the order in which they were set does not show in the archive.
fn gather(
    names: io::Result<xattr::XAttrs>,
    get: impl Fn(&OsString) -> io::Result<Option<Vec<u8>>>,
) -> io::Result<Vec<Xattr>> {
    let names = match names {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => return Ok(Vec::new()),
        names => names?,
    };
    let mut xattrs = Vec::new();
    for name in names {
        xattrs.extend(get(&name)?.map(|value| Xattr { name: name.into_vec(), value }));
    }
    xattrs.sort();
    Ok(xattrs)
}
