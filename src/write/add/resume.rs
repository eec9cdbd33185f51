//! Going on from a first backup that did not finish.
//!
//! What it left cannot simply be continued: its catalogs may be out of date, and the offsets at its
//! torn end have been used as nonces. So a new archive is written, the files are read again, and their
//! chunks are looked up in the old file's index. A block all of whose chunks turn up is copied as it
//! is. Any other is compressed again without the rest, so that nothing that has been deleted or
//! excluded since gets into the archive.
//!
//! Batches end at other files than before if anything has changed. So a block waits for its chunks
//! until the end of the next batch, and the catalogs that name it wait as long.

use std::collections::HashMap;
use std::sync::Arc;

use super::old::OldArchive;
use super::stored::{IndexLoader, Prefixes, RecordId, StoredIndex};
use crate::Result;
use crate::format::index::{BlockIndex, Digest};
use crate::format::{BlockId, RecordHead, RecordKind, Span};
use crate::select::Kind;
use crate::write::encode::{Block, Encoder, NewCatalog};

/// An old block of which some chunks have turned up.
struct Waiting {
    index: Arc<BlockIndex>,
    is_used: Vec<bool>,
    unused: usize,
}

pub struct Resume {
    index: StoredIndex,
    /// What the old blocks that have been used are called in the new archive.
    ids: HashMap<RecordId, BlockId>,
    waiting: HashMap<RecordId, Waiting>,
    /// The blocks that were first used in the batch before this one, and in this one.
    earlier_batch: Vec<RecordId>,
    this_batch: Vec<RecordId>,
    /// Those of the batch before.
    catalogs: Vec<NewCatalog>,
}

impl Resume {
    /// `indexes` are those that the unfinished backup `old` has.
    pub fn new(old: Arc<OldArchive>, indexes: &[RecordHead]) -> Result<Resume> {
        Ok(Resume {
            index: IndexLoader::read(&old, indexes)?.finish(old),
            ids: HashMap::new(),
            waiting: HashMap::new(),
            earlier_batch: Vec::new(),
            this_batch: Vec::new(),
            catalogs: Vec::new(),
        })
    }

    pub fn prefixes(&self) -> Arc<Prefixes> {
        Arc::clone(&self.index.prefixes)
    }

    pub fn find(
        &mut self,
        digest: Digest,
        len: usize,
        encoder: &mut Encoder,
    ) -> Result<Option<Span>> {
        let Some(found) = self.index.find(digest, len) else { return Ok(None) };
        let chunk = found.index.chunks[found.place];

        let block = *self.ids.entry(found.record).or_insert_with(|| {
            let unused = found.index.chunks.len();
            let waiting = Waiting { index: found.index, is_used: vec![false; unused], unused };
            self.waiting.insert(found.record, waiting);
            self.this_batch.push(found.record);
            encoder.new_block()
        });
        let span = Span { block, offset: chunk.start, len: chunk.len };

        if let Some(waiting) = self.waiting.get_mut(&found.record)
            && !waiting.is_used[found.place]
        {
            waiting.is_used[found.place] = true;
            waiting.unused -= 1;
            if waiting.unused == 0 {
                self.queue(found.record, encoder)?;
            }
        }
        Ok(Some(span))
    }

    /// Takes the catalogs of a batch, and queues those of the batch before.
    pub fn end_batch(&mut self, catalogs: Vec<NewCatalog>, encoder: &mut Encoder) -> Result<()> {
        let this_batch = std::mem::take(&mut self.this_batch);
        for record in std::mem::replace(&mut self.earlier_batch, this_batch) {
            self.queue(record, encoder)?;
        }
        for catalog in std::mem::replace(&mut self.catalogs, catalogs) {
            encoder.queue_catalog(catalog)?;
        }
        Ok(())
    }

    /// Queues the block of `record` with the chunks that have turned up, if it still waits.
    fn queue(&mut self, record: RecordId, encoder: &mut Encoder) -> Result<()> {
        let Some(Waiting { index, is_used, unused }) = self.waiting.remove(&record) else {
            return Ok(());
        };
        let id = self.ids[&record];
        let mut used = Vec::new();
        for (chunk, is_used) in index.chunks.iter().zip(is_used) {
            if is_used {
                encoder.list_chunk(id, *chunk);
                used.push(chunk.range());
            }
        }

        let archive = &self.index.old.archive;
        if unused == 0 {
            let stream = archive.secret_payload(index.block.offset, RecordKind::BLOCK)?;
            return encoder.queue_encoded(id, stream);
        }

        // Spans have been given out, so the chunks must keep their places.
        let old_data = archive.decode_block(&index.block)?;
        let kind = Kind::of(&old_data[used[0].clone()], encoder.policy().looks_closely);
        let mut data = Vec::with_capacity(old_data.len());
        for range in used {
            data.resize(range.start, 0);
            data.extend(&old_data[range]);
        }
        drop(old_data);

        self.index.retire(record);
        encoder.queue_block(Block { id, kind, data, regions: Vec::new() })
    }
}
