//! Turning chunks into extents: each is found in the index, or else is put in a block.
//!
//! A small file is one chunk. The chunks of a whole duplicate merge into the extents of its original.

use std::sync::Arc;

use super::add::KnownChunks;
use super::chunk::{Chunk, ChunkList, ChunkOptions, EntryPart, Part};
use super::encode::NewCatalog;
use super::group::Grouper;
use super::index::ChunkIndex;
use super::input::Unread;
use super::pending::{PendingEntries, PendingEntry};
use crate::disk::CHANGED;
use crate::error::About;
use crate::format::index::IndexedChunk;
use crate::format::{Catalog, Content, Entry, Extent, Rebuilt, Span, crc, limits};
use crate::report::Reporter;
use crate::select::Kind;
use crate::{Result, Severity, recompress};

/// Past this many extents in a catalog, data is no longer cut up for duplicates and small holes.
const MANY_EXTENTS: usize = limits::EXTENTS.max / 2;

pub struct Deduplicator<'a> {
    pub grouper: Grouper<'a>,
    /// Those of this run.
    index: ChunkIndex,
    pub known: KnownChunks,
    options: ChunkOptions,
    reporter: Arc<Reporter>,
    /// Of the entries of the next catalog.
    extent_count: usize,
    /// The spans of the recipe that is coming in, if one is.
    recipe: Option<Vec<Span>>,
    /// Files that must be read again, as large ones.
    too_long: Vec<Unread>,
    /// Whether the current file looks as if recompression, which is off, could shrink it.
    looks_compressed: bool,
    /// The bytes of all such files.
    pub recompressible: u64,
}

impl<'a> Deduplicator<'a> {
    pub fn new(grouper: Grouper<'a>, options: ChunkOptions, reporter: Arc<Reporter>) -> Self {
        Deduplicator {
            grouper,
            index: ChunkIndex::default(),
            known: KnownChunks::None,
            options,
            reporter,
            extent_count: 0,
            recipe: None,
            too_long: Vec::new(),
            looks_compressed: false,
            recompressible: 0,
        }
    }

    /// Hears that files of about `total` bytes are coming.
    pub fn expect(&mut self, total: u64) {
        self.reporter.observer().expect(total);
        self.grouper.expect(total);
        self.grouper.encoder.expect(total);
    }

    /// Counts extents afresh, for entries that will go into another catalog.
    pub fn start_catalog(&mut self) {
        self.extent_count = 0;
    }

    /// Queues the `catalogs` of a batch, whose blocks must have been closed.
    pub fn end_batch(&mut self, catalogs: Vec<NewCatalog>) -> Result<()> {
        self.known.end_batch(catalogs, &mut self.grouper.encoder)
    }

    pub fn take_too_long(&mut self) -> Vec<Unread> {
        std::mem::take(&mut self.too_long)
    }

    /// `content`, which is of an old `catalog`, for a new entry; `None` if there is no room for it.
    pub fn adopt(&mut self, catalog: &Catalog, content: &Content) -> Option<Content> {
        if self.extent_count + content.extent_count() >= MANY_EXTENTS {
            return None;
        }
        self.extent_count += content.extent_count();
        Some(self.grouper.encoder.adopt(catalog, content))
    }

    pub fn take(&mut self, list: ChunkList, entries: &mut PendingEntries) -> Result<()> {
        for EntryPart { entry: index, part } in list.parts {
            let PendingEntry { entry, stamp, is_left_out, .. } = &mut entries[index];
            match part {
                Part::Chunk(chunk) => {
                    self.add_chunk(&list.bytes[chunk.range.clone()], &chunk, entry)?
                }
                Part::Hole(len) => self.add_hole(len, entry)?,
                Part::RecipeStart => self.recipe = Some(Vec::new()),
                Part::RecipeEnd { rebuilt, crc } => self.add_rebuilt(rebuilt, crc, entry)?,
                Part::Xattrs(xattrs) => entry.metadata.xattrs = xattrs,
                Part::XattrsFailed { path, error } => {
                    *stamp = None;
                    self.reporter.failure(&path, "stored without attributes", &error);
                }
                Part::Changed(path) => {
                    *stamp = None;
                    self.reporter.notice(Severity::Incomplete, &path, CHANGED);
                }
                Part::Failed { path, error } => {
                    *is_left_out = true;
                    self.reporter.failure(&path, "left out", &error);
                }
                Part::TooLong(input) => self.too_long.push(Unread { entry: index, input }),
                Part::End => self.grouper.end_file()?,
            }
        }
        Ok(())
    }

    fn has_many_extents(&self) -> bool {
        self.extent_count >= MANY_EXTENTS
    }

    fn add_chunk(&mut self, data: &[u8], chunk: &Chunk, entry: &mut Entry) -> Result<()> {
        if entry.content.size == 0 {
            self.looks_compressed =
                self.options.expansion.is_none() && recompress::has_signature(data);
        }
        if self.looks_compressed {
            self.recompressible += data.len() as u64;
        }

        let position = if self.recipe.is_some() { chunk.position } else { entry.content.size };
        let span = self.place(data, chunk, position)?;

        let Some(spans) = &mut self.recipe else {
            return self.add_extent(Extent::Data(span), chunk.crc, entry);
        };
        if !spans.last_mut().is_some_and(|last| last.absorb(span)) {
            spans.push(span);
        }
        Ok(())
    }

    /// Where `chunk`, which is from `position` in its file, is or will be.
    fn place(&mut self, data: &[u8], chunk: &Chunk, position: u64) -> Result<Span> {
        // As all of one kind, chunks follow one another and merge into few extents.
        let span = if self.has_many_extents() {
            self.grouper.put(Kind::Binary, data, position, &[])?
        } else if let Some(span) = self.find(chunk)? {
            self.reporter.observer().advance(data.len() as u64);
            return Ok(span);
        } else {
            self.grouper.put(chunk.kind, data, position, &chunk.regions)?
        };

        if let Some(digest) = chunk.digest {
            self.index.insert(digest, span);
            let listed = IndexedChunk { start: span.offset, len: span.len, digest };
            self.grouper.encoder.list_chunk(span.block, listed);
        }
        Ok(span)
    }

    fn find(&mut self, chunk: &Chunk) -> Result<Option<Span>> {
        let Some(digest) = chunk.digest else { return Ok(None) };
        let len = chunk.range.len();
        match self.index.find(digest, len) {
            Some(span) => Ok(Some(span)),
            None => self.known.find(digest, len, &mut self.grouper.encoder),
        }
    }

    fn add_hole(&mut self, len: u64, entry: &mut Entry) -> Result<()> {
        if self.has_many_extents() && len <= self.options.max_chunk as u64 {
            let zeros = vec![0; len as usize];
            let span = self.grouper.put(Kind::Binary, &zeros, entry.content.size, &[])?;
            return self.add_extent(Extent::Data(span), crc::of(&zeros), entry);
        }
        self.reporter.observer().advance(len);
        self.add_extent(Extent::Hole(len), crc::of_zeros(len), entry)
    }

    fn add_rebuilt(
        &mut self,
        mut rebuilt: Box<Rebuilt>,
        crc: u32,
        entry: &mut Entry,
    ) -> Result<()> {
        rebuilt.spans = self.recipe.take().unwrap_or_default();
        self.extent_count += rebuilt.spans.len();

        // Progress counts what is encoded, which is the recipe in place of the input.
        let recipe_size = rebuilt.spans.iter().map(|span| u64::from(span.len)).sum();
        self.reporter.observer().expect(recipe_size);
        self.reporter.observer().advance(rebuilt.len);

        self.add_extent(Extent::Rebuilt(rebuilt), crc, entry)
    }

    fn add_extent(&mut self, extent: Extent, crc: u32, entry: &mut Entry) -> Result<()> {
        let content = &mut entry.content;
        content.crc = crc::shift(content.crc, extent.len()) ^ crc;
        content.size += extent.len();

        if let (Some(Extent::Data(last)), Extent::Data(next)) =
            (content.extents.last_mut(), &extent)
            && last.absorb(*next)
        {
            return Ok(());
        }

        // Most files have one extent, and a vector's first growth is to four.
        if content.extents.is_empty() {
            content.extents.reserve_exact(1);
        }
        content.extents.push(extent);
        self.extent_count = limits::EXTENTS.check(self.extent_count + 1).about(entry.path())?;
        Ok(())
    }
}
