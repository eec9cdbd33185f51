//! How large a model an encoder fits, and how carefully.

use crate::codec::tuning::Effort;

#[derive(Clone, Copy)]
pub struct Recipe {
    /// It suits channels of at least so many samples. A larger model would not earn its bytes.
    min_samples: usize,
    pub predictors: usize,
    /// The taps in the channel itself, in each of those before it, and in the slice before.
    pub own_taps: usize,
    pub channel_taps: [usize; 3],
    pub slice_taps: usize,
    /// Weights are rounded to so many bits after the point.
    pub weight_bits: u32,
    pub levels_per_octave: u8,
    pub splits_by_fraction: bool,
    /// Predictors are fitted to one sample in this many, in so many runs and rounds.
    pub fits_one_in: usize,
    pub min_runs: usize,
    pub max_runs: usize,
    pub rounds: usize,
}

const QUICK: Recipe = Recipe {
    min_samples: 0,
    predictors: 1,
    own_taps: 4,
    channel_taps: [4, 0, 0],
    slice_taps: 4,
    weight_bits: 6,
    levels_per_octave: 1,
    splits_by_fraction: false,
    fits_one_in: 256,
    min_runs: 64,
    max_runs: 256,
    rounds: 1,
};

const TINY: Recipe =
    Recipe { own_taps: 6, channel_taps: [5, 3, 0], min_runs: 256, rounds: 2, ..QUICK };

const SMALL: Recipe =
    Recipe { min_samples: 8 << 10, predictors: 2, own_taps: 10, levels_per_octave: 2, ..TINY };

const NORMAL: Recipe = Recipe {
    min_samples: 60 << 10,
    predictors: 4,
    own_taps: 18,
    channel_taps: [9, 5, 0],
    slice_taps: 13,
    weight_bits: 8,
    levels_per_octave: 3,
    splits_by_fraction: true,
    fits_one_in: 32,
    min_runs: 768,
    max_runs: 1600,
    rounds: 4,
};

const BEST: Recipe = Recipe {
    predictors: 8,
    own_taps: 24,
    channel_taps: [21, 13, 5],
    slice_taps: 25,
    levels_per_octave: 4,
    fits_one_in: 4,
    min_runs: 6000,
    max_runs: 10_000,
    rounds: 10,
    ..NORMAL
};

/// The recipes to try on channels of so many samples.
pub fn recipes(effort: Effort, samples: usize) -> Vec<Recipe> {
    let suited = [NORMAL, SMALL].into_iter().find(|recipe| samples >= recipe.min_samples);
    let normal = suited.unwrap_or(TINY);
    match effort {
        Effort::Quick => vec![QUICK],
        Effort::Normal => vec![normal],
        Effort::Best if samples >= NORMAL.min_samples => vec![normal, BEST],
        Effort::Best => vec![TINY, SMALL, NORMAL],
    }
}

/// How many cells a segment has at most. Quick ones stay in the cache; the others share a model
/// among more samples, and are the same so that the best effort can fall back on the normal one.
pub fn segment_cells(effort: Effort) -> usize {
    if effort == Effort::Quick { 1 << 19 } else { 1 << 21 }
}
