//! The file that keeps what is cut off an archive's end.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::unfinished;
use crate::error::About;
use crate::name::{bytes_path, path_bytes};
use crate::os::{self, Cursor, Destination, Temporary};
use crate::{Error, Result};

const BUFFER: usize = 1 << 20;
/// It holds some of the archive's data, so nobody else may read it.
const PRIVATE: u32 = 0o600;
/// What stays of a long name, so that the ending fits within the 255 bytes of most file systems.
const MAX_STEM: usize = 220;

/// Copies the archive at `path` from `offset` on to `ARCHIVE.tail-OFFSET`, durably, and returns that
/// file's path. If the name is taken, a number is added to it.
pub fn keep_tail(path: &Path, archive: &File, offset: u64) -> Result<PathBuf> {
    let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
        return Err(Error::invalid("this is no name for a file").about(path));
    };
    let first_choice = [prefix(name), offset.to_string().into_bytes()].concat();

    let name = write(&Path::new(".").join(folder), &first_choice, archive, offset);
    let name = name.about(folder.join(bytes_path(&first_choice)))?;
    Ok(folder.join(bytes_path(&name)))
}

/// How the names of the tail files of an archive with this name start.
fn prefix(archive: &OsStr) -> Vec<u8> {
    let name = path_bytes(archive.as_ref());
    [&name[..name.len().min(MAX_STEM)], b".tail-"].concat()
}

/// The tail files of the archive at `path`, and the unfinished files that killed runs have left there.
pub fn leftovers_beside(path: &Path) -> io::Result<Vec<PathBuf>> {
    let mut leftovers = beside(path)?;
    if path.is_symlink() {
        leftovers.extend(beside(&path.canonicalize()?)?);
    }
    Ok(leftovers)
}

fn beside(path: &Path) -> io::Result<Vec<PathBuf>> {
    let mut leftovers = Vec::new();
    let (Some(folder), Some(archive)) = (path.parent(), path.file_name()) else {
        return Ok(leftovers);
    };
    let prefix = prefix(archive);
    let first_backups = unfinished::paths(path).unwrap_or_default();

    let mut names = os::list_folder(&Path::new(".").join(folder))?;
    while let Some(name) = names.pop() {
        let file = folder.join(bytes_path(name));
        if name.starts_with(&prefix) || Temporary::is_name(name) || first_backups.contains(&file) {
            leftovers.push(file);
        }
    }
    Ok(leftovers)
}

/// Returns the name that the file got.
fn write(folder: &Path, first_choice: &[u8], archive: &File, offset: u64) -> io::Result<Vec<u8>> {
    let mut cursor = Cursor::new(&Destination::open(folder)?);
    let (temporary, file) =
        Temporary::beside(&mut cursor, first_choice, |place| place.create_file(PRIVATE))?;

    let mut buffer = vec![0; BUFFER];
    let mut copied = 0;
    while let count @ 1.. = os::read_at(archive, offset + copied, &mut buffer, false)? {
        os::write_at(&file, copied, &buffer[..count])?;
        copied += count as u64;
    }
    file.sync_all()?;
    os::close(file)?;

    let mut name = first_choice.to_vec();
    let mut number = 1;
    while cursor.find(&name)?.stat().is_ok() {
        number += 1;
        name = [first_choice, format!(".{number}").as_bytes()].concat();
    }
    temporary.persist(&mut cursor, &name, false)?;
    cursor.destination().sync()?;
    Ok(name)
}
