//! Copying some snapshots of an archive into a new one, without packing them again.
//!
//! | File | Does |
//! |---|---|
//! | [`liveness`] | Reads the catalogs, and finds the [`ranges`] of each block that are still in use |
//! | [`shrink`] | Packs a block again without the rest, where that is called for |
//! | [`catalog`] | Takes removed entries out of a catalog, and points the others at their new places |
//! | [`columns`] | Packs those of its columns again that have changed |
//! | [`indexes`] | Carries over the digests of the chunks that stay |
//! | [`copier`] | Has all that done on all cores, and writes the records |
//! | [`merger`] | Joins one snapshot each of several archives, with the same tools |
//!
//! Blocks keep their order, and no two are joined. So a catalog names them by the same places in its
//! table, and mostly that table is all that changes in it.

mod catalog;
mod columns;
mod copier;
mod indexes;
mod liveness;
mod merger;
mod ranges;
mod shrink;

pub use columns::entries_in_catalog;
pub use copier::{CopiedSnapshot, Copier};
pub use liveness::{distinct_catalogs, each_catalog};
pub use merger::Merger;
pub use ranges::{Ranges, ranges_by_block};
pub use shrink::Shrinking;
