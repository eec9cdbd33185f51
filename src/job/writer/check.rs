//! Reading an archive that has just been written, as any reader would.

use std::path::Path;
use std::sync::Mutex;

use crate::flow::{Item, Piece, Receiver, Source, Want, Worker};
use crate::pool::lock;
use crate::read::ArchiveSource;
use crate::report::Reporter;
use crate::store::Store;
use crate::write::{CreateOptions, Previous};
use crate::{Archive, Error, ErrorKind, Result, Settings, Severity, VerifyOptions};

/// An archive to check, and how it was made.
pub struct Check<'a> {
    /// What becomes of it if it fails.
    pub consequence: &'a str,
    pub name: &'a Path,
    pub options: &'a CreateOptions,
    pub settings: &'a Settings,
}

impl Check<'_> {
    /// Fails unless all that has just been written is whole. If that is a further snapshot, older
    /// damage is told to `previous`, and the entries in which the new snapshot inherits it are named.
    pub fn run(
        &self,
        store: Box<dyn Store>,
        previous: Option<&Previous>,
        reporter: &Reporter,
    ) -> Result<()> {
        let settings = Settings { observer: None, ..self.settings.clone() };

        #[cfg(feature = "convert")]
        if self.options.format.is_some() {
            let foreign = crate::foreign::Foreign::from_store(store, self.name)?;
            return self.read_all(&mut *foreign.into_source(&settings)?, None, reporter);
        }

        let archive = Archive::from_store(store, self.name, &settings)?;
        if let Some(password) = &self.options.password {
            archive.unlock(password)?;
        }
        let Some(damage) = first_damage(&archive)? else { return Ok(()) };
        let Some(previous) = previous else { return Err(self.failed(damage)) };

        previous.old.note_damage();
        self.read_all(&mut ArchiveSource::shown(&archive)?, Some(previous), reporter)
    }

    /// Fails at the first entry of `source` that is not whole, but for those that `previous` carried over.
    fn read_all(
        &self,
        source: &mut dyn Source,
        previous: Option<&Previous>,
        reporter: &Reporter,
    ) -> Result<()> {
        let own_reporter = Reporter::new(&Settings::default());
        let threads = self.settings.threads_within(0, 0);

        source.start(Want::Contents)?;
        while let Some(batch) = source.next_batch(&own_reporter)? {
            let items: Vec<&Item> = batch.items.iter().filter(|item| item.has_content()).collect();
            let failures = Failures::default();
            batch.contents.deliver(&items, threads, &failures)?;

            for (place, error) in lock(&failures.0).drain(..) {
                let item = items[place];
                if !previous.is_some_and(|previous| previous.is_carried_over(&item.name)) {
                    return Err(self.failed(error));
                }
                reporter.failure(item.path(), "carried over, but affected", &error);
            }
        }

        let notices = own_reporter.finish(0).notices;
        match notices.iter().find(|notice| notice.severity == Severity::Damage) {
            Some(notice) => Err(self.failed(notice)),
            None => Ok(()),
        }
    }

    fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::damaged(format_args!("{}, for it fails its check: {cause}", self.consequence))
            .about(self.name)
    }
}

/// The first thing that is wrong with `archive`, in words.
fn first_damage(archive: &Archive) -> Result<Option<String>> {
    match archive.verify(&VerifyOptions::default()) {
        Ok(report) => {
            let first = report.notices.iter().find(|notice| notice.severity > Severity::Warning);
            Ok(first.map(ToString::to_string))
        }
        Err(error) if error.kind() == ErrorKind::Damaged => Ok(Some(error.to_string())),
        Err(error) => Err(error),
    }
}

/// Takes contents only to learn which items fail, each by its place.
#[derive(Default)]
struct Failures(Mutex<Vec<(usize, Error)>>);

impl Receiver for Failures {
    fn worker(&self) -> Box<dyn Worker + '_> {
        Box::new(self)
    }
}

impl Worker for &Failures {
    fn part(&mut self, _place: usize, _pieces: &[Piece]) -> Result<()> {
        Ok(())
    }

    fn end(&mut self, place: usize, verdict: Result<u64>) -> Result<()> {
        if let Err(error) = verdict {
            lock(&self.0).push((place, error));
        }
        Ok(())
    }
}
