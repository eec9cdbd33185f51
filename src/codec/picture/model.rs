//! How the samples of one channel are predicted and their contexts formed. All of it is stored, so
//! an encoder is free to choose.

use super::wavefront::REACH;
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::error::ensure;

/// Weights are out of 2 to this power.
pub const WEIGHT_BITS: u32 = 12;
/// The things that tell how large an error to expect.
pub const CLUES: usize = 6;
pub const MAX_FINE_LEVELS: u8 = 22;

/// Where a tap reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// The channel that was coded so many before this one, which is itself 0.
    Channel(usize),
    /// This channel in the slice before.
    Slice,
}

/// A sample that predictors look at.
#[derive(Clone, Copy)]
pub struct Tap {
    pub source: Source,
    pub right: isize,
    pub down: isize,
}

/// The sources that a channel has.
#[derive(Clone, Copy)]
pub struct Sources {
    pub earlier_channels: usize,
    pub has_slices: bool,
}

#[derive(Clone)]
pub struct Model {
    pub taps: Vec<Tap>,
    /// For each of 1, 2, 4 or 8 predictors, the weight of each tap.
    pub predictors: Vec<Vec<i16>>,
    /// How fast a predictor's record follows its errors, in 16ths.
    pub rate: u8,
    /// How fast a predictor loses its say as its record falls behind the best.
    pub sharpness: u8,
    /// What each clue adds to the expected error, in 128ths.
    pub clue_weights: [u8; CLUES],
    /// The base-2 logarithm of what is added to every expected error.
    pub floor_bits: u8,
    /// The levels of context for each doubling of the expected error, from 1 to 4.
    pub levels_per_octave: u8,
    /// The lowest levels are split by how far the prediction lies from a whole number.
    pub fine_levels: u8,
}

const SPAN: usize = 2 * REACH + 1;
const SLICE_ID: usize = 4;

impl Tap {
    fn id(self) -> u64 {
        let source = match self.source {
            Source::Channel(back) => back,
            Source::Slice => SLICE_ID,
        };
        let column = REACH.wrapping_add_signed(self.right);
        let row = REACH.wrapping_add_signed(self.down);
        ((source * SPAN + row) * SPAN + column) as u64
    }

    fn of_id(id: usize, sources: Sources) -> Result<Tap> {
        let right = (id % SPAN) as isize - REACH as isize;
        let down = (id / SPAN % SPAN) as isize - REACH as isize;
        let (source, is_known) = match id / SPAN / SPAN {
            0 => (Source::Channel(0), (down, right) < (0, 0)),
            SLICE_ID => (Source::Slice, sources.has_slices),
            back => (Source::Channel(back), back <= sources.earlier_channels),
        };
        ensure!(is_known, "a predictor looks at a sample that is not known");
        Ok(Tap { source, right, down })
    }
}

impl Model {
    pub fn write(&self, bits: &mut BitWriter) {
        bits.put(self.taps.len() as u64, 6);
        for tap in &self.taps {
            bits.put(tap.id(), 8);
        }

        let weights = self.predictors.iter().flatten();
        let all_bits = weights.clone().fold(1 << WEIGHT_BITS, |bits, &weight| bits | weight);
        let unused_bits = all_bits.trailing_zeros();
        bits.put(self.predictors.len().ilog2().into(), 2);
        bits.put(unused_bits.into(), 4);
        for &weight in weights {
            bits.put_signed((weight >> unused_bits).into());
        }

        bits.put(self.rate.into(), 4);
        bits.put(self.sharpness.into(), 8);
        for weight in self.clue_weights {
            bits.put(weight.into(), 7);
        }
        bits.put(self.floor_bits.into(), 3);
        bits.put(u64::from(self.levels_per_octave - 1), 2);
        bits.put(self.fine_levels.into(), 5);
    }

    pub fn read(bits: &mut BitReader, sources: Sources) -> Result<Model> {
        let mut taps = Vec::new();
        for _ in 0..bits.get(6) {
            taps.push(Tap::of_id(bits.get(8) as usize, sources)?);
        }

        let mut predictors = vec![vec![0; taps.len()]; 1 << bits.get(2)];
        let unused_bits = bits.get(4);
        for weight in predictors.iter_mut().flatten() {
            let wide = bits.signed()?.saturating_mul(1 << unused_bits);
            ensure!(i16::try_from(wide).is_ok(), "a predictor's weight is too large");
            *weight = wide as i16;
        }

        let model = Model {
            taps,
            predictors,
            rate: bits.get(4) as u8,
            sharpness: bits.get(8) as u8,
            clue_weights: [(); CLUES].map(|()| bits.get(7) as u8),
            floor_bits: bits.get(3) as u8,
            levels_per_octave: bits.get(2) as u8 + 1,
            fine_levels: bits.get(5) as u8,
        };
        ensure!(model.fine_levels <= MAX_FINE_LEVELS, "it has too many contexts");
        Ok(model)
    }
}
