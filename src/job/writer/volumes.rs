//! Writing to volumes, on disk or in an object store.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::replace::{losses_from, refuse_incomplete_copy};
use crate::error::About;
use crate::os::{self, FileId, Stat};
use crate::read::Outline;
use crate::report::Reporter;
use crate::store::{self, NewVolumes, Store, VolumeNumber, Volumes};
use crate::write::CreateOptions;
use crate::{Archive, Error, ErrorKind, Result, Settings, Severity, escape};

/// Whether a new archive at `path` is anything but one plain file.
pub fn is_wanted(path: &Path, options: &CreateOptions) -> bool {
    options.volume_size.is_some() || store::scheme(path).is_some()
}

/// Whether a plain file at `path` takes the place of one that goes on in volumes. It may not take that
/// of a volume, without which the others are of no use.
pub fn replaces_volumes(path: &Path, options: &CreateOptions, reporter: &Reporter) -> Result<bool> {
    let settings = &Settings::default();
    if let Some((stem, number)) = store::without_ending(path)
        && options.force
        && path.exists()
        && let Some(volumes) = Volumes::find(&first_volume(&stem).unwrap_or(stem), settings)?
        && volumes.are_several_of_ours()
        && volumes.row.numbers().contains(&number)
    {
        return Err(Error::invalid("it is one of several volumes, and cannot be replaced alone")
            .about(path));
    }

    if let Some(first) = first_volume(path) {
        let message = format!("this stays, and the name {} no longer stands for it", escape(path));
        reporter.notice(Severity::Warning, &first, message);
        return Ok(false);
    }
    Ok(path.exists()
        && Volumes::find(path, settings)?
            .is_some_and(|it| it.row.numbers()[0] == VolumeNumber::BARE))
}

/// `NAME.001`, if that exists.
fn first_volume(name: &Path) -> Option<PathBuf> {
    let mut first = name.as_os_str().to_owned();
    first.push(VolumeNumber::FIRST.ending());
    Some(PathBuf::from(first)).filter(|first| first.exists())
}

/// The volumes that a snapshot is to follow; `None` if it goes into a plain file, or there is no archive.
pub fn to_add_to(
    path: &Path,
    options: &CreateOptions,
    settings: &Settings,
) -> Result<Option<Volumes>> {
    if is_wanted(path, options) {
        let depot = store::depot(path, settings)?;
        depot.check_writable()?;
        return Volumes::in_depot(depot, path);
    }

    // A lone `backup.001` is more likely an archive of that name than a first volume.
    let is_plain = |volumes: &Volumes| {
        let stem = store::without_first_ending(path);
        volumes.row.numbers() == [VolumeNumber::FIRST]
            && stem.is_some_and(|stem| stem.extension().is_none_or(|ending| ending != "kpk"))
    };
    Ok(Volumes::find(path, settings)?.filter(|volumes| !is_plain(volumes)))
}

/// The archive in `volumes`, if a snapshot can follow it. No volume is ever changed, so nothing can be
/// cut off its end.
pub fn open_for_adding(
    volumes: &Volumes,
    name: &Path,
    options: &CreateOptions,
    settings: &Settings,
) -> Result<Archive> {
    let refusal = |why: &str| Error::damaged(format_args!("{why}; nothing was added")).about(name);
    if let Some(fault) = volumes.row.faults().first() {
        return Err(refusal(fault));
    }
    let next = volumes.row.last_number().next();
    let is_in_the_way = |&&number: &&VolumeNumber| number == VolumeNumber::FIRST || number == next;
    if let Some(&number) = volumes.strangers.iter().find(is_in_the_way) {
        return Err(store::in_the_way(&volumes.depot, number));
    }

    let settings = Settings { observer: None, ..settings.clone() };
    let archive = Archive::from_store(volumes.store(&settings), name, &settings)?;
    archive.unlock_for_adding(options.password.as_ref())?;
    let Some(tail) = archive.history()?.tail() else { return Ok(archive) };

    let end = archive.history()?.newest().about(name)?.head.end();
    let advice = match volumes.row.starting_at(end) {
        Some(first) => format!(
            "if no other add is running and no volume is missing, move {} and those after it away",
            escape(&volumes.depot.name(first))
        ),
        None => "join the volumes into one file for that".to_owned(),
    };
    Err(refusal(&format!("{}. To go on from there, {advice}", tail.message())))
}

/// New volumes on their way to their names.
pub struct VolumeTarget {
    new: NewVolumes,
    /// The length of those that they follow.
    pub earlier_len: u64,
    /// The old volumes on disk, which do not belong in the archive.
    pub own_files: Vec<FileId>,
    /// What the archive that they replace has, and they may lack.
    replaced: Option<Result<Outline>>,
    /// On the first of the old volumes, if they are on disk.
    _lock: Option<File>,
}

/// Which files the `old` volumes are, if they are on disk.
pub fn files_of(old: &Volumes) -> Result<Vec<FileId>> {
    if old.depot.is_remote() {
        return Ok(Vec::new());
    }
    let mut files = Vec::new();
    for &number in old.row.numbers() {
        let path = old.depot.name(number);
        files.push(Stat::of(&path, true).about(&path)?.id);
    }
    Ok(files)
}

/// Keeps other writers away from `old` volumes on disk.
fn lock(old: &Volumes) -> Result<Option<File>> {
    if old.depot.is_remote() {
        return Ok(None);
    }
    os::open_locked(&old.depot.name(old.row.numbers()[0]), false).map(Some)
}

impl VolumeTarget {
    pub fn create(
        path: &Path,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<VolumeTarget> {
        let name = store::display_name(path);
        let depot = store::depot(path, settings)?;
        let is_numbered = store::without_first_ending(&name).is_some();
        let size = options.volume_size.or(is_numbered.then_some(u64::MAX));

        let new = NewVolumes::create(Arc::clone(&depot), size, options.force)?;
        let mut target = VolumeTarget {
            new,
            earlier_len: 0,
            own_files: Vec::new(),
            replaced: None,
            _lock: None,
        };

        if let Some(row) = target.new.replaced() {
            let old = Volumes::of_row(&depot, Arc::clone(row));
            let archive = Archive::from_store(old.store(settings), &name, settings);
            target.replaced = Some(archive.and_then(|archive| archive.outline()));
            target._lock = lock(&old)?;
            target.own_files = files_of(&old)?;
        }
        Ok(target)
    }

    /// Starts the volumes that follow the `old` ones.
    pub fn after(old: &Volumes, size: Option<u64>) -> Result<VolumeTarget> {
        let _lock = lock(old)?;
        let own_files = files_of(old)?;
        let new = NewVolumes::after(Arc::clone(&old.depot), &old.row, size)?;
        Ok(VolumeTarget { new, earlier_len: old.row.known_len(), own_files, replaced: None, _lock })
    }

    pub fn output(&self) -> impl io::Write + Send + 'static {
        self.new.output()
    }

    /// Gives the volumes their names. `check` runs first if they replace any, or are to be verified. In
    /// a store that can only be afterwards, and is done only for the latter.
    pub fn persist(
        self,
        made: &Made,
        check: impl Fn(Box<dyn Store>, &str) -> Result<()>,
        reporter: &Reporter,
    ) -> Result<()> {
        let Made { name, options, settings, .. } = *made;
        if self.replaced.is_some() && made.is_copy {
            refuse_incomplete_copy(reporter.severity()).about(name)?;
        }

        let depot = Arc::clone(self.new.depot());
        if (options.verify || self.replaced.is_some())
            && let Some(row) = self.new.read_back()?
        {
            check(Box::new(row), "not written")?;
        }

        let is_adding = self.earlier_len > 0;
        let first = self.new.first_name();
        self.new.publish().map_err(|error| match error.kind() {
            ErrorKind::Exists if is_adding => {
                let message = "another process has made it meanwhile; nothing was added";
                Error::new(ErrorKind::Busy, message).about(error.path().unwrap_or(name))
            }
            _ => error,
        })?;

        if options.verify && depot.is_remote() {
            let written = Volumes::in_depot(depot, if is_adding { name } else { &first })?;
            let written = written.ok_or_else(|| Error::invalid("it has vanished").about(name))?;
            check(written.store(settings), "written, but not to be trusted")?;
        }

        if let Some(Err(error)) = &self.replaced {
            let message = format!("what this replaced could not be read: {}", error.message());
            reporter.notice(Severity::Warning, name, message);
        }
        if let Some(Ok(outline)) = self.replaced {
            for loss in losses_from(&outline, made.snapshots, options) {
                reporter.notice(
                    Severity::Warning,
                    name,
                    format!("the archive that this replaced {loss}"),
                );
            }
        }
        Ok(())
    }
}

/// What has been written.
#[derive(Clone, Copy)]
pub struct Made<'a> {
    pub name: &'a Path,
    pub options: &'a CreateOptions,
    pub settings: &'a Settings,
    pub snapshots: u64,
    /// Whether other archives have gone into it.
    pub is_copy: bool,
}
