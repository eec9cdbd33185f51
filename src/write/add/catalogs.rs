//! The catalogs of the snapshot before, which an add looks names up in.
//!
//! Entries take ten times the memory of the columns that they come from. So a catalog is kept as its
//! columns, with the first and the last of its names, and is parsed when a batch of new entries falls
//! between those. A walk brings names in the catalogs' own order, so that is once or twice for each.

use std::sync::Arc;

use super::old::{EntryPlace, OldArchive, OldEntry};
use crate::Result;
use crate::format::Catalog;
use crate::format::index::Digest;
use crate::format::stamps::{Stamp, decode as decode_stamps};
use crate::write::encode::{Encoder, StoredCatalog};
use crate::write::order::by_name;
use crate::write::pending::PendingEntry;

/// So many catalogs may stay parsed from one batch to the next.
const MAX_PARSED: usize = 4;

/// The places of some entries, sorted by their names as a walk meets them.
fn sorted_places<T>(entries: &[T], name: impl Fn(&T) -> &[u8]) -> Vec<usize> {
    let mut places: Vec<usize> = (0..entries.len()).collect();
    places.sort_by(|&a, &b| by_name(name(&entries[a]), name(&entries[b])));
    places
}

/// The first and the last name in a catalog.
struct NameRange {
    first: Vec<u8>,
    last: Vec<u8>,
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
    /// The places of its entries in the order of their names; `None` if they stand in that order.
    order: Option<Vec<usize>>,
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

        let order = sorted_places(&catalog.entries, |entry| &entry.name);
        let name_at = |place: &usize| catalog.entries[*place].name.clone();
        let ends = order.first().map(name_at).zip(order.last().map(name_at));

        Opened {
            offset: stored.offset,
            columns,
            digest,
            stamp_columns,
            names: ends.map(|(first, last)| NameRange { first, last }),
            order: if order.is_sorted() { None } else { Some(order) },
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

    /// The places of its entries, in the order of their names.
    fn places(&self) -> impl Iterator<Item = usize> {
        (0..self.is_superseded.len()).map(|at| self.order.as_ref().map_or(at, |order| order[at]))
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
    let order = sorted_places(batch, |pending| &pending.entry.name);
    let (Some(&first), Some(&last)) = (order.first(), order.last()) else { return Ok(()) };
    let first = batch[first].entry.name.clone();
    let last = batch[last].entry.name.clone();

    let mut still_parsed = 0;
    for (number, old) in catalogs.iter_mut().enumerate() {
        let State::Opened(opened) = &mut old.state else { continue };
        let Some(names) = &opened.names else { continue };
        if by_name(&names.last, &first).is_lt() || by_name(&names.first, &last).is_gt() {
            opened.drop_entries();
            continue;
        }

        let parsed = opened.parse()?;
        pair_up(opened, &parsed, number, batch, &order);

        let reaches_next_batch = by_name(&names.last, &last).is_gt();
        if reaches_next_batch && still_parsed < MAX_PARSED {
            opened.parsed = Some(parsed);
            still_parsed += 1;
        } else {
            opened.drop_entries();
        }
    }
    Ok(())
}

/// Goes through catalog `number` and through `batch`, which has this `order`, side by side.
fn pair_up(
    opened: &Opened,
    parsed: &Parsed,
    number: usize,
    batch: &mut [PendingEntry],
    order: &[usize],
) {
    let mut old_places = opened.places().filter(|&at| !opened.is_superseded[at]).peekable();
    let mut new_places = order.iter().peekable();

    while let (Some(&old), Some(&&new)) = (old_places.peek(), new_places.peek()) {
        let old_name = &parsed.catalog.entries[old].name;
        let pending = &mut batch[new];
        if *old_name == pending.entry.name {
            pending.namesake = Some(parsed.entry_at(EntryPlace { catalog: number, entry: old }));
            old_places.next();
            new_places.next();
        } else if by_name(old_name, &pending.entry.name).is_gt() {
            new_places.next();
        } else {
            old_places.next();
        }
    }
}
