//! Trying a layout on a sample, against the ordinary way. Drawings, loops of sound and data under a
//! header that lies all do better without it.

use std::borrow::Cow;

use super::pictures::{self, TILE_ROWS, Tiles};
use super::trials::{quick_ratio, ratio, try_layout};
use crate::codec::layout::{Floats, Layout, Number, Sound};
use crate::codec::{Codec, Effort, Shape, Tuning, sample, sound};
use crate::select::floats;
use crate::select::level::Policy;
use crate::select::region::Region;
use crate::select::repetition::repeated_share;
use crate::select::trial;

/// The sample is one part in this many, within these sizes, in so many stretches.
const ONE_IN: usize = 128;
const MIN_SAMPLE: usize = 12 << 10;
const MAX_SAMPLE: usize = 96 << 10;
const STRETCHES: usize = 3;
/// Sound pays for a predictor, and for a cut, in each stretch.
const MIN_FRAMES: usize = 2048;

/// Block sorting does not come below this share of zstd's size on samples, so needs no trial there.
const REACH: f64 = 0.7;
const REACH_ON_FLOATS: f64 = 0.92;
/// A sample is kinder to the ordinary codecs by about this factor: it has seams, and is too short for
/// a model of samples to settle.
const SAMPLE_BIAS: f64 = 1.04;

/// The layout to code `data` under, given that a header claims `layout`; `None` for the ordinary way.
pub fn confirm(policy: &Policy, layout: Layout, data: &[u8]) -> Option<Layout> {
    if let Some(sound) = as_sound(policy, layout, data) {
        return confirm_on_stretches(policy, sound, data);
    }
    let Layout::Picture(picture) = layout else {
        return confirm_on_stretches(policy, layout, data);
    };

    let tiles = Tiles::of(data, picture);
    let Some(ratio) = pictures::confirm(policy, picture, data, &tiles) else {
        return confirm_on_stretches(policy, as_floats(layout)?, data);
    };
    match as_floats(layout) {
        Some(floats) if try_layout(policy, floats, &tiles.bytes) < ratio => Some(floats),
        _ => Some(layout),
    }
}

fn confirm_on_stretches(policy: &Policy, layout: Layout, data: &[u8]) -> Option<Layout> {
    if policy.looks_closely && are_smooth_floats(layout, data) {
        return None;
    }
    let sample = sample_of(data, layout);
    let tried = try_layout(policy, layout, &sample);

    let mut allowance = 1.0;
    if sample.len() < data.len() {
        allowance = SAMPLE_BIAS * (1.0 - repeated_share(data));
    }

    let quick = Tuning { effort: Effort::Quick, shape: Shape::Binary };
    let mut ordinary = allowance * quick_ratio(&sample, tried);
    let reach = if matches!(layout, Layout::Floats(_)) { REACH_ON_FLOATS } else { REACH };
    if policy.looks_closely && (reach * ordinary..ordinary).contains(&tried) {
        ordinary = allowance * ratio(Codec::Bwt, &sample, quick);
    }
    if tried < ordinary { Some(layout) } else { None }
}

/// The one of `guesses` that packs `data` smallest, if it beats the ordinary way, which is to code
/// `parts`.
pub fn best_guess(
    policy: &Policy,
    guesses: &[Region],
    data: &[u8],
    parts: &[&[u8]],
) -> Option<Region> {
    let mut best: Option<(&Region, f64)> = None;
    let mut sample_len = 0;
    for guess in guesses {
        let sample = sample_of(&data[guess.whole_units()], guess.layout);
        let tried = try_layout(policy, guess.layout, &sample);
        if !sample.is_empty() && best.is_none_or(|(_, best)| tried < best) {
            best = Some((guess, tried));
            sample_len = sample.len();
        }
    }
    let (guess, tried) = best?;

    // The same stretches of each part, since data may be far busier in one place than in another.
    let mut samples = Vec::new();
    for part in parts {
        let share = sample_len as u64 * part.len() as u64 / data.len() as u64;
        samples.push(sample::gather(part, STRETCHES, (share as usize).div_ceil(STRETCHES), 1));
    }
    let packed = trial::packed_size(&samples) as f64 * (1.0 - repeated_share(data));
    if tried < SAMPLE_BIAS * packed / sample_len as f64 { Some(guess.clone()) } else { None }
}

/// Such floats are left to the records filter, which a closer look will find for them.
fn are_smooth_floats(layout: Layout, data: &[u8]) -> bool {
    matches!(layout, Layout::Floats(layout) if floats::are_smooth(data, layout))
}

/// Floats that stand for the integers of some sound, if they do better as that.
fn as_sound(policy: &Policy, layout: Layout, data: &[u8]) -> Option<Layout> {
    /// With more columns they are a matrix.
    const MAX_CHANNELS: u32 = 8;

    let Layout::Floats(Floats { sample, columns: channels @ ..=MAX_CHANNELS }) = layout else {
        return None;
    };
    let is_single = sample.number == Number::Float && usize::from(sample.bytes) == size_of::<f32>();
    if !is_single || !sound::are_scaled_integers(data, sample.big_endian) {
        return None;
    }

    let sound = Layout::Sound(Sound { sample, channels: channels as u16 });
    let stretches = sample_of(data, sound);
    let ratio_as = |layout| try_layout(policy, layout, &stretches);
    if ratio_as(sound) < ratio_as(layout) { Some(sound) } else { None }
}

/// Floats in a grid may still be unlike their neighbours.
fn as_floats(layout: Layout) -> Option<Layout> {
    let sample = match layout {
        Layout::Sound(sound) => sound.sample,
        Layout::Picture(picture) => picture.sample,
        Layout::Floats(_) => return None,
    };
    if sample.number != Number::Float {
        return None;
    }
    Some(Layout::Floats(Floats { sample, columns: 1 }))
}

/// Whole frames or rows from all over `data`.
fn sample_of(data: &[u8], layout: Layout) -> Cow<'_, [u8]> {
    let unit = layout.unit() as usize;
    let min_units = match layout {
        Layout::Sound(_) => MIN_FRAMES.min(MAX_SAMPLE / STRETCHES / unit),
        Layout::Picture(_) => TILE_ROWS,
        Layout::Floats(_) => 1,
    };

    let wanted = (data.len() / ONE_IN).clamp(MIN_SAMPLE, MAX_SAMPLE);
    let units = (wanted / STRETCHES).div_ceil(unit).max(min_units);
    sample::gather(data, STRETCHES, units * unit, unit)
}
