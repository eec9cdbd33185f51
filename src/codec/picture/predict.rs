//! Running a model over a channel, for encoder and decoder alike.

use std::array::from_fn;

use super::forecast::{Blend, Forecast, Forecaster, distance};
use super::model::{CLUES, Model, Source, WEIGHT_BITS};
use super::sheets::{Offset, Pen, Sheets, Trails};
use super::wavefront::{Cursor, LANES, Plane, Wavefront};
use crate::codec::cpu::wide::Sums;
use crate::codec::cpu::{Lanes, Simd, all, vectorised};

/// How fast the mean of the errors over a wider area follows them, out of 2^15.
const WIDE_RATE: i16 = 1 << 12;

/// The channels of some rows, and how wrong the predictions were in the latest two.
pub struct Canvas {
    pub front: Wavefront,
    pub samples: Sheets,
    errors: Sheets,
}

/// One of the channels of a canvas.
#[derive(Clone, Copy)]
pub struct Channel {
    pub sheet: usize,
    /// The bits of a cell that lie below its sample.
    pub fraction_bits: u32,
}

/// One direction of coding.
pub trait Coder {
    /// Whether the canvas lacks the samples.
    const IS_DECODER: bool;

    /// Codes the cells of a step, and returns them. For a decoder `cells` mean nothing.
    fn code(&mut self, simd: Simd, forecast: &Forecast, cells: Lanes) -> Lanes;
}

/// Two taps, and their weights in each of `N` predictors.
struct Pair<const N: usize> {
    offsets: [Offset; 2],
    weights: [[i16; 2]; N],
}

impl Canvas {
    pub fn new(front: Wavefront, channels: usize) -> Canvas {
        let errors = Sheets::new(front, channels.min(2));
        Canvas { front, samples: Sheets::new(front, channels), errors }
    }

    pub fn memory(front: Wavefront, channels: usize) -> usize {
        Sheets::memory(front, channels + channels.min(2))
    }

    /// Fills a channel with the values of `plane`, less `offset`.
    pub fn paint(&mut self, channel: Channel, plane: &Plane, offset: i16) {
        vectorised(
            #[inline(always)]
            |simd| {
                let mut cursor = Cursor::new(self.front);
                let mut pen = self.samples.pen(channel.sheet);
                let offset = all(offset);
                let unit = all(1 << channel.fraction_bits);

                for first in (0..self.front.steps()).step_by(LANES) {
                    for &values in &plane.steps(simd, first) {
                        let cells = simd.mul(simd.wrapping_sub(values, offset), unit);
                        pen.put(simd, cursor.advance(simd), simd.xor(cells, all(i16::MIN)));
                    }
                }
            },
        );
    }

    /// Undoes [`Canvas::paint`].
    pub fn copy(&mut self, channel: Channel, offset: i16, plane: &mut Plane) {
        vectorised(
            #[inline(always)]
            |simd| {
                let mut pen = self.samples.pen(channel.sheet);
                let middle =
                    all(((0x8000u16 >> channel.fraction_bits) as i16).wrapping_add(offset));

                for first in (0..self.front.steps()).step_by(LANES) {
                    let mut steps = [all(0); LANES];
                    for values in &mut steps {
                        let levels = simd.shift(pen.lanes(Offset::HERE), channel.fraction_bits);
                        *values = simd.wrapping_add(levels, middle);
                        pen.skip();
                    }
                    plane.set_steps(simd, first, &steps);
                }
            },
        );
    }

    /// Where `model`'s taps are, seen from `sheet`.
    pub fn offsets(&self, model: &Model, sheet: usize) -> Vec<Offset> {
        let mut offsets = Vec::new();
        for tap in &model.taps {
            let offset = Offset::to(tap.right, tap.down);
            offsets.push(match tap.source {
                Source::Channel(back) => self.samples.across(offset, sheet, sheet - back),
                Source::Slice => offset.steps_back(self.front.slice_steps().unwrap_or(0)),
            });
        }
        offsets
    }

    /// Takes `coder` through a channel. The one before it must have been run last.
    pub fn run(&mut self, channel: Channel, model: &Model, coder: &mut impl Coder) {
        match model.predictors.len() {
            1 => self.run_with::<1, _>(channel, model, coder),
            2 => self.run_with::<2, _>(channel, model, coder),
            4 => self.run_with::<4, _>(channel, model, coder),
            _ => self.run_with::<8, _>(channel, model, coder),
        }
    }

    fn run_with<const N: usize, C: Coder>(
        &mut self,
        channel: Channel,
        model: &Model,
        coder: &mut C,
    ) {
        let pairs = pair_up::<N>(&self.offsets(model, channel.sheet), &model.predictors);
        let reference = self.reference_errors(channel.sheet);
        let forecaster = Forecaster::new(model, channel.fraction_bits);

        vectorised(
            #[inline(always)]
            |simd| {
                let mut cursor = Cursor::new(self.front);
                let mut samples = self.samples.pen(channel.sheet);
                let mut errors = self.errors.pen(channel.sheet % 2);
                let mut records = Trails::<N>::new(self.front);
                let mut wide_errors = Trails::<1>::new(self.front);
                let rate = all(i16::from(model.rate) << 11);

                for _ in 0..self.front.steps() {
                    let cells = cursor.advance(simd);
                    let mut guesses = guess(simd, &samples, &pairs);
                    let means = records.means(simd);
                    let blend = if N > 1 {
                        forecaster.blend(simd, &guesses, &means)
                    } else {
                        Blend { guesses: guesses[0], spread: all(0) }
                    };

                    let wide = wide_errors.means(simd);
                    let clues = clues(simd, &errors, reference, wide[0], blend.spread);
                    let forecast =
                        forecaster.forecast(simd, blend.guesses, clues, cells.are_samples);
                    let actual = coder.code(simd, &forecast, samples.lanes(Offset::HERE));
                    if C::IS_DECODER {
                        samples.put(simd, cells, actual);
                    } else {
                        samples.skip();
                    }

                    let error = distance(simd, actual, blend.guesses);
                    errors.put(simd, cells, error);
                    wide_errors.put(simd, cells, &wide, &[error], all(WIDE_RATE));
                    if N > 1 {
                        for guess in &mut guesses {
                            *guess = distance(simd, actual, *guess);
                        }
                        records.put(simd, cells, &means, &guesses, rate);
                    }
                }
            },
        );
    }

    /// Where the errors of the same pixel are: in the channel before, or else in the slice before.
    fn reference_errors(&self, sheet: usize) -> Option<Offset> {
        match sheet.checked_sub(1) {
            Some(before) => Some(self.errors.across(Offset::HERE, sheet % 2, before % 2)),
            None => self.front.slice_steps().map(|steps| Offset::HERE.steps_back(steps)),
        }
    }
}

#[inline(always)]
fn guess<const N: usize>(simd: Simd, samples: &Pen, pairs: &[Pair<N>]) -> [Lanes; N] {
    let mut sums = [Sums::all(1 << (WEIGHT_BITS - 1)); N];
    for pair in pairs {
        let first = samples.lanes(pair.offsets[0]);
        let second = samples.lanes(pair.offsets[1]);
        for (sum, &weights) in sums.iter_mut().zip(&pair.weights) {
            *sum = simd.add_products(*sum, first, second, weights);
        }
    }

    let mut guesses = [all(0); N];
    for (guess, sum) in guesses.iter_mut().zip(sums) {
        *guess = simd.shift_sums(sum, WEIGHT_BITS);
    }
    guesses
}

#[inline(always)]
fn clues(
    simd: Simd,
    errors: &Pen,
    reference: Option<Offset>,
    wide: Lanes,
    spread: Lanes,
) -> [Lanes; CLUES] {
    let sides = errors.mean(simd, Offset::HERE, Offset::LEFT, Offset::ABOVE);
    let corners = errors.mean(simd, Offset::HERE, Offset::ABOVE_LEFT, Offset::ABOVE_RIGHT);

    let mut same_pixel = all(0);
    let mut ahead = all(0);
    if let Some(reference) = reference {
        same_pixel = errors.lanes(reference);
        ahead = errors.mean(simd, reference, Offset::RIGHT, Offset::BELOW);
    }
    [same_pixel, ahead, corners, wide, sides, spread]
}

fn pair_up<const N: usize>(offsets: &[Offset], predictors: &[Vec<i16>]) -> Vec<Pair<N>> {
    let pair = |first: usize| Pair {
        offsets: [first, first + 1].map(|tap| offsets[tap.min(offsets.len() - 1)]),
        weights: from_fn(|at| [first, first + 1].map(|tap| *predictors[at].get(tap).unwrap_or(&0))),
    };
    (0..offsets.len()).step_by(2).map(pair).collect()
}
