//! Encoding blocks on all cores, and writing records in the order in which they were queued.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::dedup::Digest;
use super::records::Records;
use crate::format::{BlockId, BlockInfo, Catalog, Content, Entry, Extent, RecordHead};
use crate::pool::{Monitor, Pending, Pool};
use crate::report::Reporter;
use crate::select::{Kind, Selector};
use crate::{Result, block};

/// Finished records may pile up behind a slow block, up to this many for each thread.
const QUEUE_PER_THREAD: usize = 4;

enum Queued {
    Block(BlockId, Pending<Vec<u8>>),
    Catalog(Vec<Entry>),
}

/// Counts bytes as waiting to be encoded for as long as it lives.
struct Load(Arc<Monitor<usize>>, usize);

impl Drop for Load {
    fn drop(&mut self) {
        self.0.update(|load| *load -= self.1);
    }
}

pub struct Output<'a> {
    pub records: Records<'a>,
    /// Catalogs that the archive has already, by the hash of their columns.
    pub written_before: HashMap<Digest, u64>,
    /// Blocks that it has already, by their offsets.
    adopted: HashMap<u64, BlockId>,
    selector: Selector,
    pool: Arc<Pool>,
    reporter: Arc<Reporter>,
    queue: VecDeque<Queued>,
    /// The bytes in blocks that are not yet encoded, and the most that there may be.
    load: Arc<Monitor<usize>>,
    max_load: usize,
    /// By [`BlockId`]; blank until the block is written.
    blocks: Vec<BlockInfo>,
}

impl<'a> Output<'a> {
    pub fn new(
        records: Records<'a>,
        selector: Selector,
        block_size: usize,
        pool: &Arc<Pool>,
        reporter: &Arc<Reporter>,
    ) -> Output<'a> {
        Output {
            records,
            written_before: HashMap::new(),
            adopted: HashMap::new(),
            selector,
            pool: Arc::clone(pool),
            reporter: Arc::clone(reporter),
            queue: VecDeque::new(),
            load: Arc::default(),
            max_load: (pool.threads() + 1) * block_size,
            blocks: Vec::new(),
        }
    }

    /// `content`, which is of an old `catalog`, in terms of this writer's blocks.
    pub fn adopt(&mut self, catalog: &Catalog, content: &Content) -> Content {
        let mut content = content.clone();
        for span in content.extents.iter_mut().flat_map(Extent::spans_mut) {
            let block = catalog.block(span.block);
            span.block = *self.adopted.entry(block.offset).or_insert_with(|| {
                self.blocks.push(*block);
                BlockId(self.blocks.len() as u32 - 1)
            });
        }
        content
    }

    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(BlockInfo::default());
        BlockId(self.blocks.len() as u32 - 1)
    }

    /// Queues a block, waiting first if the workers have enough to do.
    pub fn block(&mut self, id: BlockId, kind: Kind, data: Vec<u8>) -> Result<()> {
        *self.load.when(|load| load + data.len() <= self.max_load) += data.len();
        let load = Load(Arc::clone(&self.load), data.len());
        let (selector, reporter) = (self.selector, Arc::clone(&self.reporter));
        let job = move || {
            let stream = selector.plan(kind, data).encode();
            reporter.observer().advance(load.1 as u64);
            drop(load);
            stream
        };
        self.queue.push_back(Queued::Block(id, self.pool.submit(job)));
        self.drain(QUEUE_PER_THREAD * self.pool.threads())
    }

    /// Queues a catalog. It is encoded when its turn comes, since it holds its blocks' offsets.
    pub fn catalog(&mut self, entries: Vec<Entry>) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        // Entries are large, so only one catalog may wait.
        let earlier = self.queue.iter().rposition(|queued| matches!(queued, Queued::Catalog(_)));
        self.queue.push_back(Queued::Catalog(entries));
        self.drain(self.queue.len() - earlier.map_or(0, |at| at + 1))
    }

    /// Writes all that is ready, and waits for more until at most `keep` records are queued.
    fn drain(&mut self, keep: usize) -> Result<()> {
        while let Some(queued) = self.queue.pop_front() {
            match queued {
                Queued::Catalog(entries) => self.write_catalog(entries)?,
                Queued::Block(id, pending) if self.queue.len() >= keep => {
                    self.write_block(id, pending.wait())?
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
        let RecordHead { offset, len, .. } = self.records.block(stream)?;
        self.blocks[id.index()] = BlockInfo { offset, len, ..info };
        Ok(())
    }

    fn write_catalog(&mut self, entries: Vec<Entry>) -> Result<()> {
        let runs = Catalog::new(entries, &self.blocks).encode()?;
        let is_known = !self.written_before.is_empty();
        match is_known.then(|| self.written_before.remove(&Digest::of(&runs.concat()))).flatten() {
            Some(offset) => self.records.commit.catalogs.push(offset),
            None => self.records.catalog(self.selector.pack_catalog(runs))?,
        }
        Ok(())
    }

    /// Writes what is queued and the commit, which starts with the `untouched` catalogs of the
    /// snapshot before. Returns the archive's length.
    pub fn commit(&mut self, untouched: Vec<u64>) -> Result<u64> {
        self.drain(0)?;
        self.records.commit.catalogs.splice(..0, untouched);
        self.records.commit()
    }
}
