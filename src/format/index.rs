//! The index of a block: the digests of the chunks in it, by which a later writer knows them again
//! without decoding anything.
//!
//! Each record describes one block and names no other record, so it can follow its block into
//! another archive, and outlives a backup that never came to its catalog.

use super::wire::{Fields, Put};
use super::{BlockInfo, limits};
use crate::Result;
use crate::error::ensure;

/// The most chunks that one record lists. A block may hold more, which then go unlisted.
pub const MAX_CHUNKS: usize = 1 << 20;

/// 192 bits of BLAKE3: no two different chunks that share them can be found, even on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 24]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Digest {
        Digest::of_hash(blake3::hash(bytes))
    }

    /// The digest of `runs`, joined.
    pub fn of_runs(runs: &[Vec<u8>]) -> Digest {
        let mut hasher = blake3::Hasher::new();
        for run in runs {
            hasher.update(run);
        }
        Digest::of_hash(hasher.finalize())
    }

    fn of_hash(hash: blake3::Hash) -> Digest {
        Digest(std::array::from_fn(|at| hash.as_bytes()[at]))
    }
}

/// A range of a decoded block, and the digest of its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IndexedChunk {
    pub start: u32,
    pub len: u32,
    pub digest: Digest,
}

impl IndexedChunk {
    pub fn range(&self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + self.len as usize
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockIndex {
    pub block: BlockInfo,
    /// In rising order, and apart from one another.
    pub chunks: Vec<IndexedChunk>,
}

impl BlockIndex {
    pub fn encode(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        self.block.put(0, &mut payload);

        let chunks = &self.chunks[..self.chunks.len().min(MAX_CHUNKS)];
        payload.put_varint(chunks.len() as u64);
        let mut end = 0;
        for chunk in chunks {
            // Few chunks have a gap before them, so one bit says whether there is one.
            let gap = chunk.start - end;
            payload.put_varint(2 * u64::from(chunk.len) + u64::from(gap > 0));
            if gap > 0 {
                payload.put_varint(gap.into());
            }
            payload.extend(chunk.digest.0);
            end = chunk.start + chunk.len;
        }
        payload
    }

    /// Decodes the index whose record is at `offset`. Every chunk that comes out lies within the block.
    pub fn decode(payload: &[u8], offset: u64) -> Result<BlockIndex> {
        let mut fields = Fields::new(payload);
        let block = BlockInfo::take(&mut fields, 0, offset)?;

        let mut chunks = Vec::new();
        let mut end = 0;
        for _ in 0..fields.within(0..=MAX_CHUNKS, "the number of chunks")? {
            let tagged = fields.within(2..=2 * limits::BLOCK_SIZE.max + 1, "a chunk's length")?;
            let len = tagged / 2;
            let has_gap = tagged % 2 == 1;
            let gap = if has_gap { fields.limited(limits::BLOCK_SIZE)? } else { 0 };

            let start = end + gap;
            end = start + len;
            ensure!(end <= block.size as usize, "a chunk lies outside its block");
            let digest = Digest(fields.array()?);
            chunks.push(IndexedChunk { start: start as u32, len: len as u32, digest });
        }
        fields.finish()?;
        Ok(BlockIndex { block, chunks })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rng, mutate};

    #[test]
    fn round_trips_and_survives_garbage() {
        for seed in 0..200 {
            let rng = &mut Rng::with_seed(seed);
            let mut chunks = Vec::new();
            let mut end = 0;
            for number in 0..rng.u8(..20) {
                let start = end + rng.u32(..2) * rng.u32(..1000);
                let len = rng.u32(1..200_000);
                chunks.push(IndexedChunk { start, len, digest: Digest::of(&[number]) });
                end = start + len;
            }
            let block =
                BlockInfo { offset: 28, len: 900, size: end, codec: 3, filter: 0, memory: 1 };
            let index = BlockIndex { block, chunks };

            let payload = index.encode();
            assert_eq!(BlockIndex::decode(&payload, 954).unwrap(), index);
            let error = BlockIndex::decode(&payload, 953).unwrap_err();
            assert_eq!(error.to_string(), "it names a later block");

            for _ in 0..30 {
                if let Ok(other) = BlockIndex::decode(&mutate(rng, &payload), 954) {
                    let size = other.block.size as usize;
                    assert!(other.chunks.iter().all(|it| it.len > 0 && it.range().end <= size));
                }
            }
        }
    }
}
