//! Every call to the operating system. Linux is the tested one.

mod destination;
mod ignores;
mod input;
mod map;
pub mod memory;
mod metadata;
mod owners;
mod roots;
mod temporary;
mod walk;

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, FallocateFlags, Mode, OFlags};

pub use destination::{Cursor, Destination, Place, is_fatal};
pub use input::Input;
pub use metadata::{FileId, Restorer, Stat};
pub use temporary::{NewArchive, Temporary, remove_temporary_files};
pub use walk::{Found, Walk, WalkOptions, list_folder};

/// The kernel takes paths up to 4,095 bytes; this leaves room for a name to be added.
const SHORT_PATH: usize = 3500;

pub fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn bytes_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A path to `name` in the folder that `folder` has open.
fn through_handle(folder: &impl AsRawFd, name: &[u8]) -> PathBuf {
    Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(bytes_path(name))
}

/// Calls `action` with a path to the same file that the kernel accepts, however long `path` is.
fn reach<T>(path: &Path, action: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let mut rest = path_bytes(path);
    let mut folder: Option<OwnedFd> = None;
    while rest.len() > SHORT_PATH
        && let Some(slash) = memchr::memrchr(b'/', &rest[..SHORT_PATH])
    {
        let (step, flags) = (&rest[..=slash], OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC);
        folder = Some(match &folder {
            Some(folder) => rustix::fs::openat(folder, step, flags, Mode::empty())?,
            None => rustix::fs::openat(CWD, step, flags, Mode::empty())?,
        });
        rest = &rest[slash + 1..];
    }
    match &folder {
        Some(folder) => action(&through_handle(folder, rest)),
        None => action(path),
    }
}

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

pub fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Gives the room of a range back, where the file system can.
pub fn punch_hole(file: &File, offset: u64, len: u64) {
    let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    let _ = rustix::fs::fallocate(file, flags, offset, len);
}

/// The room left for `path`, which need not exist yet; `None` where the file system does not tell.
pub fn free_space(path: &Path) -> Option<u64> {
    let path = std::path::absolute(path).ok()?;
    let volume = path.ancestors().find_map(|folder| rustix::fs::statvfs(folder).ok())?;
    let free = if is_root() { volume.f_bfree } else { volume.f_bavail };
    (volume.f_blocks > 0).then(|| free.saturating_mul(volume.f_frsize))
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// How many threads the limit on open files leaves room for.
pub fn spare_threads() -> u64 {
    const SHARED: u64 = 16;
    const EACH: u64 = 4;
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.map_or(u64::MAX, |limit| limit.saturating_sub(SHARED) / EACH)
}
