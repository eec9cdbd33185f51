//! Reading one entry, from any offset. Only the blocks that hold the bytes asked for are decoded.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, OnceLock};

use super::blocks::Decoded;
use super::schedule::check_crc;
use super::{Archive, Entry};
use crate::format::{BlockInfo, Extent, crc};
use crate::pool::{Pool, lock};
use crate::{Result, escape};

/// Files in the order of their names take turns among all the blocks of their catalog, which are
/// about this many times the size of the largest.
const SPARE_BLOCKS: u64 = 16;
const MAX_SPARE: u64 = 320 << 20;
/// The cache is searched from end to end, so it stays short also where blocks are tiny.
const MAX_SLOTS: usize = 1024;

static ZEROS: [u8; 1 << 16] = [0; 1 << 16];

type Slot = Arc<OnceLock<Result<Decoded>>>;

/// The blocks that were used last, the latest at the back.
#[derive(Default)]
pub struct BlockCache {
    slots: Mutex<VecDeque<(BlockInfo, Slot)>>,
    pool: OnceLock<Pool>,
}

impl BlockCache {
    /// The slot for `block`, and whether it is new. Older ones go to keep within `capacity` bytes.
    fn slot(&self, block: &BlockInfo, capacity: u64) -> (Slot, bool) {
        let mut slots = lock(&self.slots);
        let known =
            slots.iter().position(|(info, _)| info == block).and_then(|at| slots.remove(at));
        let is_new = known.is_none();
        let slot = known.map_or_else(Slot::default, |(_, slot)| slot);
        let held =
            slots.iter().rev().take(MAX_SLOTS).scan(u64::from(block.size), |held, (info, _)| {
                *held += u64::from(info.size);
                Some(*held)
            });
        let kept = held.take_while(|&held| held <= capacity).count();
        let excess = slots.len() - kept;
        slots.drain(..excess);
        slots.push_back((*block, Arc::clone(&slot)));
        (slot, is_new)
    }

    fn forget(&self, block: &BlockInfo) {
        lock(&self.slots).retain(|(info, _)| info != block);
    }
}

/// The content of an entry. Every block is checked before any of it is returned, and reading from
/// start to end also checks the entry's own CRC.
pub struct EntryReader<'a> {
    archive: &'a Archive,
    entry: Entry,
    /// Where each extent starts.
    starts: Vec<u64>,
    position: u64,
    /// The extent that was read last, and its block or its rebuilt bytes.
    current: Option<(usize, Decoded)>,
    /// Blocks that hold bytes before this offset are decoded ahead.
    horizon: u64,
    threads: usize,
    cache_capacity: u64,
    /// The CRC of the content from its start, as far as it has been read without a gap.
    crc: crc32fast::Hasher,
    checked: u64,
}

impl Archive {
    /// A reader for the content of `entry`, which must be of this archive.
    pub fn read(&self, entry: &Entry) -> EntryReader<'_> {
        let (content, settings) = (&entry.stored().content, &self.store.settings);
        let each = entry.catalog.memory_for(content);
        let threads = self
            .cache
            .pool
            .get()
            .map_or_else(|| settings.threads_within(0, 2 * each), Pool::threads);
        let largest = entry
            .catalog
            .blocks
            .iter()
            .take(64)
            .map(|block| u64::from(block.size))
            .max()
            .unwrap_or(0);
        let spare = (SPARE_BLOCKS * largest)
            .min(MAX_SPARE)
            .min(settings.memory.map_or(u64::MAX, |allowed| allowed / 2));
        EntryReader {
            archive: self,
            entry: entry.clone(),
            starts: content.placed().map(|(start, _)| start).collect(),
            position: 0,
            current: None,
            horizon: 0,
            threads,
            cache_capacity: threads as u64 * largest + spare,
            crc: crc32fast::Hasher::new(),
            checked: 0,
        }
    }
}

impl EntryReader<'_> {
    /// Promises that reading will go on up to the offset `end`, so that other cores can decode ahead.
    pub fn read_ahead(&mut self, end: u64) {
        self.horizon = end;
    }

    /// Checks the entry's CRC, if all its data has been read in order; holes may have been passed over.
    pub(crate) fn check_end(&mut self) -> Result<()> {
        self.seek(SeekFrom::End(0))?;
        Ok(self.fill_buf().map(drop)?)
    }

    /// The block of the extent at `place`. Those of the next extents are started meanwhile.
    fn load(&self, place: usize, block: &BlockInfo) -> Result<Decoded> {
        let Archive { store, cache, .. } = self.archive;
        let (slot, _) = cache.slot(block, self.cache_capacity);
        let extents = self.entry.stored().content.extents.iter().zip(&self.starts).skip(place + 1);
        let coming = extents
            .take_while(|(_, start)| **start < self.horizon)
            .flat_map(|(extent, _)| extent.spans());
        let mut ahead = vec![*block];
        for span in coming.take(4 * self.threads) {
            let next = *self.entry.catalog.block(span.block);
            if ahead.len() < self.threads && !ahead.contains(&next) {
                ahead.push(next);
                if let (slot, true) = cache.slot(&next, self.cache_capacity) {
                    let (store, pool) =
                        (Arc::clone(store), cache.pool.get_or_init(|| Pool::new(self.threads)));
                    pool.submit(move || _ = slot.get_or_init(|| store.block(&next).map(Arc::new)));
                }
            }
        }
        slot.get_or_init(|| store.block(block).map(Arc::new)).clone()
    }

    fn fill(&mut self) -> Result<&[u8]> {
        let content = &self.entry.stored().content;
        if self.position >= content.size {
            if self.checked == content.size {
                check_crc(self.crc.clone().finalize(), content)?;
            }
            return Ok(&[]);
        }
        let place = self.starts.partition_point(|&start| start <= self.position) - 1;
        let skip = self.position - self.starts[place];
        let extent = &content.extents[place];
        let data = match (self.current.take().filter(|(current, _)| *current == place), extent) {
            (_, Extent::Hole(len)) => {
                return Ok(&ZEROS[..(len - skip).min(ZEROS.len() as u64) as usize]);
            }
            (Some((_, data)), _) => data,
            (None, Extent::Data(span)) => {
                let block = self.entry.catalog.block(span.block);
                let data = self.load(place, block)?;
                if span.len == block.size && self.horizon > 0 {
                    self.archive.cache.forget(block);
                }
                data
            }
            (None, Extent::Rebuilt(rebuilt)) => {
                Arc::new(self.archive.store.rebuild(rebuilt, || {
                    rebuilt.spans.iter().try_fold(Vec::new(), |mut recipe, span| {
                        recipe.extend(
                            &self.load(place, self.entry.catalog.block(span.block))?[span.range()],
                        );
                        Ok(recipe)
                    })
                })?)
            }
        };
        let start = if let Extent::Data(span) = extent { span.offset as usize } else { 0 };
        Ok(&self.current.insert((place, data)).1[start..][skip as usize..extent.len() as usize])
    }
}

impl BufRead for EntryReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let (archive, entry) = (self.archive, self.entry.clone());
        Ok(self
            .fill()
            .map_err(|error| error.within(escape(entry.path())).about(&archive.store.name))?)
    }

    fn consume(&mut self, count: usize) {
        if self.position == self.checked {
            let mut crc = self.crc.clone();
            if let Some(bytes) = self.fill().ok().and_then(|bytes| bytes.get(..count)) {
                crc.update(bytes);
                (self.crc, self.checked) = (crc, self.checked + count as u64);
            }
        }
        self.position += count as u64;
    }
}

impl Read for EntryReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        // A caller who knows the size may never read again, so the CRC is checked with the last bytes.
        if self.position == self.entry.size() {
            self.fill_buf()?;
        }
        Ok(count)
    }
}

impl Seek for EntryReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.entry.size().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        // Passing over a hole leaves no gap in the CRC, since its bytes are known.
        while let Ok(place) = self.starts.binary_search(&self.checked)
            && let Extent::Hole(len) = self.entry.stored().content.extents[place]
            && self.checked + len <= self.position
        {
            self.crc.combine(&crc32fast::Hasher::new_with_initial_len(crc::of_zeros(len), len));
            self.checked += len;
        }
        Ok(self.position)
    }
}

impl std::fmt::Debug for EntryReader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("EntryReader")
            .field("entry", &self.entry)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
