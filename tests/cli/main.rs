//! The `kpk` binary, driven as users drive it.

mod analyze;
mod choice;
mod commands;
mod craft;
mod damage;
mod hostile;
mod inputs;
mod metadata;
mod names;
mod outputs;
mod samples;
mod sandbox;
mod scale;
