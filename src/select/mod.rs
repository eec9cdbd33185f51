//! Deciding how to pack data, from its content alone. The packing itself is in `codec` and `filter`.

pub mod entropy;
mod kind;
mod level;
mod sample;

pub use kind::Kind;
pub use level::{Level, Policy};

use crate::codec::{Effort, huffman};
use crate::filter::Filter;
use crate::format::Stream;
use crate::{Codec, block};

/// Chooses for every block of an archive.
#[derive(Clone, Copy)]
pub struct Selector {
    pub policy: &'static Policy,
    /// The user's choice, which overrides ours.
    pub forced: Option<Codec>,
}

impl Selector {
    /// The stream for a block of data of one kind. A block that does not shrink is stored.
    pub fn pack(&self, kind: Kind, data: &[u8]) -> Vec<u8> {
        let codec = self.forced.unwrap_or_else(|| choose(kind, data));
        let stream = block::encode(codec, data, self.policy.effort);
        if codec == Codec::Store || stream.len() < data.len() {
            return stream;
        }
        block::encode(Codec::Store, data, self.policy.effort)
    }

    /// The stream for a catalog, given as runs that compress best apart.
    pub fn pack_catalog(&self, runs: &[Vec<u8>]) -> Vec<u8> {
        let selector = Selector { forced: None, ..*self };
        let size = runs.iter().map(Vec::len).sum();
        if size < 4096 {
            return selector.pack(Kind::Binary, &runs.concat());
        }
        let parts: Vec<Vec<u8>> =
            runs.iter().map(|run| selector.pack(Kind::of(run), run)).collect();
        Stream::filtered(Filter::Split as u8, size, &[], &parts)
    }
}

/// Huffman coding wins where bytes are skewed but nothing repeats; a trial on samples tells.
fn choose(kind: Kind, data: &[u8]) -> Codec {
    if kind == Kind::Noise {
        return if sample::repeated_share(data) < 0.002 { Codec::Store } else { Codec::Zstd };
    }
    let sample: Vec<u8> = sample::spread(data, 4, 16 << 10).flatten().copied().collect();
    let by_huffman =
        huffman::Model::best(&sample, Effort::Quick, 1.0).map_or(0, |model| model.size(1.0));
    let by_zstd = block::encode(Codec::Zstd, &sample, Effort::Quick).len() as u64;
    let is_spent = by_zstd as f64 > 0.995 * sample.len() as f64
        && entropy::of_counts(&huffman::histogram(&sample)) > 7.96;
    if is_spent && sample::repeated_share(data) < 0.005 {
        Codec::Store
    } else if by_huffman < by_zstd && kind != Kind::Dense {
        Codec::Huffman
    } else {
        Codec::Zstd
    }
}
