//! A name in an open folder. Nothing that is made here replaces or follows what is there.

use std::fs::File;
use std::io;
use std::os::fd::BorrowedFd;

use rustix::fs::{self as sys, AtFlags, FileType, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::metadata::Stat;
use super::path::{set_mode_without_following, through_handle};
use crate::metadata::EntryKind;
use crate::name::bytes_path;

pub struct Place<'a> {
    pub(super) folder: BorrowedFd<'a>,
    pub(super) name: &'a [u8],
}

impl Place<'_> {
    fn open(&self, flags: OFlags, mode: u32) -> io::Result<File> {
        let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(sys::openat(self.folder, self.name, flags, Mode::from_raw_mode(mode))?.into())
    }

    pub fn create_file(&self, mode: u32) -> io::Result<File> {
        self.open(OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode)
    }

    pub fn reopen_file(&self) -> io::Result<File> {
        self.open(OFlags::WRONLY | OFlags::NONBLOCK, 0)
    }

    pub fn open_folder(&self) -> io::Result<File> {
        self.open(OFlags::RDONLY | OFlags::DIRECTORY, 0)
    }

    pub fn stat(&self) -> io::Result<Stat> {
        Stat::within(self.folder, bytes_path(self.name), false)
    }

    /// Makes a folder, link, pipe or device, private until its mode is restored.
    pub fn create_node(&self, kind: EntryKind, target: &[u8], device: [u32; 2]) -> io::Result<()> {
        let device = sys::makedev(device[0], device[1]);
        let private = Mode::RUSR | Mode::WUSR;
        let node = |kind| sys::mknodat(self.folder, self.name, kind, private, device);

        let made = match kind {
            EntryKind::Directory => sys::mkdirat(self.folder, self.name, Mode::RWXU),
            EntryKind::Symlink => sys::symlinkat(target, self.folder, self.name),
            EntryKind::Fifo => node(FileType::Fifo),
            EntryKind::CharDevice => node(FileType::CharacterDevice),
            EntryKind::BlockDevice => node(FileType::BlockDevice),
            EntryKind::File | EntryKind::HardLink => node(FileType::RegularFile),
        };
        Ok(made?)
    }

    pub fn link_to(&self, first: &Place) -> io::Result<()> {
        Ok(sys::linkat(first.folder, first.name, self.folder, self.name, AtFlags::empty())?)
    }

    pub fn set_mode(&self, mode: u32) -> io::Result<()> {
        set_mode_without_following(&through_handle(&self.folder, self.name), mode)
    }

    /// Removes a file, or an empty folder.
    pub fn remove(&self) -> io::Result<()> {
        let removed = match sys::unlinkat(self.folder, self.name, AtFlags::empty()) {
            Err(Errno::ISDIR) => sys::unlinkat(self.folder, self.name, AtFlags::REMOVEDIR),
            removed => removed,
        };
        Ok(removed?)
    }

    /// Swaps names with `other` in the same folder, in one step, where the file system can do that.
    pub fn swap_with(&self, other: &[u8]) -> io::Result<()> {
        let flags = RenameFlags::EXCHANGE;
        match sys::renameat_with(self.folder, self.name, self.folder, other, flags) {
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {
                Err(io::ErrorKind::Unsupported.into())
            }
            swapped => Ok(swapped?),
        }
    }

    /// Renames within the folder. `replace` lets it replace a file or an empty folder.
    pub fn rename(&self, to: &[u8], replace: bool) -> io::Result<()> {
        let target = Place { folder: self.folder, name: to };
        let rename = |flags| sys::renameat_with(self.folder, self.name, self.folder, to, flags);
        let rename_over = || sys::renameat(self.folder, self.name, self.folder, to);

        if replace {
            match rename_over() {
                Err(Errno::ISDIR) => target.remove()?,
                renamed => return Ok(renamed?),
            }
        } else {
            match rename(RenameFlags::NOREPLACE) {
                Err(Errno::INVAL | Errno::NOSYS) => {}
                renamed => return Ok(renamed?),
            }
            // Some network file systems cannot refuse to replace. There we can only look first.
            match target.stat() {
                Ok(_) => return Err(Errno::EXIST.into()),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        Ok(rename_over()?)
    }
}
