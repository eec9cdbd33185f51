//! The table of levels: all that differs between them.

use std::fmt;
use std::str::FromStr;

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
    block_size: 8 * MIB,
    batch_size: 128 << 20,
    memory_per_byte: 3,
};
const NORMAL: Policy = Policy {
    name: "normal",
    effort: Effort::Normal,
    block_size: 32 * MIB,
    batch_size: 256 << 20,
    memory_per_byte: 7,
};
const BEST: Policy = Policy {
    name: "best",
    effort: Effort::Strong,
    block_size: 64 * MIB,
    batch_size: 512 << 20,
    memory_per_byte: 12,
};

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
