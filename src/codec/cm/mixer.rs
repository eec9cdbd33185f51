//! Turning many opinions into one. Several mixers each weigh all inputs, with weights picked by some
//! view of the situation; a last one weighs their answers. All learn by stepping against their error.

use crate::codec::cpu::{Lanes, Simd, all};
use crate::codec::logistic::{error, squash};

pub const MIXERS: usize = 4;
/// Weights are out of 2 to these powers.
const WEIGHT_BITS: u32 = 14;
const FINAL_BITS: u32 = 16;

pub type Inputs = [Lanes; 2];

pub struct Network {
    weights: Vec<Inputs>,
    final_weights: Vec<[i32; MIXERS]>,
    rate: i32,
    final_rate: i32,
    /// What the last prediction used and came to.
    chosen: [usize; MIXERS],
    final_chosen: usize,
    answers: [i32; MIXERS],
    logit: i32,
}

impl Network {
    /// With `sets` of weights for `inputs` inputs, and `final_sets` for the last mixer.
    pub fn new(
        sets: usize,
        final_sets: usize,
        inputs: usize,
        rate: i32,
        final_rate: i32,
    ) -> Network {
        let weight = ((3 << WEIGHT_BITS) / 2 / inputs) as i16;
        Network {
            weights: vec![[all(weight); 2]; sets],
            final_weights: vec![[(1 << FINAL_BITS) / MIXERS as i32; MIXERS]; final_sets],
            rate,
            final_rate,
            chosen: [0; MIXERS],
            final_chosen: 0,
            answers: [0; MIXERS],
            logit: 0,
        }
    }

    /// The logit for a 1.
    #[inline(always)]
    pub fn predict(
        &mut self,
        simd: Simd,
        inputs: &Inputs,
        chosen: [usize; MIXERS],
        final_chosen: usize,
    ) -> i32 {
        let (final_weights, mut sum) = (self.final_weights[final_chosen], 0);
        for mixer in 0..MIXERS {
            self.answers[mixer] =
                (simd.dot(inputs, &self.weights[chosen[mixer]]) >> WEIGHT_BITS).clamp(-3071, 3071);
            sum += i64::from(self.answers[mixer]) * i64::from(final_weights[mixer]);
        }
        (self.chosen, self.final_chosen, self.logit) =
            (chosen, final_chosen, (sum >> FINAL_BITS).clamp(-3071, 3071) as i32);
        self.logit
    }

    #[inline(always)]
    pub fn learn(&mut self, simd: Simd, inputs: &Inputs, bit: bool) {
        let final_step = (error(squash(self.logit), bit) * self.final_rate) >> 6;
        for mixer in 0..MIXERS {
            let step = all(((error(squash(self.answers[mixer]), bit) * self.rate) >> 9) as i16);
            let weights = &mut self.weights[self.chosen[mixer]];
            *weights = [
                simd.add(weights[0], simd.scale(inputs[0], step)),
                simd.add(weights[1], simd.scale(inputs[1], step)),
            ];
            let weight = &mut self.final_weights[self.final_chosen][mixer];
            *weight = weight.wrapping_add((self.answers[mixer] * final_step + (1 << 15)) >> 16);
        }
    }
}
