//! What one context knows of the next four bits.

use std::hint::select_unpredictable as select;

use crate::codec::cpu::{Lanes, Simd, all};
use crate::codec::logistic::{error, squash};
use crate::codec::range::BitCoder;

/// Logits are kept this many bits finer than they are used, so that small steps add up.
pub const FINE_BITS: u32 = 2;
/// The low bits of a row's first number count its uses; the others tell whose row it is.
pub const USES: i16 = 15;

/// Four bits are a path through a tree of 15 choices, and a row has a logit for each, at places 1 to
/// 15. It is one vector register wide, so adding a row or teaching it takes a few instructions.
#[derive(Clone, Copy, Default)]
pub struct Row(Lanes);

impl Row {
    /// Adds this row to `sum`, first emptying it unless it belongs to the context with this `tag`.
    /// Returns how often it has been used, and counts this use.
    #[inline(always)]
    pub fn claim(&mut self, simd: Simd, tag: i16, sum: &mut Row) -> usize {
        let is_ours = self.0.0[0] & !USES == tag;
        let uses = select(is_ours, self.0.0[0] & USES, 0);
        let logits = simd.keep(self.0, is_ours);
        self.0 = simd.with(logits, 0, tag | (uses + 1).min(USES));
        sum.0 = simd.add(sum.0, logits);
        uses as usize
    }

    /// Codes four bits with these logits. Returns them, and half the error at each choice on their path.
    #[inline(always)]
    pub fn code(&self, simd: Simd, coder: &mut impl BitCoder, nibble: u8) -> (u8, Row) {
        let (mut errors, mut node) = (Lanes::default(), 1);
        for place in (0..4).rev() {
            let p = squash(i32::from(self.0.0[node & 15]) >> FINE_BITS);
            let bit = coder.code(p as u32, nibble >> place & 1 == 1);
            errors = simd.with(errors, node & 15, (error(p, bit) >> 1) as i16);
            node = 2 * node + usize::from(bit);
        }
        (node as u8 & 15, Row(errors))
    }

    /// Moves each logit by its error times `rate` / 2^15, rounded.
    #[inline(always)]
    pub fn learn(&mut self, simd: Simd, errors: &Row, rate: i16) {
        self.0 = simd.add(self.0, simd.scale(errors.0, all(rate)));
    }
}
