//! Few and large reads, several at a time, of a store in which each read is slow to start.
//!
//! The store is fetched in **pieces**. Ranges that a reader announces are merged where they are near, and
//! fetched before they are needed, as far as a window allows. Any other read fetches a little more than
//! it asks for, and twice as much each time that it goes straight on from such a guess.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::positioned::Store;
use crate::pool::{Pool, lock};
use crate::{Result, buffer};

const CONNECTIONS: usize = 8;
const MAX_PIECE: u64 = 4 << 20;
/// Enough for a record's head and the small records after it.
const FIRST_GUESS: u64 = 16 << 10;
/// An archive's end is fetched in one piece, since it holds the commit and often the catalog.
const END: u64 = 128 << 10;
/// So many unwanted bytes take less time than another request.
const NEAR: u64 = 112 << 10;
/// The most that is fetched and not yet read. As much again is kept after it has been read.
const WINDOW: u64 = 48 << 20;
/// Under a limit on memory, the window gets one part in so many.
const SHARE_OF_LIMIT: u64 = 16;

struct Piece {
    range: Range<u64>,
    /// Whether nobody asked for its last bytes.
    is_guess: bool,
    bytes: OnceLock<Result<Vec<u8>>>,
}

impl Piece {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Fetches its bytes, or waits for the thread that does.
    fn bytes(&self, store: &dyn Store) -> &Result<Vec<u8>> {
        self.bytes.get_or_init(|| {
            let mut bytes = buffer::zeroed(self.len() as usize);
            if store.read_at(self.range.start, &mut bytes)? < bytes.len() {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
            }
            Ok(bytes)
        })
    }
}

/// Pieces in the order in which they came.
#[derive(Default)]
struct Line {
    pieces: VecDeque<Arc<Piece>>,
    size: u64,
}

impl Line {
    fn push(&mut self, piece: &Arc<Piece>) {
        self.size += piece.len();
        self.pieces.push_back(Arc::clone(piece));
    }

    fn remove(&mut self, piece: &Arc<Piece>) {
        if let Some(place) = self.pieces.iter().rposition(|other| Arc::ptr_eq(other, piece)) {
            self.size -= piece.len();
            self.pieces.remove(place);
        }
    }
}

#[derive(Default)]
struct State {
    /// By where they start. They do not overlap.
    pieces: BTreeMap<u64, Arc<Piece>>,
    unread: Line,
    read: Line,
    /// Announced, and not yet begun.
    waiting: VecDeque<Range<u64>>,
}

impl State {
    fn piece_at(&self, offset: u64) -> Option<&Arc<Piece>> {
        let (_, piece) = self.pieces.range(..=offset).next_back()?;
        piece.range.contains(&offset).then_some(piece)
    }

    fn next_start(&self, after: u64) -> Option<u64> {
        self.pieces.range(after..).next().map(|(&start, _)| start)
    }

    fn forget(&mut self, piece: &Arc<Piece>) {
        self.unread.remove(piece);
        self.read.remove(piece);
        if self.pieces.get(&piece.range.start).is_some_and(|kept| Arc::ptr_eq(kept, piece)) {
            self.pieces.remove(&piece.range.start);
        }
    }
}

pub struct Ahead {
    store: Arc<dyn Store>,
    len: u64,
    window: u64,
    pool: Pool,
    state: Mutex<State>,
}

impl Ahead {
    pub fn new(store: Arc<dyn Store>, memory: Option<u64>) -> Ahead {
        let window = memory.map_or(WINDOW, |allowed| WINDOW.min(allowed / SHARE_OF_LIMIT));
        let len = store.known_len();
        Ahead { store, len, window, pool: Pool::new(CONNECTIONS), state: Mutex::default() }
    }

    /// Begins to fetch all of `range` that no piece holds.
    fn begin(&self, state: &mut State, range: Range<u64>, is_guess: bool) {
        let mut start = range.start;
        let range_end = range.end.min(self.len);
        while start < range_end {
            if let Some(piece) = state.piece_at(start) {
                start = piece.range.end;
                continue;
            }
            let end =
                range_end.min(start + MAX_PIECE).min(state.next_start(start).unwrap_or(u64::MAX));
            let piece = Arc::new(Piece { range: start..end, is_guess, bytes: OnceLock::new() });
            state.unread.push(&piece);
            state.pieces.insert(start, Arc::clone(&piece));

            let store = Arc::clone(&self.store);
            let piece = Arc::downgrade(&piece);
            self.pool.submit(move || {
                if let Some(piece) = piece.upgrade() {
                    piece.bytes(&*store);
                }
            });
            start = end;
        }
    }

    fn fill_window(&self, state: &mut State) {
        while state.unread.size < self.window
            && let Some(range) = state.waiting.pop_front()
        {
            let cut = range.end.min(range.start + MAX_PIECE);
            self.begin(state, range.start..cut, false);
            if cut < range.end {
                state.waiting.push_front(cut..range.end);
            }
        }
    }

    /// What to fetch for a read of `wanted`, whose start no piece holds.
    fn guess(&self, state: &State, wanted: Range<u64>) -> Range<u64> {
        let end_start = self.len.saturating_sub(END);
        if wanted.start >= end_start {
            return end_start..self.len;
        }

        let before = wanted.start.checked_sub(1).and_then(|last| state.piece_at(last));
        let len =
            before.filter(|piece| piece.is_guess).map_or(FIRST_GUESS, |piece| 2 * piece.len());
        let end = wanted.end.max(wanted.start + len);
        match state.next_start(wanted.start) {
            Some(next) if next <= end + NEAR => wanted.start..next.max(wanted.end),
            _ => wanted.start..end,
        }
    }

    /// The piece that holds the start of `wanted`.
    fn piece_for(&self, wanted: Range<u64>) -> Arc<Piece> {
        let state = &mut *lock(&self.state);
        let piece = loop {
            match state.piece_at(wanted.start) {
                Some(piece) => break Arc::clone(piece),
                None => {
                    let end = wanted.end.min(wanted.start + self.window.max(1));
                    let guess = self.guess(state, wanted.start..end);
                    self.begin(state, guess, true);
                }
            }
        };

        // Guesses grow this large only for a reader that goes on and on.
        if piece.is_guess && piece.len() == MAX_PIECE && state.unread.size < self.window {
            self.begin(state, piece.range.end..piece.range.end + self.window / 2, true);
        }

        state.unread.remove(&piece);
        state.read.remove(&piece);
        while state.read.size > self.window
            && let Some(oldest) = state.read.pieces.front().cloned()
        {
            state.forget(&oldest);
        }
        state.read.push(&piece);

        self.drop_unread_beyond(state, 2 * self.window);
        self.fill_window(state);
        piece
    }

    /// The oldest go, since their readers have most likely passed them by.
    fn drop_unread_beyond(&self, state: &mut State, size: u64) {
        while state.unread.size > size
            && let Some(oldest) = state.unread.pieces.front().cloned()
        {
            state.forget(&oldest);
        }
    }
}

impl Store for Ahead {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let mut done = 0;
        while done < len {
            let at = offset + done as u64;
            let piece = self.piece_for(at..offset + len as u64);
            let bytes = match piece.bytes(&*self.store) {
                Ok(bytes) => &bytes[(at - piece.range.start) as usize..],
                Err(error) => {
                    lock(&self.state).forget(&piece);
                    return Err(error.clone().into());
                }
            };

            let count = bytes.len().min(len - done);
            buffer[done..done + count].copy_from_slice(&bytes[..count]);
            done += count;
        }
        Ok(len)
    }

    fn len(&self) -> Option<u64> {
        Some(self.len)
    }

    fn announce(&self, ranges: &mut dyn Iterator<Item = Range<u64>>) {
        let state = &mut *lock(&self.state);
        state.waiting.clear();
        self.drop_unread_beyond(state, 0);

        for range in ranges {
            match state.waiting.back_mut() {
                Some(last) if (last.end..=last.end + FIRST_GUESS).contains(&range.start) => {
                    last.end = range.end.min(self.len).max(last.end);
                }
                _ if range.start < self.len => {
                    state.waiting.push_back(range.start..range.end.min(self.len))
                }
                _ => {}
            }
        }
        self.fill_window(state);
    }

    fn will_read(&self, range: Range<u64>) {
        let state = &mut *lock(&self.state);
        let mut waiting = VecDeque::new();
        for other in state.waiting.drain(..) {
            let before = other.start..other.end.min(range.start);
            let after = other.start.max(range.end)..other.end;
            waiting.extend([before, after].into_iter().filter(|part| !part.is_empty()));
        }
        state.waiting = waiting;

        let end = range.end.min(range.start.saturating_add(self.window));
        self.begin(state, range.start..end, false);
    }

    fn faults(&self) -> Vec<String> {
        self.store.faults()
    }

    fn whereabouts(&self, range: Range<u64>) -> Option<String> {
        self.store.whereabouts(range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    /// Each byte is a function of its offset. It notes every read.
    struct Logged {
        len: u64,
        reads: Mutex<Vec<Range<u64>>>,
    }

    fn byte_at(offset: u64) -> u8 {
        (offset ^ (offset >> 8) ^ (offset >> 19)) as u8
    }

    impl Store for Logged {
        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
            lock(&self.reads).push(offset..offset + buffer.len() as u64);
            for (at, byte) in (offset..).zip(buffer.iter_mut()) {
                *byte = byte_at(at);
            }
            Ok(buffer.len())
        }

        fn len(&self) -> Option<u64> {
            Some(self.len)
        }
    }

    fn slow_store(len: u64, memory: Option<u64>) -> (Arc<Logged>, Ahead) {
        let store = Arc::new(Logged { len, reads: Mutex::default() });
        (Arc::clone(&store), Ahead::new(store, memory))
    }

    fn check_read(ahead: &Ahead, range: Range<u64>) {
        let mut buffer = vec![0; (range.end - range.start) as usize];
        let count = ahead.read_at(range.start, &mut buffer).unwrap();
        let expected = (range.start..range.end.min(ahead.len)).map(byte_at);
        assert!(buffer[..count].iter().copied().eq(expected));
    }

    #[test]
    fn any_reads_give_the_bytes_of_the_store_in_bounded_memory() {
        for seed in 0..30 {
            let rng = &mut Rng::with_seed(seed);
            let len = rng.u64(..3 << 20);
            let (_, ahead) = slow_store(len, Some(rng.u64(..4 << 20)));
            let range = |rng: &mut Rng| {
                let start = rng.u64(..len + 100);
                let bits = rng.u32(..19);
                start..start + rng.u64(..1 << bits)
            };
            for _ in 0..60 {
                match rng.u8(..6) {
                    0 => ahead.announce(&mut (0..5).map(|_| range(rng))),
                    1 => ahead.will_read(range(rng)),
                    _ => check_read(&ahead, range(rng)),
                }
                let state = lock(&ahead.state);
                let held: u64 = state.pieces.values().map(|piece| piece.len()).sum();
                assert_eq!(held, state.read.size + state.unread.size);
                assert!(state.read.size <= ahead.window + MAX_PIECE);
            }
        }
    }

    #[test]
    fn near_ranges_are_fetched_together_and_nothing_twice() {
        let (store, ahead) = slow_store(40 << 20, None);
        let ranges = [0..1000, 1100..5000, 20 << 20..26 << 20];
        ahead.announce(&mut ranges.iter().cloned());
        for range in ranges {
            ahead.will_read(range.clone());
            check_read(&ahead, range);
        }

        let mut reads = lock(&store.reads).clone();
        reads.sort_by_key(|read| read.start);
        assert_eq!(reads, [0..5000, 20 << 20..24 << 20, 24 << 20..26 << 20]);
    }

    #[test]
    fn a_reader_that_goes_straight_on_gets_ever_larger_pieces() {
        let (store, ahead) = slow_store(12 << 20, None);
        for start in (0..12 << 20).step_by(8 << 10) {
            check_read(&ahead, start..start + (8 << 10));
        }
        assert!(lock(&store.reads).len() <= 11);
    }
}
