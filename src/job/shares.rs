//! Extracting and verifying in shares, which processes on several machines can take.

use super::extract::transfer_for;
use super::verify::{Check, VerifyOptions};
use crate::disk::DiskSink;
use crate::error::About;
use crate::flow::{Access, Batch, Source, Want};
use crate::metadata::EntryKind;
use crate::read::{ArchiveSource, Audit};
use crate::report::Reporter;
use crate::{Archive, Error, Existing, ExtractOptions, Report, Result, Share};

impl Archive {
    /// Extracts one of the [`shares`](Archive::shares). [`Share::Rest`] makes the hard links, and gives
    /// the folders their metadata; until then they have the usual mode of a new one.
    ///
    /// A share takes what it finds in the destination for the work of the others, or of its own earlier
    /// try. So the destination should start empty, and `options` must say [`Existing::Overwrite`]. They
    /// may not pick, exclude, rename or limit entries.
    pub fn extract_share(&self, share: &Share, options: &ExtractOptions) -> Result<Report> {
        let takes_all = options.paths.is_empty()
            && options.exclude.is_empty()
            && options.strip_components == 0
            && options.max_size.is_none();
        if !takes_all || options.existing != Existing::Overwrite {
            return Err(Error::invalid("a share is extracted whole, and overwrites what is there"));
        }

        let reporter = &Reporter::new(self.settings());
        let mut transfer = transfer_for(options, reporter)?;
        transfer.refusal = "not extracted";
        let mut source =
            Stage { source: ArchiveSource::of_share(self, share)?, is_rest: *share == Share::Rest };

        let mut sink = DiskSink::new(options, false, self.settings(), reporter);
        sink.link_to_any_file();
        let outcome = transfer.run(&mut source, &mut sink);
        sink.finish(outcome).about(self.name())?;
        Ok(reporter.finish(self.known_len()))
    }

    /// Checks one of the [`shares`](Archive::shares). [`Share::Rest`] checks all that the files of the
    /// snapshot do not use: commits, parity, and the other snapshots.
    pub fn verify_share(&self, share: &Share) -> Result<Report> {
        let reporter = &Reporter::new(self.settings());
        if *share == Share::Rest {
            Audit::after_shares(self)?.run(reporter)?;
        } else {
            let options = VerifyOptions::default();
            let mut source = ArchiveSource::of_share(self, share)?;
            Check::new(&options, self.settings())?.run(&mut source, self.name(), reporter)?;
        }
        Ok(reporter.finish(self.known_len()))
    }
}

/// Of the entries of `source`, either those that wait for [`Share::Rest`], or the others.
struct Stage<'a> {
    source: ArchiveSource<'a>,
    is_rest: bool,
}

impl Source for Stage<'_> {
    fn access(&self) -> Access {
        self.source.access()
    }

    fn start(&mut self, want: Want) -> Result<()> {
        self.source.start(want)
    }

    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        let Some(mut batch) = self.source.next_batch(reporter)? else { return Ok(None) };
        let waits = |kind| matches!(kind, EntryKind::Directory | EntryKind::HardLink);
        batch.items.retain(|item| waits(item.kind) == self.is_rest);
        Ok(Some(batch))
    }
}
