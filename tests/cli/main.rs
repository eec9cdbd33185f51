//! The `kpk` binary, driven as users drive it.

mod commands;
mod craft;
mod damage;
mod hostile;
mod inputs;
mod metadata;
mod names;
mod outputs;
mod sandbox;
mod scale;
