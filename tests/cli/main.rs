//! The `kpk` binary, driven as users drive it.

mod analyze;
mod choice;
mod commands;
mod craft;
mod damage;
mod hostile;
mod inputs;
#[cfg(feature = "recompress")]
mod media;
mod metadata;
mod names;
mod outputs;
#[cfg(feature = "recompress")]
mod recompress;
mod samples;
mod sandbox;
mod scale;
