//! The inverse of the transform, laid out so that each of its steps can be shared among cores.
//!
//! The k-th `e` of the last column is the k-th `e` of the first, which is the row of the suffix one
//! byte longer. So a row needs to know only its byte, and how many equal bytes came before. That
//! count starts afresh in each segment, so segments are filled independently and straight from their
//! runs. Afterwards one small table says where each segment's bytes begin in the first column.
//!
//! Following the links yields the data backwards, at a cache miss a byte. Each core takes many such
//! walks at once, so that the memory serves them side by side.

use crate::codec::cpu::{prefetch, vectorised};
use crate::cores::Cores;
use crate::error::ensure;
use crate::{Result, buffer};

/// Segments consist of whole pages of so many rows, so that a row's segment is quick to look up.
pub const PAGE: usize = 1 << 12;
/// A link has 24 bits for its count.
pub const MAX_PAGES: usize = (1 << 24) / PAGE;

/// About as many cache misses as a core keeps in flight.
const WALKS_PER_CORE: usize = 32;
/// So few are still better than an idle core.
const MIN_WALKS_PER_CORE: usize = 16;
/// Walks write to a small buffer first, since their outputs are a power of two apart and would
/// evict one another from the cache.
const BURST: usize = 64;
/// Runs up to this long are written at one length, which is faster than writing just enough.
const SHORT_RUN: usize = 16;

/// A row's byte, and above it the number of equal bytes before it in its segment.
pub type Link = u32;
const COUNT_ONE: Link = 1 << u8::BITS;

/// The links of one segment, while it is filled.
pub struct Filler<'a> {
    links: &'a mut [Link],
    filled: usize,
    counts: [u32; 256],
}

impl<'a> Filler<'a> {
    pub fn new(links: &'a mut [Link]) -> Filler<'a> {
        Filler { links, filled: 0, counts: [0; 256] }
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.filled == self.links.len()
    }

    #[inline(always)]
    pub fn push_run(&mut self, byte: u8, len: usize) -> Result<()> {
        let count = &mut self.counts[usize::from(byte)];
        let first = *count * COUNT_ONE + Link::from(byte);
        let room = &mut self.links[self.filled..];

        if len <= SHORT_RUN
            && let Some(links) = room.first_chunk_mut::<SHORT_RUN>()
        {
            count_from(first, links);
        } else {
            ensure!(len <= room.len(), "a run goes past the end of its segment");
            count_from(first, &mut room[..len]);
        }

        *count += len as u32;
        self.filled += len;
        Ok(())
    }

    pub fn finish(&self) -> Tally {
        Tally { pages: self.links.len().div_ceil(PAGE), counts: self.counts }
    }
}

#[inline(always)]
fn count_from(first: Link, links: &mut [Link]) {
    for (step, link) in (0..).zip(links) {
        *link = first.wrapping_add(step * COUNT_ONE);
    }
}

/// What a full segment holds.
pub struct Tally {
    pages: usize,
    counts: [u32; 256],
}

/// The whole last column.
pub struct Column<'a> {
    links: &'a [Link],
    /// For each segment, the row in which each of its bytes first stands in the first column.
    first_rows: Vec<[u32; 256]>,
    segment_of_page: Vec<u8>,
    /// The row of the whole block, which has no byte before it and so no link.
    missing_row: u32,
    /// The byte of the data that each byte of the column stands for.
    alphabet: [u8; 256],
}

impl<'a> Column<'a> {
    /// There must be at most 256 `segments`, and `missing_row` must be from 1 to the number of links.
    pub fn new(
        links: &'a [Link],
        segments: &[Tally],
        missing_row: u32,
        alphabet: [u8; 256],
    ) -> Column<'a> {
        let mut first_rows = vec![[0; 256]; segments.len()];
        // Row 0 is the empty suffix.
        let mut row = 1;
        for byte in 0..256 {
            for (first_rows, segment) in first_rows.iter_mut().zip(segments) {
                first_rows[byte] = row;
                row += segment.counts[byte];
            }
        }

        let mut segment_of_page = Vec::new();
        for (index, segment) in segments.iter().enumerate() {
            segment_of_page.resize(segment_of_page.len() + segment.pages, index as u8);
        }
        Column { links, first_rows, segment_of_page, missing_row, alphabet }
    }

    /// The data, given the row of the suffix at the end of each stretch of `walk` bytes. Rows up to
    /// the number of links may give wrong bytes but never a fault, as each step leads to a row again.
    pub fn unsort(&self, ends: &[u32], walk: usize, cores: &Cores) -> Result<Vec<u8>> {
        let mut data = buffer::zeroed(self.links.len());
        let for_all_cores = cores.count().min(ends.len() / MIN_WALKS_PER_CORE);
        let shares = ends.len().div_ceil(WALKS_PER_CORE).max(for_all_cores);
        let walks = ends.len().div_ceil(shares);

        let tasks = ends.chunks(walks).zip(data.chunks_mut(walks * walk)).collect();
        cores.map(tasks, |(ends, data)| {
            vectorised(
                #[inline(always)]
                |_| self.walk_back(ends, walk, data),
            );
            Ok(())
        })?;
        Ok(data)
    }

    #[inline(always)]
    fn walk_back(&self, ends: &[u32], walk: usize, data: &mut [u8]) {
        let mut places: Vec<usize> = ends.iter().map(|&row| self.place_of(row)).collect();
        let mut unfilled: Vec<&mut [u8]> = data.chunks_mut(walk).collect();
        let mut bursts = vec![[0; BURST]; places.len()];

        while !unfilled.is_empty() {
            for step in (0..BURST).rev() {
                for (place, burst) in places.iter_mut().zip(&mut bursts) {
                    burst[step] = self.step(place);
                }
            }

            for (stretch, burst) in unfilled.iter_mut().zip(&bursts) {
                let len = stretch.len().min(BURST);
                let kept = stretch.len() - len;
                let (rest, end) = std::mem::take(stretch).split_at_mut(kept);
                end.copy_from_slice(&burst[BURST - len..]);
                *stretch = rest;
            }

            // The last stretch may be shorter than the others.
            while unfilled.pop_if(|stretch| stretch.is_empty()).is_some() {
                places.pop();
            }
        }
    }

    /// Returns the byte at `place` in the column, and moves on to that of the byte before it.
    #[inline(always)]
    fn step(&self, place: &mut usize) -> u8 {
        let link = self.links[*place];
        let byte = link as u8;
        let segment = usize::from(self.segment_of_page[*place / PAGE]);

        *place = self.place_of(self.first_rows[segment][usize::from(byte)] + link / COUNT_ONE);
        prefetch(self.links, *place);
        self.alphabet[usize::from(byte)]
    }

    #[inline(always)]
    fn place_of(&self, row: u32) -> usize {
        (row - u32::from(row >= self.missing_row)) as usize
    }
}
