//! Trying a picture on a few pieces of it. Drawings and screenshots repeat themselves, and do better
//! under a codec that finds matches.

use std::borrow::Cow;

use super::trials::{quick_ratio, ratio, try_layout};
use crate::codec::layout::{Layout, Picture};
use crate::codec::{Codec, Effort, Shape, Tuning, picture, sample};
use crate::filter::records::MAX_STRIDE;
use crate::select::grid::Grid;
use crate::select::level::Policy;
use crate::select::repetition::repeated_share;
use crate::select::trial;

/// The codec works on so many rows at once, and predicts them from the rows above.
pub const TILE_ROWS: usize = 16;
const TILES: usize = 4;
/// The tiles are one part in this many of a picture, within these sizes.
const ONE_IN: usize = 64;
const MIN_SAMPLE: usize = 16 << 10;
const MAX_SAMPLE: usize = 128 << 10;

/// The columns of anything narrower are more likely to be the fields of records.
const MIN_WIDTH: u32 = 16;

/// Tiles are kinder to the ordinary codecs by about this factor: they have seams, and are too small
/// for a model with many weights.
const TILE_BIAS: f64 = 1.1;
/// Block sorting does not come below this share of zstd's size, so needs no trial there.
const REACH: f64 = 0.65;
/// So much of a picture shows whether it uses few of the values in its range.
const PALETTE_SAMPLE: usize = 4 << 20;

/// Pieces of a picture, as one picture.
pub struct Tiles<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub picture: Picture,
}

impl Tiles<'_> {
    /// Tiles from all over `data`, or all of it if it is small.
    pub fn of(data: &[u8], picture: Picture) -> Tiles<'_> {
        let row_bytes = picture.row_bytes as usize;
        let pixel_bytes = pixel_bytes(picture).max(1);
        let columns = (picture.width as usize).min(row_bytes / pixel_bytes);
        let rows = data.len() / row_bytes;

        let wanted = (data.len() / ONE_IN).clamp(MIN_SAMPLE, MAX_SAMPLE);
        if data.len() <= 2 * wanted || columns == 0 {
            return Tiles { bytes: Cow::Borrowed(data), picture };
        }
        let count = (rows / TILE_ROWS).clamp(1, TILES);
        let width = (wanted / (count * TILE_ROWS) / pixel_bytes).clamp(1, columns);
        let height = (wanted / (count * width * pixel_bytes)).max(TILE_ROWS).min(rows / count);

        let mut bytes = Vec::new();
        for tile in 0..count {
            let top = (rows - height) * (2 * tile + 1) / (2 * count);
            // Second, fourth, first, third: neither all in one column nor on a diagonal.
            let left = (columns - width) * (2 * [1, 3, 0, 2][tile] + 1) / (2 * TILES);
            for row in data.chunks(row_bytes).skip(top).take(height) {
                bytes.extend(&row[left * pixel_bytes..][..width * pixel_bytes]);
            }
        }
        let picture = Picture {
            width: width as u32,
            row_bytes: (width * pixel_bytes) as u32,
            slice_rows: 0,
            ..picture
        };
        Tiles { bytes: Cow::Owned(bytes), picture }
    }
}

fn pixel_bytes(picture: Picture) -> usize {
    usize::from(picture.sample.bytes) * usize::from(picture.channels)
}

/// The share of its size that `data` packs to as `picture`, if that beats the ordinary way.
pub fn confirm(policy: &Policy, picture: Picture, data: &[u8], tiles: &Tiles) -> Option<f64> {
    if !picture::is_within_limits(picture) || picture.width < MIN_WIDTH {
        return None;
    }

    let tried = try_layout(policy, Layout::Picture(tiles.picture), &tiles.bytes);
    let (bias, unrepeated) = if tiles.bytes.len() < data.len() {
        (TILE_BIAS, 1.0 - repeated_share(data))
    } else {
        (1.0, 1.0)
    };

    let quick = Tuning { effort: Effort::Quick, shape: Shape::Binary };
    let mut ordinary = quick_ratio(&tiles.bytes, tried);
    if policy.looks_closely {
        if tried > REACH * unrepeated * ordinary {
            ordinary = ordinary.min(ratio(Codec::Bwt, &tiles.bytes, quick));
        }
        ordinary = ordinary.min(as_records(tiles).unwrap_or(1.0));
    }
    if tried < bias * unrepeated * ordinary {
        return Some(tried / bias);
    }

    let may_have_palette =
        policy.looks_closely && picture.sample.bytes > 1 && tiles.bytes.len() < data.len();
    if !may_have_palette {
        return None;
    }
    let row_bytes = picture.row_bytes as usize;
    let stretch = sample::gather(data, 1, PALETTE_SAMPLE.next_multiple_of(row_bytes), row_bytes);
    let tried = try_layout(policy, Layout::Picture(picture), &stretch);
    if tried < unrepeated * ordinary { Some(tried) } else { None }
}

/// The ratio under the records filter, for wide words. It predicts all their bits, where the codec
/// takes all but 16 for noise, and so wins on very smooth fields.
fn as_records(tiles: &Tiles) -> Option<f64> {
    let stride = pixel_bytes(tiles.picture);
    if tiles.picture.sample.bytes <= 2 || stride > MAX_STRIDE || tiles.bytes.len() < MIN_SAMPLE / 2
    {
        return None;
    }
    let filtered = Grid::of_picture(&tiles.bytes, tiles.picture).filter(&tiles.bytes)?;
    Some(trial::packed_size(&filtered.parts) as f64 / tiles.bytes.len() as f64)
}
