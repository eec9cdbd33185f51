//! Finding data that the archive holds already.
//!
//! Files are cut into chunks at places that their content picks, so an insertion moves no cut but
//! the nearest. A chunk is known by its hash. A small file is one chunk, and the chunks of a whole
//! duplicate merge into the extents of its original.

use std::collections::HashMap;

use fastcdc::v2020::FastCDC;

use crate::format::{BlockId, Span};

/// No cut is looked for within this many bytes of the last, which halves the cost of cutting.
const MIN_CHUNK: usize = 24 << 10;
const USUAL_CHUNK: usize = 32 << 10;
pub const MAX_CHUNK: usize = 128 << 10;

/// Chunks in each half of the index: what a table of 2^19 slots, 17 MB, holds without growing.
const GENERATION: usize = (1 << 19) / 8 * 7;

/// 192 bits of BLAKE3: no two different chunks that share them can be found, even on purpose.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest([u8; 24]);

impl Digest {
    pub fn of(chunk: &[u8]) -> Digest {
        let hash = blake3::hash(chunk);
        Digest(std::array::from_fn(|at| hash.as_bytes()[at]))
    }
}

/// The length of the first chunk of `data`, which must reach to the end of its file or have at
/// least [`MAX_CHUNK`] bytes.
pub fn first_chunk(data: &[u8]) -> usize {
    if data.len() <= 2 * MIN_CHUNK {
        return data.len();
    }
    FastCDC::new(data, MIN_CHUNK, USUAL_CHUNK, MAX_CHUNK).cut(0, data.len()).1
}

/// Where chunks are. When it is full it forgets the half that was used least recently.
#[derive(Default)]
pub struct Index {
    young: HashMap<Digest, (BlockId, u32)>,
    old: HashMap<Digest, (BlockId, u32)>,
}

impl Index {
    pub fn find(&mut self, digest: Digest, len: usize) -> Option<Span> {
        let at = |&(block, offset): &(BlockId, u32)| Span { block, offset, len: len as u32 };
        self.young.get(&digest).map(at).or_else(|| {
            let span = self.old.get(&digest).map(at)?;
            self.insert(digest, span);
            Some(span)
        })
    }

    pub fn insert(&mut self, digest: Digest, span: Span) {
        if self.young.len() == GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
        }
        self.young.insert(digest, (span.block, span.offset));
    }
}
