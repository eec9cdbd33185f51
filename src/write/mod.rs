//! Kraftpack as a sink: a row of stages, each of which hands one type to the next.
//!
//! | Stage | Takes | Does |
//! |---|---|---|
//! | [`gather`] | items | Collects one catalog's entries, so that like files can be read side by side |
//! | [`ingest`] | inputs | Has them cut by [`chunk`] and looked at by [`examine`], on all cores |
//! | [`dedup`] | chunk lists | Finds each chunk in the [`index`] or passes it on, and builds extents |
//! | [`group`] | new chunks | Fills one block for each kind of data |
//! | [`encode`] | blocks, catalogs | Compresses them on all cores, and keeps their order |
//! | [`frame`] | payloads | Encrypts, frames, adds parity and writes |
//!
//! [`sink`] drives the row. When a snapshot is added, [`add`] takes out of it what the archive has.
//! [`copy`] goes round it, from the blocks of one archive straight to `frame`.
//!
//! The calling thread makes every decision that shapes the archive, in a fixed order. Other threads
//! only compute, so their number never shows in the output.

mod add;
mod append;
mod backing_up;
mod chunk;
mod copy;
mod dedup;
mod encode;
mod examine;
#[cfg(feature = "recompress")]
mod expand;
mod frame;
mod gather;
mod group;
mod index;
mod ingest;
mod input;
mod latest;
mod links;
mod options;
mod order;
mod pending;
mod sink;

pub use add::{Backup, BackupOptions, FirstBackup, Previous};
pub use append::Appending;
pub use chunk::first_chunk;
pub use copy::{
    CopiedSnapshot, Copier, Merger, Ranges, Shrinking, distinct_catalogs, each_catalog,
    entries_in_catalog, ranges_by_block,
};
pub use frame::Framer;
pub use options::CreateOptions;
pub use pending::{check_item, check_xattrs};
pub use sink::{ArchiveSink, MAX_BUFFERED, Written};
