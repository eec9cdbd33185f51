//! Finding floats that no header tells of, as in ONNX models and PyTorch's files.
//!
//! The highest byte of a float is its sign and most of its exponent. Without the sign, that byte is
//! *calm*: it differs little from one float to the next, while all other bytes are noise. So which of
//! every eight bytes are calm tells the width of the floats, and where they start.

use std::ops::Range;

use super::region::Region;
use crate::codec::cpu::vectorised;
use crate::codec::floats::Format;
use crate::codec::layout::{Floats, Layout, Number, Sample};
use crate::codec::window::hash;
use crate::codec::{entropy, sample};

/// Bytes are compared with those so far on, which is the width of the widest float.
const LANES: usize = 8;
/// What is judged at once, and what must be at hand for that.
const WINDOW: usize = 256;
const REACH: usize = WINDOW + LANES;
const WITHOUT_SIGN: u8 = 0x7f;

/// A larger difference counts as this. Those of noise then come to 24 on average.
const MAX_DIFFERENCE: u8 = 31;
/// The mean difference of a calm lane is below this. That of fp16, whose highest byte reaches into
/// the mantissa, is about 7.
const CALM: u32 = 17;
/// That of the other formats is about 1. It reaches this where other bytes lie in the window, as between
/// two tensors.
const STILL: u32 = 3;
/// The mean highest byte of numbers that are neither tiny nor huge, for fp16 and for the others.
const USUAL_HALF: Range<u32> = 0x0c..0x58;
const USUAL: Range<u32> = 0x18..0x50;

/// Floats of one format, as a window shows them.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Pattern {
    number: Number,
    width: usize,
    /// Where in the window the first highest byte is.
    highest: usize,
    is_still: bool,
}

#[inline(always)]
fn pattern(window: &[u8; REACH]) -> Option<Pattern> {
    /// A vector's worth of bytes, whose sums over a window fit a byte each.
    const WIDE: usize = 32;
    const PER_LANE: u32 = (WINDOW / LANES) as u32;

    let mut sums = [0u8; WIDE];
    for start in (0..WINDOW).step_by(WIDE) {
        for (at, sum) in (start..).zip(&mut sums) {
            let difference =
                (window[at] & WITHOUT_SIGN).abs_diff(window[at + LANES] & WITHOUT_SIGN);
            *sum += difference.min(MAX_DIFFERENCE);
        }
    }
    let mut differences = [0; LANES];
    for (at, sum) in sums.into_iter().enumerate() {
        differences[at % LANES] += u32::from(sum);
    }

    // Lanes half a turn apart are judged together, so that noise is seldom calm by chance.
    let mut calm = 0u8;
    for lane in 0..LANES / 2 {
        let both = differences[lane] + differences[lane + LANES / 2];
        calm |= u8::from(both < 2 * CALM * PER_LANE) << lane;
    }
    let first = calm.trailing_zeros() as usize;
    let second = first + LANES / 2;
    let (width, highest) = match calm.unbounded_shr(first as u32) {
        0b101 => (2, first),
        0b001 if differences[first] >= CALM * PER_LANE => (8, second),
        0b001 if differences[second] >= CALM * PER_LANE => (8, first),
        0b001 => (4, first),
        _ => return None,
    };

    let in_highest: u32 = differences[highest..].iter().step_by(width).sum();
    let is_still = in_highest < STILL * (WINDOW / width) as u32;
    let (number, usual) = match width {
        2 if is_still => (Number::BrainFloat, USUAL),
        2 => (Number::Float, USUAL_HALF),
        _ => (Number::Float, USUAL),
    };
    let lane = window[..WINDOW].iter().skip(highest).step_by(LANES);
    let mean = lane.map(|&byte| u32::from(byte & WITHOUT_SIGN)).sum::<u32>() / PER_LANE;
    if usual.contains(&mean) { Some(Pattern { number, width, highest, is_still }) } else { None }
}

/// Whether most of `chunk` looks like floats that do not resemble their neighbours.
pub fn are_in(chunk: &[u8]) -> bool {
    const LOOKS: usize = 5;
    const LOOK: usize = 2 << 10;
    const NEEDED: usize = 3;

    let looks = sample::spread(chunk, LOOKS, LOOK.min(chunk.len() / (LOOKS + 1)), 1);
    let mut found = looks.filter_map(|look| Some((look, pattern(look.first_chunk()?)?)));
    let Some((look, Pattern { number, width, highest, .. })) = found.nth(NEEDED - 1) else {
        return false;
    };
    if width == 2 && !has_signs_of_floats(&look[highest..]) {
        return false;
    }

    let big_endian = is_big_endian(&look[highest..], width);
    let floats = &look[first_float(highest, width, big_endian)..];
    let sample = Sample { number, bytes: width as u8, big_endian };
    !values_recur(floats) && !are_smooth(floats, Floats { sample, columns: 1 })
}

/// Whether `floats` have few different values, as tables and quantised weights do. Copies gain more there.
fn values_recur(floats: &[u8]) -> bool {
    const HASH_BITS: u32 = 10;
    const ONE_IN: usize = 16;

    let (words, _) = floats.as_chunks();
    let mut seen = [0; 1 << HASH_BITS];
    let mut repeats = 0;
    for &word in words {
        let word = u32::from_le_bytes(word.map(|byte: u8| byte & WITHOUT_SIGN));
        let slot = &mut seen[hash(word.into(), HASH_BITS)];
        repeats += usize::from(*slot == word);
        *slot = word;
    }
    ONE_IN * repeats > words.len()
}

/// Tells floats of two bytes from samples of pictures, which keep their top bit, and of sound, whose
/// highest bytes lie far apart for the two signs. `data` starts with a highest byte.
fn has_signs_of_floats(data: &[u8]) -> bool {
    const RARER_SIGN_ONE_IN: u32 = 5;
    const MAX_GAP: u32 = 4;

    let mut counts = [0u32; 2];
    let mut sums = [0u32; 2];
    for &byte in data.iter().step_by(2) {
        let sign = usize::from(byte > WITHOUT_SIGN);
        counts[sign] += 1;
        sums[sign] += u32::from(byte & WITHOUT_SIGN);
    }

    let [positive, negative] = counts;
    RARER_SIGN_ONE_IN * positive.min(negative) > positive + negative
        && (sums[0] / positive).abs_diff(sums[1] / negative) <= MAX_GAP
}

/// Whether the floats in `data` are better coded as steps from a neighbour in their row or column.
pub fn are_smooth(data: &[u8], Floats { sample, columns }: Floats) -> bool {
    /// One float in this many is compared, within these limits, with up to so many before it.
    const ONE_IN: usize = 64;
    const MIN_COMPARED: usize = 96;
    const MAX_COMPARED: usize = 1024;
    const NEAR: usize = 4;
    /// Signs and exponents are counted modulo this, which keeps the usual ones apart.
    const EXPONENTS: usize = 181;
    /// Steps must save this many bits a float.
    const MIN_GAIN: f64 = 1.0;

    let width = usize::from(sample.bytes);
    let count = data.len().saturating_sub(size_of::<i64>()) / width;
    let compared = (count / ONE_IN).clamp(MIN_COMPARED, MAX_COMPARED);
    let first = if (columns as usize) < count / 2 { NEAR.max(columns as usize) } else { NEAR };
    let places = (first..count).step_by((count / compared) | 1);

    if places.len() == 0 {
        return false;
    }

    // As they are, floats cost their mantissas, and the entropy of their signs and exponents.
    let mantissa_bits = Format::of(sample).mantissa_bits();
    let mut exponents = [0; EXPONENTS];
    for at in places.clone() {
        let top = ordered(data, at, sample) >> mantissa_bits;
        exponents[top.rem_euclid(EXPONENTS as i64) as usize] += 1;
    }
    let plain = entropy::of_counts(&exponents) + f64::from(mantissa_bits);

    // A step costs its bits, and the entropy of their number. Its sign takes the place of its first bit.
    let as_steps = |distance: usize| {
        let mut lengths = [0; 1 + u64::BITS as usize];
        let mut bits = 0;
        for at in places.clone() {
            let step = ordered(data, at, sample).abs_diff(ordered(data, at - distance, sample));
            let length = u64::BITS - step.leading_zeros();
            lengths[length as usize] += 1;
            bits += length;
        }
        entropy::of_counts(&lengths) + f64::from(bits) / places.len() as f64
    };
    (1..=NEAR).chain([first]).any(|distance| as_steps(distance) + MIN_GAIN < plain)
}

/// The bits of the float at `index`, as an integer that rises with its value.
fn ordered(data: &[u8], index: usize, sample: Sample) -> i64 {
    let width = usize::from(sample.bytes);
    let unused_bits = 8 * (size_of::<i64>() - width);
    let bytes = data[index * width..].first_chunk().copied().unwrap_or_default();
    let word = if sample.big_endian {
        i64::from_be_bytes(bytes)
    } else {
        i64::from_le_bytes(bytes) << unused_bits
    };
    (word ^ (word >> 63 & i64::MAX)) >> unused_bits
}

/// `regions`, and the floats in the gaps between them.
pub fn find_between(regions: &[Region], data: &[u8]) -> Vec<Region> {
    let mut all = Vec::new();
    let mut done = 0;
    for region in regions {
        find_in(data, done..region.range.start as usize, &mut all);
        all.push(region.clone());
        done = region.range.end as usize;
    }
    find_in(data, done..data.len(), &mut all);
    all
}

fn find_in(data: &[u8], gap: Range<usize>, regions: &mut Vec<Region>) {
    let mut patterns = Vec::new();
    vectorised(
        #[inline(always)]
        |_| {
            let mut rest = &data[gap.clone()];
            while let Some(window) = rest.first_chunk() {
                patterns.push(pattern(window));
                rest = &rest[WINDOW..];
            }
        },
    );

    let mut start = gap.start;
    for run in patterns.chunk_by(|a, b| a == b) {
        let range = start..start + run.len() * WINDOW;
        start = range.end;
        let Some(Pattern { number, width, highest, is_still }) = run[0] else { continue };
        if run.len() == 1 && !is_still {
            continue;
        }

        let big_endian = is_big_endian(&data[range.start + highest..range.end], width);
        let skip = first_float(highest, width, big_endian);
        let sample = Sample { number, bytes: width as u8, big_endian };
        let layout = Layout::Floats(Floats { sample, columns: 1 });
        regions.push(Region::new((range.start + skip) as u64..range.end as u64, layout));
    }
}

/// Where the first whole float starts, given where the first highest byte is.
fn first_float(highest: usize, width: usize, big_endian: bool) -> usize {
    if big_endian { highest } else { (highest + 1) % width }
}

/// Whether the highest bytes, of which `data` starts with one, say more about the bytes after them
/// than about those before.
fn is_big_endian(data: &[u8], width: usize) -> bool {
    const COMPARED: usize = 1024;
    /// Chance alone seldom makes up this many bits.
    const MIN_GAIN: f64 = 24.0;

    let mut before = [0; 32];
    let mut after = [0; 32];
    let pair = |highest: u8, next: u8| usize::from(highest % 8 * 4 + (next >> 6));
    for around in data[width - 1..].windows(3).step_by(width).take(COMPARED) {
        before[pair(around[1], around[0])] += 1;
        after[pair(around[1], around[2])] += 1;
    }
    entropy::total_bits(&after) + MIN_GAIN < entropy::total_bits(&before)
}
