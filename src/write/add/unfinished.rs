//! The first backup: what earlier tries have left of it, and which of that to go on from.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::old::OldArchive;
use super::resume::Resume;
use crate::error::About;
use crate::format::RecordHead;
use crate::os::FileId;
use crate::report::Reporter;
use crate::store::{Leftover, Unfinished};
use crate::write::options::CreateOptions;
use crate::{Archive, Error, ErrorKind, Result, Settings, Severity, escape, text};

/// A smaller start is not worth keeping after an error.
const MIN_KEPT: u64 = 1 << 20;

/// What an earlier try has left.
struct Try {
    file: Leftover,
    /// `None` if it had not written anything.
    archive: Option<Archive>,
    indexes: Vec<RecordHead>,
    /// Whether it came to a commit. Someone may be counting on it then, so it is never removed.
    is_finished: bool,
}

/// An archive that is written under a name of its own, which outlives a kill.
pub struct FirstBackup {
    file: Unfinished,
    /// What it goes on from, and makes needless once it is finished.
    predecessor: Option<Leftover>,
    /// Itself and what earlier tries have left: none of that belongs in it.
    pub own_files: Vec<FileId>,
    is_persisted: bool,
    reporter: Arc<Reporter>,
}

impl FirstBackup {
    pub fn begin(
        path: &Path,
        options: &CreateOptions,
        settings: &Settings,
        reporter: &Arc<Reporter>,
    ) -> Result<(FirstBackup, Option<Resume>)> {
        let file = Unfinished::create(path)?;
        let mut backup = FirstBackup {
            own_files: vec![file.stat.id],
            file,
            predecessor: None,
            is_persisted: false,
            reporter: Arc::clone(reporter),
        };

        let mut tries = Vec::new();
        for leftover in backup.file.leftovers()? {
            tries.extend(examine(leftover, options, settings, reporter)?);
        }
        backup.own_files.extend(tries.iter().map(|earlier| earlier.file.stat.id));

        // Each try copies from the one before, so the longest has what the others have.
        tries.sort_by_key(|earlier| earlier.file.stat.size);
        let Some(longest) = tries.pop() else { return Ok((backup, None)) };
        for shorter in tries {
            if !shorter.is_finished {
                shorter.file.remove(reporter);
            }
        }

        let mut resume = None;
        if let Some(archive) = longest.archive.filter(|_| !longest.indexes.is_empty()) {
            let size = text::size(longest.file.stat.size);
            let message = format!("going on from the {size} in {}", escape(&longest.file.path));
            reporter.notice(Severity::Info, path, message);

            let old = OldArchive::new(archive, options.verify, reporter);
            resume = Some(Resume::new(old, &longest.indexes)?);
        }
        if !longest.is_finished {
            backup.predecessor = Some(longest.file);
        }
        Ok((backup, resume))
    }

    pub fn file(&self) -> &File {
        &self.file.file
    }

    /// Gives the archive its name, durably.
    pub fn persist(mut self) -> Result<()> {
        self.file.persist()?;
        self.is_persisted = true;
        if let Some(predecessor) = self.predecessor.take() {
            predecessor.remove(&self.reporter);
        }
        Ok(())
    }
}

impl Drop for FirstBackup {
    fn drop(&mut self) {
        if self.is_persisted {
            return;
        }
        let before = self.predecessor.as_ref().map_or(0, |earlier| earlier.stat.size);
        if self.file().metadata().is_ok_and(|now| now.len() <= before.max(MIN_KEPT)) {
            self.file.remove();
        } else {
            let message = "this keeps what has been written, for the next add to go on from";
            self.reporter.notice(Severity::Warning, &self.file.path, message);
        }
    }
}

/// `None` if the file is no backup.
fn examine(
    file: Leftover,
    options: &CreateOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Option<Try>> {
    let path = &file.path;
    if file.stat.size == 0 {
        return Ok(Some(Try { file, archive: None, indexes: Vec::new(), is_finished: false }));
    }

    let settings = Settings { observer: None, ..settings.clone() };
    let opened = Archive::from_file(file.file.try_clone().about(path)?, path, &settings);
    let archive = match opened.and_then(|archive| archive.check_header().map(|()| archive)) {
        Ok(archive) => archive,
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        Err(error) => {
            let message = format!("left as it is, and not used: {}", error.message());
            reporter.notice(Severity::Warning, path, message);
            return Ok(None);
        }
    };

    if archive.is_encrypted() {
        let advice = "remove it to start afresh";
        let Some(password) = &options.password else {
            let message = format!("this backup was begun with --encrypt; give that, or {advice}");
            return Err(Error::invalid(message).about(path));
        };
        archive.unlock(password).map_err(|error| match error.kind() {
            ErrorKind::WrongPassword => {
                let message = format!("wrong password for this unfinished backup; {advice}");
                Error::new(ErrorKind::WrongPassword, message).about(path)
            }
            _ => error,
        })?;
    }

    let survey = archive.survey(file.stat.size)?;
    if survey.has_commit {
        let message =
            "left as it is, since it has a finished snapshot; remove it unless you need that";
        reporter.notice(Severity::Warning, path, message);
    }
    let is_finished = survey.has_commit;
    Ok(Some(Try { file, archive: Some(archive), indexes: survey.indexes, is_finished }))
}
