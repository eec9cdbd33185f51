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
//! A level has at most 16 bits. Wider words and floats give their top part (`coarse`), and a channel
//! that uses few values gives their places in a `palette`.
//!
//! All efforts share one decoder: they differ only in the size of the model (`recipe`).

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

/// Whether the codec can follow this layout. Under any other it is exact, but packs badly.
pub fn is_within_limits(picture: Picture) -> bool {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu;
    use crate::testing::{Rng, mutate, picture, sample};

    const EFFORTS: [Effort; 3] = [Effort::Quick, Effort::Normal, Effort::Best];

    fn encoded(data: &[u8], picture: Picture, effort: Effort) -> Vec<u8> {
        let mut body = Vec::new();
        let shape = Shape::Samples(Layout::Picture(picture));
        encode(data, Tuning { effort, shape }, &Cores::none(), &mut body);
        body
    }

    /// The size that `data` comes to, after checking that it comes back.
    fn packed(data: &[u8], picture: Picture, effort: Effort) -> usize {
        let body = encoded(data, picture, effort);
        assert!(decode(&body, data.len(), &Cores::none()).unwrap() == data, "{picture:?}");
        body.len()
    }

    fn plain(number: Number, bytes: u8, channels: u8, width: u32) -> Picture {
        let sample = Sample { number, bytes, big_endian: false };
        Picture {
            sample,
            channels,
            width,
            row_bytes: width * u32::from(bytes * channels),
            slice_rows: 0,
        }
    }

    /// Smooth values in any layout, of which some are stray bits; or else bytes that ignore it.
    fn case(rng: &mut Rng) -> (Vec<u8>, Picture) {
        let number = rng.choice([Number::Unsigned, Number::Signed, Number::Float]).unwrap();
        let bytes = rng.choice([1, 1, 2, 2, 3, 4, 4, 5, 8, 8]).unwrap();
        let mut layout = plain(number, bytes, rng.u8(1..=4), rng.u32(1..90));
        layout.sample.big_endian = rng.bool();
        layout.row_bytes += rng.choice([0, 0, 1, 3]).unwrap();
        layout.slice_rows = rng.choice([0, 0, 5, 17, 32]).unwrap();
        if rng.u8(..4) == 0 {
            return ([sample(rng, 5000), vec![0]].concat(), layout);
        }

        let scale = rng.choice([0.0, 1e-41, 0.01, 1.0, 3.0, 250.0, 1e9, 1e36]).unwrap();
        let jitter = rng.choice([0.0, 1.0]).unwrap();
        let row_words = layout.width as usize * usize::from(layout.channels);
        let height = rng.usize(1..70);
        let mut data = Vec::new();
        for row in
            picture(rng, layout.width as usize, height, layout.channels.into()).chunks(row_words)
        {
            let end = data.len() + layout.row_bytes as usize;
            for &level in row {
                let value = scale * (f64::from(level) - 42.0 + jitter * rng.f64());
                let word = match (number, bytes) {
                    _ if rng.u16(..500) == 0 => {
                        rng.choice([u64::MAX, 1 << 63, 1 << 31, 0x7f80_0000, 1]).unwrap()
                    }
                    (Number::Float, 4) => (value as f32).to_bits().into(),
                    (Number::Float, 8) => value.to_bits(),
                    _ => value as i64 as u64,
                };
                let start = data.len();
                data.extend(&word.to_le_bytes()[..bytes.into()]);
                if layout.sample.big_endian {
                    data[start..].reverse();
                }
            }
            data.resize_with(end, || rng.u8(..2));
        }
        data.resize(data.len() + rng.usize(..3), 7);
        (data, layout)
    }

    #[test]
    fn any_layout_comes_back_and_twins_agree() {
        for seed in 0..300 {
            let (data, layout) = case(&mut Rng::with_seed(seed));
            let effort = EFFORTS[seed as usize % 3];
            let body = encoded(&data, layout, effort);

            cpu::PORTABLE.set(seed % 4 == 0);
            assert!(decode(&body, data.len(), &Cores::none()).unwrap() == data, "seed {seed}");
            assert!(encoded(&data, layout, effort) == body, "seed {seed}");
            cpu::PORTABLE.set(false);
        }
    }

    #[test]
    fn garbage_is_refused_or_decodes_to_its_size() {
        let mut refused = 0;
        for seed in 0..150 {
            let mut rng = Rng::with_seed(seed);
            let (data, layout) = case(&mut rng);
            let body = encoded(&data, layout, Effort::Normal);
            for _ in 0..30 {
                let mut damaged = mutate(&mut rng, &body);
                if rng.bool() {
                    // Models and tables lie a little further in.
                    damaged.clone_from(&body);
                    damaged[rng.usize(..body.len().min(150))] ^= 1 << rng.u8(..8);
                }
                match decode(&damaged, data.len(), &Cores::none()) {
                    Ok(decoded) => assert_eq!(decoded.len(), data.len()),
                    Err(_) => refused += 1,
                }
            }
        }
        assert!(refused > 2500, "{refused}");
    }

    #[test]
    fn extreme_and_absurd_layouts_come_back() {
        let data = picture(&mut Rng::with_seed(1), 1000, 300, 1);
        let bytes = |channels, width| plain(Number::Unsigned, 1, channels, width);
        for layout in [
            bytes(1, 1),
            bytes(4, 65_000),
            bytes(1, 65_001),
            bytes(9, 100),
            bytes(0, 100),
            bytes(1, 0),
            plain(Number::Float, 16, 1, 100),
            Picture { row_bytes: 4, ..bytes(1, 1) },
            Picture { row_bytes: 7, ..bytes(1, 100) },
            Picture { row_bytes: u32::MAX, ..bytes(1, 100) },
            Picture { slice_rows: u32::MAX, ..bytes(1, 100) },
            Picture { slice_rows: 5000, ..bytes(1, 16) },
        ] {
            packed(&data, layout, Effort::Normal);
        }
    }

    #[test]
    fn every_effort_comes_near_the_entropy_and_segments_decode_on_any_cores() {
        let data = picture(&mut Rng::with_seed(1), 500, 400, 3);
        let layout = plain(Number::Unsigned, 1, 3, 500);
        let [quick, normal, best] = EFFORTS.map(|effort| packed(&data, layout, effort));
        // Seven equally likely steps take 2.8 bits, and the rounding a little more.
        assert!(
            quick.max(normal) < data.len() * 39 / 100 && best <= normal,
            "{quick} {normal} {best}"
        );

        assert!(cut(layout, data.len(), Effort::Quick).segment_rows < 400);
        let cores = Cores::new(3);
        let _claim = cores.claim();
        assert!(
            decode(&encoded(&data, layout, Effort::Quick), data.len(), &cores).unwrap() == data
        );
    }

    #[test]
    fn the_same_picture_costs_about_the_same_in_any_disguise() {
        let grey = picture(&mut Rng::with_seed(1), 300, 300, 1);
        let size = packed(&grey, plain(Number::Unsigned, 1, 1, 300), Effort::Normal);

        let mapped = |word: fn(u8) -> Vec<u8>| {
            grey.iter().flat_map(|&level| word(level)).collect::<Vec<u8>>()
        };
        let volume = Picture { slice_rows: 300, ..plain(Number::Unsigned, 1, 1, 300) };
        for (disguise, data, layout) in [
            (
                "stretched",
                mapped(|level| (257 * u16::from(level)).to_le_bytes().into()),
                plain(Number::Unsigned, 2, 1, 300),
            ),
            (
                "signed",
                mapped(|level| (i16::from(level) - 40).to_le_bytes().into()),
                plain(Number::Unsigned, 2, 1, 300),
            ),
            (
                "scaled",
                mapped(|level| (0.04 * f32::from(level)).to_le_bytes().into()),
                plain(Number::Float, 4, 1, 300),
            ),
            (
                "opaque",
                mapped(|level| vec![level, level, level, 255]),
                plain(Number::Unsigned, 1, 4, 300),
            ),
            ("still", grey.repeat(3), volume),
        ] {
            let disguised = packed(&data, layout, Effort::Normal);
            assert!(disguised < size * 125 / 100, "{disguise}: {disguised} for {size}");
        }
    }

    #[test]
    fn green_that_was_taken_out_is_put_back() {
        let mut rng = Rng::with_seed(1);
        let grey = picture(&mut rng, 200, 200, 1);
        let pixels: Vec<[u8; 3]> = grey
            .iter()
            .map(|&green| [green.saturating_add(rng.u8(..3)).saturating_sub(1), green, green])
            .collect();
        let taken_out: Vec<[u8; 3]> =
            pixels.iter().map(|&[red, green, _]| [red.wrapping_sub(green), green, 0]).collect();

        let layout = plain(Number::Unsigned, 1, 3, 200);
        let [before, after] =
            [pixels, taken_out].map(|pixels| packed(pixels.as_flattened(), layout, Effort::Normal));
        assert_eq!(before, after);
    }
}
