//! Arithmetic coding in integers.
//!
//! A message is an interval within [0, 1): each symbol narrows it to that symbol's share, and any
//! number inside the last interval tells the whole message. Only 64 bits of the interval are held.
//! When its width falls below 2^32, the top 32 bits are settled, but for a carry, and move out.

use std::hint::select_unpredictable as select;

use crate::Result;
use crate::error::ensure;

/// A bit's probability is out of 2 to this power.
pub const PROBABILITY_BITS: u32 = 16;
const MIN_WIDTH: u64 = 1 << 32;

/// One direction of a coder of bits, so that a model is written once for both.
pub trait BitCoder {
    /// Whether it is given the real bits, so that a model may look ahead to fetch memory.
    const KNOWS_BITS: bool = false;

    /// Codes a bit that is 1 with probability `p`, from 1 to 2^16 - 1, and returns it. An encoder
    /// codes `bit`; a decoder ignores it.
    fn code(&mut self, p: u32, bit: bool) -> bool;

    /// Fails if a decoder has read more than an encoder would have written.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

pub struct Encoder<'a> {
    out: &'a mut Vec<u8>,
    low: u64,
    width: u64,
}

impl<'a> Encoder<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> Encoder<'a> {
        Encoder { out, low: 0, width: u64::MAX }
    }

    /// Codes the symbol that has `count` of `total` parts, after `below` parts of other symbols.
    #[inline]
    pub fn encode(&mut self, below: u32, count: u32, total: u32) {
        let part = self.width / u64::from(total);
        self.narrow(part * u64::from(below), part * u64::from(count));
    }

    #[inline]
    fn narrow(&mut self, skip: u64, width: u64) {
        let (low, overflowed) = self.low.overflowing_add(skip);
        (self.low, self.width) = (low, width);
        if overflowed {
            carry(self.out);
        }
        if width < MIN_WIDTH {
            self.out.extend_from_slice(&((low >> 32) as u32).to_be_bytes());
            (self.low, self.width) = (low << 32, width << 32);
        }
    }

    /// Writes the shortest number within the interval; a decoder reads zeros after it.
    pub fn finish(mut self) {
        let spare = self.width.ilog2() / 8;
        let skip = self.low.wrapping_neg() % (1 << (8 * spare));
        self.narrow(skip, u64::MAX);
        self.out.extend_from_slice(&self.low.to_be_bytes()[..8 - spare as usize]);
    }

    /// The ends of the interval, while nothing has moved out.
    #[cfg(test)]
    pub fn interval(&self) -> [f64; 2] {
        [self.low, self.low + self.width].map(|end| end as f64 / 2f64.powi(64))
    }
}

/// The interval never passes 1, so a carry stops within this coder's own bytes.
#[cold]
fn carry(out: &mut [u8]) {
    for byte in out.iter_mut().rev() {
        *byte = byte.wrapping_add(1);
        if *byte != 0 {
            break;
        }
    }
}

impl BitCoder for Encoder<'_> {
    const KNOWS_BITS: bool = true;

    #[inline(always)]
    fn code(&mut self, p: u32, bit: bool) -> bool {
        let ones = (self.width >> PROBABILITY_BITS) * u64::from(p);
        self.narrow(select(bit, 0, ones), select(bit, ones, self.width - ones));
        bit
    }
}

pub struct Decoder<'a> {
    bytes: &'a [u8],
    position: usize,
    /// How far the message's number lies above the interval's low end.
    value: u64,
    width: u64,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Decoder<'a> {
        let mut decoder = Decoder { bytes, position: 0, value: 0, width: u64::MAX };
        decoder.value = decoder.next_word() << 32 | decoder.next_word();
        decoder
    }

    #[inline]
    fn next_word(&mut self) -> u64 {
        let rest = self.bytes.get(self.position..).unwrap_or_default();
        self.position += 4;
        let padded = || std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
        u32::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded)).into()
    }

    /// Decodes a symbol. Given which of `total` parts the message lies in, `find` returns the symbol
    /// with the parts below it and its own.
    #[inline]
    pub fn decode<T>(&mut self, total: u32, find: impl FnOnce(u32) -> (T, u32, u32)) -> Result<T> {
        let part = self.width / u64::from(total);
        ensure!(self.value / part < total.into(), "its code belongs to no symbol");
        let (symbol, below, count) = find((self.value / part) as u32);
        self.narrow(part * u64::from(below), part * u64::from(count));
        Ok(symbol)
    }

    #[inline]
    fn narrow(&mut self, skip: u64, width: u64) {
        (self.value, self.width) = (self.value - skip, width);
        if width < MIN_WIDTH {
            (self.value, self.width) = (self.value << 32 | self.next_word(), width << 32);
        }
    }

    pub fn finish(self) -> Result<()> {
        let len = self.position - self.width.ilog2() as usize / 8;
        ensure!(len == self.bytes.len(), "its code takes {len} bytes, not {}", self.bytes.len());
        Ok(())
    }
}

impl BitCoder for Decoder<'_> {
    #[inline(always)]
    fn code(&mut self, p: u32, _: bool) -> bool {
        let ones = (self.width >> PROBABILITY_BITS) * u64::from(p);
        let bit = self.value < ones;
        self.narrow(select(bit, 0, ones), select(bit, ones, self.width - ones));
        bit
    }

    #[inline]
    fn check(&self) -> Result<()> {
        ensure!(self.position < self.bytes.len() + 8, "it ends early");
        Ok(())
    }
}
