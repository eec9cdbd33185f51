//! A catalog in memory, and the tags that its columns use.

use crate::Result;
use crate::error::ensure;
use crate::format::entry::{BlockId, Content, Entry, Rebuilt};
use crate::format::limits;
use crate::format::record::HEAD_LEN;
use crate::format::wire::{Fields, Put};

/// In the column of kinds: the entry has extended attributes.
pub(super) const HAS_XATTRS: u8 = 0x10;
/// In the column of kinds: the entry has the content of an earlier one, its twin.
pub(super) const HAS_TWIN: u8 = 0x20;

/// Tags in the column of extents. A span's tag is `FIRST_BLOCK` plus its block's place in the table.
pub(super) const HOLE: u64 = 0;
pub(super) const REBUILT: u64 = 1;
pub(super) const FIRST_BLOCK: u64 = 2;

/// What a catalog knows of a block without reading it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BlockInfo {
    /// Of its record in the archive.
    pub offset: u64,
    /// Of its record's payload.
    pub len: u32,
    /// When decoded.
    pub size: u32,
    /// The codec that holds most of its bytes.
    pub codec: u8,
    /// Its outermost filter, or 0.
    pub filter: u8,
    /// What decoding it takes, in MiB.
    pub memory: u32,
}

impl BlockInfo {
    /// The bytes that its record takes in the archive.
    pub fn stored(&self) -> u64 {
        HEAD_LEN as u64 + u64::from(self.len)
    }

    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.stored())
    }

    pub fn memory_bytes(&self) -> u64 {
        u64::from(self.memory) << 20
    }

    /// Writes its fields, with the offset counted from `base`.
    pub fn put(&self, base: u64, out: &mut Vec<u8>) {
        out.put_varint(self.offset - base);
        out.put_varint(self.len.into());
        out.put_varint(self.size.into());
        out.extend([self.codec, self.filter]);
        out.put_varint(self.memory.into());
    }

    /// Reads what [`put`](Self::put) wrote into the record at `record_offset`.
    pub fn take(fields: &mut Fields, base: u64, record_offset: u64) -> Result<BlockInfo> {
        let block = BlockInfo {
            offset: base.saturating_add(fields.varint()?),
            len: fields.limited(limits::PAYLOAD)? as u32,
            size: fields.limited(limits::BLOCK_SIZE)? as u32,
            codec: fields.byte()?,
            filter: fields.byte()?,
            memory: fields.number()?,
        };
        limits::DECODER_MEMORY.check(block.memory_bytes())?;
        ensure!(block.end() <= record_offset, "it names a later block");
        Ok(block)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Catalog {
    /// In the order of their offsets.
    pub blocks: Vec<BlockInfo>,
    pub entries: Vec<Entry>,
}

impl Catalog {
    /// The catalog of `entries`, whose spans refer to `table`, with only the blocks that they use.
    pub fn new(mut entries: Vec<Entry>, table: &[BlockInfo]) -> Catalog {
        let offset = |block: BlockId| table[block.index()].offset;
        let spans = entries.iter().flat_map(|entry| entry.content.spans());
        let mut used: Vec<BlockId> = spans.map(|span| span.block).collect();
        used.sort_unstable_by_key(|&block| offset(block));
        used.dedup_by_key(|block| offset(*block));
        let extents = entries.iter_mut().flat_map(|entry| &mut entry.content.extents);
        for span in extents.flat_map(|extent| extent.spans_mut()) {
            span.block = BlockId(used.partition_point(|&b| offset(b) < offset(span.block)) as u32);
        }
        Catalog { blocks: used.iter().map(|block| table[block.index()]).collect(), entries }
    }

    /// The memory that the most demanding step of reading `content` takes.
    pub fn memory_for(&self, content: &Content) -> u64 {
        let blocks = content.spans().map(|span| self.block(span.block).memory_bytes());
        blocks.chain(content.rebuilt().map(Rebuilt::memory_bytes)).max().unwrap_or(0)
    }

    pub fn block(&self, id: BlockId) -> &BlockInfo {
        &self.blocks[id.index()]
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::format::{Content, Extent, Rebuilt, Span};
    use crate::metadata::{EntryKind, Metadata, Owner, Timestamp, Xattr};
    use crate::testing::{Rng, mutate};

    fn random_entry(rng: &mut Rng) -> Entry {
        let name =
            |rng: &mut Rng| (0..rng.usize(1..6)).map(|_| rng.u8(b'a'..b'd')).collect::<Vec<u8>>();
        let metadata = Metadata {
            mode: rng.u32(..=0o7777),
            mtime: Timestamp { seconds: rng.i64(..), nanos: rng.u32(..1_000_000_000) },
            owner: Arc::new(Owner {
                uid: rng.u32(..3),
                gid: u32::MAX,
                user: name(rng),
                group: vec![],
            }),
            xattrs: (0..rng.u8(..3))
                .map(|n| Xattr { name: vec![b'a' + n], value: name(rng) })
                .collect(),
        };
        let mut entry = Entry::new(name(rng), EntryKind::from_id(rng.u8(..7)).unwrap(), metadata);
        if entry.kind.has_target() {
            entry.target = name(rng);
        }
        if entry.kind.is_device() {
            entry.device = [rng.u32(..), rng.u32(..)];
        }
        if entry.kind.has_content() && rng.bool() {
            let span = Span { block: BlockId(rng.u32(..2)), offset: rng.u32(..2), len: 50 };
            let extents = vec![
                Extent::Data(span),
                Extent::Hole((1 << 40) - 7),
                Extent::Rebuilt(
                    Rebuilt { len: 7, label: 3, memory: 1, spans: vec![span; 2] }.into(),
                ),
            ];
            entry.content = Content { extents, size: 50 + (1 << 40), crc: rng.u32(..2) };
        }
        entry
    }

    #[test]
    fn round_trips_and_survives_garbage() {
        let block = |offset| BlockInfo { offset, len: 10, size: 100, ..BlockInfo::default() };
        for seed in 0..300 {
            let rng = &mut Rng::with_seed(seed);
            let entries = (0..rng.usize(1..40)).map(|_| random_entry(rng)).collect();
            let catalog = Catalog::new(entries, &[block(500), block(28)]);
            let bytes = catalog.encode().unwrap().concat();
            assert_eq!(Catalog::decode(&bytes, 1000).unwrap(), catalog);
            for _ in 0..30 {
                if let Ok(other) = Catalog::decode(&mutate(rng, &bytes), 1000) {
                    let mut spans = other.entries.iter().flat_map(|entry| entry.content.spans());
                    assert!(
                        spans
                            .all(|span| span.len > 0 && span.end() <= other.block(span.block).size)
                    );
                }
            }
        }
    }
}
