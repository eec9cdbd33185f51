//! Finding earlier places that start like this one.
//!
//! A parser wants the nearest match of each length. So there is a table for each of a few key lengths,
//! which holds the last place that each key was seen at. That takes no chains to follow, and whole
//! stretches are looked up at once, so that their cache misses overlap.
//!
//! Long keys are looked up only at anchors: the places, one in a few, whose next bytes hash low. A
//! match has its anchors at the same spots as its source. Other places try the next anchor's distance.

use std::hint::select_unpredictable as select;
use std::mem;

use crate::buffer;
use crate::codec::cpu::prefetch;
use crate::codec::window::hash;

/// The bytes in each table's keys.
const KEY_LENS: [usize; KEYS] = [3, 6, 10, 24];
pub const KEYS: usize = 4;
const SHORT_KEYS: usize = 2;
/// So many bytes must follow a place for it to have keys.
pub const LOOKAHEAD: usize = 32;

/// An offset within a stretch fits a byte.
const STRETCH: usize = 256;
/// Of the places that a long match passes over, only so many at its end are entered.
const TAIL: usize = 16;

/// How widely to search.
#[derive(Clone, Copy)]
pub struct Search {
    /// The most bits that each table's slots are numbered with. Short matches pay only nearby, so
    /// their tables are small and stay in the cache.
    pub table_bits: [u32; KEYS],
    /// One place in 2 to this power is an anchor.
    pub anchor_bits: u32,
}

/// A place, and above it as many more bits of its key's hash as there is room for.
type Slot = u32;

struct Table {
    key_len: usize,
    bits: u32,
    slots: Vec<Slot>,
    /// The bits of a slot that hold the place.
    place_mask: Slot,
}

impl Table {
    /// The slot for the key that `bytes` start with, and the rest of its hash.
    #[inline(always)]
    fn locate(&self, bytes: &[u8; LOOKAHEAD]) -> (usize, Slot) {
        let word = |at: usize| u64::from_le_bytes(*bytes[at..].first_chunk().expect("keys fit"));
        let key = if self.key_len <= 8 {
            word(0) << (64 - 8 * self.key_len)
        } else {
            let middle = word(self.key_len / 2 - 4).rotate_left(17);
            hash(word(0), 64).rotate_left(29) as u64 ^ middle ^ word(self.key_len - 8)
        };
        let hash = hash(key, 64) as u64;
        ((hash >> (64 - self.bits)) as usize, (hash >> 8) as Slot & !self.place_mask)
    }

    /// Enters the place `at`. Returns how far back its key was last seen, or 0.
    #[inline(always)]
    fn swap(&mut self, (slot, tag): (usize, Slot), at: usize) -> u32 {
        let earlier = mem::replace(&mut self.slots[slot], tag | at as Slot) ^ tag;
        let has_tag = earlier <= self.place_mask;
        select(has_tag, (at as u32).wrapping_sub(earlier), 0)
    }

    /// Does so for each place of the stretch that has `bytes`, from `start` on.
    #[inline(always)]
    fn swap_all(&mut self, bytes: &[u8], start: usize, found: &mut [u32; STRETCH]) {
        let mut located = [(0, 0); STRETCH];
        for (key, located) in bytes.array_windows().zip(&mut located) {
            *located = self.locate(key);
            prefetch(&self.slots, located.0);
        }

        let places = start..start + bytes.len() + 1 - LOOKAHEAD;
        for ((at, &located), found) in places.zip(&located).zip(found) {
            *found = self.swap(located, at);
        }
    }

    /// Does so for its `anchors`. Each other place gets the next distance that was found.
    #[inline(always)]
    fn swap_anchors(
        &mut self,
        bytes: &[u8],
        start: usize,
        anchors: &[u8],
        found: &mut [u32; STRETCH],
    ) {
        found.fill(0);
        for &offset in anchors {
            let located = self.locate(key_at(bytes, offset));
            found[usize::from(offset)] = self.swap(located, start + usize::from(offset));
        }

        let mut next = 0;
        for distance in found.iter_mut().rev() {
            next = select(*distance == 0, next, *distance);
            *distance = next;
        }
    }
}

pub struct Finder<'a> {
    data: &'a [u8],
    tables: [Table; KEYS],
    anchor_bits: u32,
    /// The stretch that has been looked up last, and for each table the distances that it found.
    start: usize,
    end: usize,
    found: [[u32; STRETCH]; KEYS],
}

impl<'a> Finder<'a> {
    pub fn new(data: &'a [u8], search: Search) -> Finder<'a> {
        let place_bits = data.len().next_power_of_two().ilog2();
        let table = |index: usize| {
            let bits = place_bits.clamp(1, search.table_bits[index]);
            Table {
                key_len: KEY_LENS[index],
                bits,
                slots: buffer::zeroed(1 << bits),
                place_mask: (1 << place_bits) - 1,
            }
        };
        Finder {
            data,
            tables: std::array::from_fn(table),
            anchor_bits: search.anchor_bits,
            start: 0,
            end: 0,
            found: [[0; STRETCH]; KEYS],
        }
    }

    /// For each key, a distance at which the bytes at `at` may have stood before, or 0. It may reach
    /// past the start. Calls must not go back, and [`LOOKAHEAD`] bytes must follow `at`.
    #[inline(always)]
    pub fn distances(&mut self, at: usize) -> [usize; KEYS] {
        while at >= self.end {
            self.look_up_stretch(self.end.max(at.saturating_sub(TAIL)));
        }

        let mut distances = [0; KEYS];
        for (distance, found) in distances.iter_mut().zip(&self.found) {
            *distance = found[at - self.start] as usize;
            prefetch(self.data, at.wrapping_sub(*distance));
        }
        distances
    }

    #[inline(always)]
    fn look_up_stretch(&mut self, start: usize) {
        self.start = start;
        self.end = (start + STRETCH).min(self.data.len() + 1 - LOOKAHEAD);
        let bytes = &self.data[start..self.end + LOOKAHEAD - 1];
        let (short_tables, long_tables) = self.tables.split_at_mut(SHORT_KEYS);
        let (short_found, long_found) = self.found.split_at_mut(SHORT_KEYS);

        let mut anchors = [0; STRETCH];
        let anchors = find_anchors(bytes, self.anchor_bits, &mut anchors);
        for table in &*long_tables {
            for &offset in anchors {
                prefetch(&table.slots, table.locate(key_at(bytes, offset)).0);
            }
        }

        for (table, found) in short_tables.iter_mut().zip(short_found) {
            table.swap_all(bytes, start, found);
        }
        for (table, found) in long_tables.iter_mut().zip(long_found) {
            table.swap_anchors(bytes, start, anchors, found);
        }
    }
}

#[inline(always)]
fn key_at(bytes: &[u8], offset: u8) -> &[u8; LOOKAHEAD] {
    bytes[offset.into()..].first_chunk().expect("a stretch comes with its lookahead")
}

/// The offsets of the anchors in a stretch.
#[inline(always)]
fn find_anchors<'a>(bytes: &[u8], bits: u32, anchors: &'a mut [u8; STRETCH]) -> &'a [u8] {
    let mut count = 0;
    for (offset, bytes) in bytes.array_windows::<LOOKAHEAD>().enumerate() {
        let word = u64::from_le_bytes(bytes.as_chunks().0[0]);
        anchors[count % STRETCH] = offset as u8;
        count += usize::from(hash(word, bits) == 0);
    }
    &anchors[..count]
}
