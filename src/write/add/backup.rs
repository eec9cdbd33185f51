//! What makes a snapshot a backup: its time and label, its stamps, and the count of what changed.

use std::time::{SystemTime, UNIX_EPOCH};

use super::old::ContentKey;
use super::stamps;
use crate::format::stamps::Stamp;
use crate::format::{Entry, Notes};
use crate::metadata::EntryKind;
use crate::os::Stat;
use crate::write::options::CreateOptions;
use crate::{ChangeCounts, Error, Result, SnapshotName};

/// How [`Writer::back_up`](crate::Writer::back_up) makes a snapshot.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BackupOptions {
    /// Its time, in seconds since 1970; by default the moment that it is begun.
    pub time: Option<i64>,
    /// A name for it, which must pass [`SnapshotName::check_label`].
    pub label: Option<String>,
    /// Read every file, also those whose inode, size and times are as before.
    pub reread: bool,
    /// Only count the changes, and write nothing.
    pub dry_run: bool,
}

pub struct Backup {
    pub options: BackupOptions,
    /// `None` if the snapshot is to be reproducible, and so has no time and no stamps.
    began: Option<SystemTime>,
    pub changes: ChangeCounts,
}

impl Backup {
    pub fn begin(options: &BackupOptions, packing: &CreateOptions) -> Result<Backup> {
        if let Some(label) = &options.label {
            SnapshotName::check_label(label)?;
        }
        let is_reproducible = packing.reproducible.is_some();
        if is_reproducible && (options.time.is_some() || options.label.is_some()) {
            return Err(Error::invalid("a reproducible snapshot has no time and no label"));
        }
        if options.dry_run && packing.verify {
            return Err(Error::invalid("a dry run writes nothing that could be verified"));
        }

        Ok(Backup {
            options: options.clone(),
            began: if is_reproducible { None } else { Some(SystemTime::now()) },
            changes: ChangeCounts::default(),
        })
    }

    pub fn put_notes(&self, notes: &mut Notes) {
        let since_1970 = self.began.and_then(|began| began.duration_since(UNIX_EPOCH).ok());
        let began = since_1970.map(|time| time.as_secs() as i64);

        // A snapshot that is copied from another archive has its own.
        notes.time = self.options.time.or(notes.time).or(began);
        notes.label = self.options.label.clone().or(notes.label.take());
    }

    /// The stamp to store for a file, if it is one that a later add can trust.
    pub fn stamp_for(&self, stat: &Stat) -> Option<Stamp> {
        let stamp = stamps::of(stat);
        // A file that claims to be empty may be one in /proc, and is always read.
        if stat.size > 0 && stamps::is_trustworthy(&stamp, self.began?) {
            Some(stamp)
        } else {
            None
        }
    }

    /// Counts a `new` entry, and the `old` one of its name.
    pub fn count(&mut self, new: &Entry, old: Option<&Entry>) {
        let is_file = |entry: &&Entry| entry.kind != EntryKind::Directory;
        match (Some(new).filter(is_file), old.filter(is_file)) {
            (Some(new), Some(old)) if looks_the_same(new, old) => self.changes.unchanged += 1,
            (Some(_), Some(_)) => self.changes.changed += 1,
            (Some(_), None) => self.changes.new += 1,
            (None, Some(_)) => self.changes.deleted += 1,
            (None, None) => {}
        }
    }
}

/// Whether two entries of one name agree in all that a catalog tells, wherever their contents lie.
pub fn looks_the_same(new: &Entry, old: &Entry) -> bool {
    new.kind == old.kind
        && new.target == old.target
        && new.device == old.device
        && new.metadata == old.metadata
        && ContentKey::of(&new.content) == ContentKey::of(&old.content)
}
