//! Positioned reads over one file, or over the files of a split archive as if they were joined.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::fault::cut_short;
use crate::Result;
use crate::error::About;
use crate::pool::lock;
use crate::store::{self, Store};

pub struct Parts {
    parts: Vec<Part>,
    /// The part that was read last, with its place. There may be more parts than open files allowed.
    open: Mutex<(usize, Arc<dyn Store>)>,
    is_split_zip: bool,
}

struct Part {
    path: PathBuf,
    span: Range<u64>,
}

impl Part {
    fn open(&self) -> Result<Arc<dyn Store>> {
        let file = File::open(&self.path).about(&self.path)?;
        Ok(store::of_file(file, false).about(&self.path)?.into())
    }
}

impl Parts {
    pub fn single(store: Box<dyn Store>, name: &Path) -> Parts {
        let part = Part { path: name.to_owned(), span: 0..store.known_len() };
        Parts { parts: vec![part], open: Mutex::new((0, store.into())), is_split_zip: false }
    }

    /// Joins the files at `paths`, of which the last must exist. A missing one counts as empty.
    pub fn joined(paths: Vec<PathBuf>) -> Result<Parts> {
        let mut parts = Vec::new();
        let mut end = 0;
        for path in paths {
            let len = match path.metadata() {
                Ok(metadata) => metadata.len(),
                Err(error) if error.kind() == io::ErrorKind::NotFound => 0,
                Err(error) => return Err(error).about(path),
            };
            parts.push(Part { path, span: end..end + len });
            end += len;
        }

        let last = parts.len() - 1;
        let store = parts[last].open()?;
        Ok(Parts { parts, open: Mutex::new((last, store)), is_split_zip: false })
    }

    /// The row that `NAME.001` begins; `None` if `first` is not so named, or stands alone.
    pub fn numbered(first: &Path) -> Result<Option<Parts>> {
        if first.extension().is_none_or(|ending| ending != "001") {
            return Ok(None);
        }
        let names = (1..).map(|number| first.with_extension(format!("{number:03}")));
        let paths: Vec<PathBuf> = names.take_while(|path| path.is_file()).collect();
        if paths.len() < 2 {
            return Ok(None);
        }
        Parts::joined(paths).map(Some)
    }

    pub fn len(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.span.end)
    }

    /// Marks the parts as the disks of a zip file, whose offsets count from the start of each.
    pub fn into_split_zip(self) -> Parts {
        Parts { is_split_zip: true, ..self }
    }

    pub fn is_split_zip(&self) -> bool {
        self.is_split_zip
    }

    /// Where a part begins; `None` if it is missing.
    pub fn start_of(&self, place: usize) -> Option<u64> {
        let span = &self.parts.get(place)?.span;
        (!span.is_empty()).then_some(span.start)
    }

    pub fn missing(&self) -> impl Iterator<Item = &Path> {
        self.parts.iter().filter(|part| part.span.is_empty()).map(|part| part.path.as_path())
    }

    /// Reads from the one part that holds `offset`, and returns the count, which is 0 at the end.
    fn read_some(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let place = self.parts.partition_point(|part| part.span.end <= offset);
        let Some(part) = self.parts.get(place) else { return Ok(0) };

        let store = {
            let mut open = lock(&self.open);
            if open.0 != place {
                *open = (place, part.open()?);
            }
            Arc::clone(&open.1)
        };
        let len = (part.span.end - offset).min(buffer.len() as u64) as usize;
        store.read_at(offset - part.span.start, &mut buffer[..len]).about(&part.path)
    }

    /// The `len` bytes at `offset`, or as many as there are.
    pub fn read_up_to(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let len = self.len().saturating_sub(offset).min(len as u64) as usize;
        let mut bytes = vec![0; len];
        let mut done = 0;
        while done < len {
            match self.read_some(offset + done as u64, &mut bytes[done..])? {
                0 => return Err(cut_short()),
                count => done += count,
            }
        }
        Ok(bytes)
    }

    /// Where `needle` first stands within `range`.
    pub fn find(&self, needle: &[u8], range: Range<u64>) -> Result<Option<u64>> {
        const WINDOW: u64 = 4 << 10;

        for start in range.clone().step_by(WINDOW as usize) {
            let len = (range.end - start).min(WINDOW + needle.len() as u64);
            let window = self.read_up_to(start, len as usize)?;
            if let Some(found) = memchr::memmem::find(&window, needle) {
                return Ok(Some(start + found as u64));
            }
        }
        Ok(None)
    }
}

/// Reads a range of some [`Parts`], with a position of its own.
#[derive(Clone)]
pub struct Section {
    parts: Arc<Parts>,
    start: u64,
    position: u64,
    end: u64,
}

impl Section {
    pub fn new(parts: &Arc<Parts>, range: Range<u64>) -> Section {
        let end = range.end.min(parts.len());
        Section { parts: Arc::clone(parts), start: range.start, position: range.start, end }
    }

    pub fn whole(parts: &Arc<Parts>) -> Section {
        Section::new(parts, 0..parts.len())
    }

    pub fn remaining(&self) -> u64 {
        self.end.saturating_sub(self.position)
    }

    /// Moves on by up to `len` bytes, and returns by how many.
    pub fn skip(&mut self, len: u64) -> u64 {
        let len = len.min(self.remaining());
        self.position += len;
        len
    }
}

impl Read for Section {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.remaining().min(buffer.len() as u64) as usize;
        let count = self.parts.read_some(self.position, &mut buffer[..len])?;
        self.position += count as u64;
        Ok(count)
    }
}

/// Positions count from the start of the section.
impl Seek for Section {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => self.start.checked_add(position),
            SeekFrom::End(distance) => self.end.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position =
            position.filter(|&it| it >= self.start).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position - self.start)
    }
}
