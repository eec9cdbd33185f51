//! What a sample comes to under a layout's codec.

use crate::block;
use crate::codec::layout::Layout;
use crate::codec::{Codec, Effort, Shape, Tuning};
use crate::select::level::Policy;

pub fn codec_for(layout: Layout) -> Codec {
    match layout {
        Layout::Sound(_) => Codec::Sound,
        Layout::Picture(_) => Codec::Picture,
        Layout::Floats(_) => Codec::Floats,
    }
}

/// The share of its size that `sample` packs to under `layout`.
pub fn try_layout(policy: &Policy, layout: Layout, sample: &[u8]) -> f64 {
    // The best effort on a picture takes many times as long, for a few per cent.
    let effort = match (layout, policy.effort) {
        (Layout::Picture(_), Effort::Best) => Effort::Normal,
        (_, effort) => effort,
    };
    let tuning = Tuning { effort, shape: Shape::Samples(layout) };
    ratio(codec_for(layout), sample, tuning)
}

/// The ratio of `sample` under the quick ordinary codecs, as far as it matters to one that has `tried`.
pub fn quick_ratio(sample: &[u8], tried: f64) -> f64 {
    /// Huffman codes do not come below this share of zstd's size.
    const REACH: f64 = 0.6;

    let quick = Tuning { effort: Effort::Quick, shape: Shape::Binary };
    let zstd = ratio(Codec::Zstd, sample, quick);
    if tried < REACH * zstd { zstd } else { zstd.min(ratio(Codec::Huffman, sample, quick)) }
}

pub fn ratio(codec: Codec, sample: &[u8], tuning: Tuning) -> f64 {
    block::encode(codec, sample, tuning).len() as f64 / sample.len().max(1) as f64
}
