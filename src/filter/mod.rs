//! Reversible transforms ahead of a codec. A filter turns bytes into one or more parts, each of
//! which is then coded as suits it. Each reverses any input exactly, whether or not it is of the
//! kind that the filter was made for.

pub mod arm64;
pub mod columns;
mod filtered;
pub mod mp3;
pub mod records;
pub mod regions;
mod registry;
pub mod repeats;
pub mod sequences;
pub mod text;
pub mod x86;

pub use filtered::{Filter, Filtered};
