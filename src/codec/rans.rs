//! Range asymmetric numeral systems (rANS), for alphabets of 16 symbols.
//!
//! The whole message is one large number, the state. Its low 15 bits are a slot, and each symbol owns
//! as many slots as it is likely. Decoding a symbol strips it from the number, with a multiplication
//! and no division, and one vector comparison finds the owner of a slot. Only the low 64 bits of the
//! number are held. They last for two symbols; if fewer than 32 are left then, a word of the code moves in.
//!
//! The last symbol in is the first one out, so the encoder notes all symbols and codes them backwards.

use std::hint::select_unpredictable as select;

use super::cpu::{Lanes, Simd};
use super::entropy;
use crate::Result;
use crate::error::ensure;

pub const SYMBOLS: usize = 16;
pub const SLOT_BITS: u32 = 15;
/// The last slot belongs to no symbol, so that every end fits a signed lane.
pub const SLOTS: i16 = i16::MAX;

const WORD_BITS: u32 = 32;
/// The state never stays below this. An encoder starts here, so a decoder must end here.
const MIN_STATE: u64 = 1 << WORD_BITS;

/// One direction of the coder, so that a model is written once for both. An encoder codes the value
/// that it is given and returns it; a decoder ignores it.
pub trait SymbolCoder {
    const IS_ENCODER: bool;

    /// Codes a symbol. Each owns the slots from the end of the one before it up to its own of `ends`.
    fn symbol(&mut self, simd: Simd, ends: &Lanes, symbol: usize) -> usize;

    /// Codes a number of up to [`SLOT_BITS`] `bits`, whose values are all equally likely.
    fn bits(&mut self, bits: u32, value: usize) -> usize;

    /// Must follow every one or two of the calls above.
    fn refill(&mut self);
}

/// The slots of one symbol.
#[derive(Clone, Copy)]
struct Slots {
    start: u32,
    count: u32,
}

impl Slots {
    #[inline(always)]
    fn of(ends: &Lanes, symbol: usize) -> Slots {
        let mut bounds = [0; 1 + SYMBOLS];
        bounds[1..].copy_from_slice(&ends.0);
        let start = u32::from(bounds[symbol] as u16);
        Slots { start, count: u32::from(bounds[symbol + 1] as u16) - start }
    }

    /// The same without a copy, which is quicker for ends that lie in memory and not in a register.
    #[inline(always)]
    fn of_stored(ends: &Lanes, symbol: usize) -> Slots {
        let end_of = |symbol: usize| u32::from(ends.0[symbol % SYMBOLS] as u16);
        let start = select(symbol == 0, 0, end_of(symbol.wrapping_sub(1)));
        Slots { start, count: end_of(symbol) - start }
    }
}

/// What the encoder has noted of one call: the state is divided by `count` and multiplied by 2^`bits`.
#[derive(Clone, Copy)]
struct Noted {
    start: u16,
    count: u16,
    bits: u8,
}

impl Noted {
    /// `state` with this put in.
    #[inline(always)]
    fn put(self, state: u64) -> u64 {
        let count = u64::from(self.count);
        if count == 1 {
            return (state << self.bits) + u64::from(self.start);
        }
        ((state / count) << self.bits) + state % count + u64::from(self.start)
    }
}

#[derive(Default)]
pub struct Encoder {
    symbols: Vec<Noted>,
}

impl Encoder {
    /// As [`SymbolCoder::symbol`], for ends that are kept in a table.
    #[inline(always)]
    pub fn stored_symbol(&mut self, ends: &Lanes, symbol: usize) {
        self.note(Slots::of_stored(ends, symbol));
    }

    #[inline(always)]
    fn note(&mut self, Slots { start, count }: Slots) {
        self.symbols.push(Noted {
            start: start as u16,
            count: count as u16,
            bits: SLOT_BITS as u8,
        });
    }

    /// What the last two symbols cost, in 256ths of a bit.
    #[inline(always)]
    pub fn price_of_last_pair(&self) -> u32 {
        let Some([first, second]) = self.symbols.last_chunk() else { return 0 };
        let count = u32::from(first.count) * u32::from(second.count);
        entropy::price(count, 1 << (first.bits + second.bits))
    }

    /// The code for all that was noted: the state, then the words in the order that a decoder needs.
    pub fn finish(self) -> Vec<u8> {
        let (pairs, _) = self.symbols.as_chunks();
        let mut words = vec![0u32; pairs.len()];
        let mut written = 0;
        let mut state = MIN_STATE;

        for [first, second] in pairs.iter().rev() {
            let limit = u64::from(first.count) * u64::from(second.count);
            let spare_bits = u64::BITS - u32::from(first.bits + second.bits);
            let would_overflow = state.unbounded_shr(spare_bits) >= limit;
            words[written] = state as u32;
            written += usize::from(would_overflow);
            state = select(would_overflow, state >> WORD_BITS, state);
            state = first.put(second.put(state));
        }

        let mut code = state.to_le_bytes().to_vec();
        code.extend(words[..written].iter().rev().flat_map(|word| word.to_le_bytes()));
        code
    }
}

impl SymbolCoder for Encoder {
    const IS_ENCODER: bool = true;

    #[inline(always)]
    fn symbol(&mut self, _: Simd, ends: &Lanes, symbol: usize) -> usize {
        self.note(Slots::of(ends, symbol));
        symbol
    }

    #[inline(always)]
    fn bits(&mut self, bits: u32, value: usize) -> usize {
        self.symbols.push(Noted { start: value as u16, count: 1, bits: bits as u8 });
        value
    }

    #[inline(always)]
    fn refill(&mut self) {
        if !self.symbols.len().is_multiple_of(2) {
            self.bits(0, 0);
        }
    }
}

pub struct Decoder<'a> {
    words: &'a [[u8; 4]],
    /// How many words have moved in. Past the end of the code they are zeros.
    taken: usize,
    state: u64,
}

impl<'a> Decoder<'a> {
    pub fn new(code: &'a [u8]) -> Result<Decoder<'a>> {
        let (words, rest) = code.as_chunks();
        ensure!(words.len() >= 2 && rest.is_empty(), "a code of {} bytes", code.len());

        let state = u64::from(u32::from_le_bytes(words[1])) << WORD_BITS
            | u64::from(u32::from_le_bytes(words[0]));
        ensure!(state >= MIN_STATE, "a code starts with too small a state");
        Ok(Decoder { words, taken: 2, state })
    }

    /// As [`SymbolCoder::symbol`], for ends that are kept in a table.
    #[inline(always)]
    pub fn stored_symbol(&mut self, simd: Simd, ends: &Lanes) -> usize {
        self.take(simd, ends, Slots::of_stored)
    }

    #[inline(always)]
    fn take(&mut self, simd: Simd, ends: &Lanes, slots: impl Fn(&Lanes, usize) -> Slots) -> usize {
        let slot = self.state % (1 << SLOT_BITS);
        let symbol = simd.first_above(*ends, slot as i16);
        let Slots { start, count } = slots(ends, symbol);
        self.state = (self.state >> SLOT_BITS) * u64::from(count) + slot - u64::from(start);
        symbol
    }

    /// Fails unless the code is used up exactly.
    pub fn finish(&self) -> Result<()> {
        let is_used_up = self.taken == self.words.len() && self.state == MIN_STATE;
        ensure!(is_used_up, "its code does not end where its data does");
        Ok(())
    }
}

impl SymbolCoder for Decoder<'_> {
    const IS_ENCODER: bool = false;

    #[inline(always)]
    fn symbol(&mut self, simd: Simd, ends: &Lanes, _: usize) -> usize {
        self.take(simd, ends, Slots::of)
    }

    #[inline(always)]
    fn bits(&mut self, bits: u32, _: usize) -> usize {
        let value = self.state % (1 << bits);
        self.state >>= bits;
        value as usize
    }

    #[inline(always)]
    fn refill(&mut self) {
        let word = self.words.get(self.taken).map_or(0, |&word| u32::from_le_bytes(word));
        let is_low = self.state < MIN_STATE;
        self.state = select(is_low, self.state << WORD_BITS | u64::from(word), self.state);
        self.taken += usize::from(is_low);
    }
}

/// Numbers as one of 16 symbols, their bucket, and then their place in it as plain bits.
pub struct Buckets {
    bits: [u32; SYMBOLS],
    firsts: [u32; SYMBOLS],
    /// The buckets of the smallest numbers, which are most.
    of_small: [u8; 256],
}

impl Buckets {
    /// Buckets that follow one another from `first` on, each with so many `bits`.
    pub const fn new(first: usize, bits: [u32; SYMBOLS]) -> Buckets {
        let mut firsts = [first as u32; SYMBOLS];
        let mut bucket = 1;
        while bucket < SYMBOLS {
            firsts[bucket] = firsts[bucket - 1] + (1 << bits[bucket - 1]);
            bucket += 1;
        }

        let mut of_small = [0; 256];
        let mut number = first + 1;
        while number < of_small.len() {
            let last = of_small[number - 1] as usize;
            let starts_bucket = last + 1 < SYMBOLS && firsts[last + 1] as usize == number;
            of_small[number] = last as u8 + starts_bucket as u8;
            number += 1;
        }
        Buckets { bits, firsts, of_small }
    }

    /// The largest number.
    pub const fn max(&self) -> usize {
        self.first_of(SYMBOLS - 1) + (1 << self.bits_of(SYMBOLS - 1)) - 1
    }

    #[inline(always)]
    pub const fn first_of(&self, bucket: usize) -> usize {
        self.firsts[bucket % SYMBOLS] as usize
    }

    #[inline(always)]
    pub const fn bits_of(&self, bucket: usize) -> u32 {
        self.bits[bucket % SYMBOLS]
    }

    #[inline(always)]
    pub fn of(&self, number: usize) -> usize {
        match self.of_small.get(number) {
            Some(&bucket) => bucket.into(),
            None => self.firsts.partition_point(|&first| first as usize <= number) - 1,
        }
    }

    /// Codes where in `bucket` the number lies, and returns the number.
    #[inline(always)]
    pub fn code_within(&self, coder: &mut impl SymbolCoder, bucket: usize, number: usize) -> usize {
        let first = self.first_of(bucket);
        first + coder.bits(self.bits_of(bucket), number.wrapping_sub(first))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu::vectorised;
    use crate::testing::Rng;

    /// Codes seeded symbols and plain bits, one or two to a refill, and checks what comes back.
    fn exercise(seed: u64, coder: &mut impl SymbolCoder) {
        // Symbols with a single slot, and with nearly all, are the extremes for the state.
        let skewed = Lanes([
            1, 2, 3, 4, 5, 6, 7, 32_759, 32_760, 32_761, 32_762, 32_763, 32_764, 32_765, 32_766,
            SLOTS,
        ]);
        let mut rng = Rng::with_seed(seed);
        for _ in 0..rng.usize(..300) {
            for _ in 0..rng.u8(1..=2) {
                if rng.bool() {
                    let symbol = if rng.bool() { 7 } else { rng.usize(..SYMBOLS) };
                    assert_eq!(vectorised(|simd| coder.symbol(simd, &skewed, symbol)), symbol);
                } else {
                    let bits = rng.u32(..=SLOT_BITS);
                    let value = rng.usize(..1 << bits);
                    assert_eq!(coder.bits(bits, value), value);
                }
            }
            coder.refill();
        }
    }

    #[test]
    fn any_mix_of_symbols_and_bits_comes_back() {
        for seed in 0..500 {
            let mut encoder = Encoder::default();
            exercise(seed, &mut encoder);
            let code = encoder.finish();

            let mut decoder = Decoder::new(&code).unwrap();
            exercise(seed, &mut decoder);
            decoder.finish().unwrap();
        }
    }

    #[test]
    fn every_number_lies_in_its_bucket() {
        let buckets = Buckets::new(3, [0, 0, 1, 0, 2, 3, 4, 5, 6, 7, 8, 0, 9, 1, 10, 2]);
        for number in 3..=buckets.max() {
            let bucket = buckets.of(number);
            assert!(number - buckets.first_of(bucket) < 1 << buckets.bits_of(bucket));
        }
    }
}
