//! What a prune is asked to do, and what it tells of that.

use std::path::PathBuf;

use crate::{Password, Report, SnapshotName};

/// What [`prune`](crate::prune) keeps. A count of 0 is no rule. Without any rule, every snapshot stays
/// that is not to be dropped.
///
/// The rules apply in the order of their fields, and a snapshot that one has kept does not count for the
/// next. A rule of dates keeps the last snapshot of each period that has any, in local time; if it runs
/// out of periods, it keeps the oldest snapshot too. It keeps every snapshot that has no date.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PruneOptions {
    /// Keep so many of the snapshots that were added last, whatever their dates.
    pub keep_last: u64,
    /// Keep one for each of so many days.
    pub keep_daily: u64,
    /// Keep one for each of so many weeks, which start on Monday.
    pub keep_weekly: u64,
    /// Keep one for each of so many months.
    pub keep_monthly: u64,
    /// Keep one for each of so many years.
    pub keep_yearly: u64,
    /// Drop these, and apply the rules to the others. Only this drops the newest snapshot.
    pub drop: Vec<SnapshotName>,
    /// Take what these globs match out of every snapshot, and leave no byte in the archive that a
    /// remaining entry does not need. They match as in [`WalkOptions::exclude`](crate::WalkOptions::exclude).
    pub remove: Vec<String>,
    /// Only tell what would be done.
    pub dry_run: bool,
    /// Go on even if the newest snapshot has lost most of the files of an earlier one, if no entry would
    /// be left, or if a name to drop is a label that several have or a day without a snapshot.
    /// Take a glob for one even if an entry has it as its name.
    pub force: bool,
    /// That of the archive, if it is encrypted.
    pub password: Option<Password>,
}

impl PruneOptions {
    pub(super) fn has_rule_of_dates(&self) -> bool {
        [self.keep_daily, self.keep_weekly, self.keep_monthly, self.keep_yearly] != [0; 4]
    }

    pub(super) fn has_keep_rule(&self) -> bool {
        self.keep_last > 0 || self.has_rule_of_dates()
    }
}

/// What a prune has done, or would do.
#[derive(Clone, Debug)]
#[must_use = "its report tells of patterns that matched nothing, and of content that remains"]
#[non_exhaustive]
pub struct Pruned {
    /// Every snapshot that the archive had, oldest first.
    pub snapshots: Vec<PrunedSnapshot>,
    /// The names that were removed, sorted. A folder stands for all below it.
    pub removed: Vec<PathBuf>,
    /// Its `bytes` are the archive's length before, and its `archive_bytes` that after.
    pub report: Report,
}

/// What has become of one snapshot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PrunedSnapshot {
    /// See [`Snapshot`](crate::Snapshot).
    pub number: u64,
    /// In seconds since 1970.
    pub time: Option<i64>,
    /// What it was called when it was made.
    pub label: Option<String>,
    /// Why it stays, in a word or two such as `daily`; `None` if it is dropped.
    pub kept_as: Option<&'static str>,
}
