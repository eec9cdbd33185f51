//! Planning a copy, and writing it.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::catalog::{Edited, Editor, Heirs};
use super::indexes::Indexes;
use super::liveness::{CATALOG_MEMORY, Liveness, distinct_catalogs};
use super::shrink::{self, Moves, Shrinking};
use crate::format::index::{BlockIndex, Digest};
use crate::format::{BlockInfo, NameBounds, Notes, RecordKind, StampsPlace};
use crate::pattern::Excludes;
use crate::pool::map_in_order;
use crate::read::Committed;
use crate::report::Reporter;
use crate::select::{Level, Policy, Selector};
use crate::write::encode::StoredCatalog;
use crate::write::frame::Framer;
use crate::{Archive, Error, ErrorKind, Result, block, text};

/// A snapshot of the old archive that the copy is to have.
pub struct CopiedSnapshot {
    pub old: Committed,
    pub notes: Notes,
    /// The percentage of parity that it gets.
    pub recovery: u8,
}

impl CopiedSnapshot {
    fn number(&self) -> u64 {
        self.old.number.unwrap_or(0)
    }

    fn catalogs(&self) -> impl Iterator<Item = StoredCatalog> {
        let stamps: HashMap<u64, u64> =
            self.notes.stamps.iter().map(|place| (place.catalog, place.stamps)).collect();
        let stored = move |&offset| StoredCatalog { offset, stamps: stamps.get(&offset).copied() };
        self.old.commit.catalogs.iter().map(stored)
    }
}

/// What is written next. A block that stays as it is has no step: it goes out before the first that needs it.
enum Step<'a> {
    Begin(&'a CopiedSnapshot),
    /// The block at this offset, packed again.
    Shrink(u64),
    Catalog(StoredCatalog),
    /// A catalog that has hard links to removed names. What becomes of those depends on the catalogs
    /// before it, so it waits for them, in each snapshot that lists it.
    Relink(StoredCatalog),
    Commit(&'a CopiedSnapshot),
}

/// What a worker has made for a step.
enum Made {
    Nothing,
    Block(Vec<u8>),
    Catalog(Option<Edited>),
}

pub struct Copier<'a> {
    archive: &'a Archive,
    snapshots: &'a [CopiedSnapshot],
    removed: &'a Excludes,
    liveness: Liveness,
    /// For each block that is packed again, by its offset.
    moves: BTreeMap<u64, Moves>,
    /// The level of the archive as a whole, as far as its blocks tell.
    level: Level,
}

impl<'a> Copier<'a> {
    /// Plans a copy of `snapshots`, oldest first, without the entries that are `removed`.
    pub fn new(
        archive: &'a Archive,
        snapshots: &'a [CopiedSnapshot],
        removed: &'a Excludes,
        shrinking: Shrinking,
    ) -> Result<Copier<'a>> {
        let catalogs = distinct_catalogs(snapshots.iter().map(|snapshot| &snapshot.old));
        let liveness = Liveness::of(archive, &catalogs, removed)?;

        let mut moves = BTreeMap::new();
        let mut level = Level::Fast;
        for (&offset, block) in &liveness.blocks {
            if shrinking.applies_to(block) {
                moves.insert(offset, Moves::new(&block.info, &block.live));
            }
            if shrink::level_of(&block.info) != Level::Fast {
                level = Level::Normal;
            }
        }
        Ok(Copier { archive, snapshots, removed, liveness, moves, level })
    }

    /// Whether a reader of a pipe can drop each block of the copy once it is used, if it could in the
    /// old archive. That is not so where what was a later snapshot, and shares blocks, comes first.
    pub fn keeps_blocks_apart(&self) -> bool {
        let first = self.snapshots.first().map_or(&[][..], |first| &first.old.commit.catalogs);
        let relinks = self.liveness.catalogs.values().any(|outline| outline.has_orphans);
        self.liveness.have_own_blocks(first) && !relinks
    }

    pub fn has_unsafe_names(&self) -> bool {
        self.liveness.catalogs.values().any(|outline| outline.has_unsafe_names)
    }

    /// Fails if a block that it would copy is damaged. None is decoded.
    pub fn check_blocks(&self) -> Result<()> {
        for block in self.liveness.blocks.values() {
            self.archive.block_stream(&block.info)?;
        }
        Ok(())
    }

    /// Writes the copy to a `framer` that has had no record yet. Returns its length.
    pub fn write(&self, framer: &mut Framer, reporter: &Reporter) -> Result<u64> {
        framer.expect_numbers(self.snapshots.iter().map(CopiedSnapshot::number));
        let blocks = self.liveness.blocks.values();
        reporter.observer().expect(blocks.map(|block| block.info.stored()).sum());

        let editor = Editor {
            archive: self.archive,
            removed: self.removed,
            moves: &self.moves,
            selector: Selector { policy: self.level.policy(), forced: None },
            reporter,
        };
        let indexes = Indexes::of(self.archive, reporter)?;

        let mut output = Output::new(self, &editor, indexes, framer);
        let make = |step: &Step| self.make(step, &editor);
        map_in_order(self.threads()?, &self.steps(), make, |step, made| output.take(step, made?))?;
        Ok(output.len)
    }

    fn steps(&self) -> Vec<Step<'a>> {
        let mut steps = Vec::new();
        let mut shrunk = self.moves.keys().copied().peekable();
        let mut seen = HashSet::new();

        for snapshot in self.snapshots {
            steps.push(Step::Begin(snapshot));
            for catalog in snapshot.catalogs() {
                let outline = self.liveness.catalogs[&catalog.offset];
                while let Some(offset) = shrunk.next_if(|&offset| offset <= outline.last_block) {
                    steps.push(Step::Shrink(offset));
                }
                if outline.has_orphans {
                    steps.push(Step::Relink(catalog));
                } else if seen.insert(catalog) {
                    steps.push(Step::Catalog(catalog));
                }
            }
            steps.push(Step::Commit(snapshot));
        }
        steps
    }

    fn make(&self, step: &Step, editor: &Editor) -> Result<Made> {
        match *step {
            Step::Shrink(offset) => {
                let block = &self.liveness.blocks[&offset];
                let policy = self.policy_for(&block.info);
                shrink::pack_again(self.archive, block, &self.moves[&offset], policy)
                    .map(Made::Block)
            }
            Step::Catalog(old) => editor.edit(old, &mut Heirs::new()).map(Made::Catalog),
            Step::Begin(_) | Step::Relink(_) | Step::Commit(_) => Ok(Made::Nothing),
        }
    }

    fn policy_for(&self, block: &BlockInfo) -> &'static Policy {
        match shrink::level_of(block) {
            // The other levels use its codecs too.
            Level::Fast => self.level.policy(),
            own => own.policy(),
        }
    }

    fn threads(&self) -> Result<usize> {
        let mut each = 0;
        for offset in self.moves.keys() {
            let block = &self.liveness.blocks[offset];
            let live = u64::from(block.live.size());
            let to_encode = self.policy_for(&block.info).memory_per_byte * live;
            each = each.max(to_encode).max(block.info.memory_bytes() + live);
        }

        let settings = self.archive.settings();
        if let Some(allowed) = settings.memory.filter(|&allowed| each > allowed) {
            let need = text::size(each);
            let allowed = text::size(allowed);
            let message = format!("encoding needs {need} of memory, and only {allowed} is allowed");
            return Err(Error::new(ErrorKind::Limit, message).about(self.archive.name()));
        }

        // A block that is copied as it is passes through the calling thread meanwhile.
        let largest = self.liveness.blocks.values().map(|block| block.info.stored()).max();
        Ok(settings.threads_within(largest.unwrap_or(0), each.max(CATALOG_MEMORY)))
    }
}

/// The new archive, and where the records of the old one have gone in it.
struct Output<'a, 'out> {
    copier: &'a Copier<'a>,
    editor: &'a Editor<'a>,
    indexes: Indexes,
    framer: &'a mut Framer<'out>,
    /// By their old offsets.
    blocks: HashMap<u64, BlockInfo>,
    /// The blocks before this old offset have been written.
    next_block: u64,
    /// `None` for one that has no entry left.
    catalogs: HashMap<StoredCatalog, Option<StoredCatalog>>,
    /// The offsets of catalogs and stamps, by their old ones and the digest of the new catalog.
    records: HashMap<(u64, Digest), u64>,
    /// By the new offsets of their catalogs.
    bounds: HashMap<u64, NameBounds>,
    heirs: Heirs,
    /// Up to the last commit.
    len: u64,
}

impl<'a, 'out> Output<'a, 'out> {
    fn new(
        copier: &'a Copier,
        editor: &'a Editor,
        indexes: Indexes,
        framer: &'a mut Framer<'out>,
    ) -> Self {
        Output {
            copier,
            editor,
            indexes,
            framer,
            blocks: HashMap::new(),
            next_block: 0,
            catalogs: HashMap::new(),
            records: HashMap::new(),
            bounds: HashMap::new(),
            heirs: Heirs::new(),
            len: 0,
        }
    }

    fn take(&mut self, step: &Step, made: Made) -> Result<()> {
        match (step, made) {
            (Step::Begin(snapshot), _) => {
                self.framer.set_recovery(snapshot.recovery);
                self.framer.skip_to(snapshot.number());
                self.heirs.clear();
                Ok(())
            }
            (&Step::Shrink(offset), Made::Block(stream)) => {
                self.copy_blocks_before(offset)?;
                self.write_block(&self.copier.liveness.blocks[&offset].info, stream)
            }
            (&Step::Catalog(old), Made::Catalog(edited)) => self.write_catalog(old, edited),
            (&Step::Relink(old), _) => {
                let edited = self.editor.edit(old, &mut self.heirs)?;
                self.write_catalog(old, edited)
            }
            (Step::Commit(snapshot), _) => self.commit(snapshot),
            (Step::Shrink(_) | Step::Catalog(_), _) => unreachable!("each step makes its own"),
        }
    }

    fn copy_blocks_before(&mut self, end: u64) -> Result<()> {
        let Copier { archive, liveness, .. } = self.copier;
        for (_, block) in liveness.blocks.range(self.next_block.min(end)..end) {
            self.write_block(&block.info, archive.block_stream(&block.info)?)?;
        }
        Ok(())
    }

    fn write_block(&mut self, old: &BlockInfo, stream: Vec<u8>) -> Result<()> {
        let info = block::describe(&stream)?;
        let head = self.framer.write_secret(RecordKind::BLOCK, stream)?;
        let block = BlockInfo { offset: head.offset, len: head.len, ..info };

        let moves = self.copier.moves.get(&old.offset);
        if let Some(chunks) = self.indexes.chunks(self.copier.archive, old, moves)? {
            self.framer.write_index(BlockIndex { block, chunks }.encode())?;
        }

        self.blocks.insert(old.offset, block);
        self.next_block = old.offset + 1;
        self.editor.reporter.observer().advance(old.stored());
        Ok(())
    }

    fn write_catalog(&mut self, old: StoredCatalog, edited: Option<Edited>) -> Result<()> {
        let Some(mut edited) = edited else {
            self.catalogs.insert(old, None);
            return Ok(());
        };
        self.copy_blocks_before(self.copier.liveness.catalogs[&old.offset].last_block + 1)?;
        let digest = edited.complete(&self.blocks);
        let selector = self.editor.selector;

        let offset = self.write_once(old.offset, digest, |framer| {
            framer.write_catalog(edited.columns.pack(selector)?)
        })?;
        let mut new = StoredCatalog { offset, stamps: None };
        self.bounds.insert(offset, edited.bounds);

        if let (Some(old_offset), Some(columns)) = (old.stamps, edited.stamps) {
            new.stamps = Some(self.write_once(old_offset, digest, |framer| {
                Ok(framer.write_secret(RecordKind::STAMPS, columns.pack(selector)?)?.offset)
            })?);
        }
        self.catalogs.insert(old, Some(new));
        Ok(())
    }

    /// The new offset of the record at `old_offset`, in its form for the catalog with this `digest`.
    fn write_once(
        &mut self,
        old_offset: u64,
        digest: Digest,
        write: impl FnOnce(&mut Framer) -> Result<u64>,
    ) -> Result<u64> {
        if let Some(&offset) = self.records.get(&(old_offset, digest)) {
            return Ok(offset);
        }
        let offset = write(self.framer)?;
        self.records.insert((old_offset, digest), offset);
        Ok(offset)
    }

    fn commit(&mut self, snapshot: &CopiedSnapshot) -> Result<()> {
        let mut notes = Notes {
            stamps: Vec::new(),
            bounds: BTreeMap::new(),
            follows: BTreeMap::new(),
            ..snapshot.notes.clone()
        };
        let mut catalogs = Vec::new();
        for new in snapshot.catalogs().filter_map(|old| self.catalogs[&old]) {
            catalogs.push(new.offset);
            notes.bounds.insert(new.offset, self.bounds[&new.offset].clone());
            if let Some(stamps) = new.stamps {
                notes.stamps.push(StampsPlace { catalog: new.offset, stamps });
            }
        }

        notes.keep_bounds_of(&catalogs);
        if !notes.is_empty() {
            self.framer.write_secret(RecordKind::NOTES, notes.encode())?;
        }
        self.len = self.framer.commit(catalogs)?;
        Ok(())
    }
}
