//! Pruning: the archive is replaced by a copy that lacks some snapshots, or some entries of all of them.
//!
//! `keep` decides which snapshots stay, `guard` refuses what looks like a mistake, and `removal` tells
//! what comes of removing entries. `write::copy` makes the copy.

mod guard;
mod keep;
mod options;
mod pruning;
mod removal;

pub use options::{PruneOptions, Pruned, PrunedSnapshot};
pub use pruning::prune;
