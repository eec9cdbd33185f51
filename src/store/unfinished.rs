//! The files of a first backup that is not finished: `ARCHIVE.unfinished`, or that with a number.
//!
//! Unlike a temporary file, such a file stays when its process is stopped. Its writer holds its lock.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::new_archive::not_durable;
use crate::error::About;
use crate::name::{bytes_path, path_bytes};
use crate::os::{self, Cursor, Destination, Stat};
use crate::report::Reporter;
use crate::{EntryKind, Error, ErrorKind, Result, Severity};

/// A backup needs three names at most. The others are for files that are in the way.
const NAMES: usize = 9;
/// What stays of a long name, so that the ending fits within the 255 bytes of most file systems.
const MAX_STEM: usize = 240;

/// The file that is being written.
pub struct Unfinished {
    pub file: File,
    pub path: PathBuf,
    pub stat: Stat,
    /// The name that it is to get.
    archive: PathBuf,
}

/// Another file of such a name, with its lock held.
pub struct Leftover {
    pub file: File,
    pub path: PathBuf,
    pub stat: Stat,
}

impl Unfinished {
    /// Makes the file for `archive`, under the first of its names that is free.
    pub fn create(archive: &Path) -> Result<Unfinished> {
        for path in paths(archive)? {
            let file = match File::options().read(true).write(true).create_new(true).open(&path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => continue,
                created => created.about(archive)?,
            };
            match os::lock_new(&file).and_then(|()| Ok(Stat::of_file(&file)?)) {
                Ok(stat) => return Ok(Unfinished { file, path, stat, archive: archive.into() }),
                Err(error) => {
                    let _ = std::fs::remove_file(&path);
                    return Err(error.about(archive));
                }
            }
        }
        let message = format!("its {NAMES} names that end in .unfinished are all taken");
        Err(Error::invalid(message).about(archive))
    }

    /// Warns of such files beside an `archive` that exists, which nothing will go on from.
    pub fn mention_stale(archive: &Path, reporter: &Reporter) {
        for path in paths(archive).unwrap_or_default() {
            if Stat::of(&path, false).is_ok_and(|stat| stat.kind == Some(EntryKind::File)) {
                let message =
                    "if a first backup left this, it is no longer needed, and can be removed";
                reporter.notice(Severity::Warning, &path, message);
            }
        }
    }

    /// Fails if one of them is still being written.
    pub fn leftovers(&self) -> Result<Vec<Leftover>> {
        let mut leftovers = Vec::new();
        for path in paths(&self.archive)? {
            let stat = match Stat::of(&path, false) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                stat => stat.about(&path)?,
            };
            // Its index is believed, so in a shared folder it must not be someone else's.
            let is_ours = stat.kind == Some(EntryKind::File) && stat.uid == self.stat.uid;
            if is_ours && stat.id != self.stat.id {
                let file = os::open_locked(&path, false)?;
                let stat = Stat::of_file(&file).about(&path)?;
                leftovers.push(Leftover { file, path, stat });
            }
        }
        Ok(leftovers)
    }

    /// Syncs the file, gives it the archive's name unless that has been taken, and syncs that.
    pub fn persist(&self) -> Result<()> {
        self.file.sync_all().about(&self.archive)?;
        os::flush(&self.file).about(&self.archive)?;
        self.take_name().about(&self.archive)
    }

    fn take_name(&self) -> Result<()> {
        if !os::has_name(&self.file, &self.path)? {
            return Err(Error::new(ErrorKind::Busy, "another process has replaced its new file"));
        }
        let (folder, name) = split(&self.archive)?;
        let (_, own_name) = split(&self.path)?;
        let mut cursor = Cursor::new(&Destination::open(&Path::new(".").join(folder))?);
        cursor.find(own_name)?.rename(name, false)?;

        let Err(error) = cursor.destination().sync() else { return Ok(()) };
        match cursor.find(name)?.rename(own_name, false) {
            Ok(()) => Err(error.into()),
            Err(_) => Err(not_durable(error)),
        }
    }

    pub fn remove(&self) {
        // If this fails, the next add finds it.
        if os::has_name(&self.file, &self.path).unwrap_or(true) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

impl Leftover {
    pub fn remove(self, reporter: &Reporter) {
        if let Err(error) = std::fs::remove_file(&self.path) {
            let cause = Error::from(error);
            let message = format!("no longer needed, but not removed: {}", cause.message());
            reporter.notice(Severity::Warning, &self.path, message);
        }
    }
}

fn split(path: &Path) -> Result<(&Path, &[u8])> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if !path_bytes(path).ends_with(b"/") => {
            Ok((folder, path_bytes(name.as_ref())))
        }
        _ => Err(Error::invalid("this is no name for a file").about(path)),
    }
}

pub(super) fn paths(archive: &Path) -> Result<Vec<PathBuf>> {
    let (folder, name) = split(archive)?;
    let stem = &name[..name.len().min(MAX_STEM)];

    let mut paths = Vec::new();
    for number in 1..=NAMES {
        let ending =
            if number == 1 { ".unfinished".into() } else { format!(".unfinished-{number}") };
        paths.push(folder.join(bytes_path(&[stem, ending.as_bytes()].concat())));
    }
    Ok(paths)
}
