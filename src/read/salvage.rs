//! Opening what is left of an archive. Every record says where it belongs, so it is found wherever
//! inserted or missing bytes have moved it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::Range;
use std::path::Path;

use super::history::History;
use super::records::Records;
use crate::error::survivable;
use crate::format::record::HEAD_LEN;
use crate::format::{Catalog, RecordHead, RecordKind, crc, limits};
use crate::store::{Found, Search, Store, forgiving, not_an_archive};
use crate::{Result, Settings};

/// An archive with each record that was found back where it belongs.
struct Realigned {
    store: Box<dyn Store>,
    /// By the offsets that they claim.
    records: BTreeMap<u64, Found>,
}

impl Store for Realigned {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let at = match self.records.range(..=offset).next_back() {
            Some((claimed, found)) => found.at.saturating_add(offset - claimed),
            None => offset,
        };
        self.store.read_at(at, buffer)
    }

    /// What follows the last record counts, since it may be all that is left of a snapshot.
    fn len(&self) -> Option<u64> {
        let (_, last) = self.records.last_key_value()?;
        let from_last_on = self.store.known_len() - last.at;
        Some(last.head.offset.saturating_add(from_last_on))
    }

    fn unreadable(&self) -> Vec<Range<u64>> {
        self.store.unreadable()
    }
}

/// Searches all of `store` for records. Any copy of the header will do, and so will none.
pub fn open(store: Box<dyn Store>, name: &Path, settings: &Settings) -> Result<Records> {
    let store = forgiving(store);
    let found = find_records(&*store)?;
    if found.is_empty() {
        if !store.unreadable().is_empty() {
            return Err(io::Error::other("it cannot be read where its records may be").into());
        }
        return Err(not_an_archive(&store.start()?));
    }

    let heads: Vec<RecordHead> = found.values().map(|found| found.head).collect();
    let mut records =
        Records::unopened(Box::new(Realigned { store, records: found }), name, settings);
    for head in &heads {
        if matches!(head.kind, RecordKind::HEADER | RecordKind::HEADER_COPY)
            && let Ok(header) = survivable(records.header_at(head.offset, head.kind))?
        {
            records.header = header;
            break;
        }
    }
    records.salvaged_heads = Some(heads);
    Ok(records)
}

/// Of two records that claim one offset the first counts, unless it is damaged.
fn find_records(store: &dyn Store) -> Result<BTreeMap<u64, Found>> {
    let mut records = BTreeMap::new();
    let mut known_intact = HashSet::new();
    let mut search = Search::new(store, 0);
    while let Some(found) = search.next()? {
        let offset = found.head.offset;
        if let Some(first) = records.get(&offset)
            && (known_intact.contains(&offset) || is_intact(store, first)?)
        {
            known_intact.insert(offset);
            continue;
        }
        records.insert(offset, found);
    }
    Ok(records)
}

fn is_intact(store: &dyn Store, found: &Found) -> Result<bool> {
    let start = found.at + HEAD_LEN as u64;
    let len = found.head.len as usize;
    if len > limits::PAYLOAD.max || !store.reaches(start + len as u64)? {
        return Ok(false);
    }
    let mut payload = vec![0; len];
    store.read_at(start, &mut payload)?;
    Ok(crc::of(&payload) == found.head.crc)
}

fn offsets_of(records: &Records, kind: RecordKind) -> impl Iterator<Item = u64> {
    let heads = records.salvaged_heads.iter().flatten();
    heads.filter(move |head| head.kind == kind).map(|head| head.offset)
}

/// The offsets of the blocks that no intact catalog names.
pub fn unnamed_blocks(records: &Records) -> Result<Vec<u64>> {
    let mut named = HashSet::new();
    for offset in offsets_of(records, RecordKind::CATALOG) {
        if let Ok(catalog) = survivable(records.catalog(offset))? {
            named.extend(catalog.blocks.iter().map(|block| block.offset));
        }
    }
    Ok(offsets_of(records, RecordKind::BLOCK).filter(|offset| !named.contains(offset)).collect())
}

/// The last whole snapshot, with the catalogs that follow its commit laid over it.
pub struct Overlay {
    pub catalogs: Vec<u64>,
    /// For the hash of each name, the offset of the latest catalog with it.
    latest: HashMap<u64, u64>,
    hasher: RandomState,
}

impl Overlay {
    /// `None` if the last whole snapshot is all that there is.
    pub fn new(records: &Records, history: &History) -> Result<Option<Overlay>> {
        let newest = history.commits.last();
        let end = newest.map_or(0, |newest| newest.head.end());
        let mut later: Vec<u64> = offsets_of(records, RecordKind::CATALOG).collect();
        later.retain(|&offset| offset >= end);
        if later.is_empty() && newest.is_some() {
            return Ok(None);
        }

        let mut catalogs = newest.map_or(Vec::new(), |newest| newest.commit.catalogs.clone());
        catalogs.extend(later);

        let hasher = RandomState::new();
        let mut latest = HashMap::new();
        for &offset in &catalogs {
            let Ok(catalog) = survivable(records.catalog(offset))? else { continue };
            for entry in &catalog.entries {
                latest.insert(hasher.hash_one(&entry.name), offset);
            }
        }
        Ok(Some(Overlay { catalogs, latest, hasher }))
    }

    /// Drops the entries of the catalog at `offset` that a later one has too.
    pub fn drop_outdated(&self, catalog: &mut Catalog, offset: u64) {
        catalog.entries.retain(|entry| {
            let latest = self.latest.get(&self.hasher.hash_one(&entry.name));
            latest.is_none_or(|&latest| latest == offset)
        });
    }
}
