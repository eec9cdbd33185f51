//! Encoding blocks on all cores, and writing records in the order in which they were queued.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use super::frame::{Framer, MAX_FRAMING};
use crate::cores::Cores;
use crate::format::index::{BlockIndex, Digest, IndexedChunk};
use crate::format::stamps::{self, Stamp};
use crate::format::{
    BlockId, BlockInfo, Catalog, Content, Entry, Extent, NameBounds, Notes, RecordKind, StampsPlace,
};
use crate::pool::{Monitor, Pending, Pool};
use crate::report::Reporter;
use crate::select::{Kind, Policy, Region, Selector};
use crate::{Result, block};

/// Finished records may pile up behind a slow block, up to this many for each thread.
const QUEUE_PER_THREAD: usize = 4;

/// Less data than this is decoded in a few seconds by the first add that wants its index.
const MIN_INDEXED_ARCHIVE: u64 = 192 << 20;
/// Outside a backup, a block gets an index only if it is so many times as long: 0.3% and some room.
const MIN_BLOCK_PER_INDEX: usize = 350;

/// Data of one kind that is to be compressed together.
pub struct Block {
    pub id: BlockId,
    pub kind: Kind,
    pub data: Vec<u8>,
    /// The samples in it, in order.
    pub regions: Vec<Region>,
}

/// The entries of a catalog, with a stamp or none for each.
#[derive(Default)]
pub struct NewCatalog {
    pub entries: Vec<Entry>,
    pub stamps: Vec<Option<Stamp>>,
}

/// A catalog that the archive has already, and where its stamps are.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct StoredCatalog {
    pub offset: u64,
    pub stamps: Option<u64>,
}

enum Queued {
    Block(BlockId, Pending<Vec<u8>>),
    Catalog(NewCatalog),
}

/// Counts bytes as waiting to be encoded for as long as it lives.
struct Load {
    total: Arc<Monitor<usize>>,
    bytes: usize,
}

impl Drop for Load {
    fn drop(&mut self) {
        self.total.update(|total| *total -= self.bytes);
    }
}

pub struct Encoder<'a> {
    pub framer: Framer<'a>,
    selector: Selector,
    pool: Arc<Pool>,
    /// The pool's cores. Those that have no block help with another's.
    cores: Arc<Cores>,
    reporter: Arc<Reporter>,
    queue: VecDeque<Queued>,
    /// The bytes in blocks that are not yet encoded, and the most that there may be.
    load: Arc<Monitor<usize>>,
    max_load: usize,
    /// By [`BlockId`]; blank until the block is written.
    blocks: Vec<BlockInfo>,
    /// Those of them that the archive had already, by their offsets.
    adopted: BTreeMap<u64, BlockId>,
    /// The offsets of old catalogs and stamps that need not be written again, by their digests.
    reusable: HashMap<Digest, u64>,
    /// The catalogs of the snapshot so far.
    catalogs: Vec<StoredCatalog>,
    /// Those of the snapshot, but for where its stamps are.
    pub notes: Notes,
    /// The chunks of the blocks that are not yet written.
    chunks: HashMap<BlockId, Vec<IndexedChunk>>,
    /// Whether every block gets an index, as in a backup.
    pub indexes_all: bool,
    /// Whether the notes leave the stamps unnamed, so that they do not count.
    pub omits_stamps: bool,
    /// The bytes that have been announced, and those that have been queued.
    expected: u64,
    queued: u64,
}

impl<'a> Encoder<'a> {
    pub fn new(
        framer: Framer<'a>,
        selector: Selector,
        block_size: usize,
        pool: Arc<Pool>,
        reporter: Arc<Reporter>,
    ) -> Encoder<'a> {
        Encoder {
            framer,
            selector,
            max_load: (pool.threads() + 1) * block_size,
            cores: Arc::new(Cores::new(pool.threads())),
            pool,
            reporter,
            queue: VecDeque::new(),
            load: Arc::default(),
            blocks: Vec::new(),
            adopted: BTreeMap::new(),
            reusable: HashMap::new(),
            catalogs: Vec::new(),
            notes: Notes::default(),
            chunks: HashMap::new(),
            indexes_all: false,
            omits_stamps: false,
            expected: 0,
            queued: 0,
        }
    }

    /// Hears that the record at `offset` holds the columns with this digest, of a catalog or of stamps.
    pub fn offer(&mut self, digest: Digest, offset: u64) {
        self.reusable.insert(digest, offset);
    }

    /// `content`, which is of an old `catalog`, in terms of this writer's blocks.
    pub fn adopt(&mut self, catalog: &Catalog, content: &Content) -> Content {
        let mut content = content.clone();
        for span in content.extents.iter_mut().flat_map(Extent::spans_mut) {
            span.block = self.adopt_block(catalog.block(span.block));
        }
        content
    }

    /// What this writer calls a block that the archive had already.
    pub fn adopt_block(&mut self, block: &BlockInfo) -> BlockId {
        *self.adopted.entry(block.offset).or_insert_with(|| {
            self.blocks.push(*block);
            BlockId(self.blocks.len() as u32 - 1)
        })
    }

    pub fn adopted_blocks(&self) -> impl Iterator<Item = BlockInfo> {
        self.adopted.values().map(|id| self.blocks[id.index()])
    }

    pub fn policy(&self) -> &'static Policy {
        self.selector.policy
    }

    /// Hears that files of about `total` bytes are coming.
    pub fn expect(&mut self, total: u64) {
        self.expected = self.expected.saturating_add(total);
    }

    /// Hears of the next chunk in a block that is not yet queued.
    pub fn list_chunk(&mut self, block: BlockId, chunk: IndexedChunk) {
        self.chunks.entry(block).or_default().push(chunk);
    }

    /// Writes the index of a block that the archive had already.
    pub fn write_index(&mut self, index: &BlockIndex) -> Result<()> {
        self.framer.write_index(index.encode())
    }

    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(BlockInfo::default());
        BlockId(self.blocks.len() as u32 - 1)
    }

    /// Queues a block, waiting first if the workers have enough to do.
    pub fn queue_block(&mut self, block: Block) -> Result<()> {
        let Block { id, kind, data, regions } = block;
        let bytes = data.len();
        self.queued += bytes as u64;
        if !self.indexes_all && self.expected.max(self.queued) < MIN_INDEXED_ARCHIVE {
            self.chunks.remove(&id);
        }

        // A block of an unfinished backup may be larger than all that this one allows.
        *self.load.when(|&load| load == 0 || load + bytes <= self.max_load) += bytes;
        let load = Load { total: Arc::clone(&self.load), bytes };

        let selector = self.selector;
        let cores = Arc::clone(&self.cores);
        let reporter = Arc::clone(&self.reporter);
        let job = move || {
            let claim = cores.claim();
            let stream = selector.plan_on(&cores, kind, data, &regions).encode_on(&cores);
            drop(claim);
            reporter.observer().advance(bytes as u64);
            drop(load);
            stream
        };

        self.queue.push_back(Queued::Block(id, self.pool.submit(job)));
        self.drain(QUEUE_PER_THREAD * self.pool.threads())
    }

    /// Queues a block that has been encoded before.
    pub fn queue_encoded(&mut self, id: BlockId, stream: Vec<u8>) -> Result<()> {
        self.queue.push_back(Queued::Block(id, Pending::done(stream)));
        self.drain(QUEUE_PER_THREAD * self.pool.threads())
    }

    /// Queues a catalog. It is encoded when its turn comes, since it holds its blocks' offsets.
    pub fn queue_catalog(&mut self, catalog: NewCatalog) -> Result<()> {
        if catalog.entries.is_empty() {
            return Ok(());
        }
        // Entries are large, so only one catalog may wait.
        let is_block = |queued: &&Queued| matches!(queued, Queued::Block(..));
        let own_blocks = self.queue.iter().rev().take_while(is_block).count();
        self.queue.push_back(Queued::Catalog(catalog));
        self.drain(own_blocks + 1)
    }

    /// Writes what is queued, and ends the snapshot. It starts with the `untouched` catalogs of the
    /// one before. Returns the archive's length.
    pub fn commit(&mut self, untouched: Vec<StoredCatalog>) -> Result<u64> {
        self.drain(0)?;
        let mut catalogs = untouched;
        catalogs.append(&mut self.catalogs);

        let mut notes = std::mem::take(&mut self.notes);
        for catalog in &catalogs {
            if let Some(stamps) = catalog.stamps
                && !self.omits_stamps
            {
                notes.stamps.push(StampsPlace { catalog: catalog.offset, stamps });
            }
        }

        let offsets: Vec<u64> = catalogs.iter().map(|catalog| catalog.offset).collect();
        notes.keep_bounds_of(&offsets);
        if !notes.is_empty() {
            self.framer.write_secret(RecordKind::NOTES, notes.encode())?;
        }
        self.framer.commit(offsets)
    }

    /// Writes all that is ready, and waits for more until at most `keep` records are queued.
    fn drain(&mut self, keep: usize) -> Result<()> {
        while let Some(queued) = self.queue.pop_front() {
            match queued {
                Queued::Catalog(catalog) => self.write_catalog(catalog)?,
                Queued::Block(id, pending) if self.queue.len() >= keep => {
                    self.write_block(id, pending.wait())?;
                }
                Queued::Block(id, pending) => match pending.poll() {
                    Some(stream) => self.write_block(id, stream)?,
                    None => {
                        self.queue.push_front(Queued::Block(id, pending));
                        break;
                    }
                },
            }
        }
        Ok(())
    }

    fn write_block(&mut self, id: BlockId, stream: Vec<u8>) -> Result<()> {
        let info = block::describe(&stream)?;
        let head = self.framer.write_secret(RecordKind::BLOCK, stream)?;
        let block = BlockInfo { offset: head.offset, len: head.len, ..info };
        self.blocks[id.index()] = block;

        let Some(chunks) = self.chunks.remove(&id) else { return Ok(()) };
        let index = BlockIndex { block, chunks }.encode();
        let is_small = (index.len() + MAX_FRAMING) * MIN_BLOCK_PER_INDEX <= head.len as usize;
        if self.indexes_all || is_small {
            self.framer.write_index(index)?;
        }
        Ok(())
    }

    fn write_catalog(&mut self, new: NewCatalog) -> Result<()> {
        let catalog = Catalog::new(new.entries, &self.blocks);
        let columns = catalog.encode()?;
        let digest = Digest::of_runs(&columns);

        let mut stamp_columns = None;
        if new.stamps.iter().any(Option::is_some) {
            let mtimes = catalog.entries.iter().map(|entry| entry.metadata.mtime);
            stamp_columns = Some(stamps::encode(&digest.0, &new.stamps, mtimes));
        }
        let bounds = NameBounds::of(&catalog.entries);
        drop(catalog);

        let offset = match self.reusable.remove(&digest) {
            Some(offset) => offset,
            None => self.framer.write_catalog(self.pack(columns)?)?,
        };
        let stamps = match stamp_columns {
            Some(columns) => Some(self.write_stamps(columns)?),
            None => None,
        };
        self.notes.bounds.insert(offset, bounds);
        self.catalogs.push(StoredCatalog { offset, stamps });
        Ok(())
    }

    /// Returns the offset of their record.
    fn write_stamps(&mut self, columns: [Vec<u8>; 3]) -> Result<u64> {
        match self.reusable.remove(&Digest::of_runs(&columns)) {
            Some(offset) => Ok(offset),
            None => Ok(self.framer.write_secret(RecordKind::STAMPS, self.pack(columns)?)?.offset),
        }
    }

    /// The stream of `columns`, held to the limits that a reader checks.
    fn pack<const N: usize>(&self, columns: [Vec<u8>; N]) -> Result<Vec<u8>> {
        let stream = self.selector.pack_catalog(columns.into());
        block::describe(&stream)?;
        Ok(stream)
    }
}
