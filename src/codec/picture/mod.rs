//! Pictures, volumes and grids of numbers.
//!
//! Each sample is predicted from those around it that are known: to its left, above it, and at the
//! same place in the channels or the slice before. A few linear predictors, whose weights the encoder
//! has fitted and stored, each make a guess, and the guesses are blended by how well each predictor
//! did nearby. The error is coded under a context of the errors around it, which say how large it will be.
//!
//! ```text
//! bytes ──▶ words ──▶ levels ──▶ errors and contexts ──▶ tokens ──▶ code
//!     raster    levels     predict                 coder
//! ```
//!
//! One sample after another, that would be a long chain of dependent steps. So sixteen rows are coded
//! at once, in the lanes of a vector, each a few samples behind the one above (`wavefront`), and every
//! lane has an rANS coder of its own. Segments of rows decode apart, on the cores that are idle.
//!
//! All levels of effort share one decoder: they differ only in the size of the model (`recipe`).

mod coarse;
mod coder;
mod colour;
mod fit;
mod forecast;
mod levels;
mod model;
mod palette;
mod predict;
mod raster;
mod recipe;
mod segment;
mod sheets;
mod tables;
mod wavefront;

use self::raster::{MAX_CHANNELS, MAX_PADDING, MAX_WORD_BYTES, Raster};
use self::wavefront::{LANES, MAX_ROWS, MAX_WIDTH};
use super::layout::{Layout, Number, Picture, Sample};
use super::tuning::{Effort, Shape, Tuning};
use crate::cores::Cores;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};

pub fn encode(data: &[u8], tuning: Tuning, cores: &Cores, out: &mut Vec<u8>) {
    let picture = layout(tuning.shape, data.len());
    let raster = cut(picture, data.len(), tuning.effort);
    raster.write(out);

    let (rows, tail) = data.split_at(data.len() - data.len() % raster.row_bytes());
    out.extend(tail);

    let segments = rows.chunks(raster.segment_rows * raster.row_bytes()).collect();
    let encode = |rows| segment::encode(&raster, picture.sample.number, rows, tuning.effort);
    for segment in cores.each(segments, encode) {
        out.put_bytes(&segment);
    }
}

pub fn decode(body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let raster = Raster::read(&mut fields)?;

    let mut data = buffer::zeroed(size);
    let (rows, tail) = data.split_at_mut(size - size % raster.row_bytes());
    tail.copy_from_slice(fields.take(tail.len())?);

    let mut segments = Vec::new();
    for rows in rows.chunks_mut(raster.segment_rows * raster.row_bytes()) {
        segments.push((fields.bytes()?, rows));
    }
    fields.finish()?;

    cores.map(segments, |(body, rows)| segment::decode(&raster, body, rows))?;
    Ok(data)
}

pub fn memory(body: &[u8], size: usize) -> Result<u64> {
    let raster = Raster::read(&mut Fields::new(body))?;
    let rows = (size / raster.row_bytes()).clamp(1, raster.segment_rows);
    Ok(segment::memory(&raster, rows) as u64)
}

/// The layout that `shape` tells, if it is one that can be coded, or else a guess.
fn layout(shape: Shape, size: usize) -> Picture {
    const BYTE: Sample = Sample { number: Number::Unsigned, bytes: 1, big_endian: false };
    const MAX_GUESSED_WIDTH: usize = 1024;

    let (sample, channels) = match shape {
        Shape::Samples(Layout::Picture(picture)) if is_within_limits(picture) => return picture,
        Shape::Samples(Layout::Picture(picture)) if has_plain_pixels(picture) => {
            (picture.sample, picture.channels)
        }
        Shape::Records { stride: stride @ 1..=MAX_CHANNELS, .. } => (BYTE, stride as u8),
        _ => (BYTE, 1),
    };
    let pixel_bytes = u32::from(sample.bytes * channels);
    let width = (size / pixel_bytes as usize).isqrt().clamp(1, MAX_GUESSED_WIDTH) as u32;
    Picture { sample, channels, width, row_bytes: width * pixel_bytes, slice_rows: 0 }
}

fn has_plain_pixels(picture: Picture) -> bool {
    (1..=MAX_WORD_BYTES).contains(&picture.sample.bytes.into())
        && (1..=MAX_CHANNELS).contains(&picture.channels.into())
}

fn is_within_limits(picture: Picture) -> bool {
    let pixel_bytes = u64::from(picture.sample.bytes) * u64::from(picture.channels);
    let padding = u64::from(picture.row_bytes).checked_sub(u64::from(picture.width) * pixel_bytes);
    has_plain_pixels(picture)
        && (1..=MAX_WIDTH).contains(&(picture.width as usize))
        && padding.is_some_and(|padding| padding <= MAX_PADDING as u64)
}

/// `picture`, with its rows cut into segments of about equal size.
fn cut(picture: Picture, size: usize, effort: Effort) -> Raster {
    /// A narrower row leaves most steps empty, so many of those are joined into one.
    const MIN_WIDTH: usize = 16;
    const JOINED_WIDTH: usize = 128;
    /// The first slice of a segment has none before it, so a segment should hold at least so many.
    const MIN_SLICES: usize = 6;
    const MAX_CELLS: usize = 6 << 20;

    let mut raster = Raster {
        word_bytes: picture.sample.bytes.into(),
        big_endian: picture.sample.big_endian,
        channels: picture.channels.into(),
        width: picture.width as usize,
        padding: 0,
        slice_rows: 0,
        segment_rows: 1,
    };
    raster.padding = picture.row_bytes as usize - raster.pixel_bytes();
    let mut slice_rows = picture.slice_rows as usize;
    if raster.width < MIN_WIDTH
        && raster.padding == 0
        && size / raster.row_bytes() > LANES * JOINED_WIDTH
    {
        raster.width *= JOINED_WIDTH / raster.width;
        slice_rows = 0;
    }

    let rows = (size / raster.row_bytes()).max(1);
    let row_cells = raster.channels * raster.front(1).period;
    let mut cells = recipe::segment_cells(effort);

    // Segments are whole slices, or else whole rounds of the lanes.
    let mut unit = LANES;
    let slice_cells = slice_rows.next_multiple_of(LANES).saturating_mul(row_cells);
    let is_volume = slice_rows > LANES && slice_rows < rows && slice_rows <= MAX_ROWS / MIN_SLICES;
    if is_volume && effort != Effort::Quick && slice_cells <= MAX_CELLS / MIN_SLICES {
        raster.slice_rows = slice_rows;
        unit = slice_rows;
        cells = cells.max(MIN_SLICES * slice_cells);
    }

    let unit_cells = unit.next_multiple_of(LANES) * row_cells;
    let most_units = (cells / unit_cells).clamp(1, MAX_ROWS / unit);
    let units = rows.div_ceil(unit);
    raster.segment_rows = units.div_ceil(units.div_ceil(most_units)) * unit;
    raster
}
