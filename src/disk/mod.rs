//! Folders on disk, as a source and as a sink.

mod compare;
mod extract;
mod files;
mod ignores;
mod roots;
mod scout;
mod source;
mod unarchived;
mod walk;

pub use compare::{Comparer, Scope};
pub use extract::{DiskSink, Existing, ExtractOptions};
pub use files::CHANGED;
pub use roots::Root;
pub use source::DiskSource;
pub use walk::{Omissions, Protected, Walk, WalkOptions};
