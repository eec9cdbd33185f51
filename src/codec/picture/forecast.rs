//! From what a model has gathered around a sample to what its coder needs: the likeliest sample, and
//! a context.
//!
//! A cell holds its sample in its top bits, so the bits below are room for the fraction of a guess,
//! and clamping a guess to 16 bits keeps it within the samples' range.

use super::model::{CLUES, Model};
use crate::codec::cpu::wide::Wide;
use crate::codec::cpu::{Lanes, Simd, all};

/// What a model expects of the samples of one step.
pub struct Forecast {
    /// Context 0 is that of padding.
    pub contexts: Lanes,
    /// The nearest samples, and all ones where the guesses lie above those.
    rounded: Lanes,
    is_above: Lanes,
    fraction_bits: u32,
    unit: Lanes,
}

impl Forecast {
    /// How far down the list of likely samples those in `cells` are: 0 for the nearest, 1 for the
    /// second nearest, and so on, in turn to either side.
    #[inline(always)]
    pub fn ranks(&self, simd: Simd, cells: Lanes) -> Lanes {
        let errors = negate_where(simd, self.is_above, simd.wrapping_sub(cells, self.rounded));
        let errors = simd.shift(errors, self.fraction_bits);
        simd.xor(simd.wrapping_add(errors, errors), simd.shift(errors, 15))
    }

    /// Undoes [`Forecast::ranks`].
    #[inline(always)]
    pub fn cells(&self, simd: Simd, ranks: Lanes) -> Lanes {
        let halves = simd.and(simd.shift(ranks, 1), all(i16::MAX));
        let errors = simd.xor(halves, simd.greater(simd.and(ranks, all(1)), all(0)));
        let errors = negate_where(simd, self.is_above, simd.mul(errors, self.unit));
        simd.wrapping_add(self.rounded, errors)
    }
}

/// The numbers of a model, each ready in all lanes.
pub struct Forecaster {
    fraction_bits: u32,
    /// From one sample to the next: that distance, half of it, and how often it goes into 2^15.
    unit: Lanes,
    half_unit: Lanes,
    units_in_half_range: Lanes,
    sharpness: Lanes,
    /// From so far behind the best, a predictor has no say.
    most_behind: Lanes,
    clue_weights: [Lanes; CLUES],
    floor: Lanes,
    log_of_floor: Lanes,
    levels_per_octave: Lanes,
    fine_levels: Lanes,
}

/// The guesses of several predictors, made into one.
pub struct Blend {
    pub guesses: Lanes,
    /// How far the predictors that count are from that.
    pub spread: Lanes,
}

impl Forecaster {
    pub fn new(model: &Model, fraction_bits: u32) -> Forecaster {
        Forecaster {
            fraction_bits,
            unit: all(1 << fraction_bits),
            half_unit: all((1 << fraction_bits) / 2),
            units_in_half_range: all((0x8000u16 >> fraction_bits) as i16),
            sharpness: all(model.sharpness.into()),
            most_behind: all(i16::MAX / i16::from(model.sharpness.max(1))),
            clue_weights: model.clue_weights.map(|weight| all(i16::from(weight) << 8)),
            floor: all(1 << model.floor_bits),
            log_of_floor: all(i16::from(model.floor_bits) << 8),
            levels_per_octave: all(model.levels_per_octave.into()),
            fine_levels: all(model.fine_levels.into()),
        }
    }

    /// A predictor has the less say the further its mean error is above the least, in octaves.
    #[inline(always)]
    pub fn blend<const N: usize>(
        &self,
        simd: Simd,
        guesses: &[Lanes; N],
        errors: &[Lanes; N],
    ) -> Blend {
        /// Says are added up in eighths. This keeps a lone one's share just below 1.
        const WHOLE: u32 = 4094 << 15;

        let mut says = [all(0); N];
        let mut least = all(i16::MAX);
        for (log, &error) in says.iter_mut().zip(errors) {
            *log = simd.rough_log(simd.add(error, all(1)));
            least = simd.min(least, *log);
        }

        let mut total = all(0);
        for say in &mut says {
            let behind = simd.min(simd.sub(*say, least), self.most_behind);
            let root = simd.sub(all(i16::MAX), simd.mul(behind, self.sharpness));
            let square = simd.scale(root, root);
            *say = simd.scale(square, square);
            total = simd.add(total, simd.shift(*say, 3));
        }

        let inverse = simd.narrow(simd.wide_div(Wide::all(WHOLE), simd.widen(total)));
        let mut change = all(0);
        for (share, &guess) in says.iter_mut().zip(guesses) {
            *share = simd.scale(*share, inverse);
            change = simd.add(change, simd.scale(simd.sub(guess, guesses[0]), *share));
        }

        let blended = simd.add(guesses[0], change);
        let mut spread = all(0);
        for (&share, &guess) in says.iter().zip(guesses) {
            spread = simd.add(spread, simd.scale(distance(simd, guess, blended), share));
        }
        Blend { guesses: blended, spread }
    }

    #[inline(always)]
    pub fn forecast(
        &self,
        simd: Simd,
        guesses: Lanes,
        clues: [Lanes; CLUES],
        are_samples: Lanes,
    ) -> Forecast {
        let rounded = simd.and(simd.add(guesses, self.half_unit), simd.sub(all(0), self.unit));
        let is_above = simd.greater(guesses, rounded);
        let fraction = simd.mul(distance(simd, guesses, rounded), self.units_in_half_range);
        let eighths = simd.min(simd.shift(fraction, 12), all(3));

        let mut expected = self.floor;
        for (&clue, &weight) in clues.iter().zip(&self.clue_weights) {
            expected = simd.add(expected, simd.scale(clue, weight));
        }
        let octaves = simd.sub(simd.rough_log(expected), self.log_of_floor);
        let level = simd.shift(simd.mul(octaves, self.levels_per_octave), 8);

        let first = simd.add(level, simd.mul(simd.min(level, self.fine_levels), all(3)));
        let within = simd.and(eighths, simd.greater(self.fine_levels, level));
        let contexts = simd.and(simd.add(simd.add(within, all(1)), first), are_samples);
        Forecast { contexts, rounded, is_above, fraction_bits: self.fraction_bits, unit: self.unit }
    }
}

/// `|a - b|`, clamped.
#[inline(always)]
pub fn distance(simd: Simd, a: Lanes, b: Lanes) -> Lanes {
    simd.sub(simd.max(a, b), simd.min(a, b))
}

#[inline(always)]
fn negate_where(simd: Simd, mask: Lanes, values: Lanes) -> Lanes {
    simd.wrapping_sub(simd.xor(values, mask), mask)
}
