//! An entry on its way into a catalog, and the rules of the format that it must keep.

use std::ops::{Index, IndexMut};

use super::add::OldEntry;
use crate::flow::Item;
use crate::format::stamps::Stamp;
use crate::format::{Entry, limits};
use crate::metadata::{Metadata, Xattr};
use crate::{Error, Result};

/// A catalog is split before its names and attributes pass this, which is within all its limits.
pub const MAX_CATALOG_METADATA: usize = limits::NAMES.max / 2;
/// About what an attribute takes besides its name and value.
const XATTR_OVERHEAD: usize = 16;

pub struct PendingEntry {
    pub entry: Entry,
    /// The state of its file on disk, for as long as the entry is known to match that in full.
    pub stamp: Option<Stamp>,
    /// Whether its content could not be had, so that it gets no place in the catalog.
    pub is_left_out: bool,
    /// Whether it is a file on disk that has hard links.
    pub has_other_names: bool,
    /// The entry of its name in the snapshot before.
    pub namesake: Option<OldEntry>,
}

impl PendingEntry {
    pub fn new(entry: Entry) -> PendingEntry {
        PendingEntry {
            entry,
            stamp: None,
            is_left_out: false,
            has_other_names: false,
            namesake: None,
        }
    }
}

/// A place among [`PendingEntries`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct EntryIndex(usize);

/// The entries of the next catalog.
#[derive(Default)]
pub struct PendingEntries(Vec<PendingEntry>);

impl PendingEntries {
    pub fn push(&mut self, entry: PendingEntry) -> EntryIndex {
        self.0.push(entry);
        EntryIndex(self.0.len() - 1)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn as_mut_slice(&mut self) -> &mut [PendingEntry] {
        &mut self.0
    }

    pub fn into_vec(self) -> Vec<PendingEntry> {
        self.0
    }
}

impl Index<EntryIndex> for PendingEntries {
    type Output = PendingEntry;

    fn index(&self, index: EntryIndex) -> &PendingEntry {
        &self.0[index.0]
    }
}

impl IndexMut<EntryIndex> for PendingEntries {
    fn index_mut(&mut self, index: EntryIndex) -> &mut PendingEntry {
        &mut self.0[index.0]
    }
}

/// About what these attributes take in a catalog.
pub fn xattrs_size(xattrs: &[Xattr]) -> usize {
    xattrs.iter().map(|xattr| XATTR_OVERHEAD + xattr.name.len() + xattr.value.len()).sum()
}

/// About what the names and attributes of `entry` take in a catalog.
pub fn metadata_size(entry: &Entry) -> usize {
    let owner = &entry.metadata.owner;
    // Entries share their owners, so these count only where they are of an unheard-of length.
    let long_owner_names = (owner.user.len() + owner.group.len()).saturating_sub(256);
    entry.name.len() + entry.target.len() + xattrs_size(&entry.metadata.xattrs) + long_owner_names
}

/// Refuses an item of which no reader would take the entry. Its attributes are checked apart.
pub fn check_item(item: &Item) -> Result<()> {
    let Metadata { mode, mtime, owner, .. } = &item.metadata;
    for text in [&item.name, &item.target, &owner.user, &owner.group] {
        check_name(text)?;
    }
    limits::FILE_SIZE.check(item.size.unwrap_or(0))?;

    if item.name.is_empty() {
        return Err(Error::invalid("this is no name for an entry"));
    }
    if *mode > 0o7777 {
        return Err(Error::invalid("the mode is over 7777"));
    }
    if mtime.nanos >= 1_000_000_000 {
        return Err(Error::invalid("the time has too many nanoseconds"));
    }
    Ok(())
}

pub fn check_xattrs(xattrs: &[Xattr]) -> Result<()> {
    for xattr in xattrs {
        check_name(&xattr.name)?;
    }
    if xattrs_size(xattrs) > MAX_CATALOG_METADATA {
        return Err(Error::invalid("they are too large for a catalog"));
    }
    Ok(())
}

fn check_name(name: &[u8]) -> Result<()> {
    limits::NAME.check(name.len())?;
    if name.contains(&0) {
        return Err(Error::invalid("a name holds a zero byte"));
    }
    Ok(())
}
