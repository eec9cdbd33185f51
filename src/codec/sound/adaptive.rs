//! Adaptive filters, which predict the errors of the fitted predictor from the errors before them.
//!
//! A filter stores no weights. Encoder and decoder both learn them, with a step against each error
//! that is scaled by the power of the inputs: normalised least mean squares. So it can afford hundreds
//! of taps, and resolves the partials of a note, which the 32 of a fitted predictor blur together.
//! Filters form a cascade, in which each takes what the one before has left.

use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::vectorised;
use crate::error::ensure;

/// Taps come in multiples of this.
const BATCH: usize = 16;
const MAX_BATCHES: u64 = 128;
const MAX_FILTERS: u64 = 4;
const RATE_BITS: u32 = 10;

/// Inputs are clamped to this, so that the sum of their squares fits a word.
const MAX_INPUT: i32 = 1 << 24;
/// A weight learns with so many bits after the point, and predicts with fewer.
const LEARNING_BITS: u32 = 44;
const PREDICTING_BITS: u32 = 20;
/// So many inputs are taken in before the latest are moved back to the start of their buffer.
const RUN: usize = 4096;

#[derive(Clone, Copy)]
pub struct Filter {
    pub taps: usize,
    /// The share of each error that a step takes away, in 2^[`RATE_BITS`]ths.
    pub rate: i64,
}

pub fn write_cascade(filters: &[Filter], bits: &mut BitWriter) {
    bits.put_gamma(filters.len() as u64 + 1);
    for filter in filters {
        bits.put_gamma((filter.taps / BATCH) as u64);
        bits.put(filter.rate as u64, RATE_BITS);
    }
}

pub fn read_cascade(bits: &mut BitReader) -> Result<Vec<Filter>> {
    let count = bits.gamma()? - 1;
    ensure!(count <= MAX_FILTERS, "a channel has {count} filters");

    let mut filters = Vec::new();
    for _ in 0..count {
        let batches = bits.gamma()?;
        ensure!(batches <= MAX_BATCHES, "a filter has {batches} times {BATCH} taps");
        filters.push(Filter { taps: batches as usize * BATCH, rate: bits.get(RATE_BITS) as i64 });
    }
    Ok(filters)
}

impl Filter {
    /// Replaces `values` by the errors of its predictions.
    pub fn subtract(self, values: &mut [i32]) {
        let mut state = State::new(self);
        vectorised(
            #[inline(always)]
            |_| {
                for value in values {
                    let error = value.wrapping_sub(state.predict());
                    state.take_in(*value, error);
                    *value = error;
                }
            },
        );
    }

    /// Replaces `errors` by the values that had them.
    pub fn restore(self, errors: &mut [i32]) {
        let mut state = State::new(self);
        vectorised(
            #[inline(always)]
            |_| {
                for error in errors {
                    let value = error.wrapping_add(state.predict());
                    state.take_in(value, *error);
                    *error = value;
                }
            },
        );
    }
}

struct State {
    filter: Filter,
    /// For the oldest input first.
    weights: Vec<i64>,
    /// They fit 32 bits, but vector multiplications want them this far apart.
    inputs: Vec<i64>,
    /// Where the next input goes.
    end: usize,
    /// The sum of the squares of the inputs in reach.
    power: i64,
    /// The step that the weights have yet to take, for each unit of their inputs.
    gain: i32,
}

impl State {
    fn new(filter: Filter) -> State {
        let end = filter.taps + 1;
        let weights = vec![0; filter.taps];
        State { filter, weights, inputs: vec![0; end + RUN], end, power: 0, gain: 0 }
    }

    /// Takes the last step and predicts the next value, in one pass over the weights.
    #[inline(always)]
    fn predict(&mut self) -> i32 {
        let taps = self.filter.taps;
        let before = &self.inputs[self.end - taps - 1..][..taps];
        let now = &self.inputs[self.end - taps..][..taps];

        let mut sum: i64 = 1 << (PREDICTING_BITS - 1);
        for ((weight, &before), &now) in self.weights.iter_mut().zip(before).zip(now) {
            *weight = weight.wrapping_add(i64::from(self.gain) * low_half(before));
            let short = low_half(*weight >> (LEARNING_BITS - PREDICTING_BITS));
            sum = sum.wrapping_add(short * low_half(now));
        }
        (sum >> PREDICTING_BITS) as i32
    }

    #[inline(always)]
    fn take_in(&mut self, value: i32, error: i32) {
        let taps = self.filter.taps;
        let error = i64::from(error.clamp(-MAX_INPUT, MAX_INPUT));
        // With the error counted in, the first sample after a silence cannot throw the weights far off.
        let power = self.power + taps as i64 + error * error;
        let gain = (error << (LEARNING_BITS - RATE_BITS)) / power * self.filter.rate;
        self.gain = gain.clamp(i32::MIN.into(), i32::MAX.into()) as i32;

        if self.end == self.inputs.len() {
            self.inputs.copy_within(RUN.., 0);
            self.end -= RUN;
        }
        let newest = i64::from(value.clamp(-MAX_INPUT, MAX_INPUT));
        let oldest = self.inputs[self.end - taps];
        self.power += newest * newest - oldest * oldest;
        self.inputs[self.end] = newest;
        self.end += 1;
    }
}

/// The low 32 bits, as a signed number. Two of these make a product that vectors have an instruction for.
#[inline(always)]
pub fn low_half(number: i64) -> i64 {
    i64::from(number as i32)
}
