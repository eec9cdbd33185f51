//! Joining archives into one snapshot, block by block.
//!
//! The archives come one after another, and each goes catalog by catalog: first the blocks that the
//! catalog needs, then the catalog with their new places. So any number of archives can be joined, and
//! what is remembered of the earlier ones is their names.

use std::collections::{HashMap, HashSet};

use super::catalog::{Heirs, relink};
use super::columns::{NewColumns, OldColumns};
use super::indexes::Indexes;
use crate::error::{About, ensure};
use crate::flow::{Clash, TakenNames};
use crate::format::index::BlockIndex;
use crate::format::{BlockInfo, Catalog, Entry, NameBounds, Notes, RecordKind, limits};
use crate::metadata::{EntryKind, Metadata, Timestamp};
use crate::name::is_stored_name;
use crate::pool::map_in_order;
use crate::report::Reporter;
use crate::select::{Level, Selector};
use crate::write::frame::Framer;
use crate::{Archive, Result, Severity, escape};

/// One thread writes all blocks, and this many can read them faster than that.
const MAX_READERS: usize = 2;
/// So many blocks may wait for each reader.
const BLOCKS_PER_READER: u64 = 5;

pub struct Merger<'a, 'out> {
    framer: &'a mut Framer<'out>,
    reporter: &'a Reporter,
    names: TakenNames,
    /// The metadata of each folder so far, without its time.
    folders: HashMap<Vec<u8>, Metadata>,
    /// Their offsets in the new archive.
    catalogs: Vec<u64>,
    /// They say that symbolic links were followed if those of every archive so far do.
    notes: Notes,
}

/// An archive that is being copied.
struct Input<'a> {
    archive: &'a Archive,
    indexes: Indexes,
    /// The blocks that have been copied, by their old offsets.
    copies: HashMap<u64, BlockInfo>,
    /// The names of its files that were left out.
    refused: HashSet<Vec<u8>>,
    heirs: Heirs,
}

impl<'a, 'out> Merger<'a, 'out> {
    pub fn new(framer: &'a mut Framer<'out>, reporter: &'a Reporter) -> Self {
        Merger {
            framer,
            reporter,
            names: TakenNames::default(),
            folders: HashMap::new(),
            catalogs: Vec::new(),
            notes: Notes { links_followed: true, ..Notes::default() },
        }
    }

    /// Copies the snapshot that `archive` shows.
    pub fn add(&mut self, archive: &Archive) -> Result<()> {
        self.notes.links_followed &= archive.notes()?.links_followed;

        let mut input = Input {
            archive,
            indexes: Indexes::of(archive, self.reporter)?,
            copies: HashMap::new(),
            refused: HashSet::new(),
            heirs: Heirs::new(),
        };
        self.names.settle();
        for &offset in archive.catalog_offsets()? {
            self.copy_catalog(&mut input, offset)?;
        }
        Ok(())
    }

    /// Returns the new archive's length.
    pub fn commit(mut self) -> Result<u64> {
        self.notes.links_followed &= !self.catalogs.is_empty();
        self.notes.keep_bounds_of(&self.catalogs);
        if !self.notes.is_empty() {
            self.framer.write_secret(RecordKind::NOTES, self.notes.encode())?;
        }
        self.framer.commit(self.catalogs)
    }

    fn copy_catalog(&mut self, input: &mut Input, offset: u64) -> Result<()> {
        let archive = input.archive;
        let kind = RecordKind::CATALOG;
        let old_columns = OldColumns::read(archive, offset, kind, limits::CATALOG_SIZE.max)?;
        let decoded = Catalog::decode(&old_columns.joined(), offset);
        let Catalog { blocks, mut entries } =
            decoded.map_err(|error| error.within(kind.at(offset))).about(archive.name())?;

        entries.retain_mut(|entry| self.admit(input, entry));
        if entries.is_empty() {
            return Ok(());
        }
        let staying = Catalog::new(entries, &blocks);
        self.copy_blocks(input, &staying.blocks)?;

        let table = input.copies_of(&staying.blocks).about(archive.name())?;
        let catalog = Catalog::new(staying.entries, &table);
        let selector = Selector { policy: Level::Normal.policy(), forced: None };
        let columns = NewColumns::new(catalog.encode()?.into(), &old_columns, selector);
        let new_offset = self.framer.write_catalog(columns.pack(selector)?)?;
        self.catalogs.push(new_offset);
        self.notes.bounds.insert(new_offset, NameBounds::of(&catalog.entries));

        for entry in &catalog.entries {
            let size = if entry.kind == EntryKind::File { entry.content.size } else { 0 };
            self.reporter.entry(entry.path(), size);
        }
        Ok(())
    }

    /// Whether `entry` goes into the new archive.
    fn admit(&mut self, input: &mut Input, entry: &mut Entry) -> bool {
        let why = match self.names.clash(&entry.name, entry.kind) {
            _ if !is_stored_name(&entry.name) => "its name is not a plain, relative one",
            Some(Clash::NameTaken) => "an earlier archive has this name",
            Some(Clash::BelowNoFolder) => "in an earlier archive, a name above it is no folder",
            Some(Clash::SameFolder) => {
                self.compare_folder(input.archive, entry);
                return false;
            }
            None => {
                if entry.kind == EntryKind::HardLink && input.refused.contains(&entry.target) {
                    relink(entry, &mut input.heirs);
                }
                if entry.kind == EntryKind::Directory {
                    self.folders.insert(entry.name.clone(), without_time(&entry.metadata));
                }
                self.names.record(&entry.name, entry.kind);
                return true;
            }
        };

        let message = format!("the one in {} is left out: {why}", escape(input.archive.name()));
        self.reporter.notice(Severity::Incomplete, entry.path(), message);
        input.refused.insert(entry.name.clone());
        false
    }

    fn compare_folder(&self, archive: &Archive, folder: &Entry) {
        if self.folders.get(&folder.name) != Some(&without_time(&folder.metadata)) {
            let message = format!(
                "it has another mode, owner or attributes in {}; the earlier archive's are kept",
                escape(archive.name())
            );
            self.reporter.notice(Severity::Warning, folder.path(), message);
        }
    }

    /// Copies those of `blocks` that no earlier catalog has needed.
    fn copy_blocks(&mut self, input: &mut Input, blocks: &[BlockInfo]) -> Result<()> {
        let Input { archive, indexes, copies, .. } = input;
        let is_new = |block: &&BlockInfo| !copies.contains_key(&block.offset);
        let new: Vec<&BlockInfo> = blocks.iter().filter(is_new).collect();
        self.reporter.observer().expect(new.iter().map(|block| block.stored()).sum());

        let largest = new.iter().map(|block| block.stored()).max().unwrap_or(0);
        let readers = archive.settings().threads_within(0, BLOCKS_PER_READER * largest);
        let read = |old: &&BlockInfo| archive.block_stream(old);

        map_in_order(readers.min(MAX_READERS), &new, read, |&old, stream| {
            let head = self.framer.write_secret(RecordKind::BLOCK, stream?)?;
            let block = BlockInfo { offset: head.offset, len: head.len, ..*old };
            if let Some(chunks) = indexes.chunks(archive, old, None)? {
                let index = BlockIndex { block, chunks };
                self.framer.write_secret(RecordKind::INDEX, index.encode())?;
            }

            copies.insert(old.offset, block);
            self.reporter.observer().advance(old.stored());
            Ok(())
        })
    }
}

impl Input<'_> {
    /// A catalog's table of blocks, as they stand in the new archive.
    fn copies_of(&self, blocks: &[BlockInfo]) -> Result<Vec<BlockInfo>> {
        let mut table = Vec::new();
        for old in blocks {
            let copy = self.copies[&old.offset];
            let offset = old.offset;
            ensure!(
                copy.size == old.size,
                "two catalogs disagree about the block at offset {offset}"
            );
            table.push(copy);
        }
        Ok(table)
    }
}

fn without_time(metadata: &Metadata) -> Metadata {
    Metadata { mtime: Timestamp::default(), ..metadata.clone() }
}
