//! What a job tells its caller while it runs.

use std::cmp::Ordering;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::address::display_name;
use crate::escape;

/// Follows a job as it runs. Its methods are called from any thread.
pub trait Observer: Send + Sync {
    /// The job has found `bytes` more to do.
    fn expect(&self, _bytes: u64) {}
    /// The job has done `bytes` more.
    fn advance(&self, _bytes: u64) {}
    /// An entry is done.
    fn entry(&self, _path: &Path) {}
    /// Something happened that did not stop the job.
    fn notice(&self, _notice: &Notice) {}
    /// Whether to replace a file that extraction found in its way.
    fn replace(&self, _path: &Path) -> bool {
        false
    }
}

/// How much a [`Notice`] matters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// Worth knowing; nothing is amiss.
    #[default]
    Info,
    /// An entry was skipped, changed while it was read, or differs.
    Incomplete,
    /// The archive is damaged.
    Damage,
    /// Nothing failed, but something was passed over or given up that the user should hear of. It ranks
    /// between `Info` and `Incomplete`, and never becomes the severity of a whole report.
    Warning,
}

impl Ord for Severity {
    fn cmp(&self, other: &Severity) -> Ordering {
        let rank = |severity: &Severity| match severity {
            Severity::Info => 0,
            Severity::Warning => 1,
            Severity::Incomplete => 2,
            Severity::Damage => 3,
        };
        rank(self).cmp(&rank(other))
    }
}

impl PartialOrd for Severity {
    fn partial_cmp(&self, other: &Severity) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Something that happened to one file and did not stop the job.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Notice {
    /// How much it matters.
    pub severity: Severity,
    /// The entry, input or archive that it is about.
    pub path: PathBuf,
    /// What happened.
    pub message: String,
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", escape(&display_name(&self.path)), self.message)
    }
}
