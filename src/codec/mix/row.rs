//! What one context knows of the next four bits.

use std::hint::select_unpredictable as select;

use wide::i16x16;

use crate::codec::logistic::{error, squash};
use crate::codec::range::BitCoder;

/// Logits are kept this many bits finer than they are used, so that small steps add up.
pub const FINE_BITS: u32 = 2;
/// The low bits of a row's first number count its uses; the others tell whose row it is.
pub const USES: i16 = 15;

/// Four bits are a path through a tree of 15 choices, and a row has a logit for each, at places 1 to
/// 15. It is one vector register wide, so adding a row or teaching it takes a few instructions.
#[derive(Clone, Copy, Default)]
pub struct Row(i16x16);

/// A 1 in the first place.
const FIRST: i16x16 = i16x16::from_array([1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]);

impl Row {
    /// Adds this row to `sum`, first emptying it unless it belongs to the context with this `tag`.
    /// Returns how often it has been used, and counts this use.
    #[inline(always)]
    pub fn claim(&mut self, tag: i16, sum: &mut Row) -> usize {
        let head = self.0.as_array()[0];
        let is_ours = head & !USES == tag;
        let uses = select(is_ours, head & USES, 0);
        let change = select(is_ours, i16::from(uses != USES), tag + 1);
        self.0 = (self.0 & i16x16::splat(-i16::from(is_ours))) + (FIRST * change);
        sum.0 = sum.0.saturating_add(self.0);
        uses as usize
    }

    /// Codes four bits with these logits. Returns them, and half the error at each choice on their path.
    #[inline(always)]
    pub fn code(&self, coder: &mut impl BitCoder, nibble: u8) -> (u8, Row) {
        let logits = (self.0 >> FINE_BITS).to_array();
        let (mut errors, mut node) = ([0; 16], 1);
        for place in (0..4).rev() {
            let p = squash(logits[node & 15].into());
            let bit = coder.code(p as u32, nibble >> place & 1 == 1);
            errors[node & 15] = (error(p, bit) >> 1) as i16;
            node = 2 * node + usize::from(bit);
        }
        (node as u8 & 15, Row(errors.into()))
    }

    /// Moves each logit by its error times `rate` / 2^15, rounded.
    #[inline(always)]
    pub fn learn(&mut self, errors: &Row, rate: i16) {
        self.0 = self.0.saturating_add(errors.0.mul_scale_round_n(rate));
    }
}
