//! kraftpack as a source. Everything rests on positioned reads, which a pipe gets from a spool.
//!
//! From the bottom up: `records` reads one record; `scan` builds the `history` from them; `archive`
//! picks the snapshot to show; `source` and `pipe` yield its catalogs as batches. Their `contents` come
//! on all cores through `schedule`, or one after another through `in_order` and `reader`.

mod archive;
mod audit;
mod blocks;
mod cache;
mod changes;
mod contents;
mod entries;
mod entry;
mod history;
mod identity;
mod in_order;
mod info;
mod mend;
mod naming;
mod pipe;
mod reader;
mod records;
mod repair;
mod salvage;
mod scan;
mod schedule;
mod share;
mod snapshots;
mod source;
mod sparse_hash;
mod stored;
mod survey;
mod tail;
mod unnamed;
mod versions;

pub use archive::Archive;
pub use audit::Audit;
pub use changes::Comparison;
pub use entries::Entries;
pub use entry::Entry;
pub use history::Committed;
pub use info::{Info, Usage};
pub use naming::SnapshotName;
pub use pipe::PipeSource;
pub use reader::EntryReader;
pub use repair::repair;
pub use share::Share;
pub use snapshots::{Outline, Snapshot};
pub use source::ArchiveSource;
pub use tail::Tail;
pub use unnamed::UnnamedSource;
pub use versions::Version;
