//! Finding records by their heads, without knowing where they are.

use super::positioned::Store;
use crate::Result;
use crate::format::record::{HEAD_LEN, find_head};
use crate::format::{Commit, RecordHead, RecordKind};

/// The first window is small, for a quick find, and each next one is larger, up to a limit.
const FIRST_WINDOW: usize = 4 << 10;
const GROWTH: usize = 4;
const MAX_WINDOW: usize = 1 << 20;

/// A valid head, and where it stands. That is its own offset unless bytes were inserted or removed.
#[derive(Clone, Copy)]
pub struct Found {
    pub at: u64,
    pub head: RecordHead,
}

impl Found {
    pub fn is_in_place(&self) -> bool {
        self.at == self.head.offset
    }
}

/// A search for every valid head, wherever it stands.
pub struct Search<'a> {
    store: &'a dyn Store,
    window: Vec<u8>,
    /// Where the window is from.
    start: u64,
    /// How much of the window has been searched.
    searched: usize,
}

impl<'a> Search<'a> {
    pub fn new(store: &'a dyn Store, from: u64) -> Search<'a> {
        Search { store, window: Vec::new(), start: from, searched: 0 }
    }

    pub fn next(&mut self) -> Result<Option<Found>> {
        loop {
            if let Some((distance, head)) = find_head(&self.window[self.searched..], 0) {
                let place = self.searched + distance;
                self.searched = place + 1;
                return Ok(Some(Found { at: self.start + place as u64, head }));
            }

            // The windows overlap by all but one byte of a head.
            let overlap = self.window.len().min(HEAD_LEN - 1);
            self.start += (self.window.len() - overlap) as u64;
            self.searched = 0;

            self.window.resize((GROWTH * self.window.len()).clamp(FIRST_WINDOW, MAX_WINDOW), 0);
            let len = self.store.read_at(self.start, &mut self.window)?;
            self.window.truncate(len);
            if len <= overlap {
                return Ok(None);
            }
        }
    }
}

/// The head of the commit that ends at `end`, if the length there leads to one.
pub fn commit_ending_at(store: &dyn Store, end: u64) -> Result<Option<RecordHead>> {
    let mut trailer = [0; Commit::TRAILER_LEN];
    store.read_at(end.saturating_sub(trailer.len() as u64), &mut trailer)?;
    let len = HEAD_LEN as u64 + u64::from(u32::from_le_bytes(trailer));
    let Some(offset) = end.checked_sub(len) else { return Ok(None) };

    let mut bytes = [0; HEAD_LEN];
    store.read_at(offset, &mut bytes)?;
    let is_it = |head: &RecordHead| {
        head.kind == RecordKind::COMMIT && head.offset == offset && head.end() == end
    };
    Ok(RecordHead::decode(&bytes).ok().filter(is_it))
}

/// Where the first record in a part of an archive says that the part starts.
pub fn own_start(part: &dyn Store) -> Result<Option<u64>> {
    let found = Search::new(part, 0).next()?;
    Ok(found.and_then(|found| found.head.offset.checked_sub(found.at)))
}
