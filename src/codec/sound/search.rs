//! An encoder's choices for one channel: where its spans end, their predictors, and its filters.

use std::ops::Range;

use super::adaptive::Filter;
use super::fit::{Reach, fit};
use super::pcm::unused_bits;
use super::plane::Plane;
use super::predictor::{MAX_OWN_TAPS, MAX_PARTNER_TAPS, Predictor};
use crate::codec::cpu::vectorised;
use crate::codec::entropy::log2;

/// A span has this many samples, doubled a few times. The last stops with its segment.
pub const MIN_SPAN: usize = 256;

/// How hard to look.
pub struct Search {
    reach: Reach,
    /// A span starts out with the most doublings, and is halved while that gains.
    most_doublings: u32,
    fewest_doublings: u32,
    /// For each place in the cascade, the filters to try there.
    cascade: &'static [&'static [Filter]],
}

pub const NORMAL: Search = Search {
    reach: Reach { own: MAX_OWN_TAPS, partner: 7 },
    most_doublings: 3,
    fewest_doublings: 3,
    cascade: &[],
};

pub const BEST: Search = Search {
    reach: Reach { own: MAX_OWN_TAPS, partner: MAX_PARTNER_TAPS },
    most_doublings: 5,
    fewest_doublings: 2,
    cascade: &[
        &[Filter { taps: 256, rate: 24 }, Filter { taps: 256, rate: 80 }],
        &[Filter { taps: 16, rate: 5 }],
    ],
};

pub struct Span {
    pub doublings: u32,
    pub predictor: Predictor,
}

/// A channel, with what has been chosen for it so far.
struct Channel<'a> {
    search: &'a Search,
    own: &'a Plane,
    partner: Option<&'a Plane>,
    errors: &'a mut [i32],
    spans: Vec<Span>,
}

impl Search {
    /// Cuts `own` into spans, and fills `errors` with what their predictors leave.
    pub fn predict(&self, own: &Plane, partner: Option<&Plane>, errors: &mut [i32]) -> Vec<Span> {
        let mut channel = Channel { search: self, own, partner, errors, spans: Vec::new() };
        let longest = MIN_SPAN << self.most_doublings;

        for start in (0..own.len()).step_by(longest) {
            let range = start..own.len().min(start + longest);
            let rough = Predictor::straight_line(unused_bits(&own.values()[range.clone()]));
            rough.subtract(own, None, range.clone(), &mut channel.errors[range.clone()]);

            if self.most_doublings == self.fewest_doublings {
                let predictor = channel.fit(range);
                channel.spans.push(Span { doublings: self.most_doublings, predictor });
            } else {
                channel.fit_whole_or_halves(range, self.most_doublings);
            }
        }
        channel.spans
    }

    /// Sends `errors` through the filters that make them smaller, and returns those.
    pub fn filter(&self, errors: &mut Vec<i32>) -> Vec<Filter> {
        let mut cascade = Vec::new();
        for rivals in self.cascade {
            let mut best = None;
            let mut least = bits_of(errors);
            for &filter in *rivals {
                let mut left = errors.clone();
                filter.subtract(&mut left);
                let bits = bits_of(&left);
                if bits < least {
                    best = Some((filter, left));
                    least = bits;
                }
            }

            if let Some((filter, left)) = best {
                cascade.push(filter);
                *errors = left;
            }
        }
        cascade
    }
}

impl Channel<'_> {
    /// Replaces the errors in `range`, which guide the fit, by those of the predictor that it gives.
    fn fit_once(&mut self, range: Range<usize>) -> Predictor {
        let errors = &mut self.errors[range.clone()];
        let predictor = fit(self.own, self.partner, range.clone(), self.search.reach, errors);
        predictor.subtract(self.own, self.partner, range, errors);
        predictor
    }

    /// The same, but again where a click or a cut has drawn the fit towards itself. Its errors now
    /// show where that lies, so the next fit makes less of it.
    fn fit(&mut self, range: Range<usize>) -> Predictor {
        const MAX_REFITS: usize = 3;
        /// With fewer bits gained for each sample, the fit has settled.
        const MIN_GAIN: f64 = 0.2;

        let mut predictor = self.fit_once(range.clone());
        for _ in 0..MAX_REFITS {
            if !has_outlier(&self.errors[range.clone()]) {
                break;
            }
            let before = bits_of(&self.errors[range.clone()]);
            predictor = self.fit_once(range.clone());
            if before - bits_of(&self.errors[range.clone()]) < MIN_GAIN * range.len() as f64 {
                break;
            }
        }
        predictor
    }

    /// Adds the spans that cover `range` best, and returns their cost in bits.
    fn fit_whole_or_halves(&mut self, range: Range<usize>, doublings: u32) -> f64 {
        let predictor = self.fit(range.clone());
        let whole = bits_of(&self.errors[range.clone()]) + predictor.stored_bits() as f64;

        if doublings > self.search.fewest_doublings {
            let errors_of_whole = self.errors[range.clone()].to_vec();
            let spans_before = self.spans.len();

            let half = MIN_SPAN << (doublings - 1);
            let mut halves = 0.0;
            for start in range.clone().step_by(half) {
                halves +=
                    self.fit_whole_or_halves(start..range.end.min(start + half), doublings - 1);
            }
            if halves < whole {
                return halves;
            }

            self.spans.truncate(spans_before);
            self.errors[range].copy_from_slice(&errors_of_whole);
        }

        self.spans.push(Span { doublings, predictor });
        whole
    }
}

fn has_outlier(errors: &[i32]) -> bool {
    /// Of a few thousand ordinary errors, the largest is 4 to 9 times their mean.
    const TIMES_MEAN: u64 = 16;

    let sizes = || errors.iter().map(|error| error.unsigned_abs());
    let (largest, sum) = vectorised(
        #[inline(always)]
        |_| (sizes().fold(0, u32::max), sizes().map(u64::from).sum::<u64>()),
    );
    u64::from(largest) > TIMES_MEAN * (sum / errors.len() as u64 + 1)
}

/// Roughly the bits that `errors` take, less a constant for each.
fn bits_of(errors: &[i32]) -> f64 {
    /// About as many as their coder's sense of scale reaches back.
    const PIECE: usize = 64;
    /// Errors that are all zero do not cost infinitely less than others.
    const LEAST_MEAN: f64 = 0.25;

    let mut bits = 0.0;
    for piece in errors.chunks(PIECE) {
        let sum: u64 = piece.iter().map(|error| u64::from(error.unsigned_abs())).sum();
        let count = piece.len() as f64;
        bits += count * log2(sum as f64 / count + LEAST_MEAN);
    }
    bits
}
