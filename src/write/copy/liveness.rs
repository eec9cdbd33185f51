//! Finding out what some snapshots use of an archive's blocks.
//!
//! Neighbouring ranges are joined, and most snapshots use what the one before did. So this takes memory
//! for each gap between the bytes in use, and not for each entry of each snapshot.

use std::collections::{BTreeMap, HashMap};

use super::ranges::{Ranges, ranges_by_block};
use crate::error::{About, ensure};
use crate::filter::Filter;
use crate::format::{BlockInfo, Catalog, Entry, Extent, Span};
use crate::metadata::EntryKind;
use crate::name::is_stored_name;
use crate::pattern::Excludes;
use crate::pool::map_in_order;
use crate::read::Committed;
use crate::{Archive, Result};

/// What a thread holds of a full catalog, at its usual size.
pub const CATALOG_MEMORY: u64 = 32 << 20;

pub struct UsedBlock {
    pub info: BlockInfo,
    pub live: Ranges,
    /// If it holds sound, pictures or tensors: where files start in it, and how far each goes on there.
    pub file_starts: BTreeMap<u32, u32>,
}

/// What the entries that stay in a catalog are like.
#[derive(Clone, Copy)]
pub struct CatalogOutline {
    /// How many blocks they use.
    pub blocks: usize,
    /// The offsets of the first and the last of those; 0 if there are none.
    pub first_block: u64,
    pub last_block: u64,
    /// Whether one is a hard link to a name that is removed.
    pub has_orphans: bool,
    /// Whether one has a name that no writer stores, such as one with `..` in it.
    pub has_unsafe_names: bool,
}

#[derive(Default)]
pub struct Liveness {
    /// Both by their offsets.
    pub blocks: BTreeMap<u64, UsedBlock>,
    pub catalogs: HashMap<u64, CatalogOutline>,
}

impl Liveness {
    /// Of the catalogs at `offsets`, without the entries that are `removed`.
    pub fn of(archive: &Archive, offsets: &[u64], removed: &Excludes) -> Result<Liveness> {
        let mut liveness = Liveness::default();
        let look = |catalog: Catalog| {
            let staying = catalog.entries.iter().filter(|entry| !removed.covers(&entry.name));
            let used = ranges_by_block(&catalog, staying.clone());
            let starts: Vec<FileStart> = staying.filter_map(|it| start_of(&catalog, it)).collect();
            let outline = CatalogOutline {
                blocks: used.len(),
                first_block: used.first().map_or(0, |(block, _)| block.offset),
                last_block: used.last().map_or(0, |(block, _)| block.offset),
                has_orphans: catalog.entries.iter().any(|entry| is_orphan(entry, removed)),
                has_unsafe_names: !catalog.entries.iter().all(|entry| is_stored_name(&entry.name)),
            };
            (outline, used, starts)
        };

        each_catalog(archive, offsets, look, |offset, found| {
            let (outline, used, starts) = found?;
            liveness.catalogs.insert(offset, outline);
            for (info, ranges) in used {
                liveness.add(info, ranges).about(archive.name())?;
            }
            for FileStart { block, span } in starts {
                if let Some(block) = liveness.blocks.get_mut(&block) {
                    let len = block.file_starts.entry(span.offset).or_insert(span.len);
                    *len = span.len.max(*len);
                }
            }
            Ok(())
        })?;
        Ok(liveness)
    }

    fn add(&mut self, info: BlockInfo, ranges: Ranges) -> Result<()> {
        let unused = || UsedBlock { info, live: Ranges::default(), file_starts: BTreeMap::new() };
        let block = self.blocks.entry(info.offset).or_insert_with(unused);
        let agrees = BlockInfo { memory: info.memory, ..block.info } == info;
        ensure!(agrees, "two catalogs disagree about the block at offset {}", info.offset);
        block.live.add(ranges);
        Ok(())
    }

    /// Whether each of these catalogs uses just the blocks that a copy has between it and the one before.
    pub fn have_own_blocks(&self, catalogs: &[u64]) -> bool {
        let mut start = 0;
        for outline in catalogs.iter().map(|offset| &self.catalogs[offset]) {
            if outline.blocks == 0 {
                continue;
            }
            if outline.first_block < start
                || self.blocks.range(start..=outline.last_block).count() != outline.blocks
            {
                return false;
            }
            start = outline.last_block + 1;
        }
        true
    }
}

/// Whether `entry` is a hard link that stays, to a name that does not.
pub fn is_orphan(entry: &Entry, removed: &Excludes) -> bool {
    entry.kind == EntryKind::HardLink
        && removed.covers(&entry.target)
        && !removed.covers(&entry.name)
}

/// The first span of a file, and the offset of its block.
struct FileStart {
    block: u64,
    span: Span,
}

/// `None` unless its header may tell of regions, as those of some files in its block have.
fn start_of(catalog: &Catalog, entry: &Entry) -> Option<FileStart> {
    let &Extent::Data(span) = entry.content.extents.first()? else { return None };
    let block = catalog.block(span.block);
    if block.filter != Filter::Regions as u8 {
        return None;
    }
    Some(FileStart { block: block.offset, span })
}

/// The offsets of the catalogs of `snapshots`, each once, in rising order.
pub fn distinct_catalogs<'a>(snapshots: impl IntoIterator<Item = &'a Committed>) -> Vec<u64> {
    let mut offsets = Vec::new();
    for snapshot in snapshots {
        offsets.extend(&snapshot.commit.catalogs);
    }
    offsets.sort_unstable();
    offsets.dedup();
    offsets
}

/// Has `look` go through the catalogs at `offsets` on all cores. `take` gets what it makes of each, or
/// why that one could not be read, in their order.
pub fn each_catalog<T: Send>(
    archive: &Archive,
    offsets: &[u64],
    look: impl Fn(Catalog) -> T + Sync,
    mut take: impl FnMut(u64, Result<T>) -> Result<()>,
) -> Result<()> {
    let threads = archive.settings().threads_within(0, CATALOG_MEMORY);
    let read = |&offset: &u64| archive.uncached_catalog(offset).map(&look);
    map_in_order(threads, offsets, read, |&offset, found| take(offset, found))
}
