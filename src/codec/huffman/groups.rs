//! Counting groups of bytes, and finding each group's word again.

use super::code::MAX_SYMBOLS;
use crate::codec::window::hash;

const SLOTS: usize = 4 * MAX_SYMBOLS;
const EMPTY: u64 = u64::MAX;

/// A group's bytes as a number, the first byte highest.
#[inline]
pub fn symbol(group: &[u8]) -> u64 {
    group.iter().fold(0, |symbol, &byte| symbol << 8 | u64::from(byte))
}

/// A map from up to [`MAX_SYMBOLS`] groups, by open addressing.
pub struct GroupMap<T> {
    slots: Vec<(u64, T)>,
    len: usize,
}

impl<T: Copy + Default> GroupMap<T> {
    pub fn new() -> GroupMap<T> {
        GroupMap { slots: vec![(EMPTY, T::default()); SLOTS], len: 0 }
    }

    /// The value for `symbol`, which is added if need be; `None` if the map is full.
    #[inline]
    pub fn entry(&mut self, symbol: u64) -> Option<&mut T> {
        let mut slot = hash(symbol, SLOTS.ilog2());
        while self.slots[slot].0 != symbol {
            if self.slots[slot].0 != EMPTY {
                slot = (slot + 1) % SLOTS;
            } else if self.len < MAX_SYMBOLS {
                (self.slots[slot].0, self.len) = (symbol, self.len + 1);
            } else {
                return None;
            }
        }
        Some(&mut self.slots[slot].1)
    }
}

/// How often each byte occurs. Four tables take turns, so that a run does not wait on one counter.
pub fn histogram(data: &[u8]) -> [u32; 256] {
    let mut tables = [[0u32; 256]; 4];
    let (quads, rest) = data.as_chunks::<4>();
    for quad in quads {
        for (table, &byte) in tables.iter_mut().zip(quad) {
            table[usize::from(byte)] += 1;
        }
    }
    rest.iter().for_each(|&byte| tables[0][usize::from(byte)] += 1);
    std::array::from_fn(|byte| tables.iter().map(|table| table[byte]).sum())
}

/// The groups of `width` bytes that occur, in rising order, with their counts; `None` if too many do.
pub fn count(data: &[u8], width: usize) -> Option<Vec<(u64, u32)>> {
    let mut counts: Vec<(u64, u32)> = if width == 1 {
        (0..).zip(histogram(data)).collect()
    } else {
        let mut map = GroupMap::<u32>::new();
        for group in data.chunks_exact(width) {
            *map.entry(symbol(group))? += 1;
        }
        map.slots
    };
    counts.retain(|&(_, count)| count > 0);
    counts.sort_unstable();
    Some(counts)
}
