//! Kinds of data, told from a glance at each chunk. Chunks of one kind share blocks.
//!
//! Each kind is one file, which says how it is recognised, which filter and codecs are its
//! candidates, and which model suits it. `kind` has what such a file must say, and `registry` lists
//! the files.

mod arm64;
mod binary;
mod dense;
mod digits;
mod glance;
mod kind;
mod mp3;
mod noise;
mod pixels;
mod records;
mod registry;
mod samples;
mod sequences;
mod table;
mod text;
mod x86;

pub use kind::{Confidence, Kind};
