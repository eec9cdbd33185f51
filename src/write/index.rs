//! Where the chunks are that this run has stored. A chunk is known by its hash.

use std::collections::HashMap;

use crate::format::index::Digest;
use crate::format::{BlockId, Span};

/// Chunks in each half of the index: what a table of 2^19 slots, 17 MB, holds without growing.
const GENERATION: usize = (1 << 19) / 8 * 7;

/// Where a chunk starts.
#[derive(Clone, Copy)]
struct Place {
    block: BlockId,
    offset: u32,
}

/// When it is full it forgets the half that was used least recently.
#[derive(Default)]
pub struct ChunkIndex {
    young: HashMap<Digest, Place>,
    old: HashMap<Digest, Place>,
}

impl ChunkIndex {
    /// Where the chunk with this digest and length is.
    pub fn find(&mut self, digest: Digest, len: usize) -> Option<Span> {
        let span_at =
            |place: &Place| Span { block: place.block, offset: place.offset, len: len as u32 };
        if let Some(place) = self.young.get(&digest) {
            return Some(span_at(place));
        }

        let span = span_at(self.old.get(&digest)?);
        self.insert(digest, span);
        Some(span)
    }

    pub fn insert(&mut self, digest: Digest, span: Span) {
        if self.young.len() == GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
        }
        self.young.insert(digest, Place { block: span.block, offset: span.offset });
    }
}
