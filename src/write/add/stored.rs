//! Looking chunks up in the index that an archive stores.
//!
//! Only a third of each digest is kept in memory, in one sorted table. It says which record may have
//! the chunk, and that record is then read to compare the whole digest. Chunks come back in the order
//! in which they were stored, so a few records in a cache serve most of the lookups.
//!
//! An index may outlive its block's health. So a block is read and checked before it is first used.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::old::OldArchive;
use crate::error::{ensure, survivable};
use crate::format::index::{BlockIndex, Digest};
use crate::format::{BlockInfo, RecordHead, RecordKind};
use crate::{Result, block};

/// The cache holds records of so many chunks together, which take 32 MB.
const CACHED_CHUNKS: usize = 1 << 20;
/// The least that a chunk takes in a record.
const MIN_LISTED_SIZE: usize = 1 + size_of::<Digest>();

/// A chunk in the table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    prefix: Prefix,
    /// Its place among the chunks of all records.
    number: u32,
}

/// The start of a digest, in halves so that a row has no padding.
type Prefix = (u32, u32);

fn prefix(digest: Digest) -> Prefix {
    let half = |start: usize| u32::from_le_bytes(std::array::from_fn(|at| digest.0[start + at]));
    (half(0), half(4))
}

/// The table, which threads can share.
#[derive(Default)]
pub struct Prefixes(Vec<Row>);

impl Prefixes {
    /// Whether it is all but certain that the index has this digest.
    pub fn has(&self, digest: Digest) -> bool {
        !self.rows(digest).is_empty()
    }

    fn rows(&self, digest: Digest) -> &[Row] {
        let prefix = prefix(digest);
        let rest = &self.0[self.0.partition_point(|row| row.prefix < prefix)..];
        &rest[..rest.iter().take_while(|row| row.prefix == prefix).count()]
    }
}

/// A place among the records of a [`StoredIndex`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RecordId(usize);

enum Whereabouts {
    Archive(u64),
    /// It was written after the archive was opened, and cannot be read from there.
    Memory(Arc<BlockIndex>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Unchecked,
    Sound,
    Unusable,
}

struct Record {
    whereabouts: Whereabouts,
    /// The number of its first chunk.
    first: u32,
    health: Health,
}

/// A chunk that has been found.
pub struct Found {
    pub record: RecordId,
    pub index: Arc<BlockIndex>,
    /// Its place among the chunks of that.
    pub place: usize,
}

/// Gathers the records of a [`StoredIndex`].
#[derive(Default)]
pub struct IndexLoader {
    records: Vec<Record>,
    rows: Vec<Row>,
    /// The offsets of the blocks that they describe.
    pub indexed_blocks: Vec<u64>,
    pub has_met_damage: bool,
}

impl IndexLoader {
    /// Reads the records of these `heads`, and passes over damaged ones.
    pub fn read(old: &OldArchive, heads: &[RecordHead]) -> Result<IndexLoader> {
        let mut loader = IndexLoader::default();
        loader.rows.reserve(heads.iter().map(|head| head.len as usize / MIN_LISTED_SIZE).sum());

        for head in heads {
            match survivable(old.archive.block_index(head.offset))? {
                Ok(index) => loader.add(&index, Whereabouts::Archive(head.offset)),
                Err(_) => loader.has_met_damage = true,
            }
        }
        Ok(loader)
    }

    /// Adds the index of a block that has just been decoded.
    pub fn add_new(&mut self, index: BlockIndex) {
        let index = Arc::new(index);
        self.add(&index, Whereabouts::Memory(Arc::clone(&index)));
    }

    fn add(&mut self, index: &BlockIndex, whereabouts: Whereabouts) {
        self.indexed_blocks.push(index.block.offset);
        // Past four billion chunks, further ones are not found again.
        let Ok(end) = u32::try_from(self.rows.len() + index.chunks.len()) else { return };

        let first = self.rows.len() as u32;
        for (chunk, number) in index.chunks.iter().zip(first..end) {
            self.rows.push(Row { prefix: prefix(chunk.digest), number });
        }
        let health = match whereabouts {
            Whereabouts::Archive(_) => Health::Unchecked,
            Whereabouts::Memory(_) => Health::Sound,
        };
        self.records.push(Record { whereabouts, first, health });
    }

    pub fn finish(mut self, old: Arc<OldArchive>) -> StoredIndex {
        self.rows.sort_unstable();
        let prefixes = Arc::new(Prefixes(self.rows));
        StoredIndex { old, prefixes, records: self.records, cache: Cache::default() }
    }
}

#[derive(Default)]
struct Cache {
    records: HashMap<u64, Arc<BlockIndex>>,
    oldest_first: VecDeque<u64>,
    chunks: usize,
}

impl Cache {
    fn insert(&mut self, offset: u64, index: Arc<BlockIndex>) {
        self.chunks += index.chunks.len();
        while self.chunks > CACHED_CHUNKS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.chunks -= self.records.remove(&oldest).map_or(0, |gone| gone.chunks.len());
        }
        self.records.insert(offset, index);
        self.oldest_first.push_back(offset);
    }
}

pub struct StoredIndex {
    pub old: Arc<OldArchive>,
    pub prefixes: Arc<Prefixes>,
    records: Vec<Record>,
    cache: Cache,
}

impl StoredIndex {
    /// The chunk with this digest and length, in a block that is sound. Of several copies the newest
    /// counts: an older one may have been replaced because it is damaged.
    pub fn find(&mut self, digest: Digest, len: usize) -> Option<Found> {
        let prefixes = Arc::clone(&self.prefixes);
        prefixes.rows(digest).iter().rev().find_map(|row| self.confirm(row.number, digest, len))
    }

    /// Has nothing more be found in this record.
    pub fn retire(&mut self, record: RecordId) {
        self.records[record.0].health = Health::Unusable;
    }

    fn confirm(&mut self, number: u32, digest: Digest, len: usize) -> Option<Found> {
        let at = self.records.partition_point(|record| record.first <= number) - 1;
        let id = RecordId(at);
        if self.records[at].health == Health::Unusable {
            return None;
        }
        let Some(index) = self.read(id) else {
            self.retire(id);
            return None;
        };

        let place = (number - self.records[at].first) as usize;
        let chunk = index.chunks.get(place)?;
        if chunk.digest != digest || chunk.len as usize != len {
            return None;
        }

        if self.records[at].health == Health::Unchecked {
            if self.old.is_any_damaged(std::iter::once(index.block))
                || self.old.or_without_block(&index.block, self.check(&index)).is_none()
            {
                self.retire(id);
                return None;
            }
            self.records[at].health = Health::Sound;
        }
        Some(Found { record: id, index, place })
    }

    fn read(&mut self, id: RecordId) -> Option<Arc<BlockIndex>> {
        let offset = match &self.records[id.0].whereabouts {
            Whereabouts::Memory(index) => return Some(Arc::clone(index)),
            Whereabouts::Archive(offset) => *offset,
        };
        if let Some(index) = self.cache.records.get(&offset) {
            return Some(Arc::clone(index));
        }

        let index = Arc::new(self.old.or_without(self.old.archive.block_index(offset))?);
        self.cache.insert(offset, Arc::clone(&index));
        Some(index)
    }

    /// Checks that the block is still as it was written, and if all is verified, what it decodes to.
    fn check(&self, index: &BlockIndex) -> Result<()> {
        let archive = &self.old.archive;
        let offset = index.block.offset;
        let agrees = if self.old.verifies {
            let data = archive.decode_block(&index.block)?;
            index.chunks.iter().all(|chunk| Digest::of(&data[chunk.range()]) == chunk.digest)
        } else {
            let found = block::describe(&archive.secret_payload(offset, RecordKind::BLOCK)?)?;
            let len = archive.head(offset)?.len;
            BlockInfo { offset, len, memory: index.block.memory, ..found } == index.block
        };
        ensure!(agrees, "{}: its index disagrees", RecordKind::BLOCK.at(offset));
        Ok(())
    }
}
