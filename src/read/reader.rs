//! Reading one entry, from any offset. Only the blocks that hold the bytes asked for are decoded.

use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::sync::Arc;

use super::archive::Archive;
use super::cache::{Bytes, Loader};
use super::entry::Entry;
use crate::buffer::ZEROS;
use crate::format::{Extent, crc};
use crate::{Result, escape};

/// For each thread, so many of the coming spans are searched for a block to decode ahead.
const SPANS_AHEAD: usize = 4;

/// The content of an entry. Every block is checked before any of it is returned, and reading from
/// start to end also checks the entry's own CRC.
pub struct EntryReader<'a> {
    archive: &'a Archive,
    entry: Entry,
    loader: Loader<'a>,
    /// Where each extent starts.
    starts: Vec<u64>,
    position: u64,
    /// The place of the extent that was read last, and its bytes.
    current: Option<(usize, Bytes)>,
    /// Blocks that hold bytes before this offset are decoded ahead.
    horizon: u64,
    /// The CRC of the content from its start, as far as it has been read without a gap.
    crc: crc32fast::Hasher,
    checked: u64,
}

impl Archive {
    /// A reader for the content of `entry`, which must be of this archive.
    pub fn read(&self, entry: &Entry) -> EntryReader<'_> {
        let content = &entry.stored().content;
        let memory = entry.catalog.memory_for(content);
        EntryReader {
            archive: self,
            entry: entry.clone(),
            loader: Loader::new(&self.records, &self.cache, Arc::clone(&entry.catalog), memory),
            starts: content.placed().map(|(start, _)| start).collect(),
            position: 0,
            current: None,
            horizon: 0,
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

    /// Has other threads decode the blocks that follow the extent at `place`.
    fn start_next_blocks(&self, place: usize) {
        let extents = &self.entry.stored().content.extents;
        let end = self.starts.partition_point(|&start| start < self.horizon).max(place + 1);
        let coming = extents[place + 1..end].iter().flat_map(Extent::spans);

        let own = extents[place].spans().first();
        let mut blocks = Vec::from_iter(own.map(|span| span.block));
        for span in coming.take(SPANS_AHEAD * self.loader.threads) {
            if blocks.len() < self.loader.threads && !blocks.contains(&span.block) {
                blocks.push(span.block);
                self.loader.start(self.entry.catalog.block(span.block));
            }
        }
    }

    /// The bytes of the extent at `place`. A hole has none.
    fn load(&self, place: usize) -> Result<Bytes> {
        self.start_next_blocks(place);
        match &self.entry.stored().content.extents[place] {
            Extent::Hole(_) => Ok(Bytes::default()),
            Extent::Rebuilt(rebuilt) => self.loader.rebuilt(rebuilt),
            Extent::Data(span) => {
                let bytes = self.loader.span(*span)?;
                let block = self.entry.catalog.block(span.block);
                if span.len == block.size && self.horizon > 0 {
                    self.loader.forget(block);
                }
                Ok(bytes)
            }
        }
    }

    /// Makes the extent at the position the current one. At the end, it checks the CRC instead.
    fn prepare(&mut self) -> Result<()> {
        let content = &self.entry.stored().content;
        if self.position >= content.size {
            self.current = None;
            if self.checked == content.size {
                content.check_crc(self.crc.clone().finalize())?;
            }
            return Ok(());
        }

        let place = self.starts.partition_point(|&start| start <= self.position) - 1;
        if self.current.as_ref().is_none_or(|(current, _)| *current != place) {
            // The old block goes first, so that two are not held at once.
            self.current = None;
            self.current = Some((place, self.load(place)?));
        }
        Ok(())
    }

    /// What the current extent holds from the position on.
    fn available(&self) -> &[u8] {
        let Some((place, bytes)) = &self.current else { return &[] };
        let extent = &self.entry.stored().content.extents[*place];
        let skipped = self.position.checked_sub(self.starts[*place]);
        let Some(skipped) = skipped.filter(|&skipped| skipped < extent.len()) else { return &[] };

        match extent {
            Extent::Hole(len) => &ZEROS[..(len - skipped).min(ZEROS.len() as u64) as usize],
            _ => &bytes.as_slice()[skipped as usize..],
        }
    }
}

impl BufRead for EntryReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if let Err(error) = self.prepare() {
            return Err(error.within(escape(self.entry.path())).about(self.archive.name()).into());
        }
        Ok(self.available())
    }

    fn consume(&mut self, count: usize) {
        if self.position == self.checked
            && let Some(bytes) = self.available().get(..count)
        {
            let mut crc = self.crc.clone();
            crc.update(bytes);
            self.crc = crc;
            self.checked += count as u64;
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
            crc::append_zeros(&mut self.crc, len);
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
