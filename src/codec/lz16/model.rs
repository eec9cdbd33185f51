//! How tokens are coded: each as a few symbols out of 16, under several contexts at once.
//!
//! Records and instructions make the same sequence of tokens again and again, so much is known about
//! the next one: how many literals usually follow this sort of match, which byte stands at the last
//! distance, and where a match ended when the source was written. A match's distance comes before
//! its length, so that the source can tell the length.

use std::hint::select_unpredictable as select;

use super::token::*;
use crate::codec::cpu::{Lanes, Simd, all, prefetch};
use crate::codec::rans::{SLOT_BITS, SYMBOLS, SymbolCoder};
use crate::codec::softmax::{Forecast, learn, rate};
use crate::codec::window::hash;
use crate::error::ensure;
use crate::{Result, buffer};

/// The number of the first input of each symbol. Each input has its rate, and its own rows.
const KIND: usize = 0;
const NIBBLE: usize = KIND + 4;
const DISTANCE: usize = NIBBLE + 5;
const LOW_DISTANCE: usize = DISTANCE + 2;
const LENGTH: usize = LOW_DISTANCE + 1;
const LONG_LENGTH: usize = LENGTH + 4;
pub const INPUTS: usize = LONG_LENGTH + 1;
const MAX_INPUTS: u64 = 32;

/// Contexts tell the first so many tokens after a match apart, and one counts further.
const STAGES: usize = 4;
const MAX_COUNTED_LITERALS: usize = 40;
/// A context of a literal has a row for its high nibble, and then one for the low after each of those.
const ROWS_PER_LITERAL: usize = 1 + SYMBOLS;
/// The bits after a distance's top bit that its second symbol tells, and those that its third does.
const HIGH_BITS: usize = 3;
const LOW_BITS: usize = 4;
/// The end of a match is looked for from this length on, and below that.
const MIN_AS_BEFORE: usize = 2;
const MAX_AS_BEFORE: usize = 56;
/// Shorter lengths have a symbol of their own, which serves better.
const MIN_WORTH_AS_BEFORE: usize = 9;

pub struct Params {
    /// The table has 2^`row_bits` rows, which all contexts share.
    pub row_bits: u32,
    pub rates: [u8; INPUTS],
    /// One context of a literal is two of the last four bytes, after so many of the latest.
    pub skipped: u32,
}

pub struct Model {
    rows: Vec<Lanes>,
    row_bits: u32,
    rates: [Lanes; INPUTS],
    skipped: u32,
    /// A bit for each place in the data: whether a match ended there.
    ends: Vec<u8>,
    recent: Recent,
    /// How many literals have come since the last match, and that match's kind and length symbol.
    literals: usize,
    last_kind: Kind,
    last_length: usize,
    /// For each recent distance, the length symbol of its last match.
    recent_lengths: Recent,
}

pub fn memory(params: &Params, size: usize) -> usize {
    (size_of::<Lanes>() << params.row_bits) + size / 8
}

impl Model {
    pub fn new(params: &Params, size: usize) -> Model {
        Model {
            rows: buffer::filled((1 << params.row_bits) + ROWS_PER_LITERAL, all(0)),
            row_bits: params.row_bits,
            rates: params.rates.map(rate),
            skipped: params.skipped,
            ends: buffer::zeroed(size / 8 + size_of::<u64>() + 1),
            recent: Recent::AT_START,
            literals: 0,
            last_kind: LITERAL,
            last_length: 0,
            recent_lengths: Recent([0; RECENT]),
        }
    }

    /// The rows for `contexts`, which are those of the inputs from `first` on.
    #[inline(always)]
    fn find<const N: usize>(&self, first: usize, contexts: [usize; N]) -> [usize; N] {
        let mut rows = contexts;
        for (input, row) in (first..).zip(&mut rows) {
            *row = hash(*row as u64 * MAX_INPUTS + input as u64, self.row_bits);
        }
        rows
    }

    /// Codes a symbol under `rows`, and teaches them.
    #[inline(always)]
    fn code_symbol<const N: usize>(
        &mut self,
        simd: Simd,
        coder: &mut impl SymbolCoder,
        first: usize,
        rows: [usize; N],
        symbol: usize,
    ) -> usize {
        let table = &mut self.rows[..];
        let mut logits = table[rows[0]];
        for &row in &rows[1..] {
            logits = simd.add(logits, table[row]);
        }

        let [forecast] = Forecast::from_logits(simd, [logits]);
        let symbol = forecast.code(simd, coder, symbol);
        let errors = forecast.errors(simd, symbol);
        for input in 0..N {
            learn(simd, &mut table[rows[input]], errors, self.rates[first + input]);
        }
        symbol
    }

    /// Codes the token that follows `past`, and returns it. A decoder's `token` may be anything, and
    /// what it gets may run past the end of the data.
    #[inline(always)]
    pub fn code(
        &mut self,
        simd: Simd,
        coder: &mut impl SymbolCoder,
        past: &[u8],
        mut token: Token,
    ) -> Result<Token> {
        let back = |distance: usize| {
            past.get(past.len().wrapping_sub(distance)).map_or(0, |&byte| usize::from(byte))
        };
        let distance = self.recent.0[0] as usize;
        let stage = self.literals.min(STAGES - 1);
        let expected = back(distance) * STAGES + stage;

        // The rows for a literal are fetched while the kind is coded.
        let pair = usize::from((last_word(past) >> (u8::BITS * self.skipped)) as u16);
        let literal_rows = self.find(NIBBLE, [expected, back(1), back(2), pair, 0]);
        for row in literal_rows {
            prefetch(&self.rows, row);
        }

        let contexts = [
            self.literals.min(MAX_COUNTED_LITERALS) * SYMBOLS + self.last_kind,
            expected,
            back(1) * STAGES + stage,
            distance * STAGES + stage,
        ];
        token.kind = self.code_symbol(simd, coder, KIND, self.find(KIND, contexts), token.kind);
        coder.refill();

        if token.kind == LITERAL {
            token.byte = self.code_literal(simd, coder, literal_rows, token.byte);
            token.len = 1;
            self.literals += 1;
            return Ok(token);
        }

        token.distance = if token.kind < FIRST_NEW {
            self.recent.0[token.kind - FIRST_RECENT] as usize
        } else {
            self.code_distance(simd, coder, token)
        };
        ensure!(token.distance <= past.len(), "a copy starts outside the data");
        token.len = self.code_length(simd, coder, past, token)?;

        let end = past.len() + token.len;
        if let Some(ends) = self.ends.get_mut(end / 8) {
            *ends |= 1 << (end % 8);
        }
        self.recent = self.recent.after(token.kind, token.distance);
        self.recent_lengths = self.recent_lengths.after(token.kind, self.last_length);
        self.literals = 0;
        self.last_kind = token.kind;
        Ok(token)
    }

    #[inline(always)]
    fn code_literal(
        &mut self,
        simd: Simd,
        coder: &mut impl SymbolCoder,
        mut rows: [usize; DISTANCE - NIBBLE],
        byte: u8,
    ) -> u8 {
        let high = self.code_symbol(simd, coder, NIBBLE, rows, usize::from(byte) / SYMBOLS);

        for row in &mut rows {
            *row += 1 + high;
        }
        let low = self.code_symbol(simd, coder, NIBBLE, rows, usize::from(byte) % SYMBOLS);
        coder.refill();
        (high * SYMBOLS + low) as u8
    }

    /// The kind tells the place of the top bit but for one. A symbol tells that, and the next bits.
    /// The bits after them are plain, but for the lowest, which show how records are aligned.
    #[inline(always)]
    fn code_distance(&mut self, simd: Simd, coder: &mut impl SymbolCoder, token: Token) -> usize {
        let number = token.distance + DISTANCE_OFFSET;
        let least_shift = MIN_EXPONENT + 2 * (token.kind - FIRST_NEW) - HIGH_BITS;
        let is_upper = usize::from(number >> least_shift >= SYMBOLS);
        let high_bits = (number >> (least_shift + is_upper)) % (1 << HIGH_BITS);
        let symbol = is_upper << HIGH_BITS | high_bits;

        let last = select(self.literals == 0, self.last_length, SYMBOLS);
        let rows = self.find(DISTANCE, [token.kind, last * SYMBOLS + token.kind]);
        let symbol = self.code_symbol(simd, coder, DISTANCE, rows, symbol);
        let shift = least_shift + (symbol >> HIGH_BITS);
        let top = symbol | 1 << HIGH_BITS;

        if shift < LOW_BITS {
            let low = coder.bits(shift as u32, number % (1 << shift));
            coder.refill();
            return (top << shift | low) - DISTANCE_OFFSET;
        }

        let plain = shift - LOW_BITS;
        let first = plain.min(SLOT_BITS as usize);
        let mut middle = coder.bits(first as u32, (number >> LOW_BITS) % (1 << first));
        coder.refill();
        let second = (number >> (LOW_BITS + first)) % (1 << (plain - first));
        middle |= coder.bits((plain - first) as u32, second) << first;

        let rows = self.find(LOW_DISTANCE, [token.kind]);
        let low = self.code_symbol(simd, coder, LOW_DISTANCE, rows, number % SYMBOLS);
        coder.refill();
        (top << shift | middle << LOW_BITS | low) - DISTANCE_OFFSET
    }

    #[inline(always)]
    fn code_length(
        &mut self,
        simd: Simd,
        coder: &mut impl SymbolCoder,
        past: &[u8],
        token: Token,
    ) -> Result<usize> {
        let source = past.len() - token.distance;
        let as_before = self.length_to_next_end(source);
        let ahead = first_word(&past[source..]);
        let sort = token.kind.min(FIRST_NEW);
        let is_new = usize::from(token.kind >= FIRST_NEW);
        let last =
            self.recent_lengths.0.get(token.kind - FIRST_RECENT).map_or(0, |&it| it as usize);

        let contexts = [
            as_before * 2 + is_new,
            usize::from((ahead >> 8) as u16) * 8 + sort,
            last * SYMBOLS + token.kind,
            nonzero_bytes(ahead) * 2 + is_new,
        ];
        let is_as_before = token.len == as_before && as_before >= MIN_WORTH_AS_BEFORE;
        let symbol = if is_as_before { AS_BEFORE } else { length_symbol(token.len) };
        let symbol = self.code_symbol(simd, coder, LENGTH, self.find(LENGTH, contexts), symbol);
        self.last_length = symbol;

        let len = match symbol {
            AS_BEFORE => as_before,
            LONG => {
                coder.refill();
                let rows = self.find(LONG_LENGTH, [is_new]);
                let bucket = LONG_LENGTHS.of(token.len);
                let bucket = self.code_symbol(simd, coder, LONG_LENGTH, rows, bucket);
                LONG_LENGTHS.code_within(coder, bucket, token.len)
            }
            _ => SHORT_LENGTHS.code_within(coder, symbol, token.len),
        };
        coder.refill();
        ensure!(len > 0, "a match ends as one before it, and none did");
        Ok(len)
    }

    /// How far after `source` the next match ended; 0 if none did nearby.
    #[inline(always)]
    fn length_to_next_end(&self, source: usize) -> usize {
        let nearby = (1 << MAX_AS_BEFORE) - (1 << MIN_AS_BEFORE);
        let ends = first_word(&self.ends[source / 8..]) >> (source % 8) & nearby;
        ends.trailing_zeros() as usize % 64
    }
}

/// The first eight of `bytes`, the first lowest, with zeros for those that are missing.
#[inline(always)]
fn first_word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(&word) => u64::from_le_bytes(word),
        None => bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// The last four of `bytes`, the last lowest, with zeros for those that are missing.
#[inline(always)]
fn last_word(bytes: &[u8]) -> u32 {
    match bytes.last_chunk() {
        Some(&word) => u32::from_be_bytes(word),
        None => bytes.iter().fold(0, |word, &byte| word << 8 | u32::from(byte)),
    }
}

/// A bit for each byte of `word` that is not zero.
#[inline(always)]
fn nonzero_bytes(word: u64) -> usize {
    const LOW_SEVEN: u64 = u64::from_le_bytes([0x7f; 8]);
    /// Multiplying by this moves the top bit of each byte into the top byte.
    const GATHER: u64 = 0x0002_0408_1020_4081;

    let tops = (((word & LOW_SEVEN) + LOW_SEVEN) | word) & !LOW_SEVEN;
    (tops.wrapping_mul(GATHER) >> 56) as usize
}
