//! Reading a pipe's first snapshot while it arrives.
//!
//! Most archives have just that one. Whether this one has more shows only later, and then
//! [`CatchUp`] tells the way from what has been read to the snapshot that was wanted.

use std::collections::HashSet;
use std::sync::Arc;

use super::archive::Archive;
use super::blocks::Blocks;
use super::contents;
use super::identity::Identities;
use super::scan::{Scan, Seen};
use super::source::ArchiveSource;
use crate::Result;
use crate::error::survivable;
use crate::flow::{Access, Batch, Location, Source};
use crate::format::{Catalog, Entry, RecordHead};
use crate::metadata::EntryKind;
use crate::report::Reporter;

/// It ends at the first commit, or at the first damage, of which it says nothing.
pub struct PipeSource<'a> {
    archive: &'a Archive,
    /// `None` after its end.
    scan: Option<Scan<'a>>,
    pub(super) blocks: Blocks<'a>,
    /// The offsets of the catalogs that it has yielded.
    pub(super) catalogs: Vec<u64>,
    /// Blocks of the last batch that nothing will need again.
    spent: Vec<RecordHead>,
    /// Present if every byte is to be checked: the identities of the contents so far.
    checked: Option<HashSet<u64>>,
    identities: Identities,
}

impl<'a> PipeSource<'a> {
    pub fn new(archive: &'a Archive) -> Result<PipeSource<'a>> {
        archive.records.check_header()?;
        archive.records.cipher()?;
        Ok(PipeSource {
            archive,
            scan: Some(Scan::new(&archive.records)),
            blocks: Blocks::new(&archive.records),
            catalogs: Vec::new(),
            spent: Vec::new(),
            checked: None,
            identities: Identities::default(),
        })
    }

    /// For a job that reads every content. A block that it has not read stays, so that it can be checked.
    pub fn for_checking(self) -> PipeSource<'a> {
        PipeSource { checked: Some(HashSet::new()), ..self }
    }

    fn release_spent(&mut self) {
        for head in std::mem::take(&mut self.spent) {
            if self.checked.is_none() || self.blocks.verdict(head.offset).is_some() {
                self.archive.records.release(&head);
            }
        }
    }

    /// The offset of the next catalog, and the blocks before it.
    fn next_catalog(&mut self) -> Result<Option<(u64, Vec<RecordHead>)>> {
        let mut blocks = Vec::new();
        while let Some(scan) = &mut self.scan {
            match scan.next()? {
                Some(Seen::Block(head)) => blocks.push(head),
                Some(Seen::Catalog(head)) => return Ok(Some((head.offset, blocks))),
                Some(Seen::Other(_)) => {}
                Some(Seen::Commit | Seen::Damage(_)) | None => self.scan = None,
            }
        }
        Ok(None)
    }

    /// `None` if what has been read is the snapshot to show, and nothing is wrong with the archive's end.
    pub fn catch_up(&self) -> Result<Option<CatchUp<'_>>> {
        let wanted = self.archive.catalog_offsets()?;
        if wanted == self.catalogs && self.archive.fallback()?.is_none() {
            return Ok(None);
        }

        let mut in_wanted = HashSet::new();
        for &offset in wanted {
            let Ok(catalog) = survivable(self.archive.catalog(offset))? else { continue };
            for entry in &catalog.entries {
                in_wanted.insert(self.identities.of_entry(&catalog, entry));
            }
        }

        let mut outdated = Vec::new();
        let mut unchanged = HashSet::new();
        for &offset in &self.catalogs {
            let catalog = self.archive.catalog(offset)?;
            for entry in &catalog.entries {
                let identity = self.identities.of_entry(&catalog, entry);
                if can_stay(entry) && in_wanted.contains(&identity) {
                    unchanged.insert(identity);
                } else {
                    outdated.push(entry.name.clone());
                }
            }
        }

        let changes = ArchiveSource::shown(self.archive)?.without(&self.identities, unchanged);
        Ok(Some(CatchUp { outdated, changes }))
    }
}

/// The way from what a [`PipeSource`] has yielded to the snapshot that its archive shows.
pub struct CatchUp<'a> {
    /// The names of entries that do not count, in the order in which they came.
    pub outdated: Vec<Vec<u8>>,
    /// All that must come then.
    pub changes: ArchiveSource<'a>,
}

/// A hard link is always made anew, since the file that it was made to may have to go.
fn can_stay(entry: &Entry) -> bool {
    entry.kind != EntryKind::HardLink
}

/// The offsets of the blocks that catching up may need even though their entries have not changed.
fn blocks_of_links(catalog: &Catalog) -> HashSet<u64> {
    let links = catalog.entries.iter().filter(|entry| !can_stay(entry));
    let spans = links.flat_map(|link| link.content.spans());
    spans.map(|span| catalog.block(span.block).offset).collect()
}

impl Source for PipeSource<'_> {
    fn access(&self) -> Access {
        Access::OnePass
    }

    fn next_batch(&mut self, _reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        self.release_spent();
        let Some((offset, mut blocks)) = self.next_catalog()? else { return Ok(None) };
        let Ok(catalog) = survivable(self.archive.catalog(offset))? else {
            self.scan = None;
            return Ok(None);
        };

        self.catalogs.push(offset);
        let mut batch = contents::batch(self.archive, &self.blocks, Arc::clone(&catalog));
        if !self.archive.records.header.no_dedup {
            return Ok(Some(batch));
        }

        let needed_later = blocks_of_links(&catalog);
        blocks.retain(|head| !needed_later.contains(&head.offset));
        self.spent = blocks;

        // A hard link may name blocks that are gone. If it has its file's content, that has been checked.
        if let Some(checked) = &mut self.checked {
            for (item, entry) in batch.items.iter_mut().zip(&catalog.entries) {
                let is_known =
                    !checked.insert(self.identities.of_content(&catalog, &entry.content));
                if is_known && entry.kind == EntryKind::HardLink {
                    item.location = Location::Nowhere;
                }
            }
        }
        Ok(Some(batch))
    }
}
