//! Bytes to bytes. Each codec takes one whole block, keeps no state, and knows nothing of archives.

pub mod arith;
pub mod bits;
mod bwt;
mod bytewise;
mod cm;
pub mod cpu;
pub mod entropy;
pub mod floats;
pub mod huffman;
pub mod layout;
pub mod least_squares;
mod logistic;
mod lz16;
mod lz78;
mod lzss;
mod lzw;
mod matcher;
mod mix;
pub mod pack;
mod phrases;
pub mod picture;
mod range;
mod rans;
mod registry;
pub mod rle;
pub mod sample;
mod softmax;
pub mod sound;
mod tree;
mod tuning;
pub mod window;
pub mod x86;
mod zstd;

pub use registry::Codec;
pub use tuning::{Effort, Shape, Tuning};
