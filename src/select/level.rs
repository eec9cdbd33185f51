//! The table of levels: all that differs between them.

use std::fmt;
use std::str::FromStr;

use super::Kind;
use crate::Codec::{self, *};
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

pub struct Policy {
    name: &'static str,
    pub effort: Effort,
    pub codecs: &'static [Codec],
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
    codecs: &[Store, Huffman, Zstd],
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
    codecs: &[Store, Pack, Huffman, Rle, Lzss, Lz78, Lzw, Arith, Zstd, Bwt, Mix],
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
    codecs: &[Store, Pack, Huffman, Rle, Lzss, Lz78, Lzw, Arith, Zstd, Bwt, Mix, Cm],
    recompresses: true,
    max_links: 2000,
    price: 0.001,
    block_size: 32 * MIB,
    memory_per_byte: 23,
    ..NORMAL
};

/// Up to this size a block takes so little time that any codec of its level may have it.
pub const SMALL_BLOCK: usize = MIB;

impl Policy {
    /// The codecs that may have `size` bytes of this kind. `mix` takes twice the time of `bwt`, and
    /// in large blocks gains enough for that only on plain binary data and AArch64 code. On what is
    /// compressed already, both are at their slowest and gain least. Pixels come to many times the
    /// size of their files, which is too much for `cm`.
    pub fn codecs_for(&self, kind: Kind, size: usize) -> Vec<Codec> {
        let is_allowed = |codec: &Codec| match (kind, codec) {
            (Kind::Noise, Cm) => false,
            _ if size <= SMALL_BLOCK => true,
            (Kind::Pixels { .. }, Cm) => false,
            (Kind::Dense | Kind::Noise, _) => FAST.codecs.contains(codec),
            (kind, codec) => matches!(kind, Kind::Binary | Kind::Arm64) || *codec != Mix,
        };
        self.codecs.iter().copied().filter(is_allowed).collect()
    }

    /// The `size` that a codec makes `of` so many bytes, with its time added in.
    pub fn priced(&self, codec: Codec, size: f64, of: usize) -> f64 {
        let price = if of <= SMALL_BLOCK { self.price / 16.0 } else { self.price };
        size * (1.0 + price * f64::from(codec.pace()) / 100.0)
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
        let level =
            [Level::Fast, Level::Normal, Level::Best].into_iter().find(|l| l.policy().name == name);
        level.ok_or_else(|| Error::invalid("the levels are fast, normal and best"))
    }
}
