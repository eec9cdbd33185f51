//! Columns to a catalog. Whatever comes out is safe to use: every span lies within its block, and
//! every count within its limit.

use std::sync::Arc;

use super::types::{BlockInfo, Catalog, FIRST_BLOCK, HAS_TWIN, HAS_XATTRS, HOLE, REBUILT};
use crate::error::ensure;
use crate::format::wire::Fields;
use crate::format::{BlockId, Content, Entry, Extent, Rebuilt, Span, limits};
use crate::metadata::{EntryKind, Metadata, Owner, Xattr};
use crate::{Error, Result};

impl Catalog {
    /// Decodes the catalog whose record is at `offset`.
    pub fn decode(bytes: &[u8], offset: u64) -> Result<Catalog> {
        let fields = &mut Fields::new(bytes);
        let count = fields.limited(limits::ENTRIES)?;
        let blocks = blocks(fields, offset)?;
        let kinds = fields.take(count)?;
        let mut entries = named_entries(fields, kinds)?;
        owners(fields, &mut entries)?;
        metadata(fields, &mut entries)?;
        xattrs(fields, &mut entries, kinds)?;
        let twins = twins(fields, &entries, kinds)?;
        contents(fields, &mut entries, &twins, &blocks)?;
        fields.finish()?;
        Ok(Catalog { blocks, entries })
    }
}

fn blocks(fields: &mut Fields, catalog_offset: u64) -> Result<Vec<BlockInfo>> {
    let mut blocks = Vec::new();
    let mut end = 0u64;
    for _ in 0..fields.limited(limits::EXTENTS)? {
        let block = BlockInfo::take(fields, end, catalog_offset)?;
        end = block.end();
        blocks.push(block);
    }
    Ok(blocks)
}

fn named_entries(fields: &mut Fields, kinds: &[u8]) -> Result<Vec<Entry>> {
    let blank = Metadata::default();
    let mut entries: Vec<Entry> = Vec::with_capacity(kinds.len());
    let mut total = 0;
    for &id in kinds {
        let id = id & !(HAS_TWIN | HAS_XATTRS);
        let kind =
            EntryKind::from_id(id).ok_or_else(|| Error::newer(format_args!("entry kind {id}")))?;
        let previous = entries.last().map_or(&[][..], |entry| &entry.name);
        let shared = previous.len() - fields.below(previous.len() + 1, "a name's cut")?;
        let added = fields.name()?;
        total = limits::NAMES.check(total + limits::NAME.check(shared + added.len())?)?;
        ensure!(shared + added.len() > 0, "a name is empty");
        entries.push(Entry::new([&previous[..shared], added].concat(), kind, blank.clone()));
    }
    Ok(entries)
}

fn owners(fields: &mut Fields, entries: &mut [Entry]) -> Result<()> {
    let mut known = Vec::new();
    for entry in entries {
        let place = fields.below(known.len() + 1, "an owner's place")?;
        if place == known.len() {
            let (uid, gid) = (fields.number()?, fields.number()?);
            known.push(Arc::new(Owner { uid, gid, user: name(fields)?, group: name(fields)? }));
        }
        entry.metadata.owner = Arc::clone(&known[place]);
    }
    Ok(())
}

fn name(fields: &mut Fields) -> Result<Vec<u8>> {
    let name = fields.name()?;
    limits::NAME.check(name.len()).map(|_| name.to_vec())
}

fn metadata(fields: &mut Fields, entries: &mut [Entry]) -> Result<()> {
    for entry in &mut *entries {
        entry.metadata.mode = fields.below(0o10000, "a mode")? as u32;
    }
    let (mut seconds, mut nanos) = (0i64, 0i64);
    for entry in &mut *entries {
        seconds = seconds.wrapping_add(fields.signed()?);
        entry.metadata.mtime.seconds = seconds;
    }
    for entry in &mut *entries {
        nanos = nanos.wrapping_add(fields.signed()?);
        ensure!((0..1_000_000_000).contains(&nanos), "a time has {nanos} nanoseconds");
        entry.metadata.mtime.nanos = nanos as u32;
    }
    for entry in entries {
        if entry.kind.has_target() {
            entry.target = name(fields)?;
        }
        if entry.kind.is_device() {
            entry.device = [fields.number()?, fields.number()?];
        }
    }
    Ok(())
}

fn xattrs(fields: &mut Fields, entries: &mut [Entry], kinds: &[u8]) -> Result<()> {
    let mut total = 0;
    for (entry, _) in entries.iter_mut().zip(kinds).filter(|(_, id)| *id & HAS_XATTRS != 0) {
        let count = fields.limited(limits::XATTRS)?;
        ensure!(count > 0, "a list of xattrs is empty");
        total = limits::XATTRS.check(total + count)?;
        for _ in 0..count {
            entry
                .metadata
                .xattrs
                .push(Xattr { name: name(fields)?, value: fields.bytes()?.to_vec() });
        }
    }
    Ok(())
}

fn twins(fields: &mut Fields, entries: &[Entry], kinds: &[u8]) -> Result<Vec<Option<usize>>> {
    let mut twins = vec![None; entries.len()];
    let mut expected = 0i64;
    for at in (0..entries.len()).filter(|&at| kinds[at] & HAS_TWIN != 0) {
        let twin = expected.wrapping_add(fields.signed()?);
        ensure!((0..at as i64).contains(&twin), "an entry's twin does not come before it");
        let have_content = [at, twin as usize].iter().all(|&at| entries[at].kind.has_content());
        ensure!(have_content, "an entry without content is one of two twins");
        twins[at] = Some(twin as usize);
        expected = twin + 1;
    }
    Ok(twins)
}

fn contents(
    fields: &mut Fields,
    entries: &mut [Entry],
    twins: &[Option<usize>],
    blocks: &[BlockInfo],
) -> Result<()> {
    let has_own =
        |(entry, twin): (&Entry, &Option<usize>)| entry.kind.has_content() && twin.is_none();
    let count = |own| if own { fields.limited(limits::EXTENTS) } else { Ok(0) };
    let counts: Vec<usize> =
        entries.iter().zip(twins).map(has_own).map(count).collect::<Result<_>>()?;
    let mut columns = ExtentColumns {
        tags: Fields::new(fields.bytes()?),
        offsets: Fields::new(fields.bytes()?),
        lengths: Fields::new(fields.bytes()?),
        blocks,
        ends: vec![0; blocks.len()],
        total: 0,
    };
    for (at, count) in counts.into_iter().enumerate() {
        if let Some(twin) = twins[at] {
            columns.count(entries[twin].content.extent_count())?;
            entries[at].content = entries[twin].content.clone();
        } else if count > 0 {
            entries[at].content = columns.content(count, u32::from_le_bytes(fields.array()?))?;
        }
    }
    [columns.tags, columns.offsets, columns.lengths].iter().try_for_each(Fields::finish)
}

struct ExtentColumns<'a> {
    tags: Fields<'a>,
    offsets: Fields<'a>,
    lengths: Fields<'a>,
    blocks: &'a [BlockInfo],
    ends: Vec<u32>,
    total: usize,
}

impl ExtentColumns<'_> {
    fn count(&mut self, extents: usize) -> Result<()> {
        self.total = limits::EXTENTS.check(self.total + extents)?;
        Ok(())
    }

    fn content(&mut self, count: usize, crc: u32) -> Result<Content> {
        self.count(count)?;
        let extents = Vec::with_capacity(count.min(self.tags.rest().len()));
        let mut content = Content { extents, size: 0, crc };
        for _ in 0..count {
            let extent = match self.tags.varint()? {
                HOLE => Extent::Hole(self.lengths.varint()?),
                REBUILT => Extent::Rebuilt(Box::new(self.rebuilt()?)),
                tag => Extent::Data(self.span(tag)?),
            };
            ensure!(extent.len() > 0, "an extent is empty");
            content.size =
                limits::FILE_SIZE.check(content.size.saturating_add(extent.len()))? as u64;
            content.extents.push(extent);
        }
        Ok(content)
    }

    fn rebuilt(&mut self) -> Result<Rebuilt> {
        let (label, memory, count) =
            (self.tags.number()?, self.tags.number()?, self.tags.limited(limits::EXTENTS)?);
        self.count(count)?;
        let mut rebuilt = Rebuilt { len: self.lengths.varint()?, label, memory, spans: Vec::new() };
        limits::DECODER_MEMORY.check(rebuilt.memory_bytes())?;
        for _ in 0..count {
            let tag = self.tags.varint()?;
            rebuilt.spans.push(self.span(tag)?);
        }
        let recipe: u64 = rebuilt.spans.iter().map(|span| u64::from(span.len)).sum();
        ensure!(
            recipe > 0 && recipe.max(rebuilt.len) <= rebuilt.memory_bytes(),
            "a recipe does not fit its memory"
        );
        Ok(rebuilt)
    }

    fn span(&mut self, tag: u64) -> Result<Span> {
        let place = tag.wrapping_sub(FIRST_BLOCK);
        ensure!(place < self.blocks.len() as u64, "an extent names no block");
        let block = BlockId(place as u32);
        let offset = i64::from(self.ends[block.index()]).saturating_add(self.offsets.signed()?);
        let len: u32 = self.lengths.number()?;
        ensure!(len > 0, "an extent is empty");
        let last_start = i64::from(self.blocks[block.index()].size) - i64::from(len);
        ensure!((0..=last_start).contains(&offset), "an extent lies outside its block");
        let span = Span { block, offset: offset as u32, len };
        self.ends[block.index()] = span.end();
        Ok(span)
    }
}
