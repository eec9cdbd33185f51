//! The chunks that were stored before this run, and need not be compressed again.

use std::sync::Arc;

use super::backfill;
use super::old::OldArchive;
use super::resume::Resume;
use super::stored::{IndexLoader, Prefixes, StoredIndex};
use crate::Result;
use crate::error::survivable;
use crate::format::Span;
use crate::format::index::Digest;
use crate::pool::Pool;
use crate::write::encode::{Encoder, NewCatalog};

pub enum KnownChunks {
    None,
    /// Those of the archive that is added to.
    Earlier {
        index: StoredIndex,
        /// Whether some of its blocks had to be decoded for that.
        was_backfilled: bool,
    },
    /// Those of a first backup that did not finish.
    Unfinished(Resume),
}

impl KnownChunks {
    /// Reads the index of the snapshots that end at `end`, and writes what it lacks.
    pub fn of_archive(
        old: &Arc<OldArchive>,
        end: u64,
        pool: &Pool,
        encoder: &mut Encoder,
    ) -> Result<KnownChunks> {
        let survey = old.archive.survey(end)?;
        for gap in survey.gaps {
            let cause = format!("the record at offset {} is damaged", gap.start);
            old.mark_damaged(gap, &cause);
        }

        let mut loader = IndexLoader::read(old, &survey.indexes)?;

        loader.indexed_blocks.sort_unstable();
        let mut lacking = Vec::new();
        for head in survey.blocks {
            if loader.indexed_blocks.binary_search(&head.offset).is_ok() {
                continue;
            }
            // A damaged block stays without an index, and must not cost every add a search for its spans.
            match survivable(old.archive.check_record(&head))? {
                Ok(()) => lacking.push(head),
                Err(damage) => old.mark_damaged(head.offset..head.end(), damage.message()),
            }
        }

        let was_backfilled = !lacking.is_empty();
        if was_backfilled {
            // A damaged record that an earlier add has replaced is no news.
            if loader.has_met_damage {
                old.note_damage();
            }
            backfill::index_blocks(old, &lacking, &mut loader, pool, encoder)?;
        }
        Ok(KnownChunks::Earlier { index: loader.finish(Arc::clone(old)), was_backfilled })
    }

    pub fn was_backfilled(&self) -> bool {
        matches!(self, KnownChunks::Earlier { was_backfilled: true, .. })
    }

    pub fn prefixes(&self) -> Option<Arc<Prefixes>> {
        match self {
            KnownChunks::None => None,
            KnownChunks::Earlier { index, .. } => Some(Arc::clone(&index.prefixes)),
            KnownChunks::Unfinished(resume) => Some(resume.prefixes()),
        }
    }

    /// Where the chunk with this digest and length is, among the blocks of `encoder`.
    pub fn find(
        &mut self,
        digest: Digest,
        len: usize,
        encoder: &mut Encoder,
    ) -> Result<Option<Span>> {
        match self {
            KnownChunks::None => Ok(None),
            KnownChunks::Earlier { index, .. } => Ok(index.find(digest, len).map(|found| {
                let chunk = found.index.chunks[found.place];
                let block = encoder.adopt_block(&found.index.block);
                Span { block, offset: chunk.start, len: chunk.len }
            })),
            KnownChunks::Unfinished(resume) => resume.find(digest, len, encoder),
        }
    }

    /// Queues the catalogs of one batch, once all their blocks are queued.
    pub fn end_batch(&mut self, catalogs: Vec<NewCatalog>, encoder: &mut Encoder) -> Result<()> {
        match self {
            KnownChunks::Unfinished(resume) => resume.end_batch(catalogs, encoder),
            _ => catalogs.into_iter().try_for_each(|catalog| encoder.queue_catalog(catalog)),
        }
    }
}
