//! Floats under a model of their values.
//!
//! The sign, the exponent and the first four bits of the mantissa name a bin: a short range of the
//! number line. The `model` says where the value should be, and the `curve` turns that into the share
//! of the slots that each bin owns. Bins are coded by rANS, and the decoder finds the owner of a slot
//! by bisection. The other bits are stored as they are.

use std::hint::select_unpredictable as select;

use super::curve::{self, Curve, STEPS};
use super::format::Format;
use super::model::{Expected, MAX_COLUMNS, MAX_VALUE, Model, Params, USUAL_BITS};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::vectorised;
use crate::codec::entropy;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

const MANTISSA_BITS: u32 = 4;
const SLOT_BITS: u32 = 24;
const WORD_BITS: u32 = 32;
/// The state of the coder never stays below this. An encoder starts here, so a decoder must end here.
const MIN_STATE: u64 = 1 << WORD_BITS;

/// Fewer floats do not pay for the curve.
const MIN_FLOATS: usize = 512;
/// Shorter rows say nothing of their level.
const MIN_COLUMNS: usize = 8;
/// Parameters are tried on so many floats.
const TRIED: usize = 1 << 17;

/// The bins of one format, numbered from the most negative up.
struct Bins {
    format: Format,
    bits: u32,
    /// The value at which each starts, and at which the last ends.
    edges: Vec<i64>,
}

impl Bins {
    /// For floats whose exponent is usually about `usual`.
    fn new(format: Format, usual: usize) -> Bins {
        let bits = bin_bits(format);
        let half = 1usize << (bits - 1);

        let magnitude = |number: usize| {
            let exponent = number >> MANTISSA_BITS;
            let hidden_bit = if exponent > 0 { 1 << MANTISSA_BITS } else { 0 };
            let mantissa = (hidden_bit + number % (1 << MANTISSA_BITS)) as i64;
            let shift =
                exponent.max(1) as i64 - usual as i64 + i64::from(USUAL_BITS - MANTISSA_BITS);
            if shift < 0 {
                mantissa.unbounded_shr(-shift as u32)
            } else {
                (mantissa << shift.min(MAX_VALUE.ilog2().into())).min(MAX_VALUE)
            }
        };
        let negative = (1..=half).rev().map(|number| -magnitude(number));
        Bins { format, bits, edges: negative.chain((0..=half).map(magnitude)).collect() }
    }

    fn count(&self) -> usize {
        1 << self.bits
    }

    /// The bits of a float that its bin leaves open.
    fn low_bits(&self) -> u32 {
        8 * self.format.bytes() as u32 - self.bits
    }

    fn of(&self, float: u64) -> usize {
        let top = (float >> self.low_bits()) as usize;
        let half = self.count() / 2;
        if top < half { half + top } else { self.count() - 1 - top }
    }

    /// The first float of `bin`, by its bits.
    fn float(&self, bin: usize) -> u64 {
        let half = self.count() / 2;
        let top = if bin < half { self.count() - 1 - bin } else { bin - half };
        (top as u64) << self.low_bits()
    }

    #[inline(always)]
    fn middle(&self, bin: usize) -> i64 {
        (self.edges[bin] + self.edges[bin + 1]) >> 1
    }

    /// Each bin has one slot beside its share of the curve, so that any float can be coded.
    fn curve(&self, heights: &[u8; STEPS]) -> Result<Curve> {
        Curve::new(heights, ((1 << SLOT_BITS) - self.count() as u64) / 2)
    }

    #[inline(always)]
    fn first_slot(&self, bin: usize, curve: &Curve, expected: Expected) -> u64 {
        curve.slots_below(self.edges[bin], expected) + bin as u64
    }
}

fn bin_bits(format: Format) -> u32 {
    1 + format.exponent_bits() + MANTISSA_BITS
}

fn words(floats: &[u8], format: Format) -> impl Iterator<Item = u64> {
    let word = |float: &[u8]| float.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
    floats.chunks_exact(format.bytes()).map(word)
}

/// `None` if there are too few floats.
pub fn encode(floats: &[u8], format: Format, columns: usize) -> Option<Vec<u8>> {
    if floats.len() < MIN_FLOATS * format.bytes() {
        return None;
    }
    let usual = median_exponent(floats, format);
    let bins = Bins::new(format, usual);
    let message: Vec<u16> = words(floats, format).map(|float| bins.of(float) as u16).collect();

    let params = best_params(&bins, &message, columns);
    let run = Run::of(&bins, &message, params);
    let curve = bins.curve(&run.heights).ok()?;

    let mut out = Vec::new();
    out.put_varint(usual as u64);
    params.write(&mut out);
    out.extend(run.heights);
    out.put_bytes(&code(run.slots(&bins, &message, &curve)));

    let mut low = BitWriter::new(&mut out);
    for float in words(floats, format) {
        low.put(float % (1 << bins.low_bits()), bins.low_bits());
    }
    low.finish();
    Some(out)
}

fn median_exponent(floats: &[u8], format: Format) -> usize {
    let mut counts = vec![0; 1 << format.exponent_bits()];
    for float in words(floats, format) {
        counts[(float >> format.mantissa_bits()) as usize % (1 << format.exponent_bits())] += 1;
    }

    let half = floats.len() / format.bytes() / 2;
    let mut below = 0;
    let passes_half = |count: &usize| {
        below += count;
        below > half
    };
    counts.iter().position(passes_half).unwrap_or(0)
}

/// Changes one parameter at a time, and keeps what gains on the start of `message`.
fn best_params(bins: &Bins, message: &[u16], columns: usize) -> Params {
    type Change = fn(&mut Params);
    const WITHOUT_ROWS: &[Change] = &[|p| p.level_memory = 16, |p| p.level_memory = 256];
    const WITH_ROWS: &[Change] = &[
        |p| p.level_count = 64,
        |p| p.factor_count = 16,
        |p| p.weight_count = 0,
        |p| p.weight_count = 512,
    ];

    let mut best = Params {
        columns: 0,
        level_count: 12,
        level_memory: 64,
        factor_count: 128,
        weight_count: 2048,
    };
    let mut changes = WITHOUT_ROWS;
    if (MIN_COLUMNS..=MAX_COLUMNS).contains(&columns) {
        best.columns = columns;
        best.level_memory = MAX_COLUMNS;
        changes = WITH_ROWS;
    }

    let tried = &message[..message.len().min(TRIED)];
    let mut least = Run::of(bins, tried, best).bits(bins, tried);
    for change in changes {
        let mut params = best;
        change(&mut params);
        let bits = Run::of(bins, tried, params).bits(bins, tried);
        if bits < least {
            best = params;
            least = bits;
        }
    }
    best
}

/// The slots of one bin.
struct Slots {
    first: u64,
    count: u64,
}

/// What a model expected of each float of a message, and the curve of its errors.
struct Run {
    expected: Vec<Expected>,
    heights: [u8; STEPS],
}

impl Run {
    fn of(bins: &Bins, message: &[u16], params: Params) -> Run {
        let mut model = Model::new(params);
        let mut all = Vec::with_capacity(message.len());
        let mut counts = [0; STEPS];
        vectorised(
            #[inline(always)]
            |_| {
                for &bin in message {
                    let value = bins.middle(bin.into());
                    let expected = model.expect();
                    model.learn(expected, value);
                    counts[curve::step_of(value, expected)] += 1;
                    all.push(expected);
                }
            },
        );
        Run { expected: all, heights: curve::heights(&counts) }
    }

    fn slots(
        &self,
        bins: &Bins,
        message: &[u16],
        curve: &Curve,
    ) -> impl DoubleEndedIterator<Item = Slots> {
        message.iter().zip(&self.expected).map(|(&bin, &expected)| {
            let first = bins.first_slot(bin.into(), curve, expected);
            let end = bins.first_slot(usize::from(bin) + 1, curve, expected);
            Slots { first, count: end - first }
        })
    }

    fn bits(&self, bins: &Bins, message: &[u16]) -> u64 {
        let Ok(curve) = bins.curve(&self.heights) else { return u64::MAX };
        let price = |slots: Slots| u64::from(entropy::price(slots.count as u32, 1 << SLOT_BITS));
        self.slots(bins, message, &curve).map(price).sum::<u64>() / 256
    }
}

/// The state, and then the words in the order that a decoder needs.
fn code(message: impl DoubleEndedIterator<Item = Slots>) -> Vec<u8> {
    let mut words = Vec::new();
    let mut state = MIN_STATE;
    for Slots { first, count } in message.rev() {
        if state >> (u64::BITS - SLOT_BITS) >= count {
            words.push(state as u32);
            state >>= WORD_BITS;
        }
        state = ((state / count) << SLOT_BITS) + state % count + first;
    }

    let mut code = state.to_le_bytes().to_vec();
    code.extend(words.iter().rev().flat_map(|word| word.to_le_bytes()));
    code
}

pub fn decode(mut fields: Fields, format: Format, floats: &mut [u8]) -> Result<()> {
    let bins = Bins::new(format, fields.below(1 << format.exponent_bits(), "the usual exponent")?);
    let mut model = Model::new(Params::read(&mut fields)?);
    let curve = bins.curve(&fields.array()?)?;
    let mut code = Fields::new(fields.bytes()?);
    let mut low = BitReader::new(fields.rest());

    let mut state = u64::from_le_bytes(code.array()?);
    ensure!(state >= MIN_STATE, "a code starts with too small a state");
    vectorised(
        #[inline(always)]
        |_| {
            for float in floats.chunks_exact_mut(format.bytes()) {
                let expected = model.expect();
                let slot = state % (1 << SLOT_BITS);
                let bin = owner(&bins, &curve, expected, slot);

                let first = bins.first_slot(bin, &curve, expected);
                let end = bins.first_slot(bin + 1, &curve, expected);
                ensure!((first..end).contains(&slot), "a slot belongs to no float");
                state = (state >> SLOT_BITS) * (end - first) + (slot - first);
                if state < MIN_STATE {
                    state = state << WORD_BITS | u64::from(u32::from_le_bytes(code.array()?));
                }

                model.learn(expected, bins.middle(bin));
                let word = bins.float(bin) | low.get(bins.low_bits());
                float.copy_from_slice(&word.to_le_bytes()[..float.len()]);
            }
            Ok(())
        },
    )?;

    ensure!(state == MIN_STATE && code.is_empty(), "its code does not end where its data does");
    low.finish()
}

/// The last bin that starts at or before `slot`, or else the first.
#[inline(always)]
fn owner(bins: &Bins, curve: &Curve, expected: Expected, slot: u64) -> usize {
    let mut bin = 0;
    for bit in (0..bins.bits).rev() {
        let further = bin + (1 << bit);
        bin = select(bins.first_slot(further, curve, expected) <= slot, further, bin);
    }
    bin
}
