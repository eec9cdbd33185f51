//! How often each token comes in each context.
//!
//! A count is known only to about its square root, so that root is what is stored, rounded, as its
//! step from the root before it. Both sides work the tokens' slots out from the roots.

use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::error::ensure;

pub const CONTEXTS: usize = 128;
/// Room for the tokens of a context, of which the last four are never used.
pub const TOKENS: usize = 64;
const USED_TOKENS: usize = 60;
pub const SLOT_BITS: u32 = 12;
pub const SLOTS: u32 = 1 << SLOT_BITS;
const MAX_ROOT: i64 = 4095;

/// The slots of one token.
#[derive(Clone, Copy)]
pub struct Slots {
    pub start: u32,
    pub count: u32,
}

/// By context, the roots up to the last token that occurs.
pub struct Tables(Vec<Vec<u32>>);

impl Tables {
    /// From the counts of all tokens of all contexts.
    pub fn of_counts(counts: &[u32]) -> Tables {
        let mut tables = vec![vec![1]];
        for counts in counts.chunks(TOKENS).skip(1) {
            let len = counts.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1);
            tables.push(counts[..len].iter().map(|&count| root(count)).collect());
        }
        while tables.last().is_some_and(Vec::is_empty) {
            tables.pop();
        }
        Tables(tables)
    }

    pub fn write(&self, bits: &mut BitWriter) {
        bits.put(self.0.len() as u64 - 1, CONTEXTS.ilog2());
        for pair in self.0.windows(2) {
            let (before, roots) = (&pair[0], &pair[1]);
            bits.put_signed(roots.len() as i32 - before.len() as i32);

            let mut previous = 0;
            for &root in roots.iter().rev() {
                bits.put_signed(root as i32 - previous);
                previous = root as i32;
            }
        }
    }

    pub fn read(bits: &mut BitReader) -> Result<Tables> {
        let mut tables = vec![vec![1]];
        let mut len = 1;
        for _ in 0..bits.get(CONTEXTS.ilog2()) {
            len += bits.signed()?;
            ensure!((0..=USED_TOKENS as i64).contains(&len), "a table has {len} tokens");

            let mut roots = vec![0; len as usize];
            let mut previous = 0;
            for root in roots.iter_mut().rev() {
                previous += bits.signed()?;
                ensure!((0..=MAX_ROOT).contains(&previous), "a token's count is out of range");
                *root = previous as u32;
            }
            ensure!(roots.last() != Some(&0), "a table ends in a token that never comes");
            tables.push(roots);
        }
        Ok(Tables(tables))
    }

    pub fn contexts(&self) -> usize {
        self.0.len()
    }

    /// The slots of the tokens of `context`. Each token that occurs has one, the others are shared
    /// out by count, and what rounding leaves goes to the commonest.
    pub fn slots(&self, context: usize) -> Vec<Slots> {
        let roots = &self.0[context];
        let weight = |root: u32| u64::from(root * root);
        let total: u64 = roots.iter().map(|&root| weight(root)).sum();

        let mut counts = Vec::new();
        for &root in roots {
            let share = (weight(root) * u64::from(SLOTS) + total / 2) / total;
            counts.push((share as u32).max(root.min(1)));
        }
        let commonest = (0..roots.len()).rev().max_by_key(|&token| roots[token]);
        if let Some(commonest) = commonest {
            counts[commonest] = counts[commonest] + SLOTS - counts.iter().sum::<u32>();
        }

        let mut start = 0;
        let place = |count| {
            start += count;
            Slots { start: start - count, count }
        };
        counts.into_iter().map(place).collect()
    }
}

/// The root of half of `count`, rounded. A coarser one would lose more than it saves.
fn root(count: u32) -> u32 {
    (2 * count).isqrt().div_ceil(2)
}
