//! An archive in several files or objects: `NAME.001`, `NAME.002` and so on, which joined are the archive.
//!
//! A `depot` is where they are kept, such as a `folder`. `members` tells them from other files with such
//! names, `row` reads them as one, and `writer` makes them.

mod depot;
mod folder;
mod members;
mod row;
mod writer;

#[cfg(feature = "remote")]
pub use depot::{Claim, NewVolume, Volume};
pub use depot::{Depot, VolumeNumber};
pub use folder::Folder;
pub use members::Listing;
pub use row::Row;
pub use writer::{NewVolumes, in_the_way};
