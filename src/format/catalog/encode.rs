//! A catalog to its columns.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use super::types::{BlockInfo, Catalog, FIRST_BLOCK, HAS_TWIN, HAS_XATTRS, HOLE, REBUILT};
use crate::Result;
use crate::format::wire::Put;
use crate::format::{Content, Entry, Extent, Span, limits};
use crate::metadata::Owner;

impl Catalog {
    /// The catalog's bytes in four runs that compress best apart: the table of blocks, numbers and names,
    /// the extents' offsets and lengths, and the CRCs. Only the first changes when blocks move.
    pub fn encode(&self) -> Result<[Vec<u8>; 4]> {
        self.check_limits()?;
        let twins = self.twins();
        let table = Catalog::encode_table(self.entries.len(), &self.blocks);
        let mut head = Vec::new();
        for (entry, twin) in self.entries.iter().zip(&twins) {
            let xattrs = if entry.metadata.xattrs.is_empty() { 0 } else { HAS_XATTRS };
            head.push(entry.kind as u8 | xattrs | twin.map_or(0, |_| HAS_TWIN));
        }
        put_names(&self.entries, &mut head);
        put_owners(&self.entries, &mut head);
        put_metadata(&self.entries, &mut head);
        let mut expected = 0;
        for &twin in twins.iter().flatten() {
            head.put_signed(twin as i64 - expected);
            expected = twin as i64 + 1;
        }

        let own = self
            .entries
            .iter()
            .zip(&twins)
            .filter(|(e, twin)| e.kind.has_content() && twin.is_none());
        let mut extents = ExtentColumns { ends: vec![0; self.blocks.len()], ..Default::default() };
        let mut crcs = Vec::new();
        for (entry, _) in own {
            head.put_varint(entry.content.extents.len() as u64);
            entry.content.extents.iter().for_each(|extent| extents.put(extent));
            if entry.content.size > 0 {
                crcs.extend(entry.content.crc.to_le_bytes());
            }
        }
        head.put_bytes(&extents.tags);
        let mut places = Vec::new();
        places.put_bytes(&extents.offsets);
        places.put_bytes(&extents.lengths);
        limits::CATALOG_SIZE.check(table.len() + head.len() + places.len() + crcs.len())?;
        Ok([table, head, places, crcs])
    }

    /// A catalog that a reader would refuse must not be written.
    fn check_limits(&self) -> Result<()> {
        let sum = |measure: fn(&Entry) -> usize| self.entries.iter().map(measure).sum::<usize>();
        limits::ENTRIES.check(self.entries.len())?;
        limits::NAMES.check(sum(|entry| entry.name.len()))?;
        limits::XATTRS.check(sum(|entry| entry.metadata.xattrs.len()))?;
        limits::EXTENTS.check(sum(|entry| entry.content.extent_count())).map(drop)
    }

    /// For each entry, the first earlier one with the same content.
    fn twins(&self) -> Vec<Option<usize>> {
        let mut first = HashMap::with_capacity(self.entries.len());
        let twins = self.entries.iter().enumerate().map(|(at, entry)| {
            let twin = (entry.content.size > 0)
                .then(|| *first.entry(Hashed(&entry.content)).or_insert(at));
            twin.filter(|&twin| twin != at)
        });
        twins.collect()
    }

    /// The first run, for a catalog of so many `entries`.
    pub fn encode_table(entries: usize, blocks: &[BlockInfo]) -> Vec<u8> {
        let mut table = Vec::new();
        table.put_varint(entries as u64);
        table.put_varint(blocks.len() as u64);
        let mut end = 0;
        for block in blocks {
            block.put(end, &mut table);
            end = block.end();
        }
        table
    }
}

/// A content that hashes in one step, by as much as nearly always tells it from others.
#[derive(PartialEq, Eq)]
struct Hashed<'a>(&'a Content);

impl Hash for Hashed<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let Content { size, crc, .. } = *self.0;
        let span = self.0.spans().next();
        let start = span.map_or(0, |span| u64::from(span.block.0) << 32 | u64::from(span.offset));
        hasher.write_u128(u128::from(start) << 64 | u128::from(size << 32 | u64::from(crc)));
    }
}

/// Each name as the number of bytes to drop from the name before it, and the bytes to add.
fn put_names(entries: &[Entry], out: &mut Vec<u8>) {
    let mut previous: &[u8] = &[];
    for Entry { name, .. } in entries {
        let shared = previous.iter().zip(name).take_while(|(a, b)| a == b).count();
        out.put_varint((previous.len() - shared) as u64);
        out.put_name(&name[shared..]);
        previous = name;
    }
}

/// Each owner as its place among those seen so far. A new one is spelled out where it first appears.
fn put_owners(entries: &[Entry], out: &mut Vec<u8>) {
    let mut places: HashMap<&Owner, usize> = HashMap::new();
    for run in entries.chunk_by(|a, b| a.metadata.owner == b.metadata.owner) {
        let (owner, known) = (&*run[0].metadata.owner, places.len());
        let place = *places.entry(owner).or_insert(known);
        out.put_varint(place as u64);
        if place == known {
            out.put_varint(owner.uid.into());
            out.put_varint(owner.gid.into());
            out.put_name(&owner.user);
            out.put_name(&owner.group);
        }
        run[1..].iter().for_each(|_| out.put_varint(place as u64));
    }
}

fn put_metadata(entries: &[Entry], out: &mut Vec<u8>) {
    let all = || entries.iter().map(|entry| &entry.metadata);
    all().for_each(|metadata| out.put_varint(metadata.mode.into()));
    put_differences(all().map(|metadata| metadata.mtime.seconds), out);
    put_differences(all().map(|metadata| metadata.mtime.nanos.into()), out);
    for entry in entries {
        if entry.kind.has_target() {
            out.put_name(&entry.target);
        }
        if entry.kind.is_device() {
            entry.device.iter().for_each(|&number| out.put_varint(number.into()));
        }
    }
    for xattrs in all().map(|metadata| &metadata.xattrs).filter(|xattrs| !xattrs.is_empty()) {
        out.put_varint(xattrs.len() as u64);
        for xattr in xattrs {
            out.put_name(&xattr.name);
            out.put_bytes(&xattr.value);
        }
    }
}

fn put_differences(values: impl Iterator<Item = i64>, out: &mut Vec<u8>) {
    let mut previous = 0;
    for value in values {
        out.put_signed(value.wrapping_sub(previous));
        previous = value;
    }
}

#[derive(Default)]
struct ExtentColumns {
    tags: Vec<u8>,
    offsets: Vec<u8>,
    lengths: Vec<u8>,
    /// For each block, where its latest span ended: the next is likely to start there.
    ends: Vec<u32>,
}

impl ExtentColumns {
    fn put(&mut self, extent: &Extent) {
        match extent {
            Extent::Data(span) => self.put_span(*span),
            Extent::Hole(len) => {
                self.tags.put_varint(HOLE);
                self.lengths.put_varint(*len);
            }
            Extent::Rebuilt(rebuilt) => {
                let fields = [
                    REBUILT,
                    rebuilt.label.into(),
                    rebuilt.memory.into(),
                    rebuilt.spans.len() as u64,
                ];
                fields.iter().for_each(|&field| self.tags.put_varint(field));
                self.lengths.put_varint(rebuilt.len);
                rebuilt.spans.iter().for_each(|&span| self.put_span(span));
            }
        }
    }

    fn put_span(&mut self, span: Span) {
        let expected = std::mem::replace(&mut self.ends[span.block.index()], span.end());
        self.tags.put_varint(FIRST_BLOCK + u64::from(span.block.0));
        self.offsets.put_signed(i64::from(span.offset) - i64::from(expected));
        self.lengths.put_varint(span.len.into());
    }
}
