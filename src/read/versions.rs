//! Entries through all snapshots: when they changed, and where a deleted one was last.

use std::collections::HashSet;
use std::io;
use std::path::PathBuf;

use super::archive::Archive;
use super::changes::{Comparison, SizedChange};
use crate::change::Change;
use crate::error::About;
use crate::pattern::Selection;
use crate::report::Reporter;
use crate::{Error, ErrorKind, Report, Result, Severity};

/// A change that a snapshot brought.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Version {
    /// The number of the snapshot.
    pub snapshot: u64,
    /// When that was made, in seconds since 1970.
    pub time: Option<i64>,
    /// Its label.
    pub label: Option<String>,
    /// What became of the entry.
    pub change: Change,
    /// The size that the entry then had, or had last.
    pub size: u64,
}

impl Archive {
    /// Shows `each` every change to the entries that `paths` pick, oldest first, until it fails. A path
    /// that picks nothing in any snapshot is an error.
    pub fn versions(
        &self,
        paths: &[PathBuf],
        mut each: impl FnMut(Version) -> io::Result<()>,
    ) -> Result<Report> {
        let reporter = Reporter::new(self.settings());
        let snapshots = self.commits()?;
        if let Some(tail) = self.unfinished_tail()? {
            reporter.notice(Severity::Damage, self.name(), tail.message());
        }

        let mut selection = Selection::new(paths)?;
        for offset in self.all_catalog_offsets()? {
            if selection.has_seen_all_exactly() {
                break;
            }
            self.show_names(offset, &mut selection)?;
        }
        selection.settle().about(self.name())?;

        let comparison = Comparison::new(self, &selection);
        let mut before: &[u64] = &[];
        for snapshot in &snapshots {
            let changes = comparison.changes(before, &snapshot.commit.catalogs)?;
            before = &snapshot.commit.catalogs;
            if changes.is_empty() {
                continue;
            }

            let notes = self.notes_or_none(snapshot, &reporter)?;
            let number = snapshot.number.unwrap_or(0);
            for SizedChange { change, size } in changes {
                let label = notes.label.clone();
                each(Version { snapshot: number, time: notes.time, label, change, size })?;
            }
        }
        Ok(reporter.finish(self.known_len()))
    }

    fn show_names(&self, catalog: u64, selection: &mut Selection) -> Result<()> {
        for entry in &self.catalog(catalog)?.entries {
            selection.see(&entry.name);
        }
        Ok(())
    }

    /// Adds to an error about a path that picks nothing which snapshot has that path last, if any does.
    pub(crate) fn with_last_sighting(&self, error: Error) -> Error {
        let Some(path) = error.missing_entry() else { return error };
        let Ok(Some(number)) = self.last_snapshot_with(path.to_owned()) else { return error };

        let message = format!("{}; the last snapshot that has it is {number}", error.message());
        Error::new(ErrorKind::NotFound, message).about(self.name())
    }

    fn last_snapshot_with(&self, path: PathBuf) -> Result<Option<u64>> {
        let history = self.whole_history()?;
        let mut selection = Selection::new(&[path])?;
        let mut searched: HashSet<u64> = self.catalog_offsets()?.iter().copied().collect();

        for snapshot in history.newest_first() {
            let snapshot = snapshot?;
            for &offset in &snapshot.commit.catalogs {
                if searched.insert(offset) {
                    self.show_names(offset, &mut selection)?;
                }
            }
            if selection.settle().is_ok() {
                return Ok(snapshot.number);
            }
        }
        Ok(None)
    }
}
