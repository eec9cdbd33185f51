//! Open files: positioned reads and writes, locks, and room on their volume.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::FallocateFlags;
use rustix::io::Errno;

use super::map;
use super::metadata::Stat;
use super::process::is_root;
use crate::error::About;
use crate::{Error, ErrorKind};

/// Reads at `offset` until `buffer` is full or the file ends, and returns the bytes read.
pub fn read_at(file: &File, offset: u64, buffer: &mut [u8], mmap: bool) -> io::Result<usize> {
    if mmap && map::copy(file, offset, buffer) {
        return Ok(buffer.len());
    }
    let mut done = 0;
    while done < buffer.len() {
        match file.read_at(&mut buffer[done..], offset + done as u64) {
            Ok(0) => break,
            Ok(count) => done += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(done)
}

/// Whether a read failed because the medium did, so that other places may still be readable.
pub fn is_bad_sector(error: &io::Error) -> bool {
    // File systems that keep checksums have answers of their own.
    matches!(Errno::from_io_error(error), Some(Errno::IO | Errno::BADMSG | Errno::UCLEAN))
}

/// Opens an archive that no other writer may have open meanwhile.
///
/// On a file system without locks nobody can open it `for_writing`, so others need none there.
pub fn open_locked(path: &Path, for_writing: bool) -> crate::Result<File> {
    let file = File::options().read(true).write(for_writing).open(path).about(path)?;
    let locked = match file.try_lock() {
        Err(TryLockError::Error(error)) if for_writing => return Err(error).about(path),
        // Over NFS, a file that is open only for reading can have no other lock than this.
        Err(TryLockError::Error(_)) => file.try_lock_shared(),
        locked => locked,
    };

    // Whoever had the lock before may have put another file under the name.
    if matches!(locked, Err(TryLockError::WouldBlock)) || !has_name(&file, path).about(path)? {
        return Err(busy().about(path));
    }
    Ok(file)
}

/// Locks a file that has just been made.
pub fn lock_new(file: &File) -> crate::Result<()> {
    match file.try_lock() {
        Ok(()) => Ok(()),
        Err(TryLockError::WouldBlock) => Err(busy()),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

fn busy() -> Error {
    Error::new(ErrorKind::Busy, "another process is writing to it")
}

/// Whether `path` leads to `file`.
pub fn has_name(file: &File, path: &Path) -> io::Result<bool> {
    Ok(Stat::of(path, true)?.id == Stat::of_file(file)?.id)
}

pub fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Gives the room of a range back, where the file system can.
pub fn punch_hole(file: &File, offset: u64, len: u64) {
    let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    let _ = rustix::fs::fallocate(file, flags, offset, len);
}

/// Closes `file`. Network file systems and quotas may report a failed write only now.
pub fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// Brings out the errors that closing `file` would, and leaves it open.
pub fn flush(file: &File) -> io::Result<()> {
    close(file.try_clone()?)
}

/// What a failed write says about the files that are still to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Nothing: it is this file's name, place or permissions.
    OfEntry,
    /// Nothing, but for others as large: the file system or a limit does not allow this size.
    TooLarge,
    /// The volume is full, read-only or failing, or the process is out of means.
    OfSystem,
}

impl Failure {
    pub fn of(error: &io::Error) -> Failure {
        match Errno::from_io_error(error) {
            Some(Errno::FBIG) => Failure::TooLarge,
            Some(Errno::NOSPC | Errno::DQUOT | Errno::ROFS | Errno::IO) => Failure::OfSystem,
            Some(Errno::NOMEM | Errno::MFILE) => Failure::OfSystem,
            _ => Failure::OfEntry,
        }
    }
}

/// A file system that can be written to.
pub struct Volume {
    pub device: u64,
    /// A folder on it.
    pub folder: PathBuf,
    /// `None` where it does not tell.
    pub free: Option<u64>,
}

impl Volume {
    /// The one that `path` would be on. It need not exist yet.
    pub fn of(path: &Path) -> Option<Volume> {
        let path = std::path::absolute(path).ok()?;
        path.ancestors().find_map(|folder| {
            let device = Stat::of(folder, true).ok()?.id.device;
            let counts = rustix::fs::statvfs(folder).ok()?;

            let blocks = if is_root() { counts.f_bfree } else { counts.f_bavail };
            let free = (counts.f_blocks > 0).then(|| blocks.saturating_mul(counts.f_frsize));
            Some(Volume { device, folder: folder.to_owned(), free })
        })
    }
}
