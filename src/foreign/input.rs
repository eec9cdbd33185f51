//! A file or a pipe, to be read from its start.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::parts::{Parts, Section};
use crate::error::About;
use crate::flow::Access;
use crate::store::{self, Store};
use crate::{Error, Result, Settings};

/// Reads of this size make the cost of a system call vanish, and stay in the cache.
pub const BUFFER: usize = 128 << 10;
/// The most of a pipe that is held in memory to tell its format.
const MAX_PREVIEW: u64 = 32 << 20;

pub type Stream<'a> = Box<dyn BufRead + Send + 'a>;

pub enum Input {
    File(Arc<Parts>),
    /// `None` once it has been read.
    Pipe(Option<Pipe>),
}

pub struct Pipe {
    reader: Box<dyn Read + Send>,
    name: PathBuf,
    /// What previews have taken from `reader`.
    seen: Vec<u8>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Input> {
        if store::scheme(path).is_some() {
            let store = store::open(path, &Settings::default())?;
            return Ok(Input::of_store(store, &store::display_name(path)));
        }
        if let Some(parts) = Parts::numbered(path)? {
            return Ok(Input::File(Arc::new(parts)));
        }
        Input::of_file(File::open(path)?, path)
    }

    pub fn of_file(mut file: File, path: &Path) -> Result<Input> {
        if file.metadata()?.is_dir() {
            return Err(io::Error::from(io::ErrorKind::IsADirectory).into());
        }
        match file.seek(SeekFrom::End(0)) {
            Ok(_) => Ok(Input::of_store(store::of_file(file, false)?, path)),
            Err(error) if error.kind() == io::ErrorKind::NotSeekable => Ok(Input::pipe(file, path)),
            Err(error) => Err(error.into()),
        }
    }

    pub fn of_store(store: Box<dyn Store>, name: &Path) -> Input {
        if store.is_pipe() {
            return Input::pipe(InTurn { store, position: 0 }, name);
        }
        Input::File(Arc::new(Parts::single(store, name)))
    }

    pub fn pipe(reader: impl Read + Send + 'static, name: &Path) -> Input {
        let pipe = Pipe { reader: Box::new(reader), name: name.to_owned(), seen: Vec::new() };
        Input::Pipe(Some(pipe))
    }

    pub fn len(&self) -> Option<u64> {
        match self {
            Input::File(parts) => Some(parts.len()),
            Input::Pipe(_) => None,
        }
    }

    pub fn access(&self) -> Access {
        match self {
            Input::File(_) => Access::Rewindable,
            Input::Pipe(_) => Access::OnePass,
        }
    }

    /// Reads from the start, without using a pipe up. A pipe seems to end after [`MAX_PREVIEW`].
    pub fn preview(&mut self) -> Stream<'_> {
        match self {
            Input::File(parts) => Box::new(BufReader::new(Section::whole(parts))),
            Input::Pipe(Some(pipe)) => {
                Box::new(BufReader::new(Preview { pipe, position: 0 }.take(MAX_PREVIEW)))
            }
            Input::Pipe(None) => Box::new(io::empty()),
        }
    }

    /// The first `len` bytes, or all if there are fewer.
    pub fn start(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        self.preview().take(len as u64).read_to_end(&mut start)?;
        Ok(start)
    }

    /// Reads from the start. A pipe allows that once.
    pub fn stream(&mut self) -> Result<Stream<'static>> {
        match self {
            Input::File(parts) => {
                Ok(Box::new(BufReader::with_capacity(BUFFER, Section::whole(parts))))
            }
            Input::Pipe(pipe) => {
                let mut pipe =
                    pipe.take().ok_or_else(|| Error::invalid("a pipe can be read only once"))?;
                let seen = io::Cursor::new(std::mem::take(&mut pipe.seen));
                Ok(Box::new(seen.chain(BufReader::with_capacity(BUFFER, pipe))))
            }
        }
    }

    /// Makes it readable at any position. A pipe is copied to an unlinked temporary file for that.
    pub fn into_parts(mut self) -> Result<Arc<Parts>> {
        if let Input::File(parts) = self {
            return Ok(parts);
        }
        let folder = std::env::temp_dir();
        let mut file = tempfile::tempfile().about(&folder)?;
        let mut stream = self.stream()?;
        loop {
            let bytes = stream.fill_buf()?;
            let count = bytes.len();
            if count == 0 {
                return Ok(Arc::new(Parts::single(store::of_file(file, false)?, &folder)));
            }
            file.write_all(bytes).about(&folder)?;
            stream.consume(count);
        }
    }
}

/// Its errors are marked as ours, so that no decoder above can take them for damage.
impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.reader.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return Ok(result.about(&self.name)?),
            }
        }
    }
}

/// Reads a store once, from its start.
struct InTurn {
    store: Box<dyn Store>,
    position: u64,
}

impl Read for InTurn {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.store.read_at(self.position, buffer)?;
        let end = self.position + count as u64;
        self.store.release(self.position..end);
        self.position = end;
        Ok(count)
    }
}

/// Reads a pipe, and leaves in it all that was read.
struct Preview<'a> {
    pipe: &'a mut Pipe,
    position: usize,
}

impl Read for Preview<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.position < self.pipe.seen.len() {
            (&self.pipe.seen[self.position..]).read(buffer)?
        } else {
            let count = self.pipe.read(buffer)?;
            self.pipe.seen.extend_from_slice(&buffer[..count]);
            count
        };
        self.position += count;
        Ok(count)
    }
}

/// Reads past up to `len` bytes, and returns how many there were.
pub fn discard(reader: &mut (impl BufRead + ?Sized), len: u64) -> io::Result<u64> {
    let mut left = len;
    while left > 0 {
        let count = left.min(reader.fill_buf()?.len() as u64);
        if count == 0 {
            break;
        }
        reader.consume(count as usize);
        left -= count;
    }
    Ok(len - left)
}

/// Appends up to `len` bytes to `out`, and returns how many there were. After an error, `out` has all
/// that came before it.
pub fn append(
    reader: &mut (impl BufRead + ?Sized),
    len: usize,
    out: &mut Vec<u8>,
) -> io::Result<usize> {
    let mut left = len;
    while left > 0 {
        let bytes = reader.fill_buf()?;
        let count = left.min(bytes.len());
        if count == 0 {
            break;
        }
        out.extend_from_slice(&bytes[..count]);
        reader.consume(count);
        left -= count;
    }
    Ok(len - left)
}
