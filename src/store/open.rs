//! From an archive's name to its bytes.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::address::{display_name, scheme};
use super::ahead::Ahead;
use super::file::of_file;
use super::positioned::Store;
use super::search::commit_ending_at;
use super::volumes::{Depot, Folder, Row, VolumeNumber};
use crate::error::About;
use crate::format::record::MAGIC;
use crate::name::{bytes_path, path_bytes};
use crate::os::Stat;
use crate::report::Reporter;
use crate::{EntryKind, Error, Result, Settings, Severity};

/// An archive that is not one plain file.
pub struct Volumes {
    pub depot: Arc<dyn Depot>,
    pub row: Arc<Row>,
}

impl Volumes {
    /// `None` if `path` is a plain file, or a path with nothing there.
    pub fn find(path: &Path, settings: &Settings) -> Result<Option<Volumes>> {
        let is_url = scheme(path).is_some();
        if !is_url && !may_have_volumes(path)? {
            return Ok(None);
        }

        match Volumes::in_depot(depot(path, settings)?, path)? {
            None if is_url => Err(no_such_object(path)),
            Some(plain) if !is_url && plain.row.numbers() == [VolumeNumber::BARE] => Ok(None),
            found => Ok(found),
        }
    }

    /// Those that `path` stands for, be it only one plain file.
    pub fn in_depot(depot: Arc<dyn Depot>, path: &Path) -> Result<Option<Volumes>> {
        let is_numbered = without_first_ending(&display_name(path)).is_some();
        let row = Row::open(&depot, is_numbered)?;
        Ok(row.map(|row| Volumes { depot, row: Arc::new(row) }))
    }

    pub fn are_several_of_ours(&self) -> bool {
        self.row.numbers().len() > 1
            && self.row.start().is_ok_and(|start| start.starts_with(&MAGIC))
    }

    pub fn store(&self, settings: &Settings) -> Box<dyn Store> {
        let row = Arc::clone(&self.row) as Arc<dyn Store>;
        if self.depot.is_remote() {
            Box::new(Ahead::new(row, settings.memory))
        } else {
            Box::new(row)
        }
    }
}

fn no_such_object(url: &Path) -> Error {
    let cause = io::Error::new(io::ErrorKind::NotFound, "there is no such object");
    Error::from(cause).about(display_name(url))
}

/// `NAME` for `NAME.001`.
pub fn without_first_ending(path: &Path) -> Option<PathBuf> {
    let stem = path_bytes(path).strip_suffix(VolumeNumber::FIRST.ending().as_bytes())?;
    (!stem.is_empty() && !stem.ends_with(b"/")).then(|| bytes_path(stem).to_owned())
}

/// Spares a plain file the listing of its folder.
fn may_have_volumes(path: &Path) -> Result<bool> {
    use io::ErrorKind::{InvalidFilename, NotFound};

    let exists = |path: &Path, number: VolumeNumber| {
        let name = [path_bytes(path), number.ending().as_bytes()].concat();
        match Stat::of(bytes_path(&name), true) {
            Ok(stat) => Ok(stat.kind == Some(EntryKind::File)),
            Err(error) if matches!(error.kind(), NotFound | InvalidFilename) => Ok(false),
            Err(error) => Err(error).about(path),
        }
    };
    if let Some(stem) = without_first_ending(path) {
        return Ok(exists(&stem, VolumeNumber::FIRST)? || exists(&stem, VolumeNumber::SECOND)?);
    }
    if exists(path, VolumeNumber::SECOND)? {
        return Ok(true);
    }
    Ok(!path.exists() && exists(path, VolumeNumber::FIRST)?)
}

/// Where the volumes of the archive `path`, which may end in `.001`, are kept.
pub fn depot(path: &Path, settings: &Settings) -> Result<Arc<dyn Depot>> {
    if scheme(path).is_some() {
        return remote_depot(path).about(display_name(path));
    }
    let stem = without_first_ending(path);
    Ok(Arc::new(Folder::of(stem.as_deref().unwrap_or(path), settings.mmap)?))
}

#[cfg(feature = "remote")]
fn remote_depot(url: &Path) -> Result<Arc<dyn Depot>> {
    super::remote::depot(url)
}

#[cfg(not(feature = "remote"))]
fn remote_depot(_url: &Path) -> Result<Arc<dyn Depot>> {
    let message = "this build cannot reach URLs; it lacks the feature `remote`";
    Err(Error::new(crate::ErrorKind::Unsupported, message))
}

/// The archive at a path or URL. The observer hears of volumes that are missing or out of place.
pub fn open(path: &Path, settings: &Settings) -> Result<Box<dyn Store>> {
    let volumes = match Volumes::find(path, settings) {
        #[cfg(feature = "remote")]
        Err(error) if super::remote::is_for_want_of_ranges(&error) => {
            return Ok(Box::new(super::spool::Spool::new(super::remote::download(path)?)?));
        }
        found => found?,
    };
    let Some(volumes) = volumes else {
        return of_file(File::open(path).about(path)?, settings.mmap).about(path);
    };

    let store = volumes.store(settings);
    let name = display_name(path);
    let reporter = Reporter::new(settings);
    for fault in volumes.row.faults() {
        reporter.notice(Severity::Warning, &name, fault);
    }

    let len = store.known_len();
    if let Some(guess) = store.whereabouts(len..len + 1)
        && store.start().about(&name)?.starts_with(&MAGIC)
        && commit_ending_at(&*store, len).about(&name)?.is_none()
    {
        reporter.notice(Severity::Warning, &name, guess);
    }
    Ok(store)
}
