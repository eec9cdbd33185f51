//! How an entry differs between two states of a tree.

use std::fmt;
use std::path::Path;

use crate::metadata::EntryKind;
use crate::name::{bytes_path, components};

/// What has become of an entry. It displays as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// Only the later state has it.
    Added,
    /// Only the earlier state has it.
    Deleted,
    /// Its content, its type, or what it points to differs.
    Modified,
    /// Only its mode, time, owner or attributes do, or the other names that it has.
    Metadata,
}

impl fmt::Display for ChangeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            ChangeKind::Added => "added",
            ChangeKind::Deleted => "deleted",
            ChangeKind::Modified => "modified",
            ChangeKind::Metadata => "metadata",
        })
    }
}

/// An entry that differs.
#[derive(Clone, Debug)]
pub struct Change {
    pub(crate) name: Vec<u8>,
    pub(crate) kind: ChangeKind,
    pub(crate) entry_kind: EntryKind,
}

impl Change {
    /// Its name in the archive.
    pub fn path(&self) -> &Path {
        bytes_path(&self.name)
    }

    /// How it differs.
    pub fn kind(&self) -> ChangeKind {
        self.kind
    }

    /// Its type, in the later of the snapshots that have it.
    pub fn entry_kind(&self) -> EntryKind {
        self.entry_kind
    }

    /// The order of a walk: by name, folder by folder.
    pub(crate) fn by_name(&self, other: &Change) -> std::cmp::Ordering {
        components(&self.name).cmp(components(&other.name))
    }
}
