//! A segment under fixed predictors: the form that costs almost no time.
//!
//! From each span of a channel, its partner or half of that may be subtracted. What is left is replaced
//! by its differences, or by the differences of those, up to four times, and goes into Rice codes.

use std::mem::swap;
use std::ops::Range;

use super::pcm::{Pcm, unused_bits};
use super::rice;
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::vectorised;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

/// The frames that are predicted alike.
const SPAN: usize = 2048;
const MAX_ORDER: usize = 4;
const ORDER_BITS: u32 = 3;
const MAX_HALVES: i32 = 2;
const HALVES_BITS: u32 = 2;

/// Predictors are tried on so many stretches of a span.
const STRETCHES: usize = 3;
const STRETCH: usize = MAX_ORDER + 64;

/// One channel of a span, after the [`MAX_ORDER`] samples before it.
type Samples = [i32; MAX_ORDER + SPAN];

/// How one channel of a span is predicted.
#[derive(Clone, Copy)]
struct Choice {
    unused_bits: u32,
    /// How many halves of the partner are subtracted.
    halves: i32,
    /// How often differences are taken.
    order: usize,
}

impl Choice {
    /// Whichever leaves the smallest errors in a few stretches of the span.
    #[inline(always)]
    fn best(own: &[i32], partner: &[i32], has_partner: bool) -> Choice {
        let unused_bits = unused_bits(&own[MAX_ORDER..]);
        let len = STRETCH.min(own.len());
        let mut best = Choice { unused_bits, halves: 0, order: 0 };
        let mut least = u64::MAX;

        for halves in 0..=if has_partner { MAX_HALVES } else { 0 } {
            let choice = Choice { unused_bits, halves, order: 0 };
            let mut sizes = [0; MAX_ORDER + 1];
            for stretch in 0..STRETCHES {
                let start = (own.len() - len) * (2 * stretch + 1) / (2 * STRETCHES);
                let mut side = [0; STRETCH];
                choice.take_side(&own[start..], &partner[start..], &mut side[..len]);
                add_error_sizes(side, &mut sizes);
            }

            for (order, size) in sizes.into_iter().enumerate() {
                if size < least {
                    best = Choice { order, ..choice };
                    least = size;
                }
            }
        }
        best
    }

    fn write(self, bits: &mut BitWriter) {
        bits.put_gamma(u64::from(self.unused_bits) + 1);
        bits.put(self.halves as u64, HALVES_BITS);
        bits.put(self.order as u64, ORDER_BITS);
    }

    fn read(bits: &mut BitReader, has_partner: bool) -> Result<Choice> {
        let unused_bits = bits.gamma()? - 1;
        let halves = bits.get(HALVES_BITS) as i32;
        let order = bits.get(ORDER_BITS) as usize;

        ensure!(unused_bits < i32::BITS.into(), "{unused_bits} bits of a sample are unused");
        let most_halves = if has_partner { MAX_HALVES } else { 0 };
        ensure!(halves <= most_halves, "{halves} halves of a channel are subtracted");
        ensure!(order <= MAX_ORDER, "differences are taken {order} times");
        Ok(Choice { unused_bits: unused_bits as u32, halves, order })
    }

    #[inline(always)]
    fn share_of(self, partner: i32) -> i32 {
        (partner >> self.unused_bits).wrapping_mul(self.halves) >> 1
    }

    /// Fills `side` with what is left of `own` without its unused bits and its share of `partner`.
    #[inline(always)]
    fn take_side(self, own: &[i32], partner: &[i32], side: &mut [i32]) {
        for ((side, &own), &partner) in side.iter_mut().zip(own).zip(partner) {
            *side = (own >> self.unused_bits).wrapping_sub(self.share_of(partner));
        }
    }

    #[inline(always)]
    fn restore_own(self, side: &[i32], partner: &[i32], own: &mut [i32]) {
        for ((own, &side), &partner) in own.iter_mut().zip(side).zip(partner) {
            *own = side.wrapping_add(self.share_of(partner)) << self.unused_bits;
        }
    }
}

/// Fills all but the first of `differences` with those of `values` from the one before.
#[inline(always)]
fn differentiate(values: &[i32], differences: &mut [i32]) {
    for ((difference, &value), &before) in differences[1..].iter_mut().zip(&values[1..]).zip(values)
    {
        *difference = value.wrapping_sub(before);
    }
}

/// Adds the sizes of the errors that each order leaves of `side`, after its first [`MAX_ORDER`].
#[inline(always)]
fn add_error_sizes(mut side: [i32; STRETCH], sizes: &mut [u64; MAX_ORDER + 1]) {
    /// The errors of a stretch add up within 32 bits if none counts for more than this.
    const MAX_SIZE: u32 = 1 << 25;

    for size in sizes {
        let errors = side[MAX_ORDER..].iter();
        let sum: u32 = errors.map(|error| error.unsigned_abs().min(MAX_SIZE)).sum();
        *size += u64::from(sum);
        differentiate(&side.clone(), &mut side);
    }
}

/// Replaces differences of `order` by their values, given those `before`.
#[inline(always)]
fn integrate(order: usize, mut before: [i32; MAX_ORDER], errors: &mut [i32]) {
    #[inline(always)]
    fn of_order<const ORDER: usize>(mut sums: [i32; MAX_ORDER], errors: &mut [i32]) {
        for value in errors {
            for sum in sums[..ORDER].iter_mut().rev() {
                *sum = sum.wrapping_add(*value);
                *value = *sum;
            }
        }
    }

    // The last value, its difference from the one before, the difference of those, and so on.
    let mut sums = [0; MAX_ORDER];
    for sum in &mut sums {
        *sum = before[MAX_ORDER - 1];
        differentiate(&before.clone(), &mut before);
    }

    match order {
        0 => {}
        1 => of_order::<1>(sums, errors),
        2 => of_order::<2>(sums, errors),
        3 => of_order::<3>(sums, errors),
        _ => of_order::<4>(sums, errors),
    }
}

/// The spans of a segment, in frames.
fn spans(len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(SPAN).map(move |start| start..len.min(start + SPAN))
}

/// One channel of the frames just before `start`; zeros at the start of a segment.
#[inline(always)]
fn samples_before(pcm: Pcm, frames: &[u8], start: usize, channel: usize) -> [i32; MAX_ORDER] {
    let mut samples = [0; MAX_ORDER];
    if start > 0 {
        pcm.unpack(&frames[(start - MAX_ORDER) * pcm.frame_bytes()..], channel, &mut samples);
    }
    samples
}

pub fn encode(pcm: Pcm, frames: &[u8], out: &mut Vec<u8>) {
    let mut choices = Vec::new();
    let mut bits = BitWriter::new(&mut choices);
    let mut codes = rice::Writer::new();

    let mut buffers: [Samples; 4] = [[0; _]; _];
    let [mut own, mut partner, mut errors, mut spare] = buffers.each_mut();

    for span in spans(frames.len() / pcm.frame_bytes()) {
        let end = MAX_ORDER + span.len();
        for channel in 0..pcm.channels {
            swap(&mut own, &mut partner);
            vectorised(
                #[inline(always)]
                |_| {
                    let (before, samples) = own[..end].split_at_mut(MAX_ORDER);
                    before.copy_from_slice(&samples_before(pcm, frames, span.start, channel));
                    pcm.unpack(&frames[span.start * pcm.frame_bytes()..], channel, samples);

                    let choice = Choice::best(&own[..end], &partner[..end], channel > 0);
                    choice.write(&mut bits);
                    choice.take_side(own, partner, &mut errors[..end]);
                    for _ in 0..choice.order {
                        differentiate(&errors[..end], &mut spare[..end]);
                        swap(&mut errors, &mut spare);
                    }
                    codes.write(&errors[MAX_ORDER..end], &mut bits);
                },
            );
        }
    }

    bits.finish();
    out.put_bytes(&choices);
    codes.finish(out);
}

pub fn decode(pcm: Pcm, code: &[u8], frames: &mut [u8]) -> Result<()> {
    let mut fields = Fields::new(code);
    let mut bits = BitReader::new(fields.bytes()?);
    let mut codes = rice::Reader::new(fields)?;

    let mut buffers: [Samples; 2] = [[0; _]; _];
    let [mut own, mut partner] = buffers.each_mut();
    let mut side = [0; SPAN];

    for span in spans(frames.len() / pcm.frame_bytes()) {
        let side = &mut side[..span.len()];
        for channel in 0..pcm.channels {
            swap(&mut own, &mut partner);
            let choice = Choice::read(&mut bits, channel > 0)?;
            vectorised(
                #[inline(always)]
                |_| -> Result<()> {
                    codes.read(&mut bits, side)?;

                    let (before, samples) = own[..MAX_ORDER + side.len()].split_at_mut(MAX_ORDER);
                    before.copy_from_slice(&samples_before(pcm, frames, span.start, channel));
                    let mut side_before = [0; MAX_ORDER];
                    choice.take_side(before, partner, &mut side_before);
                    integrate(choice.order, side_before, side);

                    choice.restore_own(side, &partner[MAX_ORDER..], samples);
                    pcm.pack(samples, channel, &mut frames[span.start * pcm.frame_bytes()..]);
                    Ok(())
                },
            )?;
        }
    }

    codes.finish()?;
    bits.finish()
}
