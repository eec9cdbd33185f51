//! Undoing other formats' compression, reversibly, so that ours can be applied.
//!
//! A stretch of a file becomes a recipe: a script of steps that make its bytes, then the data that
//! the steps draw on. That data is chunked, deduplicated and sorted into blocks like any other.

#[cfg(feature = "recompress")]
mod blocks;
#[cfg(feature = "recompress")]
mod deflate;
#[cfg(feature = "recompress")]
mod find;
#[cfg(feature = "recompress")]
mod guard;
#[cfg(feature = "recompress")]
mod jpeg;
#[cfg(feature = "recompress")]
mod png;
#[cfg(feature = "recompress")]
mod recipe;
#[cfg(feature = "recompress")]
mod replay;
mod step;

#[cfg(feature = "recompress")]
pub use {find::Budget, recipe::Hint, recipe::Segment, recipe::expand, replay::rebuild};

use crate::{Error, ErrorKind};

/// The most that one job's data grows by. What would pass it is kept as it is.
pub const MAX_EXPANSION: usize = 192 << 20;

/// What listings call a recipe that is mostly this step.
pub fn label_name(label: u8) -> &'static str {
    match label {
        step::DEFLATE | step::BLOCKS => "deflate",
        step::JPEG => "jpeg",
        step::PNG_CHUNKS => "png",
        _ => "unknown",
    }
}

/// Whether a file that starts like this can usually be recompressed.
pub fn has_signature(start: &[u8]) -> bool {
    let signatures: [&[u8]; 5] =
        [b"\xff\xd8\xff", b"\x89PNG", b"%PDF", b"PK\x03\x04", b"\x1f\x8b\x08"];
    signatures.iter().any(|signature| start.starts_with(signature))
}

pub fn not_built() -> Error {
    Error::new(
        ErrorKind::Unsupported,
        "this needs the `recompress` feature, which this build lacks",
    )
}

#[cfg(not(feature = "recompress"))]
pub fn rebuild(_recipe: &[u8], _rebuilt: &crate::format::Rebuilt) -> crate::Result<Vec<u8>> {
    Err(not_built())
}
