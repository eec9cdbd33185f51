//! A prune from start to end.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::path::Path;

use jiff::tz::TimeZone;

use super::options::{PruneOptions, Pruned, PrunedSnapshot};
use super::removal::{self, Removal};
use super::{guard, keep};
use crate::error::{About, survivable};
use crate::format::Notes;
use crate::job::writer::Check;
use crate::metadata::EntryKind;
use crate::os::{self, Stat};
use crate::read::Committed;
use crate::report::Reporter;
use crate::store::{self, NewArchive, Volumes};
use crate::write::{CopiedSnapshot, Copier, CreateOptions, Framer, Shrinking, distinct_catalogs};
use crate::{Archive, Error, ErrorKind, Report, Result, Settings, SnapshotName};

/// Drops snapshots from the archive at `path`, or removes entries from all of them. The snapshots that
/// stay keep their numbers, dates and labels, and the archive its encryption and parity.
///
/// A copy is written beside the archive, verified, and put in its place, all under its lock. After an
/// error the archive is as it was. It is one if anything that should stay is damaged, or if the archive
/// ends in an unfinished snapshot.
///
/// ```
/// use kraftpack::{PruneOptions, Settings};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("backup.kpk");
/// # let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/good-snapshots-recovery.kpk");
/// # std::fs::copy(fixture, &path)?;
/// let mut options = PruneOptions::default();
/// options.keep_last = 2;
///
/// let pruned = kraftpack::prune(&path, &options, &Settings::default())?;
/// let kept = pruned.snapshots.iter().filter(|snapshot| snapshot.kept_as.is_some());
/// assert!(kept.map(|snapshot| snapshot.number).eq([2, 3]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn prune(
    path: impl AsRef<Path>,
    options: &PruneOptions,
    settings: &Settings,
) -> Result<Pruned> {
    let path = path.as_ref();
    let is_in_volumes = |volumes: Volumes| volumes.row.numbers().len() > 1 || !path.exists();
    if store::scheme(path).is_some() || Volumes::find(path, settings)?.is_some_and(is_in_volumes) {
        let message = "volumes and URLs cannot be pruned; convert it to one file, and prune that";
        return Err(Error::invalid(message).about(store::display_name(path)));
    }
    if !options.has_keep_rule() && options.drop.is_empty() && options.remove.is_empty() {
        return Err(Error::invalid("nothing says what to keep, drop or remove").about(path));
    }
    let reporter = Reporter::new(settings);
    let removal = Removal::new(&options.remove, &reporter)?;

    if Stat::of(path, true).about(path)?.kind != Some(EntryKind::File) {
        return Err(Error::invalid("only an archive in a regular file can be pruned").about(path));
    }
    // A dry run must not keep a backup out.
    let file =
        if options.dry_run { File::open(path).about(path)? } else { os::open_locked(path, false)? };

    let archive = Archive::from_file(file.try_clone().about(path)?, path, settings)?;
    if let Some(password) = &options.password {
        archive.unlock(password)?;
    }
    Prune { path, file, archive, options, reporter }.run(removal).about(path)
}

struct Prune<'a> {
    path: &'a Path,
    file: File,
    archive: Archive,
    options: &'a PruneOptions,
    reporter: Reporter,
}

impl Prune<'_> {
    fn run(&self, mut removal: Removal) -> Result<Pruned> {
        let Prune { path, archive, options, reporter, .. } = self;
        let (commits, lost) = self.commits()?;
        let mut notes = Vec::new();
        for snapshot in &commits {
            notes.push(survivable(archive.notes_of(snapshot))?);
        }

        let mut snapshots = undecided(&commits, &notes);
        let named = self.named_to_drop(&snapshots, &lost)?;
        self.apply_rules(&mut snapshots, &named)?;

        let kept = kept_snapshots(&commits, notes, &snapshots)?;
        let drops = kept.len() < commits.len() || !lost.is_empty();
        if !options.force && (drops || options.has_keep_rule()) {
            self.guard(&commits, &kept, &named).map_err(with_advice)?;
        }

        if !removal.is_empty() {
            removal.search(archive, &distinct_catalogs(&commits))?;
            let staying = distinct_catalogs(kept.iter().map(|snapshot| &snapshot.old));
            if !options.force {
                removal.check(&staying)?;
            }
            removal.report_idle_patterns(path, reporter);
            removal.report_copies(archive, &staying, reporter).map_err(with_advice)?;
            removal::report_other_files(path, &self.file, reporter)?;
        }

        let old_len = archive.known_len();
        let mut new_len = old_len;
        if !options.dry_run && (drops || !removal.is_empty()) {
            new_len = self.replace(&kept, &removal).map_err(with_advice)?;
        }

        for number in lost {
            snapshots.push(PrunedSnapshot { number, time: None, label: None, kept_as: None });
        }
        snapshots.sort_by_key(|snapshot| snapshot.number);
        let report = Report { bytes: old_len, ..reporter.finish(new_len) };
        Ok(Pruned { snapshots, removed: removal.names(), report })
    }

    /// The commits that are intact, and the numbers of those that are not. It fails if a snapshot may
    /// be hidden of which nobody has said that it may go.
    fn commits(&self) -> Result<(Vec<Committed>, Vec<u64>)> {
        let history = self.archive.history().map_err(with_advice)?;
        if let Some(tail) = history.tail() {
            return Err(Error::damaged(format_args!(
                "{}; nothing was pruned. The next add sets an unfinished snapshot aside",
                tail.message()
            )));
        }

        let intact = self.archive.intact_commits()?;
        match lost_and_dropped(&intact, &self.options.drop) {
            Some(lost) => Ok((intact, lost)),
            None => Ok((self.archive.commits().map_err(with_advice)?, Vec::new())),
        }
    }

    /// The numbers of those of `snapshots` that are to be dropped by name.
    fn named_to_drop(&self, snapshots: &[PrunedSnapshot], lost: &[u64]) -> Result<HashSet<u64>> {
        let mut numbers = HashSet::new();
        for name in &self.options.drop {
            if matches!(name, SnapshotName::Number(number) if lost.contains(number)) {
                continue;
            }
            let number = self.archive.find_snapshot(name)?.number.unwrap_or(0);
            if !self.options.force {
                guard::check_name(name, number, snapshots, &TimeZone::system())?;
            }
            numbers.insert(number);
        }
        Ok(numbers)
    }

    fn apply_rules(&self, snapshots: &mut [PrunedSnapshot], dropped: &HashSet<u64>) -> Result<()> {
        let others: Vec<&mut PrunedSnapshot> =
            snapshots.iter_mut().filter(|snapshot| !dropped.contains(&snapshot.number)).collect();
        if others.is_empty() {
            return Err(Error::invalid("no snapshot would be left; nothing was pruned"));
        }
        keep::apply(self.options, &TimeZone::system(), others);
        Ok(())
    }

    /// Fails if the archive's end looks like backups of a disk that was not mounted. To drop the newest
    /// by name is a way out of that.
    fn guard(
        &self,
        commits: &[Committed],
        kept: &[CopiedSnapshot],
        named: &HashSet<u64>,
    ) -> Result<()> {
        let is_named = |snapshot: &Committed| named.contains(&snapshot.number.unwrap_or(0));
        if let [.., before, newest] = commits
            && !is_named(newest)
        {
            guard::check_loss(&self.archive, before, newest)?;
        }

        let kept: HashSet<Option<u64>> = kept.iter().map(|snapshot| snapshot.old.number).collect();
        let others: Vec<Committed> = commits.iter().filter(|it| !is_named(it)).cloned().collect();
        guard::check_earlier_losses(&self.archive, &others, |it| !kept.contains(&it.number))
    }

    /// Puts a copy of the `kept` snapshots in the archive's place, and returns its length.
    fn replace(&self, kept: &[CopiedSnapshot], removal: &Removal) -> Result<u64> {
        let Prune { path, archive, reporter, .. } = self;
        let new = NewArchive::replacing(path, self.file.try_clone()?)?;
        // Not every writer heeds the lock. From here on, the replacement itself watches for one.
        if Stat::of_file(&self.file)?.size != archive.known_len() {
            return Err(Error::new(ErrorKind::Busy, "another process has written to it meanwhile"));
        }

        let shrinking = if removal.is_empty() { Shrinking::MostlyDead } else { Shrinking::AnyDead };
        let copier = Copier::new(archive, kept, &removal.globs, shrinking)?;
        let (old_header, _) = archive.keys()?;
        let options = CreateOptions {
            no_dedup: old_header.no_dedup && copier.keeps_blocks_apart(),
            password: self.options.password.clone().filter(|_| archive.is_encrypted()),
            ..CreateOptions::default()
        };

        let mut framer = Framer::create(Box::new(new.output()), path, &options)?;
        let len = copier.write(&mut framer, reporter)?;
        drop((framer, copier));

        let file = new.readable().expect("a replacement is written beside the old file");
        let settings = archive.settings();
        let check = Check { consequence: "not written", name: path, options: &options, settings };
        check.run(store::of_file(file.try_clone()?, settings.mmap)?, None, reporter)?;
        new.persist(reporter)?;
        Ok(len)
    }
}

/// The numbers of the snapshots that are lost between the `intact` ones, if `dropped` has each of them.
fn lost_and_dropped(intact: &[Committed], dropped: &[SnapshotName]) -> Option<Vec<u64>> {
    let mut numbers = BTreeSet::new();
    for name in dropped {
        if let SnapshotName::Number(number) = name {
            numbers.insert(*number);
        }
    }

    let mut lost = Vec::new();
    let mut next_number = 1;
    for (intact_before, snapshot) in intact.iter().enumerate() {
        let number = snapshot.number?;
        lost.extend(numbers.range(next_number.min(number)..number));
        if snapshot.place? != (intact_before + lost.len() + 1) as u64 {
            return None;
        }
        next_number = number + 1;
    }
    Some(lost)
}

/// A snapshot whose notes are damaged counts as one without a date.
fn undecided(commits: &[Committed], notes: &[Result<Notes>]) -> Vec<PrunedSnapshot> {
    let mut snapshots = Vec::new();
    for (snapshot, notes) in commits.iter().zip(notes) {
        let Notes { time, label, .. } = notes.clone().unwrap_or_default();
        let number = snapshot.number.unwrap_or(0);
        snapshots.push(PrunedSnapshot { number, time, label, kept_as: None });
    }
    snapshots
}

fn kept_snapshots(
    commits: &[Committed],
    notes: Vec<Result<Notes>>,
    fates: &[PrunedSnapshot],
) -> Result<Vec<CopiedSnapshot>> {
    let mut kept = Vec::new();
    for ((old, notes), fate) in commits.iter().zip(notes).zip(fates) {
        if fate.kept_as.is_none() {
            continue;
        }
        let notes = notes.map_err(|damage| {
            let cause = damage.message();
            let number = fate.number;
            with_advice(Error::damaged(format_args!(
                "snapshot {number} would lose its date: {cause}"
            )))
        })?;
        kept.push(CopiedSnapshot { old: old.clone(), notes, recovery: old.commit.recovery });
    }
    Ok(kept)
}

fn with_advice(error: Error) -> Error {
    if error.kind() != ErrorKind::Damaged {
        return error;
    }
    Error::damaged(format_args!(
        "{}; nothing was pruned. kpk verify tells what is affected, and whether repair can mend it",
        error.message()
    ))
}
