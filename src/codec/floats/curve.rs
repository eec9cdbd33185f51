//! How errors are distributed, in units of their expected spread. The encoder counts them and stores
//! the curve, so it suits bell shapes and long tails alike.
//!
//! An error `e` lies at the place `e / (e + 2 * spread)`, which is between 0 and 1. That range is cut
//! into equal steps, and within a step all places are equally likely.

use super::model::Expected;
use crate::Result;
use crate::error::ensure;

pub const STEPS: usize = 64;
const PLACE_BITS: u32 = 24;
const STEP_BITS: u32 = PLACE_BITS - STEPS.ilog2();

#[inline(always)]
fn place(error: u64, spread: i64) -> u64 {
    (error << PLACE_BITS) / (error + 2 * spread as u64)
}

/// The step that `value` falls in.
#[inline(always)]
pub fn step_of(value: i64, expected: Expected) -> usize {
    (place(value.abs_diff(expected.centre), expected.spread) >> STEP_BITS) as usize
}

/// What is stored of steps with these counts: their square roots, scaled to fit a byte.
pub fn heights(counts: &[u64; STEPS]) -> [u8; STEPS] {
    const TOP: u64 = u8::MAX as u64;

    let largest = counts.iter().copied().max().unwrap_or(0).max(1);
    counts.map(|count| (4 * TOP * TOP * count).div_ceil(largest).isqrt().div_ceil(2) as u8)
}

pub struct Curve {
    /// The slots for errors of one sign up to the start of each step, and up to the end of the last.
    slots: [u64; STEPS + 1],
}

impl Curve {
    /// One that gives `half` slots to the errors of each sign.
    pub fn new(heights: &[u8; STEPS], half: u64) -> Result<Curve> {
        let mut sums = [0; STEPS + 1];
        for (step, &height) in heights.iter().enumerate() {
            sums[step + 1] = sums[step] + u64::from(height).pow(2);
        }
        let total = sums[STEPS];
        ensure!(total > 0, "its curve is empty");
        Ok(Curve { slots: sums.map(|sum| sum * half / total) })
    }

    /// The slots of all values below `value`.
    #[inline(always)]
    pub fn slots_below(&self, value: i64, expected: Expected) -> u64 {
        let place = place(value.abs_diff(expected.centre), expected.spread);
        let step = (place >> STEP_BITS) as usize % STEPS;
        let within = place % (1 << STEP_BITS);
        let rise = self.slots[step + 1] - self.slots[step];
        let slots = self.slots[step] + ((rise * within) >> STEP_BITS);

        let half = self.slots[STEPS];
        std::hint::select_unpredictable(value < expected.centre, half - slots, half + slots)
    }
}
