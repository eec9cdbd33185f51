//! What differs between two snapshots.
//!
//! Catalogs settle nearly all of it: one that both snapshots list has not changed, and neither has a
//! content that is made of the same stored bytes. Only contents that are stored apart, with one size
//! and one CRC, must be decoded. A CRC proves nothing here: a file that ends in its own, as each part
//! of a PNG does, keeps it through any edit.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom};

use super::archive::Archive;
use super::entry::Entry;
use super::identity::Identities;
use super::sparse_hash::SparseHasher;
use crate::Result;
use crate::change::{Change, ChangeKind};
use crate::format::{self, Catalog, Extent};
use crate::metadata::EntryKind;
use crate::pattern::Selection;

/// A change, with the size of the entry in the later of the snapshots that have it.
pub struct SizedChange {
    pub change: Change,
    pub size: u64,
}

/// Where an entry is. They sort in an order that decodes each catalog once, and few blocks twice.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Address {
    catalog: u64,
    /// The offset of the block that its content starts in.
    block: u64,
    place: usize,
}

/// All that is kept of an entry for the comparison.
#[derive(Clone, Copy)]
struct Summary {
    address: Address,
    kind: EntryKind,
    size: u64,
    /// A hash of all that is cheap to know of what it holds: type, size, CRC, target and device.
    outline: u64,
    stored_as: u64,
    metadata: u64,
}

/// An entry whose two contents must be read.
struct Doubt {
    name: Vec<u8>,
    old: Summary,
    new: Summary,
}

pub struct Comparison<'a> {
    archive: &'a Archive,
    selection: &'a Selection,
    identities: Identities,
    hasher: RandomState,
}

impl<'a> Comparison<'a> {
    pub fn new(archive: &'a Archive, selection: &'a Selection) -> Comparison<'a> {
        Comparison {
            archive,
            selection,
            identities: Identities::default(),
            hasher: RandomState::new(),
        }
    }

    /// From the catalogs at the `old` offsets to those at the `new` ones, in the order of names.
    pub fn changes(&self, old: &[u64], new: &[u64]) -> Result<Vec<SizedChange>> {
        let mut old_entries = HashMap::new();
        self.visit(old, new, |name, summary| {
            old_entries.insert(name.to_vec(), summary);
        })?;

        let mut changes = Vec::new();
        let mut doubts = Vec::new();
        self.visit(new, old, |name, new| match old_entries.remove(name) {
            None => changes.push(sized(name, ChangeKind::Added, &new)),
            Some(old) if old.outline != new.outline => {
                changes.push(sized(name, ChangeKind::Modified, &new));
            }
            Some(old) if old.stored_as != new.stored_as => {
                doubts.push(Doubt { name: name.to_vec(), old, new });
            }
            Some(old) if old.metadata != new.metadata => {
                changes.push(sized(name, ChangeKind::Metadata, &new));
            }
            Some(_) => {}
        })?;

        for (name, old) in old_entries {
            changes.push(sized(&name, ChangeKind::Deleted, &old));
        }
        changes.extend(self.settle(&doubts)?);
        changes.sort_by(|a, b| a.change.by_name(&b.change));
        Ok(changes)
    }

    /// Shows `each` the selected entries of those `catalogs` that are not among the `others`.
    fn visit(
        &self,
        catalogs: &[u64],
        others: &[u64],
        mut each: impl FnMut(&[u8], Summary),
    ) -> Result<()> {
        let others: HashSet<&u64> = others.iter().collect();
        for &offset in catalogs.iter().filter(|offset| !others.contains(offset)) {
            let catalog = self.archive.catalog(offset)?;
            for (place, entry) in catalog.entries.iter().enumerate() {
                if self.selection.contains(&entry.name) {
                    each(&entry.name, self.summarise(&catalog, offset, place));
                }
            }
        }
        Ok(())
    }

    fn summarise(&self, catalog: &Catalog, offset: u64, place: usize) -> Summary {
        let format::Entry { kind, metadata, target, device, content, .. } = &catalog.entries[place];
        let block = content.spans().next().map_or(0, |span| catalog.block(span.block).offset);

        // Whether a file has other names says nothing of what it holds.
        let outline = if kind.has_content() {
            self.hasher.hash_one((content.size, content.crc))
        } else {
            self.hasher.hash_one((*kind as u8, target, device))
        };
        Summary {
            address: Address { catalog: offset, block, place },
            kind: *kind,
            size: content.size,
            outline,
            stored_as: self.identities.of_content(catalog, content),
            metadata: self.hasher.hash_one((*kind as u8, target, metadata)),
        }
    }

    fn settle(&self, doubts: &[Doubt]) -> Result<Vec<SizedChange>> {
        let mut addresses = Vec::new();
        for doubt in doubts {
            addresses.extend([doubt.old.address, doubt.new.address]);
        }
        addresses.sort_unstable();

        let mut hashes = Vec::new();
        for &address in &addresses {
            hashes.push(self.hash_of_content(address)?);
        }
        let hash = |of: &Summary| hashes[addresses.partition_point(|&other| other < of.address)];

        let mut changes = Vec::new();
        for Doubt { name, old, new } in doubts {
            if hash(old) != hash(new) {
                changes.push(sized(name, ChangeKind::Modified, new));
            } else if old.metadata != new.metadata {
                changes.push(sized(name, ChangeKind::Metadata, new));
            }
        }
        Ok(changes)
    }

    fn hash_of_content(&self, address: Address) -> Result<blake3::Hash> {
        let entry = Entry::at(self.archive.catalog(address.catalog)?, address.place);
        let mut hasher = SparseHasher::default();
        let mut reader = self.archive.read(&entry);

        let mut end = 0;
        for data in entry.stored().content.ranges(|extent| !matches!(extent, Extent::Hole(_))) {
            hasher.skip_zeros(data.start - end);
            reader.seek(SeekFrom::Start(data.start))?;
            io::copy(&mut reader.by_ref().take(data.end - data.start), &mut hasher)?;
            end = data.end;
        }
        Ok(hasher.finish())
    }
}

fn sized(name: &[u8], kind: ChangeKind, entry: &Summary) -> SizedChange {
    let change = Change { name: name.to_vec(), kind, entry_kind: entry.kind };
    SizedChange { change, size: entry.size }
}
