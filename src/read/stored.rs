//! Records as they are stored, for a writer that copies them. Any number of threads can read at once.

use super::archive::Archive;
use super::history::Committed;
use crate::error::ensure;
use crate::format::index::Digest;
use crate::format::stamps::{self, Stamp};
use crate::format::{BlockInfo, Catalog, RecordKind, Stream};
use crate::{Result, block};

impl Archive {
    pub(crate) fn uncached_catalog(&self, offset: u64) -> Result<Catalog> {
        self.records.catalog(offset)
    }

    /// The block checked and decrypted, but not decoded.
    pub(crate) fn block_stream(&self, info: &BlockInfo) -> Result<Vec<u8>> {
        self.records.block_stream(info)
    }

    pub(crate) fn stamp_columns(&self, offset: u64) -> Result<Vec<u8>> {
        let payload = self.secret_payload(offset, RecordKind::STAMPS)?;
        let stream = Stream::parse(&payload)?;
        ensure!(stream.size <= stamps::MAX_SIZE, "its stamps are too large");
        block::decode(&stream, self.settings().memory)
    }

    /// The stamps at `offset`, which must be those of `catalog`.
    pub(super) fn stamps(&self, offset: u64, catalog: &Catalog) -> Result<Vec<Option<Stamp>>> {
        let digest = Digest::of_runs(&catalog.encode()?);
        let mtimes = catalog.entries.iter().map(|entry| entry.metadata.mtime);
        stamps::decode(&self.stamp_columns(offset)?, &digest.0, mtimes)
    }

    /// Oldest first. Others may be lost between them.
    pub(crate) fn intact_commits(&self) -> Result<Vec<Committed>> {
        Ok(self.whole_history()?.commits.clone())
    }

    /// Whether it is neither set to one snapshot nor pieced together by salvage.
    pub(crate) fn shows_whole_history(&self) -> bool {
        self.snapshot.is_none() && !self.is_salvaged()
    }
}
