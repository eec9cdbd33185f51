//! Fitting a predictor to a span, by weighted least squares.
//!
//! The taps are lined up by how much they usually help. Factoring their covariance as L D Lᵀ tells what
//! error is left after each, and so how many are worth storing. It also tells how exact each weight must
//! be. Weights are then solved for from the last to the first and rounded at once, so that the earlier
//! ones make up for the rounding of the later ones.

use std::ops::Range;

use super::covariance::{Importance, Signal, Window};
use super::pcm::unused_bits;
use super::plane::Plane;
use super::predictor::{MAX_PRECISION, Predictor, Weight, partner_offset, precision_leader};
use crate::codec::cpu::vectorised;
use crate::codec::entropy::log2;

/// A squared error of this share of the step between two sample values is as good as none.
const NEGLIGIBLE: f64 = 1e-3;

/// The most taps to try.
#[derive(Clone, Copy)]
pub struct Reach {
    pub own: usize,
    /// An odd number, or 0.
    pub partner: usize,
}

#[derive(Clone, Copy)]
enum Tap {
    Own(usize),
    Partner(usize),
}

/// `rough_errors` are those of any predictor for the span. They tell its loud parts from its quiet ones.
pub fn fit(
    own: &Plane,
    partner: Option<&Plane>,
    span: Range<usize>,
    reach: Reach,
    rough_errors: &[i32],
) -> Predictor {
    /// With fewer samples than this for each tap, a fit only learns them by heart.
    const SAMPLES_PER_TAP: usize = 8;

    let most = span.len() / SAMPLES_PER_TAP;
    let partner_taps = if partner.is_some() { reach.partner.min(most | 1) } else { 0 };
    let reach = Reach { own: reach.own.min(most), partner: partner_taps };
    let taps = line_up(reach);
    let len = span.len() as f64;

    let (unused_bits, factors) = vectorised(
        #[inline(always)]
        |_| {
            let unused_bits = unused_bits(&own.values()[span.clone()]);
            let step = f64::from(1u32 << unused_bits);
            let importance = Importance::of(rough_errors, step);
            let matrix = covariance(own, partner, span, &taps, reach, &importance);
            let least_error = importance.total() * step * step * NEGLIGIBLE;
            (unused_bits, Factors::of(matrix, taps.len() + 1, least_error))
        },
    );
    let (count, error) = factors.worthwhile_taps(len);

    let mut predictor = Predictor { unused_bits, ..Predictor::default() };
    for (place, &tap) in taps[..count].iter().enumerate() {
        let (list, index) = list_of(&mut predictor, tap);
        let precision = match list.get(precision_leader(index)) {
            Some(leader) => leader.precision,
            None => precision_for(factors.pivot(place) * len / error),
        };
        list.push(Weight { mantissa: 0, precision });
    }

    let mut rounded = vec![0.0; count];
    for place in (0..count).rev() {
        let (list, index) = list_of(&mut predictor, taps[place]);
        rounded[place] = round(factors.solve(place, &rounded), &mut list[index]);
    }
    predictor
}

/// The nearest taps first, from both channels in turn.
fn line_up(reach: Reach) -> Vec<Tap> {
    let mut taps = Vec::with_capacity(reach.own + reach.partner);
    let mut partner_taps = (0..reach.partner).map(Tap::Partner);
    for tap in 0..reach.own {
        taps.push(Tap::Own(tap));
        taps.extend(partner_taps.next());
    }
    taps.extend(partner_taps);
    taps
}

fn list_of(predictor: &mut Predictor, tap: Tap) -> (&mut Vec<Weight>, usize) {
    match tap {
        Tap::Own(index) => (&mut predictor.own, index),
        Tap::Partner(index) => (&mut predictor.partner, index),
    }
}

/// The covariance of `taps` and, last, of the sample to be predicted. Only the upper half is filled.
#[inline(always)]
fn covariance(
    own: &Plane,
    partner: Option<&Plane>,
    span: Range<usize>,
    taps: &[Tap],
    reach: Reach,
    importance: &Importance,
) -> Vec<f64> {
    let own_signal = Signal::of(own, span.clone());
    let own = Window { signal: &own_signal, first: 0, count: reach.own + 1 };
    let own_own = importance.products(own, own);

    let ahead = reach.partner / 2;
    let mut partner_own = Vec::new();
    let mut partner_partner = Vec::new();
    if let Some(partner) = partner {
        let partner_signal = Signal::of(partner, span);
        let partner = Window { signal: &partner_signal, first: ahead, count: reach.partner };
        partner_own = importance.products(partner, own);
        partner_partner = importance.products(partner, partner);
    }

    // The same taps, by their places in those windows.
    let in_window = |&tap| match tap {
        Tap::Own(index) => Tap::Own(index + 1),
        Tap::Partner(index) => Tap::Partner(ahead.wrapping_add_signed(-partner_offset(index))),
    };
    let places: Vec<Tap> = taps.iter().map(in_window).chain([Tap::Own(0)]).collect();

    let size = places.len();
    let mut matrix = vec![0.0; size * size];
    for row in 0..size {
        for column in row..size {
            matrix[row * size + column] = match (places[row], places[column]) {
                (Tap::Own(a), Tap::Own(b)) => own_own[a * own.count + b],
                (Tap::Partner(a), Tap::Partner(b)) => partner_partner[a * reach.partner + b],
                (Tap::Partner(a), Tap::Own(b)) | (Tap::Own(b), Tap::Partner(a)) => {
                    partner_own[a * own.count + b]
                }
            };
        }
    }
    matrix
}

/// D on the diagonal of a square matrix, and D Lᵀ above it.
struct Factors {
    matrix: Vec<f64>,
    size: usize,
    /// The squared error with none of the taps, with one, and so on.
    errors: Vec<f64>,
}

impl Factors {
    #[inline(always)]
    fn of(mut matrix: Vec<f64>, size: usize, least_error: f64) -> Factors {
        /// Keeps the matrix positive where taps are copies of one another, whatever its sums have lost.
        const RIDGE: f64 = 1e-13;

        for place in 0..size {
            let diagonal = &mut matrix[place * size + place];
            *diagonal += *diagonal * RIDGE;
        }

        let mut errors = vec![matrix[size * size - 1].max(least_error)];
        for place in 0..size - 1 {
            let (done, rest) = matrix.split_at_mut((place + 1) * size);
            let row = &mut done[place * size..];
            row[place] = row[place].max(0.0) + least_error * NEGLIGIBLE;

            let inverse = 1.0 / row[place];
            for (later, other) in (place + 1..).zip(rest.chunks_exact_mut(size)) {
                let factor = row[later] * inverse;
                for (entry, value) in other[later..].iter_mut().zip(&row[later..]) {
                    *entry -= factor * value;
                }
            }
            errors.push(matrix[size * size - 1].max(least_error));
        }
        Factors { matrix, size, errors }
    }

    /// The power of a tap that those before it do not predict.
    fn pivot(&self, place: usize) -> f64 {
        self.matrix[place * self.size + place]
    }

    /// How many taps save more on `len` samples than they cost, and the squared error with those.
    fn worthwhile_taps(&self, len: f64) -> (usize, f64) {
        const BITS_PER_TAP: f64 = 5.0;

        let mut best = 0;
        let mut least_bits = f64::INFINITY;
        for (count, &error) in self.errors.iter().enumerate() {
            let bits = len / 2.0 * log2(error) + BITS_PER_TAP * count as f64;
            if bits < least_bits {
                best = count;
                least_bits = bits;
            }
        }
        (best, self.errors[best])
    }

    /// The best weight for the tap at `place`, given the `weights` of those after it.
    fn solve(&self, place: usize, weights: &[f64]) -> f64 {
        let row = &self.matrix[place * self.size..][..self.size];
        let later = row[place + 1..].iter().zip(&weights[place + 1..]);
        let explained: f64 = later.map(|(entry, weight)| entry * weight).sum();
        (row[self.size - 1] - explained) / row[place]
    }
}

/// The precision at which one more bit of a weight saves about one bit of errors. `leverage` is the
/// power of its tap over that of one error.
fn precision_for(leverage: f64) -> u32 {
    let bits = log2(leverage) / 2.0 - 1.0;
    (bits as u32).min(MAX_PRECISION)
}

/// Sets the mantissa of `weight` to come nearest to `exact`, and returns its value.
fn round(exact: f64, weight: &mut Weight) -> f64 {
    /// No weight is larger, so that it fits 32 bits at any precision.
    const LIMIT: f64 = 1024.0;

    let unit = f64::from(1 << weight.precision);
    weight.mantissa = (exact.clamp(-LIMIT, LIMIT) * unit + 0.5f64.copysign(exact)) as i32;
    f64::from(weight.mantissa) / unit
}
