//! Indexing the blocks that have no index, as those of a small `create` or of an earlier version.
//!
//! Each is decoded once. The catalogs tell where its spans start and end, and since a span is a row
//! of whole chunks, cutting it as a file is cut gives those chunks again.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::old::OldArchive;
use super::stored::IndexLoader;
use crate::Result;
use crate::format::index::{BlockIndex, Digest, IndexedChunk};
use crate::format::{BlockInfo, RecordHead};
use crate::pool::{Pending, Pool};
use crate::write::chunk::first_chunk;
use crate::write::encode::Encoder;

/// What the catalogs say of a block.
#[derive(Default)]
struct Usage {
    /// `None` if none names it.
    block: Option<BlockInfo>,
    /// The start and the end of each span.
    spans: BTreeSet<(u32, u32)>,
}

/// Writes an index for each of `blocks` that can be decoded, and adds it to `loader`.
pub fn index_blocks(
    old: &Arc<OldArchive>,
    blocks: &[RecordHead],
    loader: &mut IndexLoader,
    pool: &Pool,
    encoder: &mut Encoder,
) -> Result<()> {
    let mut usages: BTreeMap<u64, Usage> =
        blocks.iter().map(|head| (head.offset, Usage::default())).collect();
    let has_all_catalogs = read_usages(old, &mut usages);

    // An empty index spares later adds the search for a block that nothing names.
    for head in blocks {
        if has_all_catalogs && usages[&head.offset].block.is_none() {
            let block = BlockInfo { offset: head.offset, len: head.len, ..BlockInfo::default() };
            encoder.write_index(&BlockIndex { block, chunks: Vec::new() })?;
        }
    }

    let named = || usages.values().filter_map(|usage| usage.block);
    let memory = named().map(|block| block.memory_bytes()).max().unwrap_or(0);
    let at_once = old.archive.settings().threads_within(0, memory).min(pool.threads());
    old.reporter.observer().expect(named().map(|block| u64::from(block.size)).sum());

    let mut under_way = VecDeque::new();
    let mut finish = |(block, pending): (BlockInfo, Pending<Result<Vec<IndexedChunk>>>)| {
        let chunks = old.or_without_block(&block, pending.wait());
        old.reporter.observer().advance(block.size.into());
        if let Some(chunks) = chunks {
            let index = BlockIndex { block, chunks };
            encoder.write_index(&index)?;
            loader.add_new(index);
        }
        old.check_reads()
    };

    for Usage { block, spans } in usages.into_values() {
        let Some(block) = block else { continue };
        if under_way.len() == at_once
            && let Some(oldest) = under_way.pop_front()
        {
            finish(oldest)?;
        }
        let old = Arc::clone(old);
        let job = move || Ok(cut(&old.archive.decode_block(&block)?, &spans));
        under_way.push_back((block, pool.submit(job)));
    }
    under_way.into_iter().try_for_each(finish)
}

/// Fills in `usages`, which go by the blocks' offsets. Returns whether all catalogs could be read.
fn read_usages(old: &OldArchive, usages: &mut BTreeMap<u64, Usage>) -> bool {
    let Some(mut offsets) = old.or_without(old.archive.all_catalog_offsets()) else { return false };
    let first_block = usages.keys().next().copied().unwrap_or(u64::MAX);
    offsets.retain(|&offset| offset > first_block);

    let mut has_all = true;
    for offset in offsets {
        let Some(catalog) = old.or_without(old.archive.catalog(offset)) else {
            has_all = false;
            continue;
        };
        for span in catalog.entries.iter().flat_map(|entry| entry.content.spans()) {
            let block = catalog.block(span.block);
            // The spans of a catalog that disagrees about the block need not lie within it.
            if let Some(usage) = usages.get_mut(&block.offset)
                && usage.block.get_or_insert(*block).size == block.size
            {
                usage.spans.insert((span.offset, span.end()));
            }
        }
    }
    has_all
}

/// The chunks of a block's `data` that lie in any of its `spans`.
fn cut(data: &[u8], spans: &BTreeSet<(u32, u32)>) -> Vec<IndexedChunk> {
    let edges: BTreeSet<u32> = spans.iter().flat_map(|&(start, end)| [start, end]).collect();

    let mut chunks = Vec::new();
    let mut start = 0;
    for &(span_start, span_end) in spans {
        start = start.max(span_start);
        while start < span_end {
            let edge = edges.range(start + 1..).next().copied().unwrap_or(span_end);
            let rest = &data[start as usize..edge as usize];
            let chunk = &rest[..first_chunk(rest)];

            let len = chunk.len() as u32;
            chunks.push(IndexedChunk { start, len, digest: Digest::of(chunk) });
            start += len;
        }
    }
    chunks
}
