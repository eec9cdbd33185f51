//! A 7z file as a source.
//!
//! Files that have a block to themselves are read in any order, and on all cores. Those of a solid block
//! come in short runs. A run is decoded into memory when the first of its files is opened, so that
//! nothing is decoded past the last file that is wanted. A large file is a run by itself, and streams.

use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::archive::SevenZipFile;
use super::blocks::{Blocks, FileData, Place, check_crc};
use super::describe;
use crate::error::About;
use crate::flow::{
    Access, Batch, Contents, Item, Layout, Location, Opened, Source, Want, read_buffered,
};
use crate::foreign::ahead::Ahead;
use crate::foreign::fault::{WindowLimit, cut_short};
use crate::foreign::input::{append, discard};
use crate::format::limits;
use crate::name::path_bytes;
use crate::pool::lock;
use crate::report::Reporter;
use crate::{EntryKind, Error, ErrorKind, Result, Settings, Severity};

/// The most content that is held in memory for a run, or for a file that is alone in its block.
const RUN_BYTES: u64 = 4 << 20;
const BATCH_FILES: usize = 2048;
/// A link's target is its content. A listing decodes no further into a block than this to show it.
const LISTED_LINK_DEPTH: u64 = 16 << 20;

pub struct SevenZipSource {
    blocks: Arc<Blocks>,
    name: PathBuf,
    max_threads: usize,
    want: Want,
    notices: Vec<(Severity, String)>,
    next_file: usize,
    /// The solid block that was read last.
    cursor: Mutex<Option<Cursor>>,
}

impl SevenZipSource {
    pub fn new(
        mut file: SevenZipFile,
        name: &Path,
        has_encoding: bool,
        settings: &Settings,
    ) -> Result<SevenZipSource> {
        let mut notices = Vec::from_iter(file.notice.take());
        if has_encoding {
            let message = "--names-encoding has no effect: the names of a 7z file are Unicode";
            notices.push((Severity::Warning, message.to_owned()));
        }

        let blocks = file.into_blocks(WindowLimit::of(settings))?;
        Ok(SevenZipSource {
            max_threads: settings.threads_within(0, blocks.most_memory() + 2 * RUN_BYTES),
            blocks: Arc::new(blocks),
            name: name.to_owned(),
            want: Want::Contents,
            notices,
            next_file: 0,
            cursor: Mutex::default(),
        })
    }

    /// The files of the next batch, and the one run among them if there is one.
    fn plan_batch(&self) -> (Range<usize>, Option<Run>) {
        let first = self.next_file;
        let last = self.blocks.files().len().min(first + BATCH_FILES);
        let mut run: Option<Run> = None;
        for file in first..last {
            let Some(place) = self.blocks.place(file).filter(|place| !place.is_alone()) else {
                continue;
            };
            let end = place.offset.saturating_add(place.size);
            match &mut run {
                None => run = Some(Run::new(place.block, place.offset..end)),
                Some(run) if run.block == place.block && end - run.span.start <= RUN_BYTES => {
                    run.span.end = end;
                }
                Some(_) => return (first..file, run),
            }
        }
        (first..last, run)
    }

    /// The stream of a solid block, at `offset`.
    fn seek(&self, block: usize, offset: u64) -> Result<AtCursor<'_>> {
        let mut cursor = lock(&self.cursor);
        if cursor.as_ref().is_none_or(|it| it.block != block || it.position > offset) {
            // The last decoder goes first, so that two dictionaries are not held for long.
            *cursor = None;
            *cursor = Some(Cursor { block, stream: self.blocks.stream(block)?, position: 0 });
        }

        let distance = offset - cursor.as_ref().map_or(0, |it| it.position);
        let mut stream = AtCursor(cursor);
        if discard(&mut stream, distance)? < distance {
            return Err(cut_short());
        }
        Ok(stream)
    }
}

impl Source for SevenZipSource {
    fn access(&self) -> Access {
        Access::Indexed
    }

    fn repeats_names(&self) -> bool {
        true
    }

    fn start(&mut self, want: Want) -> Result<()> {
        self.want = want;
        self.next_file = 0;
        Ok(())
    }

    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        let (files, run) = self.plan_batch();
        if files.is_empty() {
            for (severity, message) in &self.notices {
                reporter.notice(*severity, &self.name, message);
            }
            return Ok(None);
        }
        self.next_file = files.end;

        let contents = BatchContents { source: self, run };
        let mut items = Vec::new();
        for file in files {
            if let Some(item) = contents.item(file, reporter).about(&contents.source.name)? {
                items.push(item);
            }
        }
        Ok(Some(Batch { items, contents: Box::new(contents) }))
    }
}

/// Files that follow one another in a solid block.
struct Run {
    block: usize,
    span: Range<u64>,
    decoded: OnceLock<Decoded>,
}

/// As much as could be decoded, and what kept the rest from it.
struct Decoded {
    bytes: Vec<u8>,
    outcome: Result<()>,
}

impl Run {
    fn new(block: usize, span: Range<u64>) -> Run {
        Run { block, span, decoded: OnceLock::new() }
    }

    fn decode(&self, source: &SevenZipSource) -> Decoded {
        let len = (self.span.end - self.span.start) as usize;
        let mut bytes = Vec::with_capacity(len);
        let outcome = source.seek(self.block, self.span.start).and_then(|mut stream| {
            append(&mut stream, len, &mut bytes)?;
            // At the end of a block, this tells of the block's own CRC.
            stream.fill_buf()?;
            Ok(())
        });
        Decoded { bytes, outcome }
    }
}

impl Decoded {
    /// The checked content of the file at `place`, which begins at `start` in the bytes.
    fn file(&self, place: &Place, start: usize) -> Result<&[u8]> {
        let bytes = self.bytes.get(start..start + place.size as usize);
        if bytes.is_none() || place.crc.is_none() {
            self.outcome.clone()?;
        }
        let bytes = bytes.ok_or_else(cut_short)?;
        check_crc(place, crc32fast::hash(bytes))?;
        Ok(bytes)
    }
}

struct BatchContents<'a> {
    source: &'a SevenZipSource,
    run: Option<Run>,
}

impl BatchContents<'_> {
    /// `None` if it is left out.
    fn item(&self, file: usize, reporter: &Reporter) -> Result<Option<Item>> {
        let SevenZipSource { blocks, name, .. } = self.source;
        let stem = name.file_stem().filter(|stem| *stem != "-" && Some(*stem) != name.file_name());
        let mut item =
            describe::item(blocks, file, stem.map_or(b"data", |it| path_bytes(it.as_ref())));

        if blocks.files()[file].is_anti_item {
            let message = "left out: this entry is an order to delete a file";
            reporter.notice(Severity::Warning, item.path(), message);
            return Ok(None);
        }
        if item.kind == EntryKind::Symlink
            && let Some(place) = blocks.place(file)
        {
            match self.target(place) {
                Ok(target) => item.target = target,
                Err(error) if error.is_confined() => {
                    reporter.failure(item.path(), "left out", &error);
                    return Ok(None);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Some(item))
    }

    /// Where a symbolic link points. A listing does without that if it is locked, or costs much.
    fn target(&self, place: Place) -> Result<Vec<u8>> {
        limits::NAME.check(place.size).map_err(Error::confined)?;
        let is_listing = self.source.want == Want::Entries;
        let mut target = Vec::new();
        if is_listing && place.offset > LISTED_LINK_DEPTH {
            return Ok(target);
        }
        match self.data(place) {
            Ok(mut data) => drop(data.read_to_end(&mut target)?),
            Err(error) if is_listing && error.kind() == ErrorKind::PasswordNeeded => {}
            Err(error) => return Err(error),
        }
        Ok(target)
    }

    fn data(&self, place: Place) -> Result<Box<dyn BufRead + '_>> {
        let source = self.source;
        let is_large = place.size > RUN_BYTES;

        if place.is_alone() && is_large {
            return Ok(Box::new(FileData::new(source.blocks.stream(place.block)?, place)));
        }
        if place.is_alone() {
            let mut bytes = Vec::with_capacity(place.size as usize);
            let outcome = source.blocks.decode(place.block, &mut bytes);
            let decoded = Decoded { bytes, outcome };
            decoded.file(&place, 0)?;
            return Ok(Box::new(io::Cursor::new(decoded.bytes)));
        }
        if is_large {
            return Ok(Box::new(FileData::new(source.seek(place.block, place.offset)?, place)));
        }

        let holds_it = |run: &&Run| run.block == place.block && run.span.contains(&place.offset);
        let run = self.run.as_ref().filter(holds_it);
        let run = run.ok_or_else(|| Error::invalid("it is not in this batch"))?;
        let decoded = run.decoded.get_or_init(|| run.decode(source));
        Ok(Box::new(decoded.file(&place, (place.offset - run.span.start) as usize)?))
    }
}

impl Contents for BatchContents<'_> {
    fn open(&self, item: &Item) -> Result<Opened<'_>> {
        let Location::Batch(file) = item.location else {
            return Err(Error::invalid("it has no content"));
        };
        let (size, data) = match self.source.blocks.place(file) {
            Some(place) => (place.size, self.data(place).about(&self.source.name)?),
            None => (0, Box::new(io::empty()) as Box<dyn BufRead>),
        };
        Ok(Opened { layout: Some(Layout::dense(size)), xattrs: Vec::new(), data })
    }

    fn max_threads(&self) -> usize {
        self.source.max_threads
    }
}

struct Cursor {
    block: usize,
    stream: Ahead,
    position: u64,
}

/// Reads on from the cursor, which nobody else can move meanwhile.
struct AtCursor<'a>(MutexGuard<'a, Option<Cursor>>);

impl BufRead for AtCursor<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match &mut *self.0 {
            Some(cursor) => cursor.stream.fill_buf(),
            None => Ok(&[]),
        }
    }

    fn consume(&mut self, count: usize) {
        if let Some(cursor) = &mut *self.0 {
            cursor.stream.consume(count);
            cursor.position += count as u64;
        }
    }
}

impl Read for AtCursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
