//! Finding the chunks of a changed file in its earlier versions.
//!
//! The archive has no index of its chunks. So the old files that a new one may have come from are
//! decoded, cut as they were cut when they were stored, and put in the index.

use std::io::{self, BufRead, Seek, SeekFrom};

use super::old::OldEntry;
use crate::format::index::Digest;
use crate::format::{Extent, Span};
use crate::write::chunk::{ChunkList, ChunkOptions, LIST_SIZE, MAX_CHUNK, Part};
use crate::write::dedup::Deduplicator;
use crate::write::index::ChunkIndex;
use crate::write::pending::EntryIndex;
use crate::{Archive, EntryReader, Result};

/// A span, and where in its file it starts.
#[derive(Clone, Copy)]
struct PlacedSpan {
    start: u64,
    span: Span,
}

impl PlacedSpan {
    fn end(&self) -> u64 {
        self.start + u64::from(self.span.len)
    }
}

/// Puts the chunks of `old` in the index.
pub fn index_chunks(
    old: &OldEntry,
    archive: &Archive,
    options: &ChunkOptions,
    dedup: &mut Deduplicator,
) -> Result<()> {
    let content = dedup.grouper.encoder.adopt(&old.catalog, &old.entry().content);
    let mut spans = Vec::new();
    for (start, extent) in content.placed() {
        if let Extent::Data(span) = extent {
            spans.push(PlacedSpan { start, span: *span });
        }
    }

    let mut reader = old.read(archive);
    for run in spans.chunk_by(|a, b| a.end() == b.start) {
        index_run(run, &mut reader, options, &mut dedup.index)?;
    }
    Ok(())
}

/// Indexes a stretch of plain data that has no hole in it.
fn index_run(
    run: &[PlacedSpan],
    reader: &mut EntryReader,
    options: &ChunkOptions,
    index: &mut ChunkIndex,
) -> io::Result<()> {
    let mut chunk_start = reader.seek(SeekFrom::Start(run[0].start))?;
    let mut left = run[run.len() - 1].end() - chunk_start;
    let mut list = ChunkList::default();

    while left > 0 {
        let bytes = reader.fill_buf()?;
        let len = bytes.len().min(left.min(LIST_SIZE as u64) as usize);
        if len == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        list.bytes.extend(&bytes[..len]);
        reader.consume(len);
        left -= len as u64;

        list.cut_chunks(EntryIndex::default(), if left > 0 { MAX_CHUNK } else { 0 }, options);
        let cut = list.take_chunks();
        for part in cut.parts {
            let Part::Chunk(chunk) = part.part else { continue };
            let bytes = &cut.bytes[chunk.range];
            if let Some(span) = locate(run, chunk_start, bytes.len() as u32) {
                index.insert(Digest::of(bytes), span);
            }
            chunk_start += bytes.len() as u64;
        }
    }
    Ok(())
}

/// Where `len` bytes from `start` in the file are, if they lie within one span.
fn locate(run: &[PlacedSpan], start: u64, len: u32) -> Option<Span> {
    let placed = run[run.partition_point(|placed| placed.start <= start) - 1];
    if start + u64::from(len) > placed.end() {
        return None;
    }
    let offset = placed.span.offset + (start - placed.start) as u32;
    Some(Span { block: placed.span.block, offset, len })
}
