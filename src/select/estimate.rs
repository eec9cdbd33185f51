//! Predicting each codec's size from a sample, without running it.
//!
//! For the codecs that only count, the figure is their own arithmetic, table included. For those that
//! copy or learn, it comes from a rough greedy parse and the order-2 entropy, scaled by what each
//! codec usually makes of those. Such figures are off by 10% or so: enough to rule codecs out, while
//! trials settle the rest.

use std::borrow::Cow;
use std::cell::OnceCell;

use super::repetition::{parsed_bits, repeated_share};
use crate::codec::{Codec, Effort, arith, entropy, huffman, pack, rle, sample};

/// The sample is one part in this many, in so many stretches, within these lengths.
const ONE_IN: usize = 256;
const STRETCHES: usize = 8;
const MIN_STRETCH: usize = 1 << 10;
const MAX_STRETCH: usize = 8 << 10;

/// Data that shrinks by this share is compressible enough for a codec to show its whole gain.
const COMPRESSIBLE: f64 = 0.25;

/// How much smaller than the greedy parse a codec comes out, as measured on the benchmark's files.
#[derive(Clone, Copy)]
struct Gain {
    /// On the sample itself.
    at_once: f64,
    /// For each doubling of the data beyond that.
    per_doubling: f64,
}

/// No codec gains more over the parse, however large the block.
const MAX_GAIN: f64 = 0.6;
const DICTIONARY_GAIN: Gain = Gain { at_once: 0.0, per_doubling: 0.025 };
const SHORT_WINDOW_GAIN: Gain = Gain { at_once: 0.04, per_doubling: 0.025 };
const LONG_WINDOW_GAIN: Gain = Gain { at_once: 0.04, per_doubling: 0.035 };

/// Phrase dictionaries do no better than this share of the Markov model, and then lose these factors.
const DICTIONARY_FLOOR: f64 = 0.85;
const LZW_LOSS: f64 = 1.12;
const LZ78_LOSS: f64 = 1.35;

/// What a codec that learns contexts makes of data.
struct Learner {
    gain: Gain,
    /// The factor by which it may exceed the stored Markov model, since learning has a cost.
    ceiling: f64,
    header_bytes: f64,
}

const BWT: Learner =
    Learner { gain: Gain { at_once: 0.12, per_doubling: 0.04 }, ceiling: 1.01, header_bytes: 20.0 };
const BWT16: Learner = Learner { header_bytes: 100.0, ..BWT };
/// Stored tables lose this factor to models that learn.
const RANKS_LOSS: f64 = 1.06;
const LZ16: Learner = Learner {
    gain: Gain { at_once: 0.12, per_doubling: 0.035 },
    ceiling: 1.02,
    header_bytes: 60.0,
};
const MIX: Learner = Learner {
    gain: Gain { at_once: 0.16, per_doubling: 0.035 },
    ceiling: 1.02,
    header_bytes: 32.0,
};
const CM: Learner =
    Learner { gain: Gain { at_once: 0.26, per_doubling: 0.04 }, ceiling: 1.0, header_bytes: 48.0 };

const RLE_HEADER_BYTES: f64 = 1.0;
const PACK_HEADER_BYTES: f64 = 3.0;
const ARITH_HEADER_BYTES: f64 = 4.0;
const ZSTD_HEADER_BYTES: f64 = 10.0;

/// Some data, as far as estimates need to know it.
pub struct Profile<'a> {
    data: &'a [u8],
    sample: Cow<'a, [u8]>,
    size: usize,
    /// How many times larger the data is than the sample.
    scale: f64,
    /// How many different bytes the sample has.
    symbols: usize,
    /// The size of the data under the best code without context.
    pub order_0_size: f64,
    /// Its size under the greedy parse.
    parsed_size: f64,
    /// Its size under the best Markov model, which is slow to find and not always needed.
    markov_size: OnceCell<f64>,
    /// The share of the data that is in long repeats.
    pub repeated: f64,
}

impl<'a> Profile<'a> {
    pub fn of(data: &'a [u8]) -> Profile<'a> {
        /// On data without repeats a parse loses about this much to its flags.
        const PARSE_CEILING: f64 = 1.02;

        let stretch = (data.len() / ONE_IN / STRETCHES).clamp(MIN_STRETCH, MAX_STRETCH);
        let sample = sample::gather(data, STRETCHES, stretch, 1);
        let scale = data.len() as f64 / sample.len().max(1) as f64;
        // Where the sample is all of the data, the parse has seen every repeat.
        let repeated = if sample.len() < data.len() { repeated_share(data) } else { 0.0 };

        let counts = huffman::histogram(&sample);
        let symbols = count_symbols(&counts);
        let order_0_size = entropy::of_counts(&counts) * data.len() as f64 / 8.0;

        let table_bytes = symbols as f64 / 2.0;
        let token_bytes = parsed_bits(&sample) * scale / 8.0;
        let parsed_size = token_bytes.min(PARSE_CEILING * order_0_size) + table_bytes;

        Profile {
            data,
            sample,
            size: data.len(),
            scale,
            symbols,
            order_0_size,
            parsed_size,
            markov_size: OnceCell::new(),
            repeated,
        }
    }

    /// The predicted size under `codec`, in bytes.
    pub fn estimate(&self, codec: Codec, effort: Effort) -> u64 {
        if self.size == 0 {
            return 0;
        }
        let size = match codec {
            Codec::Store | Codec::Floats => self.size as f64,
            Codec::Pack => self.pack_size(),
            Codec::Huffman => self.huffman_size(effort),
            Codec::Rle => self.rle_size(),
            Codec::Arith => self.markov_size() + ARITH_HEADER_BYTES,
            Codec::Lzss => self.parsed_size_after(SHORT_WINDOW_GAIN),
            Codec::Lzw => LZW_LOSS * self.dictionary_size(),
            Codec::Lz78 => LZ78_LOSS * self.dictionary_size(),
            Codec::Zstd => self.zstd_size(effort),
            Codec::Bwt => self.learner_size(&BWT),
            Codec::Bwt16 => self.learner_size(&BWT16),
            Codec::Ranks => RANKS_LOSS * self.learner_size(&BWT16),
            Codec::Lz16 => self.learner_size(&LZ16),
            Codec::Mix => self.learner_size(&MIX),
            Codec::Cm => self.learner_size(&CM),
            Codec::Picture | Codec::Sound => self.size as f64,
        };
        size as u64
    }

    /// The factor for what a trial cannot show: far repeats, and how much more the codecs that learn
    /// make of `scale` times as much data. The trial, scaled up, came to `packed` bytes.
    pub fn unseen_gain(&self, codec: Codec, packed: f64, scale: f64) -> f64 {
        let per_doubling = match codec {
            Codec::Bwt | Codec::Bwt16 | Codec::Cm => 0.035,
            Codec::Mix => 0.03,
            Codec::Lz16 | Codec::Zstd => 0.025,
            _ => return 1.0,
        };
        let saved = 1.0 - packed / self.size.max(1) as f64;
        let gain = compressibility(saved) * per_doubling * doublings(scale);
        self.unrepeated() * (1.0 - gain)
    }

    fn unrepeated(&self) -> f64 {
        1.0 - self.repeated
    }

    fn pack_size(&self) -> f64 {
        /// Beyond this factor over the entropy it has no chance, and a closer look is wasted.
        const CLOSE: f64 = 1.1;

        let size = self.pack_size_with(self.symbols);
        if size > CLOSE * self.order_0_size {
            return size;
        }
        // A byte that is too rare for the sample widens every code.
        self.pack_size_with(count_symbols(&huffman::histogram(self.data)))
    }

    fn pack_size_with(&self, symbols: usize) -> f64 {
        let (group, bits) = pack::best_group(symbols.max(1) as u64);
        let payload = self.size as f64 * f64::from(bits) / f64::from(8 * group);
        let alphabet_bytes = symbols as f64 / 4.0;
        payload + PACK_HEADER_BYTES + alphabet_bytes
    }

    fn huffman_size(&self, effort: Effort) -> f64 {
        let model = huffman::Model::best(&self.sample, effort, self.scale);
        model.map_or(0.0, |model| model.size(self.scale) as f64)
    }

    fn rle_size(&self) -> f64 {
        let bits = rle::costs(&self.sample).into_iter().min().unwrap_or(0);
        bits as f64 * self.scale / 8.0 + RLE_HEADER_BYTES
    }

    fn dictionary_size(&self) -> f64 {
        self.parsed_size_after(DICTIONARY_GAIN).max(DICTIONARY_FLOOR * self.markov_size())
    }

    fn zstd_size(&self, effort: Effort) -> f64 {
        let gain = match effort {
            Effort::Quick => SHORT_WINDOW_GAIN,
            Effort::Normal | Effort::Best => LONG_WINDOW_GAIN,
        };
        self.parsed_size_after(gain) * self.unrepeated() + ZSTD_HEADER_BYTES
    }

    fn learner_size(&self, learner: &Learner) -> f64 {
        let size = self.parsed_size_after(learner.gain).min(learner.ceiling * self.markov_size());
        size * self.unrepeated() + learner.header_bytes
    }

    fn parsed_size_after(&self, gain: Gain) -> f64 {
        let saved = 1.0 - self.parsed_size / self.order_0_size.max(1.0);
        let whole_gain = (gain.at_once + gain.per_doubling * doublings(self.scale)).min(MAX_GAIN);
        self.parsed_size * (1.0 - compressibility(saved) * whole_gain)
    }

    fn markov_size(&self) -> f64 {
        /// In a shorter sample, contexts of two bytes hardly come twice.
        const MIN_FOR_ORDER_2: usize = 16 << 10;
        /// The next order is tried only if this one came to less than this share of the last.
        const PROMISING: f64 = 0.9;

        *self.markov_size.get_or_init(|| {
            let mut best = self.markov_size_at(0);
            for order in 1..=arith::MAX_ORDER {
                let size = self.markov_size_at(order);
                let is_promising = size < PROMISING * best;
                best = best.min(size);
                if !is_promising || self.sample.len() < MIN_FOR_ORDER_2 {
                    break;
                }
            }
            best
        })
    }

    fn markov_size_at(&self, order: u32) -> f64 {
        /// A sample shows too few of the contexts, so the table grows at this share of the data's rate.
        const TABLE_GROWTH: f64 = 0.4;
        /// Above this share bytes are evenly spread. What a context then seems to gain is chance, and
        /// the table grows as fast as the data.
        const EVEN: f64 = 0.99;

        let is_even = self.order_0_size > EVEN * self.size as f64;
        let growth = if is_even { 1.0 } else { TABLE_GROWTH };
        let model = arith::Model::of(&self.sample, order);
        let table_bits = model.table_bits as f64 * (1.0 + growth * (self.scale - 1.0));
        (model.data_bits * self.scale + table_bits) / 8.0
    }
}

fn count_symbols(counts: &[u32; 256]) -> usize {
    counts.iter().filter(|&&count| count > 0).count()
}

/// From 0 to 1: how much of its usual gain a codec has on data of which the share `saved` was saved.
fn compressibility(saved: f64) -> f64 {
    (saved / COMPRESSIBLE).clamp(0.0, 1.0)
}

fn doublings(scale: f64) -> f64 {
    entropy::log2(scale.max(1.0))
}
