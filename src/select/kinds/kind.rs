//! The kinds of data, and the questions that the file of each one answers.

use crate::filter::Filtered;
use crate::select::advice::Advice;
use crate::select::level::Policy;
use crate::select::region::{Medium, Region};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Text,
    /// Lines of `columns` fields.
    Table {
        delimiter: u8,
        columns: u8,
    },
    /// DNA: a genome on wrapped lines, or else reads.
    Sequences {
        is_genome: bool,
    },
    Binary,
    X86,
    Arm64,
    /// Records or samples of so many bytes.
    Records(u8),
    /// An image with so many bytes in a pixel, and pixels in a row.
    #[cfg_attr(not(feature = "recompress"), expect(dead_code))]
    Pixels {
        stride: u8,
        row: u32,
    },
    /// Under regions that a header has told, or floats that were found without one.
    Samples(Medium),
    /// Skewed, but with no use for context: digits, hex, base64. Each byte holds about so many bits.
    Digits {
        bits: u8,
    },
    /// Compressed already, but not so well that nothing is left.
    Dense,
    /// All byte values are equally likely.
    Noise,
}

/// How one kind of data is packed.
pub trait Strategy {
    /// What `kpk analyze` calls it.
    fn name(&self) -> &'static str;

    /// How to code it as it is.
    fn advice(&self) -> Advice;

    /// How to pack a block of it.
    fn propose(&self, _data: &[u8], _policy: &Policy) -> Proposal {
        Proposal::new(self.advice(), None)
    }

    /// For a kind whose filter or model is fitted to one file, and so needs much of it: the kind that
    /// takes its place where there is too little.
    fn fallback(&self) -> Option<Kind> {
        None
    }

    /// The shortest file that is worth taking for such a kind.
    fn min_size(&self) -> usize {
        32 << 10
    }

    /// Whether its files share so much, with one another and from end to end, that its blocks are
    /// filled to the brim, even if a core then waits.
    fn wants_full_blocks(&self) -> bool {
        false
    }

    /// It keeps its place modulo this many bytes when it goes into a block.
    fn alignment(&self) -> usize {
        1
    }

    /// Whether it has been through a compressor.
    fn is_compressed(&self) -> bool {
        false
    }
}

/// The ways to pack a block.
pub struct Proposal {
    pub unfiltered: Advice,
    /// The block under its kind's filter, if that gains.
    pub filtering: Option<Filtering>,
    /// Rival guesses at how the block holds samples. One is taken if it beats the filter.
    pub guesses: Vec<Region>,
}

impl Proposal {
    /// One without guesses.
    pub fn new(unfiltered: Advice, filtering: Option<Filtering>) -> Proposal {
        Proposal { unfiltered, filtering, guesses: Vec::new() }
    }
}

pub struct Filtering {
    pub output: Filtered,
    /// One for each part of the output.
    pub advice: Vec<Advice>,
    pub confidence: Confidence,
}

/// How sure it is that a filter gains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Confidence {
    /// A trial on a sample said so.
    Likely,
    Sure,
}

impl Filtering {
    /// With the same advice for all parts.
    pub fn uniform(output: Filtered, advice: Advice, confidence: Confidence) -> Filtering {
        Filtering { advice: vec![advice; output.parts.len()], output, confidence }
    }
}
