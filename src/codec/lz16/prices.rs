//! What tokens are likely to cost, for the parser to weigh them by.
//!
//! The model's own figures depend on the very path that is being chosen, and are slow to get. These
//! follow it at a distance: kinds and lengths by how often they have come of late, and literals by
//! what they really cost the last times.

use super::token::*;
use crate::codec::entropy;
use crate::codec::rans::SYMBOLS;

/// In 256ths of a bit.
pub type Price = u32;
pub const BIT: Price = 256;

/// Counts are turned into prices after every so many tokens.
const PERIOD: usize = 512;
/// Counts that add up to more lose a quarter, so that old tokens fade.
const MEMORY: u32 = 1000;
/// A literal's price is the mean of about its last so many costs.
const LITERAL_MEMORY: Price = 8;
/// Low, so that each literal gets tried.
const FIRST_LITERAL_PRICE: Price = 5 * BIT;
/// A new distance pushes out a recent one, and breaks the pattern that the model follows.
const NEW_DISTANCE_PENALTY: Price = 2 * BIT;

/// The prices of 16 symbols.
#[derive(Clone, Copy)]
struct Symbols {
    counts: [u32; SYMBOLS],
    prices: [Price; SYMBOLS],
}

impl Symbols {
    const EVEN: Symbols = Symbols { counts: [1; SYMBOLS], prices: [4 * BIT; SYMBOLS] };

    fn refresh(&mut self) {
        let total: u32 = self.counts.iter().sum();
        for (count, price) in self.counts.iter_mut().zip(&mut self.prices) {
            *price = entropy::price(*count, total);
            if total > MEMORY {
                *count -= *count / 4;
            }
        }
    }
}

pub struct Prices {
    /// After each kind.
    kinds: [Symbols; SYMBOLS],
    /// For each kind.
    lengths: [Symbols; SYMBOLS],
    /// After each byte; and last, of a literal that is the byte at the last distance.
    literals: Vec<[u16; 256]>,
    /// What is added to each of those.
    literal_penalty: Price,
    tokens: usize,
}

/// Where in [`Prices::literals`] the literal at `at` has its price, after a match from `distance` back.
#[inline(always)]
fn literal_place(data: &[u8], at: usize, distance: u32) -> (usize, usize) {
    let back = |distance| data.get(at.wrapping_sub(distance)).copied().unwrap_or(0);
    if data[at] == back(distance as usize) { (256, 0) } else { (back(1).into(), data[at].into()) }
}

impl Prices {
    pub fn new(literal_penalty: Price) -> Prices {
        Prices {
            kinds: [Symbols::EVEN; SYMBOLS],
            lengths: [Symbols::EVEN; SYMBOLS],
            literals: vec![[FIRST_LITERAL_PRICE as u16; 256]; 257],
            literal_penalty,
            tokens: 0,
        }
    }

    #[inline(always)]
    pub fn kind(&self, last: Kind, kind: Kind) -> Price {
        self.kinds[last % SYMBOLS].prices[kind % SYMBOLS]
    }

    #[inline(always)]
    pub fn literal(&self, data: &[u8], at: usize, recent: Recent) -> Price {
        let (row, byte) = literal_place(data, at, recent.0[0]);
        Price::from(self.literals[row][byte]) + self.literal_penalty
    }

    #[inline(always)]
    pub fn new_distance(&self, distance: usize) -> Price {
        (distance + DISTANCE_OFFSET).ilog2() * BIT + NEW_DISTANCE_PENALTY
    }

    #[inline(always)]
    pub fn length(&self, kind: Kind, len: usize) -> Price {
        let symbol = length_symbol(len);
        self.lengths[kind % SYMBOLS].prices[symbol] + SHORT_LENGTHS.bits_of(symbol) * BIT
    }

    /// Hears what the nibbles of the literal at `at` have cost.
    #[inline(always)]
    pub fn take_in_literal(&mut self, data: &[u8], at: usize, recent: Recent, cost: Price) {
        let (row, byte) = literal_place(data, at, recent.0[0]);
        let price = &mut self.literals[row][byte];
        *price = ((Price::from(*price) * (LITERAL_MEMORY - 1) + cost) / LITERAL_MEMORY) as u16;
    }

    #[inline(always)]
    pub fn take_in(&mut self, last: Kind, token: Token) {
        self.kinds[last].counts[token.kind] += 1;
        if token.kind != LITERAL {
            self.lengths[token.kind].counts[length_symbol(token.len)] += 1;
        }

        self.tokens += 1;
        if self.tokens.is_multiple_of(PERIOD) {
            self.kinds.iter_mut().chain(&mut self.lengths).for_each(Symbols::refresh);
        }
    }
}
