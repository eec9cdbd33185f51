//! Extracting: any source into a folder on disk.

use std::path::PathBuf;

use super::meter::SizeLimit;
use super::route::{Route, plain};
use super::transfer::Transfer;
use crate::disk::DiskSink;
use crate::error::{About, survivable};
use crate::name::{bytes_path, stored_name};
use crate::pattern::Excludes;
use crate::read::{ArchiveSource, PipeSource, UnnamedSource};
use crate::report::Reporter;
use crate::{Archive, Existing, ExtractOptions, Report, Result, Severity};

pub fn transfer_for<'a>(options: &ExtractOptions, reporter: &'a Reporter) -> Result<Transfer<'a>> {
    let excludes = Excludes::new(&options.exclude, reporter)?;
    for path in &options.paths {
        if excludes.covers(&stored_name(path)) {
            reporter.notice(Severity::Warning, path, "left out: an exclude pattern matches it");
        }
    }

    let route = Route::new(&options.paths, excludes, options.strip_components)?;
    let mut transfer = Transfer::new(route, reporter);
    transfer.limit = SizeLimit::new(options.max_size);
    Ok(transfer)
}

impl Archive {
    /// Extracts entries, never outside the destination. A file gets its name only when it is whole and
    /// checked. Damage costs only the files that it touches; the [`Report`] names them.
    ///
    /// A file that the system cannot take, since it is too large or the disk is full, does not stop the
    /// others either. The job then ends in that error.
    pub fn extract(&self, options: &ExtractOptions) -> Result<Report> {
        let keep_damaged = options.keep_damaged || self.is_salvaged();
        let options = &ExtractOptions { keep_damaged, ..options.clone() };
        let reporter = &Reporter::new(self.settings());
        let mut transfer = transfer_for(options, reporter)?;
        transfer.refusal = "not extracted";
        let mut sink = DiskSink::new(options, false, self.settings(), reporter);

        // What is overwritten for the first snapshot could not be brought back if a later one lacks it.
        // And where names are stripped, there is no telling which entry a file is to be taken back for.
        let streams = self.can_stream()
            && !transfer.route.needs_all_names()
            && !transfer.route.strips()
            && options.existing != Existing::Overwrite;
        let outcome = if streams {
            self.extract_pipe(&mut transfer, &mut sink, reporter)
        } else {
            self.extract_file(&mut transfer, &mut sink, &options.paths)
        };

        sink.finish(outcome).map_err(|error| self.with_last_sighting(error)).about(self.name())?;
        Ok(reporter.finish(self.known_len()))
    }

    fn extract_file(
        &self,
        transfer: &mut Transfer,
        sink: &mut DiskSink,
        paths: &[PathBuf],
    ) -> Result<()> {
        transfer.run(&mut ArchiveSource::holding(self, paths)?, sink)?;
        if self.is_salvaged() && paths.is_empty() {
            transfer.route = Route::picking(&[])?;
            transfer.run(&mut UnnamedSource::new(self)?, sink)?;
        }
        Ok(())
    }

    /// Extracts the first snapshot as it arrives, and then brings the tree up to the newest.
    fn extract_pipe(
        &self,
        transfer: &mut Transfer,
        sink: &mut DiskSink,
        reporter: &Reporter,
    ) -> Result<()> {
        let mut first = PipeSource::new(self)?;
        transfer.run_part(&mut first, sink)?;

        let mut catch_up = match survivable(first.catch_up())? {
            Ok(Some(catch_up)) => catch_up,
            Ok(None) => return transfer.end(),
            Err(damage) => {
                reporter.notice(Severity::Damage, self.name(), damage.message());
                return Ok(());
            }
        };
        for name in catch_up.outdated.iter().rev() {
            if let Some(name) = transfer.route.destination(&plain(name)) {
                sink.take_back(name).about(bytes_path(name))?;
            }
        }

        transfer.route.restart()?;
        transfer.settle_route(&mut ArchiveSource::shown(self)?)?;
        transfer.run(&mut catch_up.changes, sink)
    }
}
