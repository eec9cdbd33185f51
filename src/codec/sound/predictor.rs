//! A linear predictor for one span of one channel.
//!
//! A sample is predicted by a weighted sum of the samples before it, and of those around it in its
//! partner, an earlier channel. The partner is known already, so its future counts too.
//!
//! Each weight has its own precision. The first few carry nearly all of the signal and need many bits,
//! where the others need four or five.

use std::ops::Range;

use super::pcm::{unzigzag, zigzag};
use super::plane::{MARGIN, Plane};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::{Simd, vectorised};
use crate::error::ensure;

pub const MAX_OWN_TAPS: usize = 32;
pub const MAX_PARTNER_TAPS: usize = 31;
/// Weights are summed with so many bits after the point.
pub const MAX_PRECISION: u32 = 20;

const TAP_COUNT_BITS: u32 = 6;
/// The first weights of a list each state their precision, and then one in every this many does.
const PRECISION_GROUP: usize = 4;
/// The first precision of a list is stored as its difference from this.
const USUAL_PRECISION: u32 = 8;

/// So many sums stay in vector registers while all taps pass.
const BATCH: usize = 16;
/// A decoder takes the past into so many sums at once, which leaves it few products to wait for.
const STEP: usize = 4;

/// `mantissa` / 2^`precision`.
#[derive(Clone, Copy, Default)]
pub struct Weight {
    pub mantissa: i32,
    pub precision: u32,
}

impl Weight {
    #[inline(always)]
    fn scaled(self) -> i32 {
        self.mantissa << (MAX_PRECISION - self.precision)
    }
}

#[derive(Default)]
pub struct Predictor {
    /// The low bits that are zero in every sample of the span.
    pub unused_bits: u32,
    /// For the samples 1, 2, 3 ... before.
    pub own: Vec<Weight>,
    /// For the partner's samples at [`partner_offset`].
    pub partner: Vec<Weight>,
}

/// 0, -1, 1, -2, 2 ...
#[inline(always)]
pub fn partner_offset(tap: usize) -> isize {
    unzigzag(tap as u32) as isize
}

/// The first tap of those that have the same precision as `tap`.
pub fn precision_leader(tap: usize) -> usize {
    if tap < PRECISION_GROUP { tap } else { tap - tap % PRECISION_GROUP }
}

impl Predictor {
    /// The one that continues the line through the last two samples.
    pub fn straight_line(unused_bits: u32) -> Predictor {
        let own = [2, -1].map(|mantissa| Weight { mantissa, precision: 0 }).into();
        Predictor { unused_bits, own, partner: Vec::new() }
    }

    /// About how many bits [`Predictor::write`] takes.
    pub fn stored_bits(&self) -> usize {
        let mut bytes = Vec::new();
        let mut bits = BitWriter::new(&mut bytes);
        self.write(&mut bits, true);
        bits.finish();
        8 * bytes.len()
    }

    pub fn write(&self, bits: &mut BitWriter, has_partner: bool) {
        bits.put_gamma(u64::from(self.unused_bits) + 1);
        write_weights(&self.own, bits);
        if has_partner {
            write_weights(&self.partner, bits);
        }
    }

    pub fn read(bits: &mut BitReader, has_partner: bool) -> Result<Predictor> {
        let unused_bits = bits.gamma()? - 1;
        ensure!(unused_bits < i32::BITS.into(), "{unused_bits} bits of a sample are unused");
        let own = read_weights(bits, MAX_OWN_TAPS)?;
        let partner = if has_partner { read_weights(bits, MAX_PARTNER_TAPS)? } else { Vec::new() };
        Ok(Predictor { unused_bits: unused_bits as u32, own, partner })
    }

    /// Fills `errors` with those of the samples in `span`.
    pub fn subtract(
        &self,
        own: &Plane,
        partner: Option<&Plane>,
        span: Range<usize>,
        errors: &mut [i32],
    ) {
        vectorised(
            #[inline(always)]
            |_| {
                let own = own.around(span.clone());
                let own_taps = taps(&self.own, |tap| -1 - tap as isize);
                let mut sums = self.partner_sums(partner, span);
                add_products(&own_taps, own, &mut sums);

                for ((error, &sample), &sum) in errors.iter_mut().zip(&own[MARGIN..]).zip(&sums) {
                    *error = (sample >> self.unused_bits).wrapping_sub(self.prediction(sum));
                }
            },
        );
    }

    /// Fills `span` of `own` with the samples that have these `errors`.
    pub fn restore(
        &self,
        errors: &[i32],
        partner: Option<&Plane>,
        span: Range<usize>,
        own: &mut Plane,
    ) {
        vectorised(
            #[inline(always)]
            |simd| {
                let sums = self.partner_sums(partner, span.clone());
                self.restore_by_steps(simd, errors, &sums, own.around_mut(span));
            },
        );
    }

    #[inline(always)]
    fn restore_by_steps(&self, simd: Simd, errors: &[i32], sums: &[i64], own: &mut [i32]) {
        let mut weights = [0; MAX_OWN_TAPS + STEP];
        for (scaled, weight) in weights.iter_mut().zip(&self.own) {
            *scaled = i64::from(weight.scaled());
        }
        // For each sample before a step, the oldest first, its weight in each sum of the step.
        let order = self.own.len().next_multiple_of(STEP);
        let columns: Vec<[i64; STEP]> =
            (0..order).rev().map(|tap| std::array::from_fn(|at| weights[tap + at])).collect();
        let (columns, _) = columns.as_chunks::<STEP>();

        let (whole_steps, rest) = errors.as_chunks::<STEP>();
        let mut last_step = [0; STEP];
        last_step[..rest.len()].copy_from_slice(rest);

        let (sums, _) = sums.as_chunks::<STEP>();
        for (step, sums) in sums[..=whole_steps.len()].iter().enumerate() {
            let mut sums = *sums;
            let errors = whole_steps.get(step).unwrap_or(&last_step);
            let (past, samples) =
                own[MARGIN + step * STEP - order..][..order + STEP].split_at_mut(order);
            for (columns, past) in columns.iter().zip(past.as_chunks::<STEP>().0) {
                for at in 0..STEP {
                    sums = simd.add_multiples(sums, columns[at], past[at]);
                }
            }

            for at in 0..STEP {
                samples[at] =
                    errors[at].wrapping_add(self.prediction(sums[at])) << self.unused_bits;
                for later in at + 1..STEP {
                    let product = weights[later - at - 1] * i64::from(samples[at]);
                    sums[later] = sums[later].wrapping_add(product);
                }
            }
        }

        // The last step has run past the span, perhaps into the margin of the plane.
        own[MARGIN + errors.len()..][..STEP].fill(0);
    }

    /// For each sample of `span` and a few more, what the partner adds, and a half for rounding.
    #[inline(always)]
    fn partner_sums(&self, partner: Option<&Plane>, span: Range<usize>) -> Vec<i64> {
        let half = 1 << (MAX_PRECISION + self.unused_bits - 1);
        let mut sums = vec![half; (span.len() + STEP).next_multiple_of(BATCH)];
        if let Some(partner) = partner {
            add_products(&taps(&self.partner, partner_offset), partner.around(span), &mut sums);
        }
        sums
    }

    #[inline(always)]
    fn prediction(&self, sum: i64) -> i32 {
        (sum >> (MAX_PRECISION + self.unused_bits)) as i32
    }
}

/// A weight, and where its sample lies for the first sum of a span that has its margins.
struct Tap {
    weight: i32,
    place: usize,
}

fn taps(weights: &[Weight], offset: fn(usize) -> isize) -> Vec<Tap> {
    let mut taps = Vec::with_capacity(weights.len());
    for (tap, weight) in weights.iter().enumerate() {
        if weight.mantissa != 0 {
            let place = MARGIN.wrapping_add_signed(offset(tap));
            taps.push(Tap { weight: weight.scaled(), place });
        }
    }
    taps
}

#[inline(always)]
fn add_products(taps: &[Tap], samples: &[i32], sums: &mut [i64]) {
    for (batch, sums) in sums.as_chunks_mut::<BATCH>().0.iter_mut().enumerate() {
        let samples = &samples[batch * BATCH..];
        let mut held = *sums;
        for tap in taps {
            let samples = &samples[tap.place..tap.place + BATCH];
            for at in 0..BATCH {
                held[at] = held[at].wrapping_add(i64::from(tap.weight) * i64::from(samples[at]));
            }
        }
        *sums = held;
    }
}

/// Follows the size of the weights of a list, to say how many low bits of the next are stored plainly.
struct Magnitude {
    /// A mean of the zigzagged mantissas, as if at [`MAX_PRECISION`].
    mean: u64,
}

impl Magnitude {
    fn new() -> Magnitude {
        Magnitude { mean: 1 << MAX_PRECISION }
    }

    fn plain_bits(&self, precision: u32) -> u32 {
        ((self.mean >> (MAX_PRECISION - precision + 1)) | 1).ilog2()
    }

    fn take_in(&mut self, weight: Weight) {
        self.mean = (self.mean + u64::from(zigzag(weight.scaled()))) / 2;
    }
}

fn write_weights(weights: &[Weight], bits: &mut BitWriter) {
    bits.put(weights.len() as u64, TAP_COUNT_BITS);

    let mut precision = USUAL_PRECISION;
    let mut magnitude = Magnitude::new();
    for (tap, &weight) in weights.iter().enumerate() {
        if precision_leader(tap) == tap {
            bits.put_signed(weight.precision as i32 - precision as i32);
            precision = weight.precision;
        }

        let number = u64::from(zigzag(weight.mantissa));
        let plain_bits = magnitude.plain_bits(precision);
        bits.put_gamma((number >> plain_bits) + 1);
        bits.put(number % (1 << plain_bits), plain_bits);
        magnitude.take_in(weight);
    }
}

fn read_weights(bits: &mut BitReader, most: usize) -> Result<Vec<Weight>> {
    let count = bits.get(TAP_COUNT_BITS) as usize;
    ensure!(count <= most, "a predictor has {count} weights, more than {most}");

    let mut weights = Vec::with_capacity(count);
    let mut precision = USUAL_PRECISION;
    let mut magnitude = Magnitude::new();
    for tap in 0..count {
        if precision_leader(tap) == tap {
            let stated = i64::from(precision) + bits.signed()?;
            ensure!((0..=MAX_PRECISION.into()).contains(&stated), "a precision is {stated}");
            precision = stated as u32;
        }

        let plain_bits = magnitude.plain_bits(precision);
        let number = (bits.gamma()? - 1) << plain_bits | bits.get(plain_bits);
        let weight = Weight { mantissa: unzigzag(number as u32), precision };
        magnitude.take_in(weight);
        weights.push(weight);
    }
    Ok(weights)
}
