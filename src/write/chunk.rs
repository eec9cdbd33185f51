//! Reading content and cutting it into chunks.
//!
//! The cuts fall at places that the content picks, so an insertion moves none but the nearest. Chunks
//! travel in lists of about a megabyte. One list holds many small files, or a stretch of a large one.

use std::io::{self, Read};
use std::ops::Range;
use std::path::PathBuf;

use fastcdc::v2020::FastCDC;

use super::input::{Input, SparseRead};
use super::pending::EntryIndex;
use crate::Error;
use crate::format::Rebuilt;
use crate::format::index::Digest;
use crate::metadata::Xattr;
use crate::select::{Kind, Policy, Region, Scanner};

/// No cut is looked for within this many bytes of the last, which halves the cost of cutting.
const MIN_CHUNK: usize = 24 << 10;
const USUAL_CHUNK: usize = 32 << 10;
pub const MAX_CHUNK: usize = 128 << 10;
/// Without dedup, chunks only tell kinds of data apart, and all have this size.
const FIXED_CHUNK: usize = 64 << 10;

/// Small enough to stay in cache between the passes over a list.
pub const LIST_SIZE: usize = 1 << 20;
/// Some files in /proc give their content to the first read only, whatever size they claim.
pub const MIN_READ: usize = 4 << 10;

#[derive(Clone, Copy)]
pub struct ChunkOptions {
    pub mmap: bool,
    pub dedup: bool,
    pub policy: &'static Policy,
    /// The most that a list may grow by when it is recompressed; `None` if it is not.
    pub expansion: Option<usize>,
    /// A chunk must fit in a block.
    pub max_chunk: usize,
}

pub struct Chunk {
    /// In the bytes of its list.
    pub range: Range<usize>,
    /// How far into the bytes that were cut together it starts.
    pub position: u64,
    pub crc: u32,
    pub digest: Option<Digest>,
    pub kind: Kind,
    /// The samples in it, counted from its start.
    pub regions: Vec<Region>,
}

/// What comes next for an entry.
pub enum Part {
    Chunk(Chunk),
    Hole(u64),
    /// The chunks from here to the next `RecipeEnd` are a recipe.
    #[cfg_attr(not(feature = "recompress"), expect(dead_code))]
    RecipeStart,
    /// What that recipe makes, and the CRC of that.
    #[cfg_attr(not(feature = "recompress"), expect(dead_code))]
    RecipeEnd {
        rebuilt: Box<Rebuilt>,
        crc: u32,
    },
    Xattrs(Vec<Xattr>),
    XattrsFailed {
        path: PathBuf,
        error: Error,
    },
    /// The file is not as the walk saw it.
    Changed(PathBuf),
    /// The content cannot be had.
    Failed {
        path: PathBuf,
        error: Error,
    },
    /// The file is far longer than it claims, and must be read again as a large one.
    TooLong(Input),
    End,
}

pub struct EntryPart {
    pub entry: EntryIndex,
    pub part: Part,
}

/// How far the reading of one content has got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    More,
    Ended,
}

/// Some bytes, and the parts of entries that they and the gaps between them make.
#[derive(Default)]
pub struct ChunkList {
    pub bytes: Vec<u8>,
    pub parts: Vec<EntryPart>,
    /// How much of `bytes` is in chunks. The rest waits for what follows it.
    cut: usize,
    /// Follows the content that is being cut.
    pub scanner: Scanner,
}

/// A state of a list that it can go back to.
#[derive(Clone, Copy)]
pub struct Mark {
    parts: usize,
    cut: usize,
}

impl ChunkList {
    pub fn with_capacity(capacity: usize) -> ChunkList {
        ChunkList { bytes: Vec::with_capacity(capacity), ..ChunkList::default() }
    }

    pub fn push(&mut self, entry: EntryIndex, part: Part) {
        match part {
            Part::Hole(len) => self.scanner.skip(len),
            Part::End | Part::TooLong(_) => self.scanner = Scanner::default(),
            _ => {}
        }
        self.parts.push(EntryPart { entry, part });
    }

    pub fn mark(&self) -> Mark {
        Mark { parts: self.parts.len(), cut: self.cut }
    }

    pub fn go_back_to(&mut self, mark: Mark) {
        self.parts.truncate(mark.parts);
        self.bytes.truncate(mark.cut);
        self.cut = mark.cut;
    }

    /// Ends the content of `entry` in a failure.
    pub fn fail(&mut self, entry: EntryIndex, path: PathBuf, error: Error) {
        self.bytes.truncate(self.cut);
        self.push(entry, Part::Failed { path, error });
    }

    /// Reads up to a megabyte more of `data`, and cuts what can be cut.
    pub fn read_more(
        &mut self,
        entry: EntryIndex,
        data: &mut dyn SparseRead,
        options: &ChunkOptions,
    ) -> io::Result<Progress> {
        // One byte more than expected shows the end without another round.
        let wanted = data.expected().saturating_add(1).clamp(MIN_READ as u64, LIST_SIZE as u64);
        let count = fill(&mut self.bytes, data, wanted as usize)?;
        if count as u64 == wanted {
            self.cut_chunks(entry, MAX_CHUNK, options);
            return Ok(Progress::More);
        }

        self.cut_chunks(entry, 0, options);
        let Some(hole) = data.skip_hole()? else { return Ok(Progress::Ended) };
        if hole > 0 {
            self.push(entry, Part::Hole(hole));
        }
        Ok(Progress::More)
    }

    /// Whether a large file has put enough in it.
    pub fn is_full(&self, options: &ChunkOptions) -> bool {
        // Data can be recompressed only if it lies within one list, so those are then far larger.
        let size = options.expansion.map_or(LIST_SIZE, |expansion| LIST_SIZE.max(expansion / 3));
        self.cut >= size - LIST_SIZE / 2
    }

    /// Takes the chunks out, and keeps the bytes that are in none yet.
    pub fn take_chunks(&mut self) -> ChunkList {
        let mut rest = ChunkList::with_capacity(LIST_SIZE + MAX_CHUNK);
        rest.bytes.extend(&self.bytes[self.cut..]);
        rest.scanner = std::mem::take(&mut self.scanner);
        std::mem::replace(self, rest)
    }

    /// Cuts chunks for as long as more than `keep` bytes are left.
    pub fn cut_chunks(&mut self, entry: EntryIndex, keep: usize, options: &ChunkOptions) {
        let start = self.cut;
        while self.bytes.len() - self.cut > keep {
            let rest = &self.bytes[self.cut..];
            let len = if options.dedup { first_chunk(rest) } else { rest.len().min(FIXED_CHUNK) };
            let end = self.cut + len;

            while self.cut < end {
                let range = self.cut..end.min(self.cut + options.max_chunk);
                let position = (range.start - start) as u64;
                let regions = self.scanner.chunk(&self.bytes[range.start..], range.len());
                self.cut = range.end;
                let chunk =
                    Chunk { range, position, crc: 0, digest: None, kind: Kind::Binary, regions };
                self.push(entry, Part::Chunk(chunk));
            }
        }
    }
}

/// The length of the first chunk of `data`, which must reach to the end of its file or have at
/// least [`MAX_CHUNK`] bytes.
pub fn first_chunk(data: &[u8]) -> usize {
    if data.len() <= 2 * MIN_CHUNK {
        return data.len();
    }
    let (_hash, len) = FastCDC::new(data, MIN_CHUNK, USUAL_CHUNK, MAX_CHUNK).cut(0, data.len());
    len
}

/// Appends `wanted` bytes, or fewer at the end of `data`, and returns their number.
fn fill(bytes: &mut Vec<u8>, data: &mut dyn Read, wanted: usize) -> io::Result<usize> {
    let start = bytes.len();
    bytes.resize(start + wanted, 0);

    let mut count = 0;
    while count < wanted {
        match data.read(&mut bytes[start + count..]) {
            Ok(0) => break,
            Ok(more) => count += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    bytes.truncate(start + count);
    Ok(count)
}
