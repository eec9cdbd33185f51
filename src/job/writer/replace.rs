//! What is lost when a new archive takes the place of a file, and when that must not happen.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::metadata::EntryKind;
use crate::os::{self, Stat};
use crate::read::Outline;
use crate::report::Reporter;
use crate::write::CreateOptions;
use crate::{Archive, Error, ErrorKind, Result, Settings, Severity};

/// The file that a new archive is going to replace.
pub struct Replaced<'a> {
    pub file: &'a File,
    pub name: &'a Path,
    /// The names of the archives that have gone into the new one.
    pub originals: &'a [PathBuf],
    /// Those of the new archive.
    pub options: &'a CreateOptions,
}

impl Replaced<'_> {
    fn open(&self) -> Result<Archive> {
        Archive::from_file(self.file.try_clone()?, self.name, &Settings::default())
    }

    /// Whether it may be an earlier run's output, and so is nothing to be stored itself.
    pub fn is_earlier_output(&self) -> bool {
        let is_empty = Stat::of_file(self.file).is_ok_and(|stat| stat.size == 0);
        let is_other = self.open().is_err_and(|error| error.kind() == ErrorKind::NotAnArchive);
        is_empty || !is_other || self.is_foreign_like_the_new_one()
    }

    #[cfg(feature = "convert")]
    fn is_foreign_like_the_new_one(&self) -> bool {
        let open = || crate::foreign::Foreign::from_file(self.file.try_clone()?, self.name);
        self.options.format.is_some() && open().is_ok()
    }

    #[cfg(not(feature = "convert"))]
    fn is_foreign_like_the_new_one(&self) -> bool {
        false
    }

    /// Whether it may be one of the originals. What came through a pipe may have come from anywhere.
    fn may_be_original(&self) -> bool {
        self.originals.iter().any(|original| match Stat::of(original, true) {
            Ok(stat) if stat.kind == Some(EntryKind::File) && original != "-" => {
                os::has_name(self.file, original).unwrap_or(true)
            }
            _ => true,
        })
    }

    /// Whether it is an original of another format. A warning about one often names bytes that are in
    /// no entry, such as a prefix or a comment.
    fn is_foreign_original(&self) -> bool {
        let is_original = |original: &PathBuf| os::has_name(self.file, original).unwrap_or(false);
        self.originals.iter().any(is_original)
            && self.open().is_err_and(|error| error.kind() == ErrorKind::NotAnArchive)
    }

    /// Fails if a copy that went as `reporter` has heard is not fit to replace it.
    pub fn check_copy(&self, reporter: &Reporter) -> Result<()> {
        let severity = reporter.severity();
        let lacks_entries = severity == Severity::Incomplete && self.may_be_original();
        if lacks_entries || (severity == Severity::Damage && !self.originals.is_empty()) {
            return refuse_incomplete_copy(severity);
        }
        if reporter.has_warned() && self.is_foreign_original() {
            return refuse_incomplete_copy(Severity::Incomplete);
        }
        Ok(())
    }

    /// What it had that a new archive of so many `snapshots` lacks, as sentences.
    pub fn losses(&self, snapshots: u64) -> Vec<String> {
        if !self.is_earlier_output() {
            return vec!["the file that this replaced was no archive of its kind".to_owned()];
        }
        let kept = if self.may_be_original() { snapshots } else { 1 };
        let losses = match self.open().and_then(|old| old.outline()) {
            Ok(old) => losses_from(&old, kept, self.options),
            Err(error) if error.kind() == ErrorKind::NotAnArchive => Vec::new(),
            Err(error) => vec![format!("could not be read: {}", error.message())],
        };
        losses.iter().map(|loss| format!("the archive that this replaced {loss}")).collect()
    }
}

/// Fails unless a copy with nothing worse than `severity` has all that its original had.
pub fn refuse_incomplete_copy(severity: Severity) -> Result<()> {
    let advice = "write it under a new name to keep what there is";
    match severity {
        Severity::Damage => {
            Err(Error::damaged(format!("not replaced, for the copy met damage; {advice}")))
        }
        Severity::Incomplete => {
            Err(Error::invalid(format!("not replaced, for the copy is incomplete; {advice}")))
        }
        _ => Ok(()),
    }
}

/// What an `old` archive had, and one that keeps so many of its snapshots lacks.
pub fn losses_from(old: &Outline, kept: u64, new: &CreateOptions) -> Vec<String> {
    let mut losses = Vec::new();
    if old.snapshots > kept {
        losses.push(format!("had {} snapshots", old.snapshots));
    }
    if old.is_encrypted && new.password.is_none() {
        losses.push("was encrypted, and this is not".to_owned());
    }
    if old.recovery > 0 && new.recovery.is_none() {
        losses.push("had parity, and this has none".to_owned());
    }
    losses
}
