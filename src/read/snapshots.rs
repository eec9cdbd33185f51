//! What an archive tells of all its snapshots.

use std::borrow::Cow;
use std::path::PathBuf;

use super::archive::Archive;
use super::history::{Committed, History};
use super::naming::{self, SnapshotName};
use super::scan::Depth;
use crate::error::{About, survivable};
use crate::format::{NameBounds, Notes, RecordKind};
use crate::metadata::EntryKind;
use crate::pattern::exact_names;
use crate::report::Reporter;
use crate::{Result, Severity};

/// One state of an archive: what a create or an add left.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Snapshot {
    /// Counted from 1. Pruning does not change it.
    pub number: u64,
    /// When it was made, in seconds since 1970. Only an add records that.
    pub time: Option<i64>,
    /// What it was called when it was made.
    pub label: Option<String>,
    /// Its entries of every kind.
    pub entries: u64,
    /// Its regular files, each counted once however many names it has.
    pub files: u64,
    /// The sum of their sizes.
    pub size: u64,
    /// What it added to the archive.
    pub added: u64,
}

/// What the commits alone tell of an archive.
pub struct Outline {
    /// Those that are whole.
    pub snapshots: u64,
    /// The percentage of parity of the newest.
    pub recovery: u8,
    pub is_encrypted: bool,
}

impl Archive {
    pub(super) fn whole_history(&self) -> Result<Cow<'_, History>> {
        let known = self.history()?;
        if known.commits.first().is_some_and(|first| first.place == Some(1)) {
            return Ok(Cow::Borrowed(known));
        }
        self.read_history(Depth::All).map(Cow::Owned)
    }

    /// All commits, oldest first. It is an error if one is lost, since the others' numbers would shift.
    pub(crate) fn commits(&self) -> Result<Vec<Committed>> {
        Ok(self.whole_history()?.all().about(self.name())?.to_vec())
    }

    /// Every snapshot, oldest first. If damage hides the time and label of one, the observer hears of it.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        let reporter = Reporter::new(self.settings());
        let mut snapshots = Vec::new();
        let mut start = 0;
        for snapshot in self.commits()? {
            let Notes { time, label, .. } = self.notes_or_none(&snapshot, &reporter)?;
            let number = snapshot.number.unwrap_or(0);
            let added = snapshot.head.end().saturating_sub(start);
            start = snapshot.head.end();

            let sum = self.sum_up(&snapshot.commit.catalogs)?;
            snapshots.push(Snapshot { number, time, label, added, ..sum });
        }
        Ok(snapshots)
    }

    /// The commit of the snapshot that `name` means.
    pub(crate) fn find_snapshot(&self, name: &SnapshotName) -> Result<Committed> {
        name.find(&*self.whole_history()?, &self.records).cloned()
    }

    /// The figures of the catalogs at `offsets`, with no number and nothing added.
    pub(crate) fn sum_up(&self, offsets: &[u64]) -> Result<Snapshot> {
        let mut sum = Snapshot {
            number: 0,
            time: None,
            label: None,
            entries: 0,
            files: 0,
            size: 0,
            added: 0,
        };
        for &offset in offsets {
            for entry in &self.catalog(offset)?.entries {
                sum.entries += 1;
                if entry.kind == EntryKind::File {
                    sum.files += 1;
                    sum.size = sum.size.saturating_add(entry.content.size);
                }
            }
        }
        Ok(sum)
    }

    /// This needs no password.
    pub(crate) fn outline(&self) -> Result<Outline> {
        let commits = self.read_history(Depth::All)?.commits;
        let recovery = commits.last().map_or(0, |newest| newest.commit.recovery);
        Ok(Outline { snapshots: commits.len() as u64, recovery, is_encrypted: self.is_encrypted() })
    }

    /// The offsets of the catalogs of every snapshot that is whole, each once, the latest first.
    pub(crate) fn all_catalog_offsets(&self) -> Result<Vec<u64>> {
        let mut offsets = Vec::new();
        for committed in &self.whole_history()?.commits {
            offsets.extend(&committed.commit.catalogs);
        }
        offsets.sort_unstable();
        offsets.dedup();
        offsets.reverse();
        Ok(offsets)
    }

    /// The notes of the snapshot that is shown; empty ones if it has none.
    pub(crate) fn notes(&self) -> Result<Notes> {
        self.notes_of(self.shown_commit()?)
    }

    /// The offsets of those catalogs to show that may hold what `paths` pick.
    pub(super) fn catalogs_for(&self, paths: &[PathBuf]) -> Result<Vec<u64>> {
        let mut offsets = self.catalog_offsets()?.to_vec();
        let Some(names) = exact_names(paths) else { return Ok(offsets) };
        if offsets.len() == 1 || self.is_salvaged() {
            return Ok(offsets);
        }

        // Without the notes it only takes longer.
        let bounds = survivable(self.notes())?.unwrap_or_default().bounds;
        let may_hold_any = |bounds: &NameBounds| names.iter().any(|name| bounds.may_hold(name));
        offsets.retain(|offset| bounds.get(offset).is_none_or(may_hold_any));
        Ok(offsets)
    }

    pub(crate) fn notes_of(&self, snapshot: &Committed) -> Result<Notes> {
        naming::notes_of(snapshot, &self.records)
    }

    /// Empty ones if they are damaged, of which `reporter` hears.
    pub(super) fn notes_or_none(&self, snapshot: &Committed, reporter: &Reporter) -> Result<Notes> {
        survivable(self.notes_of(snapshot))?.or_else(|damage| {
            let number = snapshot.number.unwrap_or(0);
            let message =
                format!("the date of snapshot {number} is not known: {}", damage.message());
            reporter.notice(Severity::Damage, self.name(), message);
            Ok(Notes::default())
        })
    }

    /// The payload of a record that may be skipped, checked and decrypted.
    pub(crate) fn secret_payload(&self, offset: u64, kind: RecordKind) -> Result<Vec<u8>> {
        self.records.secret_payload(offset, kind)
    }
}
