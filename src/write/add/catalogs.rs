//! The catalogs of the snapshot before, which an add looks names up in.
//!
//! Entries take ten times the memory of the columns that they come from. So a catalog is kept as its
//! columns, with the first and the last of its names, and is parsed when a batch of new entries falls
//! between those. A walk brings names in the catalogs' own order, so that is once or twice for each.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::sync::Arc;

use super::old::{EntryPlace, OldArchive, OldEntry};
use crate::Result;
use crate::format::index::Digest;
use crate::format::stamps::{Stamp, decode as decode_stamps};
use crate::format::{Catalog, Entry};
use crate::write::encode::{Encoder, StoredCatalog};
use crate::write::order::by_name;
use crate::write::pending::PendingEntry;

/// So many catalogs may stay parsed from one batch to the next.
const MAX_PARSED: usize = 4;

/// The first and the last of some names, in the order of a walk.
struct NameRange {
    first: Vec<u8>,
    last: Vec<u8>,
}

impl NameRange {
    fn of<'a>(mut entries: impl Iterator<Item = &'a Entry>) -> Option<NameRange> {
        let mut first = &entries.next()?.name;
        let mut last = first;
        for Entry { name, .. } in entries {
            if by_name(name, last).is_gt() {
                last = name;
            } else if by_name(name, first).is_lt() {
                first = name;
            }
        }
        Some(NameRange { first: first.clone(), last: last.clone() })
    }

    fn overlaps(&self, other: &NameRange) -> bool {
        by_name(&self.first, &other.last).is_le() && by_name(&other.first, &self.last).is_le()
    }
}

pub struct Parsed {
    pub catalog: Arc<Catalog>,
    /// A stamp or none for each entry, or else none at all.
    stamps: Vec<Option<Stamp>>,
}

impl Parsed {
    pub fn entry_at(&self, place: EntryPlace) -> OldEntry {
        let stamp = self.stamps.get(place.entry).copied().flatten();
        OldEntry { catalog: Arc::clone(&self.catalog), place, stamp }
    }
}

/// A catalog that the new snapshot cannot simply list again.
pub struct Opened {
    offset: u64,
    columns: Vec<u8>,
    digest: Digest,
    stamp_columns: Option<Vec<u8>>,
    names: Option<NameRange>,
    /// For each entry, whether a new one has taken its name.
    pub is_superseded: Vec<bool>,
    parsed: Option<Arc<Parsed>>,
}

impl Opened {
    /// Opens `catalog`, which has these `columns`, and tells `encoder` that it need not write it again.
    pub fn new(
        stored: StoredCatalog,
        columns: Vec<u8>,
        catalog: Arc<Catalog>,
        old: &OldArchive,
        encoder: &mut Encoder,
    ) -> Opened {
        let digest = Digest::of(&columns);
        encoder.offer(digest, stored.offset);

        let mut stamp_columns = None;
        let mut stamps = Vec::new();
        if let Some(offset) = stored.stamps
            && let Some(columns) = old.or_without(old.archive.stamp_columns(offset))
            && let Some(found) = old.or_without(stamps_of(&catalog, digest, &columns))
        {
            encoder.offer(Digest::of(&columns), offset);
            stamp_columns = Some(columns);
            stamps = found;
        }

        Opened {
            offset: stored.offset,
            columns,
            digest,
            stamp_columns,
            names: NameRange::of(catalog.entries.iter()),
            is_superseded: vec![false; catalog.entries.len()],
            parsed: Some(Arc::new(Parsed { catalog, stamps })),
        }
    }

    pub fn parse(&self) -> Result<Arc<Parsed>> {
        if let Some(parsed) = &self.parsed {
            return Ok(Arc::clone(parsed));
        }
        let catalog = Arc::new(Catalog::decode(&self.columns, self.offset)?);
        let stamps = match &self.stamp_columns {
            Some(columns) => stamps_of(&catalog, self.digest, columns)?,
            None => Vec::new(),
        };
        Ok(Arc::new(Parsed { catalog, stamps }))
    }

    pub fn drop_entries(&mut self) {
        self.parsed = None;
    }

    pub fn is_all_superseded(&self) -> bool {
        !self.is_superseded.contains(&false)
    }
}

fn stamps_of(catalog: &Catalog, digest: Digest, columns: &[u8]) -> Result<Vec<Option<Stamp>>> {
    let mtimes = catalog.entries.iter().map(|entry| entry.metadata.mtime);
    decode_stamps(columns, &digest.0, mtimes)
}

pub enum State {
    Untouched,
    Opened(Opened),
    Damaged,
}

pub struct OldCatalog {
    pub stored: StoredCatalog,
    pub state: State,
}

/// Gives each of `batch` the entry of its name in the opened `catalogs`, if there is one.
pub fn find_namesakes(catalogs: &mut [OldCatalog], batch: &mut [PendingEntry]) -> Result<()> {
    let Some(wanted) = NameRange::of(batch.iter().map(|pending| &pending.entry)) else {
        return Ok(());
    };
    let names = batch.iter().map(|pending| &pending.entry.name[..]);
    let places: HashMap<&[u8], usize> = names.zip(0..).collect();

    let mut found = Vec::new();
    let mut still_parsed = 0;
    for (number, old) in catalogs.iter_mut().enumerate() {
        let State::Opened(opened) = &mut old.state else { continue };
        let Some(names) = opened.names.as_ref().filter(|names| names.overlaps(&wanted)) else {
            opened.drop_entries();
            continue;
        };

        let parsed = opened.parse()?;
        for (at, entry) in parsed.catalog.entries.iter().enumerate() {
            if !opened.is_superseded[at]
                && let Some(&new) = places.get(&entry.name[..])
            {
                found.push((new, parsed.entry_at(EntryPlace { catalog: number, entry: at })));
            }
        }

        let reaches_next_batch = by_name(&names.last, &wanted.last) == Ordering::Greater;
        if reaches_next_batch && still_parsed < MAX_PARSED {
            opened.parsed = Some(parsed);
            still_parsed += 1;
        } else {
            opened.drop_entries();
        }
    }

    for (new, old) in found {
        batch[new].namesake = Some(old);
    }
    Ok(())
}
