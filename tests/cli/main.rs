//! The `kpk` binary, driven as users drive it.

mod analyze;
mod backups;
mod changes;
mod choice;
mod commands;
mod compressed;
mod convert;
mod craft;
mod damage;
mod differences;
mod encryption;
mod extraction;
mod faults;
mod flags;
#[cfg(feature = "recompress")]
mod golden;
mod history;
mod hostile;
mod inputs;
mod manual;
#[cfg(feature = "recompress")]
mod media;
mod merge;
mod metadata;
mod mutated;
mod named_paths;
mod names;
mod naming;
mod numbers;
mod output_formats;
mod outputs;
mod prune;
#[cfg(feature = "recompress")]
mod recompress;
mod recovery;
mod removing;
mod replacing;
mod salvage;
mod samples;
mod sandbox;
mod scale;
mod sevenz;
mod snapshots;
mod sound;
mod tar;
mod verifying;
mod volumes;
mod zip;
