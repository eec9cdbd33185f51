//! Records as they are stored, for a writer that copies them. Any number of threads can read at once.

use super::archive::Archive;
use crate::Result;
use crate::format::{BlockInfo, Catalog};

impl Archive {
    pub(crate) fn uncached_catalog(&self, offset: u64) -> Result<Catalog> {
        self.records.catalog(offset)
    }

    pub(crate) fn block(&self, info: &BlockInfo) -> Result<Vec<u8>> {
        self.records.block(info)
    }

    /// The block checked and decrypted, but not decoded.
    pub(crate) fn block_stream(&self, info: &BlockInfo) -> Result<Vec<u8>> {
        self.records.block_stream(info)
    }

    /// Whether it is neither set to one snapshot nor pieced together by salvage.
    pub(crate) fn shows_whole_history(&self) -> bool {
        self.snapshot.is_none() && !self.is_salvaged()
    }
}
