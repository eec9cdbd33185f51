//! From an archive's name to its bytes.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::ahead::Ahead;
use super::file::of_file;
use super::positioned::Store;
use super::search::commit_ending_at;
use super::volumes::{Depot, Folder, Listing, Row, VolumeNumber};
use crate::address::{display_name, scheme};
use crate::error::About;
use crate::format::record::MAGIC;
use crate::name::{bytes_path, path_bytes};
use crate::os::Stat;
use crate::report::Reporter;
use crate::{EntryKind, Error, Result, Settings, Severity, escape};

/// An archive that is not one plain file.
pub struct Volumes {
    pub depot: Arc<dyn Depot>,
    pub row: Arc<Row>,
    /// Other files with such names.
    pub strangers: Vec<VolumeNumber>,
    /// One of those that holds a later part of some archive, and is no first volume's.
    stray: Option<VolumeNumber>,
}

impl Volumes {
    /// `None` if `path` is a plain file, or a path with nothing there.
    pub fn find(path: &Path, settings: &Settings) -> Result<Option<Volumes>> {
        let is_url = scheme(path).is_some();
        if !is_url && !may_have_volumes(path) {
            return Ok(None);
        }

        match Volumes::in_depot(depot(path, settings)?, path)? {
            None if is_url => Err(no_such_object(path)),
            Some(plain) if !is_url && plain.row.numbers() == [VolumeNumber::BARE] => {
                plain.warn_of_doubts(path, settings);
                Ok(None)
            }
            found => Ok(found),
        }
    }

    /// Those that `path` stands for, be it only one plain file.
    pub fn in_depot(depot: Arc<dyn Depot>, path: &Path) -> Result<Option<Volumes>> {
        let is_numbered = without_first_ending(&display_name(path)).is_some();
        let listing = Listing::of(&depot, is_numbered)?;
        let strangers: Vec<VolumeNumber> = listing.strangers.iter().map(|it| it.number).collect();
        let has_own_first = strangers.iter().any(|number| number.is_first());
        let stray = if has_own_first { None } else { listing.stray()? };
        Ok(listing.row.map(|row| Volumes { depot, row: Arc::new(row), strangers, stray }))
    }

    pub fn of_row(depot: &Arc<dyn Depot>, row: Arc<Row>) -> Volumes {
        Volumes { depot: Arc::clone(depot), row, strangers: Vec::new(), stray: None }
    }

    /// Names what may be of the archive, and is not read.
    fn warn_of_doubts(&self, name: &Path, settings: &Settings) {
        let reporter = Reporter::new(settings);
        if let Some(number) = self.stray {
            let message = format!("passed over: it does not go on from {}", escape(name));
            reporter.notice(Severity::Warning, &self.depot.name(number), message);
        }
        if self.depot.may_hide_volumes() {
            let message =
                "the server will not say whether this exists; snapshots in it would not be seen";
            reporter.notice(
                Severity::Warning,
                &self.depot.name(self.row.last_number().next()),
                message,
            );
        }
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

/// `NAME` for the name of any volume.
pub fn without_ending(path: &Path) -> Option<(PathBuf, VolumeNumber)> {
    let bytes = path_bytes(path);
    let (stem, ending) = bytes.split_at(memchr::memrchr(b'.', bytes)?);
    Some((bytes_path(stem).to_owned(), VolumeNumber::of_ending(ending)?))
}

/// Spares a plain file the listing of its folder.
fn may_have_volumes(path: &Path) -> bool {
    let has = |number: VolumeNumber| {
        let name = [path_bytes(path), number.ending().as_bytes()].concat();
        Stat::of(bytes_path(&name), true).is_ok_and(|stat| stat.kind == Some(EntryKind::File))
    };
    if path.symlink_metadata().is_err() || without_first_ending(path).is_some() {
        return path.parent().is_some_and(|folder| Path::new(".").join(folder).read_dir().is_ok());
    }
    has(VolumeNumber::SECOND) || has(VolumeNumber::SECOND.next())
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
    volumes.warn_of_doubts(&name, settings);
    for fault in store.faults() {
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
