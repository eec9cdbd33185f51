//! Where an archive's bytes are.

mod ahead;
mod file;
mod forgiving;
mod new_archive;
mod open;
mod positioned;
#[cfg(feature = "remote")]
mod remote;
mod search;
mod seekable;
mod signature;
mod spool;
mod tail_file;
mod unfinished;
mod volumes;

pub use crate::address::{display_name, scheme};
pub use file::of_file;
pub use forgiving::forgiving;
pub use new_archive::{NewArchive, end_stream};
pub use open::{Volumes, depot, open, without_ending, without_first_ending};
pub use positioned::Store;
pub use search::{Found, Search, commit_ending_at};
pub use seekable::Seekable;
pub use signature::not_an_archive;
pub use spool::Spool;
pub use tail_file::{keep_tail, leftovers_beside};
pub use unfinished::{Leftover, Unfinished};
pub use volumes::{NewVolumes, VolumeNumber, in_the_way};
