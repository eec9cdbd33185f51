//! Adding a snapshot: what carries over from the one before, and what need not be stored again.
//!
//! | A file that | Is found by |
//! |---|---|
//! | Has its [`stamps`] | [`reuse`], unread, among the [`catalogs`] of the [`previous`] snapshot |
//! | Has chunks that any snapshot had | [`stored`], the archive's index, which [`backfill`] completes |
//! | Has chunks that a killed first backup wrote | [`resume`] |
//! | Was recompressed, or stored without dedup | [`reuse`], which may have to [`compare`] it |

mod backfill;
mod backup;
mod catalogs;
mod compare;
mod known;
mod old;
mod preview;
mod previous;
mod resume;
mod reuse;
mod stamps;
mod stored;
mod unfinished;

pub use backup::{Backup, BackupOptions};
pub use known::KnownChunks;
pub use old::OldEntry;
pub use preview::preview;
pub use previous::{Previous, Survivor};
pub use resume::Resume;
pub use reuse::Reuse;
pub use stored::Prefixes;
pub use unfinished::FirstBackup;
