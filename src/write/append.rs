//! Opening an archive to add to it, and leaving it as it was if that fails.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::options::CreateOptions;
use crate::error::About;
use crate::read::Tail;
use crate::report::Reporter;
use crate::{Archive, Error, Result, Settings, Severity, escape, os, store, text};

/// A locked archive. Unless it is kept, whatever was added is cut off again.
pub struct Appending {
    pub file: File,
    path: PathBuf,
    /// Where its last commit ends.
    pub len: u64,
    /// What must go before anything can be added.
    cut: Option<Cut>,
    /// Whether all past `len` is ours, and is not yet a snapshot.
    is_writing: bool,
}

/// How cutting a tail off is reported.
struct Cut {
    severity: Severity,
    what: &'static str,
}

impl Appending {
    /// Judges the archive's end, and cuts nothing off it yet.
    pub fn open(
        path: &Path,
        options: &CreateOptions,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<(Appending, Archive)> {
        let file = os::open_locked(path, true)?;
        let mut archive = read(&file, path, options, settings)?;
        let mut tail = archive.judge_tail()?;

        if let Some(Tail::Completable(missing)) = &tail {
            os::write_at(&file, archive.known_len(), missing).about(path)?;
            file.sync_data().about(path)?;
            let message = "it was cut short. The snapshot that the cut went through has been \
                           completed from its parity, but any that followed it are lost";
            reporter.notice(Severity::Warning, path, message);

            archive = read(&file, path, options, settings)?;
            tail = archive.judge_tail()?;
        }
        let cut = tail.map(|tail| plan_cut(&tail, options.force)).transpose().about(path)?;

        let len = archive.history()?.newest()?.head.end();
        Ok((Appending { file, path: path.to_owned(), len, cut, is_writing: false }, archive))
    }

    /// Opens the archive only for reading, and fails where [`open`](Self::open) would for its end.
    pub fn look(path: &Path, options: &CreateOptions, settings: &Settings) -> Result<Archive> {
        let archive = read(&File::open(path).about(path)?, path, options, settings)?;
        match archive.judge_tail()? {
            None | Some(Tail::Completable(_)) => {}
            Some(tail) => {
                plan_cut(&tail, options.force).about(path)?;
            }
        }
        Ok(archive)
    }

    /// Makes way for the new snapshot. A tail is cut off only once its copy is on the disk.
    pub fn start_writing(&mut self, reporter: &Reporter) -> Result<()> {
        if self.is_writing {
            return Ok(());
        }
        let path = &self.path;
        if let Some(Cut { severity, what }) = self.cut {
            let size = text::size(self.file.metadata().about(path)?.len() - self.len);
            let kept = store::keep_tail(path, &self.file, self.len)?;
            self.file.set_len(self.len).about(path)?;
            self.file.sync_data().about(path)?;

            let message = format!("cut off {size} {what}, and kept them in {}", escape(&kept));
            reporter.notice(severity, path, message);
        }

        self.file.seek(SeekFrom::Start(self.len)).about(path)?;
        self.is_writing = true;
        Ok(())
    }

    pub fn keep(mut self) -> std::io::Result<()> {
        self.file.sync_data()?;
        os::flush(&self.file)?;
        if !os::has_name(&self.file, &self.path)? {
            return Err(std::io::Error::other(
                "another process has replaced it meanwhile; nothing was added",
            ));
        }
        self.is_writing = false;
        Ok(())
    }
}

fn read(file: &File, path: &Path, options: &CreateOptions, settings: &Settings) -> Result<Archive> {
    let settings = Settings { observer: None, ..settings.clone() };
    let archive = Archive::from_file(file.try_clone().about(path)?, path, &settings)?;
    archive.unlock_for_adding(options.password.as_ref())?;
    Ok(archive)
}

/// Refuses to cut off what may be a snapshot, unless `is_forced`, and never what parity can mend.
fn plan_cut(tail: &Tail, is_forced: bool) -> Result<Cut> {
    match tail {
        Tail::Unfinished => Ok(Cut {
            severity: Severity::Warning,
            what: "that an unfinished add, or a cut, had left",
        }),
        Tail::Unwritten | Tail::Doubtful(_) if is_forced => {
            Ok(Cut { severity: Severity::Warning, what: "of damage after its last whole snapshot" })
        }
        Tail::Unwritten => Ok(Cut {
            severity: Severity::Incomplete,
            what: "of damage after its last whole snapshot, as a power cut during an add leaves",
        }),
        Tail::Doubtful(offset) => Err(Error::damaged(format_args!(
            "what follows its last whole snapshot is damaged at offset {offset}, and may be a \
             finished one; nothing was added. kpk extract --salvage gets out what is left, and \
             kpk add --force moves it to a file of its own and goes on"
        ))),
        Tail::Mendable | Tail::Completable(_) => Err(Error::damaged(
            "its last snapshot is damaged; nothing was added. Run kpk repair, which can mend it",
        )),
    }
}

impl Drop for Appending {
    fn drop(&mut self) {
        if self.is_writing {
            // If this fails too, the next add finds an unfinished tail.
            let _ = self.file.set_len(self.len);
        }
    }
}
