//! The options and results of [`analyze`](crate::analyze).

use std::path::PathBuf;
use std::time::Duration;

use crate::block::Method;
use crate::codec::Codec;
use crate::select::Level;

/// How [`analyze`](crate::analyze) looks at files.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AnalyzeOptions {
    /// The level whose codecs are weighed.
    pub level: Level,
    /// Also run each of them, both ways.
    pub try_all: bool,
}

/// One file, taken alone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// Where it is.
    pub path: PathBuf,
    /// Its length.
    pub size: u64,
    /// The kind of most of it: `text`, `table`, `sequences`, `binary`, `x86`, `arm64`, `records`, `sound`,
    /// `picture`, `floats`, `digits`, `compressed` or `noise`; `empty` if it has no data.
    pub kind: &'static str,
    /// Bits a byte, given the 0, 1 and 2 bytes before.
    pub entropy: [f64; 3],
    /// The order-0 entropy of up to 48 stretches, from its start to its end.
    pub strip: Vec<f64>,
    /// One for each codec of the level, without filters.
    pub predictions: Vec<Prediction>,
    /// How most of it would be packed.
    pub choice: Method,
    /// The size that the choice comes to, if all were tried.
    pub choice_size: Option<u64>,
    /// The Huffman code for its bytes.
    pub code: Vec<CodeWord>,
}

/// What a codec is expected to make of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The codec.
    pub codec: Codec,
    /// In bytes.
    pub size: u64,
    /// What it did make of it, if it was tried.
    pub trial: Option<Trial>,
}

/// A run of a codec.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Trial {
    /// In bytes.
    pub size: u64,
    /// The time that encoding took.
    pub encode: Duration,
    /// The time that decoding took.
    pub decode: Duration,
}

/// A byte in a Huffman code.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CodeWord {
    /// The byte.
    pub byte: u8,
    /// How often it occurs.
    pub count: u64,
    /// Its code, in the lowest `length` bits.
    pub bits: u16,
    /// 0 if no other byte occurs.
    pub length: u8,
}
