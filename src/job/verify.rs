//! Verifying: any source into a sink that checks it, or compares it with files on disk.

use std::path::{Path, PathBuf};

use super::transfer::copy_all;
use crate::disk::{Comparer, Scope};
use crate::error::{About, survivable};
use crate::flow::{Contents, Demands, Item, Piece, Receiver, Sink, Source, Worker};
use crate::os::Stat;
use crate::read::{Audit, PipeSource};
use crate::report::Reporter;
use crate::{Archive, Error, Report, Result, Settings};

/// What [`Archive::verify`] checks.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// Check the stored bytes only, and decode no block. Other formats are always decoded.
    pub quick: bool,
    /// Also compare each entry's type, content, link target and mode with the file in this folder.
    pub against: Option<PathBuf>,
    /// In that comparison, take a symbolic link on disk for what it points to. A snapshot that was
    /// made with [`WalkOptions::dereference`](crate::WalkOptions::dereference) does so by itself.
    pub dereference: bool,
}

/// The sink of a verification.
pub enum Check<'a> {
    Alone(Checker),
    Against(Comparer<'a>),
}

impl<'a> Check<'a> {
    pub fn new(options: &'a VerifyOptions, settings: &Settings) -> Result<Check<'a>> {
        let threads = settings.threads_within(0, 0);
        match &options.against {
            None => Ok(Check::Alone(Checker { threads })),
            Some(_) if options.quick => {
                Err(Error::invalid("a quick check decodes nothing, so it cannot compare files"))
            }
            Some(folder) => {
                Comparer::new(folder, Scope::Mode, options.dereference, threads).map(Check::Against)
            }
        }
    }

    /// Reads all of `source`, which is from `archive`. Returns how many files on disk it lacks.
    pub fn run(self, source: &mut dyn Source, archive: &Path, reporter: &Reporter) -> Result<u64> {
        match self {
            Check::Alone(mut checker) => {
                copy_all(source, &mut checker, reporter).about(archive)?;
                Ok(0)
            }
            Check::Against(mut comparer) => {
                copy_all(source, &mut comparer, reporter).about(archive)?;
                let archive = Stat::of(archive, true).ok().map(|stat| stat.id);
                Ok(comparer.finish(archive, reporter))
            }
        }
    }
}

impl Archive {
    /// Checks the archive. Damage does not stop the check: it is named in the [`Report`].
    pub fn verify(&self, options: &VerifyOptions) -> Result<Report> {
        let reporter = &Reporter::new(self.settings());
        let mut options = options.clone();
        if options.against.is_some() {
            // If the notes are damaged, the audit says so.
            options.dereference |=
                survivable(self.notes())?.is_ok_and(|notes| notes.links_followed);
        }
        let check = Check::new(&options, self.settings())?;
        let streams = self.can_stream() && options.against.is_none();

        let mut unarchived = 0;
        let audit = if options.quick {
            Audit::of_stored_bytes(self)?
        } else if streams && self.check_header().is_ok() {
            let mut source = PipeSource::new(self)?.for_checking();
            check.run(&mut source, self.name(), reporter)?;
            Audit::after_pipe(self, source)
        } else if let Some(mut source) = Audit::shown_snapshot(self)? {
            unarchived = check.run(&mut source, self.name(), reporter)?;
            Audit::after_snapshot(self, source)
        } else {
            Audit::of_everything(self)
        };
        let repairable = audit.run(reporter)?;

        let mut report = Report { repairable, unarchived, ..reporter.finish(self.known_len()) };
        if streams && report.is_complete() && self.keys().is_ok() {
            // While a pipe passed, there was no telling which snapshot was the newest.
            let newest = self.sum_up(self.catalog_offsets()?)?;
            report.entries = newest.entries;
            report.bytes = newest.size;
        }
        Ok(report)
    }
}

/// Reads every content for its verdict alone.
pub struct Checker {
    threads: usize,
}

impl Sink for Checker {
    fn demands(&self) -> Demands {
        Demands { only_looks: true, ..Demands::default() }
    }

    fn put(
        &mut self,
        items: Vec<Item>,
        contents: &dyn Contents,
        reporter: &Reporter,
    ) -> Result<()> {
        let (files, others): (Vec<&Item>, Vec<&Item>) =
            items.iter().partition(|it| it.has_content());
        for item in others {
            reporter.entry(item.path(), 0);
        }
        contents.deliver(&files, self.threads, &Checking { files: &files, reporter })
    }
}

#[derive(Clone, Copy)]
struct Checking<'a> {
    files: &'a [&'a Item],
    reporter: &'a Reporter,
}

impl Receiver for Checking<'_> {
    fn worker(&self) -> Box<dyn Worker + '_> {
        Box::new(*self)
    }
}

impl Worker for Checking<'_> {
    fn part(&mut self, _place: usize, _pieces: &[Piece]) -> Result<()> {
        Ok(())
    }

    fn end(&mut self, place: usize, verdict: Result<u64>) -> Result<()> {
        let item = self.files[place];
        match verdict {
            Ok(size) => self.reporter.entry(item.path(), item.counted_size(size)),
            Err(error) => self.reporter.failure(item.path(), "affected", &error),
        }
        Ok(())
    }
}
