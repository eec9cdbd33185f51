//! What a job tells its caller when it ends.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex};

use crate::pool::lock;
use crate::{Error, ErrorKind, Notice, Observer, Settings, Severity};

/// A report keeps this many notices, so that its memory is bounded. An observer sees them all.
const KEPT_NOTICES: usize = 10_000;

/// How a job that ran to its end went.
#[derive(Clone, Debug, Default)]
#[must_use = "a job can end without an error and still have skipped entries or found damage"]
#[non_exhaustive]
pub struct Report {
    /// Entries done.
    pub entries: u64,
    /// The sum of their sizes.
    pub bytes: u64,
    /// Bytes of archive written or checked.
    pub archive_bytes: u64,
    /// Bytes of files that look as if recompression, which was off, could have shrunk them.
    pub recompressible: u64,
    /// After a check of a file that found damage: whether [`repair`](crate::repair) can mend it.
    pub repairable: Option<bool>,
    /// After a comparison with files on disk: how many there, beside the archived ones, it lacks.
    pub unarchived: u64,
    /// After a backup: how the paths that were added differ from the snapshot before.
    pub changes: ChangeCounts,
    /// The worst severity of any notice, warnings aside.
    pub severity: Severity,
    /// The first 10,000 notices.
    pub notices: Vec<Notice>,
}

/// Counts of files, which here are all entries but folders. What could not be read is in none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangeCounts {
    /// Those of a name that the snapshot before did not have.
    pub new: u64,
    /// Those whose content or metadata differs.
    pub changed: u64,
    /// Those that only the snapshot before has.
    pub deleted: u64,
    /// Those that are as they were.
    pub unchanged: u64,
}

impl Report {
    /// Whether every entry was done in full and no damage was found.
    pub fn is_complete(&self) -> bool {
        self.severity == Severity::Info
    }
}

/// Gathers a [`Report`] and keeps the observer informed.
pub(crate) struct Reporter {
    observer: Arc<dyn Observer>,
    report: Mutex<Report>,
}

impl Reporter {
    pub fn new(settings: &Settings) -> Reporter {
        struct Nobody;
        impl Observer for Nobody {}
        let observer = settings.observer.clone().unwrap_or_else(|| Arc::new(Nobody));
        Reporter { observer, report: Mutex::default() }
    }

    /// One whose notices nobody sees.
    pub fn silent() -> Reporter {
        Reporter::new(&Settings::default())
    }

    pub fn observer(&self) -> &dyn Observer {
        &*self.observer
    }

    pub fn entry(&self, path: &Path, size: u64) {
        self.observer.entry(path);
        self.count(size);
    }

    /// Counts an entry that the observer need not hear of, since the job's output shows it.
    pub fn count(&self, size: u64) {
        let mut report = lock(&self.report);
        report.entries += 1;
        report.bytes = report.bytes.saturating_add(size);
    }

    pub fn notice(&self, severity: Severity, path: &Path, message: impl fmt::Display) {
        let notice = Notice { severity, path: path.to_owned(), message: message.to_string() };
        self.observer.notice(&notice);
        let mut report = lock(&self.report);
        if severity != Severity::Warning {
            report.severity = report.severity.max(severity);
        }
        if report.notices.len() < KEPT_NOTICES {
            report.notices.push(notice);
        }
    }

    /// Reports what `error` meant for `path`: its `outcome`, such as "left out".
    pub fn failure(&self, path: &Path, outcome: &str, error: &Error) {
        let severity = match error.kind() {
            ErrorKind::Damaged => Severity::Damage,
            _ => Severity::Incomplete,
        };
        self.notice(severity, path, format_args!("{outcome}: {}", error.message()));
    }

    /// The first notice of damage, as an error.
    pub fn first_damage(&self) -> Option<Error> {
        let report = lock(&self.report);
        let notice = report.notices.iter().find(|notice| notice.severity == Severity::Damage)?;
        Some(Error::damaged(&notice.message).about(&notice.path))
    }

    /// Whether there has been a warning, as far as the notices that are kept tell.
    pub fn has_warned(&self) -> bool {
        lock(&self.report).notices.iter().any(|notice| notice.severity == Severity::Warning)
    }

    pub fn severity(&self) -> Severity {
        lock(&self.report).severity
    }

    pub fn finish(&self, archive_bytes: u64) -> Report {
        Report { archive_bytes, ..std::mem::take(&mut lock(&self.report)) }
    }
}
