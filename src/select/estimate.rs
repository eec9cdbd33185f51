//! Predicting each codec's size from a sample, without running it.
//!
//! For the codecs that only count, the figure is their own arithmetic, table included. For those that
//! copy or learn, it comes from a rough greedy parse and the order-2 entropy, scaled by what each
//! codec usually makes of those. Such figures are off by 10% or so: enough to rule codecs out, while
//! trials settle the rest.

use std::borrow::Cow;
use std::cell::LazyCell;

use super::sample;
use crate::codec::window::{common_prefix, hash};
use crate::codec::{Effort, arith, huffman, pack, rle};
use crate::{Codec, entropy};

const STRETCHES: usize = 8;
/// In a shorter sample, contexts of two bytes hardly come twice.
const MIN_FOR_ORDER_2: usize = 16 << 10;

/// The bits that `sample` takes as literals and copies, by a greedy parse.
pub fn parsed_bits(sample: &[u8]) -> f64 {
    const MIN_MATCH: usize = 4;
    let bits = sample.len().clamp(16, 1 << 14).ilog2();
    let (mut seen, mut literals) = (vec![0u32; 1 << bits], [0; 256]);
    let (mut lengths, mut distances, mut low_bits, mut at) = ([0; 32], [0; 32], 0, 0);
    while at < sample.len() {
        let key = sample[at..].first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes));
        let source = std::mem::replace(&mut seen[hash(key.into(), bits)], at as u32) as usize;
        let len = if source < at { common_prefix(&sample[source..], &sample[at..]) } else { 0 };
        if len < MIN_MATCH {
            literals[usize::from(sample[at])] += 1;
            at += 1;
            continue;
        }
        for (counts, number) in [(&mut lengths, len + 1 - MIN_MATCH), (&mut distances, at - source)]
        {
            counts[number.ilog2() as usize] += 1;
            low_bits += number.ilog2();
        }
        at += len;
    }
    let flags = [literals.iter().sum(), lengths.iter().sum()];
    [&literals[..], &lengths, &distances, &flags].map(entropy::total_bits).iter().sum::<f64>()
        + f64::from(low_bits)
}

/// Some data, as far as estimates need to know it.
pub struct Profile<'a> {
    sample: Cow<'a, [u8]>,
    size: usize,
    /// The share of the data that is in long repeats.
    pub repeated: f64,
}

impl<'a> Profile<'a> {
    pub fn of(data: &'a [u8]) -> Profile<'a> {
        let sample = sample::gather(
            data,
            STRETCHES,
            (data.len() / 256 / STRETCHES).clamp(1 << 10, 8 << 10),
            1,
        );
        let repeated = if sample.len() < data.len() { sample::repeated_share(data) } else { 0.0 };
        Profile { sample, size: data.len(), repeated }
    }

    /// The factor on a trial that came to `size` for what a sample cannot show: far repeats, and how
    /// much more the codecs that learn make of `scale` times as much data.
    pub fn unseen_gain(&self, codec: Codec, size: f64, scale: f64) -> f64 {
        let shrinks = (4.0 * (1.0 - size / self.size.max(1) as f64)).clamp(0.0, 1.0);
        let each_doubling = match codec {
            Codec::Bwt | Codec::Cm => 0.035,
            Codec::Mix => 0.03,
            Codec::Zstd => 0.025,
            _ => return 1.0,
        };
        (1.0 - self.repeated) * (1.0 - shrinks * each_doubling * entropy::log2(scale.max(1.0)))
    }

    /// The predicted size under each of `codecs`, in bytes.
    pub fn estimates(&self, codecs: &[Codec], effort: Effort) -> Vec<(Codec, u64)> {
        let (sample, size) = (&self.sample[..], self.size as f64);
        let scale = size / sample.len().max(1) as f64;
        let counts = huffman::histogram(sample);
        let symbols = counts.iter().filter(|&&count| count > 0).count();
        let unmodelled = entropy::of_counts(&counts) * size / 8.0;
        let modelled = LazyCell::new(|| {
            // A sample shows too few of the contexts, and too little of what follows them.
            // Where bytes are evenly spread, though, what a context seems to gain is chance.
            let growing = if unmodelled > 0.99 * size { 1.0 } else { 0.4 };
            let size_at = |order| {
                let model = arith::Model::of(sample, order);
                let table_bits = model.table_bits as f64;
                (model.data_bits * scale + table_bits * (1.0 + growing * (scale - 1.0))) / 8.0
            };
            let mut best = size_at(0);
            for size in (1..=arith::MAX_ORDER).map(size_at) {
                let is_worth_going_on = size < 0.9 * best && sample.len() >= MIN_FOR_ORDER_2;
                best = best.min(size);
                if !is_worth_going_on {
                    break;
                }
            }
            best
        });
        // What finds repeats gains a little with every doubling of the data that it has seen.
        let doublings = entropy::log2(scale.max(1.0));
        let parsed =
            (parsed_bits(sample) * scale / 8.0).min(1.02 * unmodelled) + symbols as f64 / 2.0;
        let slack = 1.0 - (parsed / unmodelled.max(1.0)).min(1.0);
        let grown = |gain: f64, each: f64| {
            parsed * (1.0 - (4.0 * slack).min(1.0) * (gain + each * doublings).min(0.6))
        };
        let fresh = 1.0 - self.repeated;
        let estimate = |codec| match codec {
            Codec::Store => size,
            Codec::Pack => {
                let (group, bits) = pack::best_group(symbols.max(1) as u64);
                size * f64::from(bits) / f64::from(8 * group) + 3.0 + symbols as f64 / 4.0
            }
            Codec::Huffman => huffman::Model::best(sample, effort, scale)
                .map_or(0.0, |model| model.size(scale) as f64),
            Codec::Rle => {
                rle::costs(sample).into_iter().min().unwrap_or(0) as f64 * scale / 8.0 + 1.0
            }
            Codec::Arith => *modelled + 4.0,
            Codec::Lzss => grown(0.04, 0.025),
            Codec::Lzw => 1.12 * grown(0.0, 0.025).max(0.85 * *modelled),
            Codec::Lz78 => 1.35 * grown(0.0, 0.025).max(0.85 * *modelled),
            Codec::Zstd => {
                grown(0.04, if effort == Effort::Quick { 0.025 } else { 0.035 }) * fresh + 10.0
            }
            Codec::Bwt => grown(0.12, 0.04).min(1.01 * *modelled) * fresh + 20.0,
            Codec::Cm => grown(0.26, 0.04).min(*modelled) * fresh + 48.0,
            Codec::Mix => grown(0.16, 0.035).min(1.02 * *modelled) * fresh + 32.0,
        };
        codecs
            .iter()
            .map(|&codec| (codec, if self.size == 0 { 0 } else { estimate(codec) as u64 }))
            .collect()
    }
}
