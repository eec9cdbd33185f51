//! Where an archive's bytes are.

mod file;
mod forgiving;
mod new_archive;
mod positioned;
mod signature;
mod spool;
mod tail_file;

pub use file::of_file;
pub use forgiving::forgiving;
pub use new_archive::{NewArchive, end_stream};
pub use positioned::Store;
pub use signature::not_an_archive;
pub use spool::Spool;
pub use tail_file::{keep_tail, leftovers_beside};
