//! An archive format and archiver that gives each file the codec that suits it.
//!
//! A [`Writer`] makes an archive from paths or from memory. An [`Archive`] lists, reads, extracts
//! and verifies one.
//!
//! ```
//! use std::io::{Read, Seek, SeekFrom};
//! use kraftpack::{Archive, CreateOptions, Metadata, Settings, Writer};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("notes.kpk");
//! let settings = Settings::default();
//! let mut writer = Writer::create(&path, &CreateOptions::default(), &settings)?;
//! writer.add_file("greeting.txt", Metadata::default(), &b"hello, world"[..])?;
//! assert!(writer.finish()?.is_complete());
//!
//! let archive = Archive::open(&path, &settings)?;
//! let mut reader = archive.read(&archive.entry("greeting.txt")?);
//! reader.seek(SeekFrom::Start(7))?;
//! assert_eq!(std::io::read_to_string(reader)?, "world");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Errors and reports
//!
//! An [`Error`] means that a job could not be done. A job that ran to its end returns a [`Report`],
//! which may still name files that were skipped or damaged: check [`Report::is_complete`] before you
//! delete anything. Options start from their `default()`, and have their fields set one by one, since
//! they will gain more.
//!
//! # Features
//!
//! All are on by default. For the library alone, use `default-features = false`.
//!
//! | Feature | Adds |
//! |---|---|
//! | `recompress` | Writing and reading entries whose JPEG or deflate data was recompressed |
//! | `convert` | Reading tar, zip, 7z and compressed files; writing tar and zip |
//! | `remote` | Archives at URLs: S3, Google Cloud Storage, Azure and HTTP |
//! | `cli` | The `kpk` command, and its dependencies |
//!
//! # In your process
//!
//! The library never prints, and installs no signal handler unless [`Settings::mmap`] is set. The crates
//! behind `recompress` can panic on odd data. That is caught, so it needs `panic = "unwind"`, and
//! your panic hook hears of it.

#![deny(missing_debug_implementations, missing_docs, unsafe_code)]

mod address;
mod block;
mod buffer;
mod change;
mod codec;
mod cores;
mod disk;
mod error;
mod filter;
mod flow;
#[cfg(feature = "convert")]
mod foreign;
mod format;
#[cfg(fuzzing)]
pub mod fuzz;
mod job;
mod metadata;
mod name;
mod observer;
mod os;
mod pattern;
mod pool;
mod read;
mod recompress;
mod report;
mod select;
mod settings;
mod store;
#[cfg(test)]
mod testing;
mod text;
mod write;

pub use address::display_name;
pub use block::Method;
pub use change::{Change, ChangeKind};
pub use codec::Codec;
pub use disk::{Existing, ExtractOptions, WalkOptions};
pub use error::{Error, ErrorKind, Result};
#[cfg(feature = "convert")]
pub use foreign::{Foreign, Format};
pub use format::cipher::Password;
pub use job::Writer;
pub use job::{
    Analysis, AnalyzeOptions, CatOptions, CodeWord, ListOptions, Listed, Prediction, Trial,
    VerifyOptions, analyze,
};
pub use job::{PruneOptions, Pruned, PrunedSnapshot, prune};
pub use metadata::{EntryKind, Metadata, Owner, Timestamp, Xattr};
pub use observer::{Notice, Observer, Severity};
pub use os::remove_temporary_files;
pub use read::{
    Archive, Entries, Entry, EntryReader, Info, Share, Snapshot, SnapshotName, Usage, Version,
    repair,
};
pub use report::{ChangeCounts, Report};
pub use select::Level;
pub use settings::Settings;
pub use text::escape;
pub use write::{BackupOptions, CreateOptions};
