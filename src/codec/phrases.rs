//! The dictionary of the LZ78 family, for encoding. Every phrase is an earlier one and one more
//! symbol, so it is a tree; a hash table finds a phrase's children.

use super::window::hash;

/// A dictionary starts afresh when it has this many phrases: the data may have changed by then.
pub const MAX_PHRASES: u32 = 1 << 16;

pub struct Phrases {
    /// The key (a phrase and a symbol) in the upper half, and the child's number; 0 where empty.
    slots: Vec<u64>,
    bits: u32,
}

impl Phrases {
    /// For an input of `len` symbols.
    pub fn new(len: usize) -> Phrases {
        let slots = (2 * len.min(MAX_PHRASES as usize)).next_power_of_two().max(4);
        Phrases { slots: vec![0; slots], bits: slots.ilog2() }
    }

    /// The number of `phrase` followed by `symbol`. If there is none, it is added as `new`, from 1.
    #[inline]
    pub fn child_or_add(&mut self, phrase: u32, symbol: u8, new: u32) -> Option<u32> {
        let key = u64::from(phrase) << 8 | u64::from(symbol);
        let mut at = hash(key, self.bits);
        loop {
            match self.slots[at] {
                0 => break,
                slot if slot >> 32 == key => return Some(slot as u32),
                _ => at = (at + 1) & (self.slots.len() - 1),
            }
        }
        self.slots[at] = key << 32 | u64::from(new);
        None
    }

    pub fn clear(&mut self) {
        self.slots.fill(0);
    }
}

/// The bits that tell `count` things apart.
pub fn index_bits(count: u32) -> u32 {
    u32::BITS - (count - 1).leading_zeros()
}
