//! A catalog and its stamps, made over for the copy.

use std::collections::{BTreeMap, HashMap};

use super::columns::{NewColumns, OldColumns};
use super::liveness::is_orphan;
use super::shrink::Moves;
use crate::error::{About, survivable};
use crate::format::index::Digest;
use crate::format::stamps::{self, CatalogDigest, Stamp};
use crate::format::{BlockInfo, Catalog, Entry, Extent, NameBounds, RecordKind, limits};
use crate::metadata::EntryKind;
use crate::pattern::Excludes;
use crate::report::Reporter;
use crate::select::Selector;
use crate::write::encode::StoredCatalog;
use crate::{Archive, Error, Result, Severity};

/// For each removed file of a snapshot that has further names, the first of those that stays.
pub type Heirs = HashMap<Vec<u8>, Vec<u8>>;

/// A new catalog that lacks only the places of its blocks.
pub struct Edited {
    entries: usize,
    /// The offsets of its blocks in the old archive.
    blocks: Vec<u64>,
    pub bounds: NameBounds,
    pub columns: NewColumns,
    pub stamps: Option<NewColumns>,
}

impl Edited {
    /// Fills in its blocks as they were `written`, by their old offsets. Returns its digest.
    pub fn complete(&mut self, written: &HashMap<u64, BlockInfo>) -> Digest {
        let blocks: Vec<BlockInfo> = self.blocks.iter().map(|offset| written[offset]).collect();
        self.columns.runs[0] = Catalog::encode_table(self.entries, &blocks);

        let digest = Digest::of_runs(&self.columns.runs);
        if let Some(stamps) = &mut self.stamps {
            stamps.runs[0][..digest.0.len()].copy_from_slice(&digest.0);
        }
        digest
    }
}

pub struct Editor<'a> {
    pub archive: &'a Archive,
    pub removed: &'a Excludes,
    /// For each block that is packed again, by its offset.
    pub moves: &'a BTreeMap<u64, Moves>,
    pub selector: Selector,
    pub reporter: &'a Reporter,
}

struct OldStamps {
    columns: OldColumns,
    /// One for each entry.
    stamps: Vec<Option<Stamp>>,
}

impl Editor<'_> {
    /// `None` if no entry is left. `heirs` are those of the snapshot's earlier catalogs, and gain its own.
    pub fn edit(&self, old: StoredCatalog, heirs: &mut Heirs) -> Result<Option<Edited>> {
        let kind = RecordKind::CATALOG;
        let old_columns =
            OldColumns::read(self.archive, old.offset, kind, limits::CATALOG_SIZE.max)?;
        let old_bytes = old_columns.joined();
        let Catalog { blocks, mut entries } = Catalog::decode(&old_bytes, old.offset)?;

        let mut old_stamps = None;
        if let Some(offset) = old.stamps {
            old_stamps = self.read_stamps(offset, &Digest::of(&old_bytes).0, &entries)?;
        }
        if let Some(OldStamps { stamps, .. }) = &mut old_stamps {
            let mut owners = entries.iter();
            stamps.retain(|_| owners.next().is_some_and(|entry| !self.removed.covers(&entry.name)));
        }

        entries.retain(|entry| !self.removed.covers(&entry.name));
        if entries.is_empty() {
            return Ok(None);
        }
        for entry in &mut entries {
            if is_orphan(entry, self.removed) {
                relink(entry, heirs);
            }
            self.move_spans(entry, &blocks)?;
        }

        let catalog = Catalog::new(entries, &blocks);
        Ok(Some(Edited {
            entries: catalog.entries.len(),
            blocks: catalog.blocks.iter().map(|block| block.offset).collect(),
            bounds: NameBounds::of(&catalog.entries),
            columns: NewColumns::new(catalog.encode()?.into(), &old_columns, self.selector),
            stamps: old_stamps.map(|old| self.new_stamps(&old, &catalog)),
        }))
    }

    /// `None` if they are damaged. That costs the next add some time, and nothing else.
    fn read_stamps(
        &self,
        offset: u64,
        catalog: &CatalogDigest,
        entries: &[Entry],
    ) -> Result<Option<OldStamps>> {
        let read = || {
            let kind = RecordKind::STAMPS;
            let columns = OldColumns::read(self.archive, offset, kind, stamps::MAX_SIZE)?;
            let mtimes = entries.iter().map(|entry| entry.metadata.mtime);
            match stamps::decode(&columns.joined(), catalog, mtimes) {
                Ok(stamps) => Ok(OldStamps { columns, stamps }),
                Err(error) => Err(Error::damaged(error.message()).within(kind.at(offset))),
            }
        };

        match survivable(read())? {
            Ok(stamps) => Ok(Some(stamps)),
            Err(damage) => {
                let message = format!("{}; it is left out, and no file needs it", damage.message());
                self.reporter.notice(Severity::Warning, self.archive.name(), message);
                Ok(None)
            }
        }
    }

    /// Their catalog's digest is still blank.
    fn new_stamps(&self, old: &OldStamps, catalog: &Catalog) -> NewColumns {
        let mtimes = catalog.entries.iter().map(|entry| entry.metadata.mtime);
        let runs = stamps::encode(&CatalogDigest::default(), &old.stamps, mtimes);
        NewColumns::new(runs.into(), &old.columns, self.selector)
    }

    fn move_spans(&self, entry: &mut Entry, blocks: &[BlockInfo]) -> Result<()> {
        for span in entry.content.extents.iter_mut().flat_map(Extent::spans_mut) {
            if let Some(moves) = self.moves.get(&blocks[span.block.index()].offset) {
                let changed = || Error::invalid("it has changed while it was read");
                let start = moves.new_start(span.offset..span.end());
                span.offset = start.ok_or_else(changed).about(self.archive.name())?;
            }
        }
        Ok(())
    }
}

/// Makes `link` the file, or else a link to the name that has become the file.
pub fn relink(link: &mut Entry, heirs: &mut Heirs) {
    let old_target = std::mem::take(&mut link.target);
    if let Some(heir) = heirs.get(&old_target) {
        link.target = heir.clone();
    } else {
        link.kind = EntryKind::File;
        heirs.insert(old_target, link.name.clone());
    }
}
