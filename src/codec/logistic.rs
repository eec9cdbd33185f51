//! Probabilities as logits: ln(p / (1 - p)), in 256ths. Evidence from several sources adds up in
//! this form, which is what every adaptive model here relies on.

use super::cpu::{Lanes, Simd, all};
use super::range::PROBABILITY_BITS;

pub const ONE: i32 = 1 << PROBABILITY_BITS;
/// Logits reach from -12 to 12, a little beyond what 16 bits of probability can show.
pub const MAX_LOGIT: i32 = 12 * 256 - 1;

/// e^(-1/256), out of 2^32.
const STEP: u64 = 4_278_222_805;

/// By logit plus [`MAX_LOGIT`].
static SQUASH: [u16; 2 * MAX_LOGIT as usize + 1] = {
    let (mut table, mut odds_against, mut logit) = ([0; 2 * MAX_LOGIT as usize + 1], 1u64 << 32, 0);
    while logit <= MAX_LOGIT as usize {
        let p = ((ONE as u64) << 32) / ((1 << 32) + odds_against);
        table[MAX_LOGIT as usize + logit] = p as u16;
        table[MAX_LOGIT as usize - logit] = (ONE as u64 - p) as u16;
        (odds_against, logit) = ((odds_against * STEP) >> 32, logit + 1);
    }
    table
};

/// The probability that a logit stands for, from 1 to [`ONE`] - 1.
#[inline(always)]
pub fn squash(logit: i32) -> i32 {
    SQUASH[(logit.clamp(-MAX_LOGIT, MAX_LOGIT) + MAX_LOGIT) as usize].into()
}

/// The logits of probabilities out of 4096, from -2031 to 2031: near enough for a mixer to weigh.
#[inline(always)]
pub fn stretch(simd: Simd, p: Lanes) -> Lanes {
    let ones = simd.add(simd.add(p, p), all(1));
    simd.scale(simd.sub(log(simd, ones), log(simd, simd.sub(all(8192), ones))), all(20_000))
}

/// The base-2 logarithm in 256ths. A parabola bends the straight pieces of the rough one into shape.
#[inline(always)]
fn log(simd: Simd, numbers: Lanes) -> Lanes {
    let rough = simd.rough_log(numbers);
    let fraction = simd.and(rough, all(255));
    simd.add(rough, simd.scale(simd.mul(fraction, simd.sub(all(256), fraction)), all(44)))
}

/// How far off the probability `p` of a 1 was.
#[inline(always)]
pub fn error(p: i32, bit: bool) -> i32 {
    i32::from(bit) * ONE - p
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn squash_is_the_logistic_function() {
        for logit in -4000..4000 {
            let exact = f64::from(ONE) / (1.0 + (-f64::from(logit) / 256.0).exp());
            assert!(
                (f64::from(squash(logit)) - exact).abs() < 1.01
                    && (1..ONE).contains(&squash(logit))
            );
        }
    }
}
