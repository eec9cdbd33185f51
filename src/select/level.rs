//! The table of levels: all that differs between them.

use std::fmt;
use std::str::FromStr;

use crate::codec::Codec::{self, *};
use crate::codec::Effort;
use crate::{Error, Result};

/// What a byte saved is worth in time. It displays as, and parses from, its name in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// About as fast as a disk.
    Fast,
    /// Small, in about the time that zip takes.
    #[default]
    Normal,
    /// The smallest, at about a megabyte a second on each core.
    Best,
}

/// What a level does.
pub struct Policy {
    name: &'static str,
    pub effort: Effort,
    pub codecs: &'static [Codec],
    /// A quicker level that it must not lose to. That one's plans are tried beside its own.
    pub rival: Option<&'static Policy>,
    /// Of two forms of one codec, the faster is for data above [`SMALL_BLOCK`] and the other for the rest.
    not_when_small: &'static [Codec],
    not_when_large: &'static [Codec],
    /// Codecs are tried on one part in this many of a large block.
    pub tries_one_in: usize,
    /// The share by which a codec must be smaller to be worth 100 ns more for each byte.
    price: f64,
    /// Whether chunks are searched for the kinds that have filters.
    pub looks_closely: bool,
    /// Whether it recompresses unasked, and how slow a deflate stream may be to redo, in links of
    /// its encoder's chains for each of its bytes.
    pub recompresses: bool,
    #[cfg_attr(not(feature = "recompress"), allow(dead_code))]
    pub max_links: u64,
    pub block_size: usize,
    /// So many bytes of files are sorted together and share a catalog.
    pub batch_size: u64,
    /// The memory that an encoding thread needs for each byte of its block.
    pub memory_per_byte: u64,
}

const MIB: usize = 1 << 20;

const FAST: Policy = Policy {
    name: "fast",
    effort: Effort::Quick,
    rival: None,
    codecs: &[Store, Huffman, Zstd],
    not_when_small: &[],
    not_when_large: &[],
    tries_one_in: 128,
    price: 0.03,
    looks_closely: false,
    recompresses: false,
    max_links: 380,
    block_size: 8 * MIB,
    batch_size: 128 << 20,
    memory_per_byte: 3,
};

const NORMAL: Policy = Policy {
    name: "normal",
    effort: Effort::Normal,
    rival: None,
    codecs: &[Store, Pack, Huffman, Rle, Lzss, Lz78, Lzw, Arith, Zstd, Bwt, Mix, Bwt16, Lz16],
    not_when_small: &[Bwt16],
    not_when_large: &[Bwt],
    tries_one_in: 32,
    price: 0.04,
    looks_closely: true,
    recompresses: false,
    max_links: 380,
    block_size: 44 * MIB,
    batch_size: 256 << 20,
    memory_per_byte: 6,
};

const BEST: Policy = Policy {
    name: "best",
    effort: Effort::Best,
    rival: Some(&NORMAL),
    codecs: &[Store, Pack, Huffman, Rle, Lzss, Lz78, Lzw, Arith, Zstd, Bwt, Mix, Cm],
    not_when_small: &[],
    not_when_large: &[],
    tries_one_in: 128,
    recompresses: true,
    max_links: 2000,
    price: 0.001,
    block_size: 32 * MIB,
    memory_per_byte: 23,
    ..NORMAL
};

/// Up to this size a block takes so little time that any codec of its level may have it.
pub const SMALL_BLOCK: usize = MIB;
/// The time of a small block hardly shows in that of an archive, so it counts for this much less.
const SMALL_BLOCK_DISCOUNT: f64 = 16.0;
/// The time for each byte that [`Policy::price`] is the price of.
const PRICED_NANOS: f64 = 100.0;

impl Policy {
    /// Whether it may use context mixing, whose models read structure that others need a filter for.
    pub fn has_cm(&self) -> bool {
        self.codecs.contains(&Cm)
    }

    /// Whether `codec`, one of its own, is a candidate for `size` bytes.
    pub fn weighs(&self, codec: Codec, size: usize) -> bool {
        let left_out = if size <= SMALL_BLOCK { self.not_when_small } else { self.not_when_large };
        !left_out.contains(&codec)
    }

    /// The size that `codec` packs `size` bytes into, with the price of its time added.
    pub fn cost(&self, codec: Codec, packed: f64, size: usize) -> f64 {
        let price =
            if size <= SMALL_BLOCK { self.price / SMALL_BLOCK_DISCOUNT } else { self.price };
        let nanos = codec.nanos_per_byte(packed / size.max(1) as f64);
        packed * (1.0 + price * nanos / PRICED_NANOS)
    }
}

impl Level {
    pub(crate) fn policy(self) -> &'static Policy {
        match self {
            Level::Fast => &FAST,
            Level::Normal => &NORMAL,
            Level::Best => &BEST,
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.policy().name)
    }
}

impl FromStr for Level {
    type Err = Error;

    fn from_str(name: &str) -> Result<Level> {
        for level in [Level::Fast, Level::Normal, Level::Best] {
            if level.policy().name == name {
                return Ok(level);
            }
        }
        Err(Error::invalid("the levels are fast, normal and best"))
    }
}
