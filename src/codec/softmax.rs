//! An adaptive model for 16 symbols, which takes one step where a binary model takes four.
//!
//! Each of several contexts has a row of logits, one for each symbol. The rows are added, and the sums
//! raised to weights, which share out the slots of the coder. After coding, each row takes a step
//! against the error, so it learns what the others lack. A row is one vector register wide, and no
//! part of this branches.

use super::cpu::{Lanes, Simd, all};
use super::rans::{SLOTS, SYMBOLS, SymbolCoder};

/// A symbol whose logit is d below the largest weighs (1 - d / `REACH`)^16 as much: close to an
/// exponential, for four multiplications. With this reach the largest weight is just under 2^12, so
/// that the sum of all fits a lane.
const REACH: u16 = 55_108;
const SQUARINGS: usize = 4;
/// Probabilities are out of this, and each part is worth 8 slots. That leaves a slot for every symbol.
const CERTAIN: i16 = 4093;
const SLOTS_PER_PART: i16 = 8;

/// A stored rate of 1 is a step of this many 2^15ths of the error.
const RATE_UNIT: i16 = 64;
/// At each step a logit keeps this many 2^15ths of itself. Rounding would else let whole rows drift,
/// until they are clamped and mean nothing.
const KEPT: i16 = 32_766;

/// What is added to the ends, so that each symbol has its own slot and the last takes what is left.
const OWN_SLOTS: Lanes = Lanes([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, SLOTS]);

/// For each symbol, the probabilities that would have been right.
static OUTCOMES: [Lanes; SYMBOLS] = {
    let mut outcomes = [all(0); SYMBOLS];
    let mut symbol = 0;
    while symbol < SYMBOLS {
        outcomes[symbol].0[symbol] = CERTAIN;
        symbol += 1;
    }
    outcomes
};

/// What some rows expect together.
#[derive(Clone, Copy, Default)]
pub struct Forecast {
    probabilities: Lanes,
    ends: Lanes,
}

impl Forecast {
    /// From the sums of the rows, for `N` independent symbols. Each step is taken for all of them
    /// before the next, since a processor overlaps only what stands close together.
    #[inline(always)]
    pub fn from_logits<const N: usize>(simd: Simd, logits: [Lanes; N]) -> [Forecast; N] {
        let mut weights = logits;
        for weights in &mut weights {
            *weights = simd.sub_unsigned(all(REACH as i16), simd.below_max(*weights));
        }
        for _ in 0..SQUARINGS {
            for weights in &mut weights {
                *weights = simd.mul_high_unsigned(*weights, *weights);
            }
        }

        let mut sums = weights;
        for sums in &mut sums {
            *sums = simd.running_sums(*sums);
        }

        let mut scales = [all(0); N];
        for at in 0..N {
            let total = u32::from(sums[at].0[SYMBOLS - 1] as u16);
            scales[at] = all((((CERTAIN as u32) << 16) / (total | 1)) as i16);
        }

        let mut forecasts = [Forecast::default(); N];
        for at in 0..N {
            let parts = simd.mul_high_unsigned(sums[at], scales[at]);
            forecasts[at] = Forecast {
                probabilities: simd.mul_high_unsigned(weights[at], scales[at]),
                ends: simd.add(simd.mul(parts, all(SLOTS_PER_PART)), OWN_SLOTS),
            };
        }
        forecasts
    }

    #[inline(always)]
    pub fn code(&self, simd: Simd, coder: &mut impl SymbolCoder, symbol: usize) -> usize {
        coder.symbol(simd, &self.ends, symbol) % SYMBOLS
    }

    /// How far off each probability was, now that `symbol` has come.
    #[inline(always)]
    pub fn errors(&self, simd: Simd, symbol: usize) -> Lanes {
        simd.sub(OUTCOMES[symbol], self.probabilities)
    }
}

/// A rate as blocks store it, made ready for [`learn`].
pub fn rate(stored: u8) -> Lanes {
    all(RATE_UNIT * i16::from(stored))
}

/// Moves each logit of `row` by its error times `rate` / 2^15.
#[inline(always)]
pub fn learn(simd: Simd, row: &mut Lanes, errors: Lanes, rate: Lanes) {
    forget_and_learn(simd, row, errors, rate, all(KEPT));
}

/// As [`learn`], for a row whose logits keep only `kept` 2^15ths of themselves.
#[inline(always)]
pub fn forget_and_learn(simd: Simd, row: &mut Lanes, errors: Lanes, rate: Lanes, kept: Lanes) {
    *row = simd.add(simd.scale(*row, kept), simd.scale(errors, rate));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu::vectorised;
    use crate::codec::rans::Encoder;
    use crate::testing::Rng;

    #[test]
    fn any_logits_leave_every_symbol_a_slot() {
        let mut rng = Rng::with_seed(1);
        for round in 0..20_000 {
            let common = rng.i16(..);
            let logit = |_| [i16::MIN, i16::MAX, rng.i16(..), common][rng.usize(round % 4..4)];
            let logits = Lanes(std::array::from_fn(logit));

            let [Forecast { ends, .. }] = vectorised(|simd| Forecast::from_logits(simd, [logits]));
            assert!(ends.0[0] > 0 && ends.0.is_sorted_by(|a, b| a < b), "{logits:?}");
            assert_eq!(ends.0[SYMBOLS - 1], SLOTS);
        }
    }

    #[test]
    fn a_row_stays_near_the_entropy_of_a_long_source() {
        const COUNT: usize = 1_000_000;

        let mut rng = Rng::with_seed(1);
        let mut row = all(0);
        let mut encoder = Encoder::default();
        vectorised(|simd| {
            for _ in 0..COUNT {
                // Each symbol is half as likely as the one before, which makes 2 bits.
                let symbol = (rng.u16(..) | 1 << 15).trailing_zeros() as usize;
                let [forecast] = Forecast::from_logits(simd, [row]);
                forecast.code(simd, &mut encoder, symbol);
                encoder.refill();
                learn(simd, &mut row, forecast.errors(simd, symbol), rate(20));
            }
        });
        let bits = 8.0 * encoder.finish().len() as f64 / COUNT as f64;
        assert!((1.99..2.05).contains(&bits), "{bits}");
    }
}
