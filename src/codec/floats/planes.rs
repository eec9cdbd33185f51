//! Floats as planes of bytes, each under a Huffman code or as it is.
//!
//! The top 16 bits of each float are first rotated by one. That moves the sign, which is noise, down
//! to the mantissa, and leaves the highest plane to the exponent. Rows differ in scale, so each row
//! has a class, and its part of that plane goes to the code of its class.

use std::borrow::Cow;

use super::format::Format;
use crate::Result;
use crate::codec::cpu::vectorised;
use crate::codec::tuning::{Effort, Shape, Tuning};
use crate::codec::{entropy, huffman, sample};
use crate::cores::Cores;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

/// A segment has as many whole rows as fit in this many floats, and decodes alone.
const SEGMENT: usize = 1 << 18;
const MAX_ROW: usize = 1 << 16;
const MAX_CLASSES: usize = 32;

/// The scale of a shorter row is not worth its class, so several are taken for one.
const MIN_ROW: usize = 96;
/// A class needs this many floats to pay for its table.
const MIN_CLASS: usize = 6 << 10;
/// So many classes share each doubling of the scale.
const CLASSES_PER_OCTAVE: usize = 3;
/// A plane with more bits a byte than this, in a sample of this shape, is noise.
const NOISE_BITS: f64 = 7.8;
const STRETCHES: usize = 16;
const STRETCH: usize = 256;

pub fn encode(floats: &[u8], format: Format, columns: usize, effort: Effort, out: &mut Vec<u8>) {
    let row = if has_classes(format, effort) {
        MIN_ROW.next_multiple_of(columns.clamp(1, MAX_ROW))
    } else {
        MAX_ROW
    };
    out.put_varint(row as u64);
    out.reserve(floats.len());

    for segment in floats.chunks(segment_bytes(row, format)) {
        match format.bytes() {
            2 => encode_segment::<2>(segment, format, row, effort, out),
            4 => encode_segment::<4>(segment, format, row, effort, out),
            _ => encode_segment::<8>(segment, format, row, effort, out),
        }
    }
}

/// A step in the highest plane of fp64 is eight octaves, and so shows no scale.
fn has_classes(format: Format, effort: Effort) -> bool {
    effort != Effort::Quick && format != Format::Double
}

fn segment_bytes(row: usize, format: Format) -> usize {
    SEGMENT / row * row * format.bytes()
}

fn encode_segment<const WIDTH: usize>(
    segment: &[u8],
    format: Format,
    row: usize,
    effort: Effort,
    out: &mut Vec<u8>,
) {
    let planes = split::<WIDTH>(segment.as_chunks().0);
    let (lower, highest) = (&planes[..WIDTH - 1], &planes[WIDTH - 1]);

    let classes =
        if has_classes(format, effort) { classify(highest, format, row) } else { vec![0] };
    let count = classes.iter().max().map_or(1, |&last| last + 1);
    out.push(count);
    if count == 1 {
        put_plane(highest, out);
    } else {
        put_plane(&classes, out);
        let mut by_class = vec![Vec::new(); count.into()];
        for (row, &class) in highest.chunks(row).zip(&classes) {
            by_class[usize::from(class)].extend_from_slice(row);
        }
        for plane in by_class {
            put_plane(&plane, out);
        }
    }

    for plane in lower {
        put_plane(plane, out);
    }
}

/// The class of each row of the highest plane. Classes count up with the scale.
fn classify(highest: &[u8], format: Format, row: usize) -> Vec<u8> {
    // A step of the plane is this many eighths of an octave.
    let eighths = 1 << (format.exponent_bits() - Format::Half.exponent_bits());
    let scale_of = |row: &[u8]| {
        let sum: u32 = row.iter().map(|&byte| u32::from(byte)).sum();
        sum as usize * eighths * CLASSES_PER_OCTAVE / (8 * row.len())
    };
    let scales: Vec<usize> = highest.chunks(row).map(scale_of).collect();

    let mut rows_at = vec![0; scales.iter().max().map_or(0, |&largest| largest + 1)];
    for &scale in &scales {
        rows_at[scale] += 1;
    }

    let mut class_at = Vec::new();
    let mut class = 0;
    let mut rows_in_class = 0;
    let mut rows_left = scales.len();
    for rows in rows_at {
        if rows_in_class.min(rows_left) * row >= MIN_CLASS && class + 1 < MAX_CLASSES {
            class += 1;
            rows_in_class = 0;
        }
        class_at.push(class as u8);
        rows_in_class += rows;
        rows_left -= rows;
    }
    scales.iter().map(|&scale| class_at[scale]).collect()
}

/// A plane that is as long in the stream as it is when decoded is stored as it is.
fn put_plane(plane: &[u8], out: &mut Vec<u8>) {
    let counts = huffman::histogram(&sample::gather(plane, STRETCHES, STRETCH, 1));
    if entropy::of_counts(&counts) < NOISE_BITS {
        let mut body = Vec::with_capacity(plane.len());
        huffman::encode(plane, Tuning { effort: Effort::Quick, shape: Shape::Binary }, &mut body);
        if body.len() < plane.len() {
            return out.put_bytes(&body);
        }
    }
    out.put_bytes(plane);
}

/// A segment whose planes have been found but not decoded.
struct Segment<'a> {
    /// The class of each row, unless there is only one.
    classes: Option<&'a [u8]>,
    highest: Vec<&'a [u8]>,
    lower: Vec<&'a [u8]>,
    floats: &'a mut [u8],
}

pub fn decode(mut fields: Fields, format: Format, floats: &mut [u8], cores: &Cores) -> Result<()> {
    let row = fields.within(1..=MAX_ROW, "the length of a row")?;

    let mut segments = Vec::new();
    for floats in floats.chunks_mut(segment_bytes(row, format)) {
        let count = usize::from(fields.byte()?);
        ensure!((1..=MAX_CLASSES).contains(&count), "its rows are of {count} classes");
        let classes = if count > 1 { Some(fields.bytes()?) } else { None };
        let highest = (0..count).map(|_| fields.bytes()).collect::<Result<_>>()?;
        let lower = (1..format.bytes()).map(|_| fields.bytes()).collect::<Result<_>>()?;
        segments.push(Segment { classes, highest, lower, floats });
    }
    fields.finish()?;

    cores.map(segments, |segment| match format.bytes() {
        2 => decode_segment::<2>(segment, row),
        4 => decode_segment::<4>(segment, row),
        _ => decode_segment::<8>(segment, row),
    })?;
    Ok(())
}

fn decode_segment<const WIDTH: usize>(segment: Segment, row: usize) -> Result<()> {
    let (floats, _) = segment.floats.as_chunks_mut::<WIDTH>();
    let count = floats.len();

    let mut planes = Vec::new();
    for stored in segment.lower {
        planes.push(plane(stored, count)?);
    }
    planes.push(match segment.classes {
        None => plane(segment.highest[0], count)?,
        Some(classes) => {
            let classes = plane(classes, count.div_ceil(row))?;
            Cow::Owned(gather_rows(&segment.highest, &classes, row, count)?)
        }
    });

    join(std::array::from_fn(|place| &planes[place][..]), floats);
    Ok(())
}

fn plane(stored: &[u8], len: usize) -> Result<Cow<'_, [u8]>> {
    ensure!(stored.len() <= len, "a plane of {len} bytes takes {}", stored.len());
    if stored.len() == len {
        return Ok(Cow::Borrowed(stored));
    }
    Ok(Cow::Owned(huffman::decode(stored, len)?))
}

/// The highest plane of `count` floats, from what is `stored` of it for each class.
fn gather_rows(stored: &[&[u8]], classes: &[u8], row: usize, count: usize) -> Result<Vec<u8>> {
    let row_lens = || (0..count).step_by(row).map(|start| row.min(count - start));

    let mut sizes = vec![0; stored.len()];
    for (&class, len) in classes.iter().zip(row_lens()) {
        ensure!(usize::from(class) < sizes.len(), "a row is of the unknown class {class}");
        sizes[usize::from(class)] += len;
    }

    let by_class = stored.iter().zip(sizes).map(|(stored, size)| plane(stored, size));
    let by_class = by_class.collect::<Result<Vec<_>>>()?;
    let mut by_class: Vec<Fields> = by_class.iter().map(|plane| Fields::new(plane)).collect();

    let mut highest = Vec::with_capacity(count);
    for (&class, len) in classes.iter().zip(row_lens()) {
        highest.extend_from_slice(by_class[usize::from(class)].take(len)?);
    }
    Ok(highest)
}

/// The planes of `floats`, the lowest first.
fn split<const WIDTH: usize>(floats: &[[u8; WIDTH]]) -> [Vec<u8>; WIDTH] {
    let mut planes = std::array::from_fn(|_| vec![0; floats.len()]);
    vectorised(
        #[inline(always)]
        |_| {
            let planes = planes.each_mut().map(|plane| &mut plane[..floats.len()]);
            for at in 0..floats.len() {
                let float = with_top(floats[at], |top| top.rotate_left(1));
                for place in 0..WIDTH {
                    planes[place][at] = float[place];
                }
            }
        },
    );
    planes
}

fn join<const WIDTH: usize>(planes: [&[u8]; WIDTH], floats: &mut [[u8; WIDTH]]) {
    vectorised(
        #[inline(always)]
        |_| {
            let planes = planes.map(|plane| &plane[..floats.len()]);
            for at in 0..floats.len() {
                let float = std::array::from_fn(|place| planes[place][at]);
                floats[at] = with_top(float, |top| top.rotate_right(1));
            }
        },
    );
}

/// `float` with its top 16 bits changed.
#[inline(always)]
fn with_top<const WIDTH: usize>(
    mut float: [u8; WIDTH],
    change: impl Fn(u16) -> u16,
) -> [u8; WIDTH] {
    let top = change(u16::from_le_bytes([float[WIDTH - 2], float[WIDTH - 1]]));
    [float[WIDTH - 2], float[WIDTH - 1]] = top.to_le_bytes();
    float
}
