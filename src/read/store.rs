//! Records by their offsets: read, checked and decoded.

use std::path::{Path, PathBuf};

use super::foreign;
use super::source::Source;
use crate::error::{About, ensure};
use crate::format::record::{HEAD_LEN, MAGIC};
use crate::format::{
    BlockInfo, Catalog, Commit, Header, Rebuilt, RecordHead, RecordKind, Stream, limits,
};
use crate::{Error, ErrorKind, Method, Result, Settings, block, fs, recompress};

pub struct Store {
    pub source: Box<dyn Source>,
    pub name: PathBuf,
    pub settings: Settings,
    pub header: Header,
    /// Where the record after the header starts.
    pub start: u64,
}

pub fn no_commit() -> Error {
    Error::damaged("the archive does not end in a commit: it is cut short, unfinished or damaged")
}

impl Store {
    pub fn open(source: Box<dyn Source>, name: &Path, settings: &Settings) -> Result<Store> {
        let (name, settings) = (name.to_owned(), settings.clone());
        let mut store = Store { source, name, settings, header: Header::default(), start: 0 };
        let header = store.decode(0, RecordKind::HEADER, |head, payload| {
            Ok((Header::decode(&payload)?, head.end()))
        });
        match header {
            Ok((header, start)) => Ok(Store { header, start, ..store }),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                Err(store.stranger()?.unwrap_or(error))
            }
            Err(error) => Err(error),
        }
    }

    /// The error for a file with a bad header, unless the file shows that it is one of ours.
    fn stranger(&mut self) -> Result<Option<Error>> {
        let mut start = vec![0; 512];
        let len = self.source.read_at(0, &mut start)?;
        start.truncate(len);
        let with_magic = start.first_chunk::<HEAD_LEN>().copied().map(|mut head| {
            head[..MAGIC.len()].copy_from_slice(&MAGIC);
            head
        });
        let is_ours = start.starts_with(&MAGIC)
            || with_magic.is_some_and(|head| RecordHead::decode(&head).is_ok())
            || self.source.len().is_some_and(|len| self.last_commit(len).is_ok());
        Ok((!is_ours).then(|| foreign::not_an_archive(&start)))
    }

    /// The head of the record at `offset`.
    pub fn head(&self, offset: u64) -> Result<RecordHead> {
        let mut bytes = [0; HEAD_LEN];
        ensure!(self.source.read_at(offset, &mut bytes)? == HEAD_LEN, "it is cut short");
        let head = RecordHead::decode(&bytes)?;
        ensure!(head.offset == offset, "it belongs at offset {}", head.offset);
        limits::PAYLOAD.check(head.len)?;
        Ok(head)
    }

    pub fn payload(&self, head: &RecordHead) -> Result<Vec<u8>> {
        ensure!(self.source.reaches(head.end())?, "it is cut short");
        fs::memory::probe(head.len as usize)?;
        let mut payload = fs::memory::zeroed(head.len as usize);
        let len = self.source.read_at(head.offset + HEAD_LEN as u64, &mut payload)?;
        ensure!(len == payload.len(), "it is cut short");
        head.open(&mut payload).map(|()| payload)
    }

    /// Checks a record's stored bytes.
    pub fn check(&self, head: &RecordHead) -> Result<()> {
        self.payload(head)
            .map(drop)
            .map_err(|error| error.within(head.kind.at(head.offset)))
            .about(&self.name)
    }

    pub fn release(&self, head: &RecordHead) {
        self.source.release(head.offset + HEAD_LEN as u64..head.end());
    }

    /// Reads the record of `kind` at `offset` and hands it to `decode`. Errors name the record.
    fn decode<T>(
        &self,
        offset: u64,
        kind: RecordKind,
        decode: impl FnOnce(&RecordHead, Vec<u8>) -> Result<T>,
    ) -> Result<T> {
        let read = || {
            let head = self.head(offset)?;
            ensure!(head.kind == kind, "a {} stands there", head.kind);
            decode(&head, self.payload(&head)?)
        };
        read().map_err(|error| error.within(kind.at(offset))).about(&self.name)
    }

    pub fn block(&self, info: &BlockInfo) -> Result<Vec<u8>> {
        self.decode(info.offset, RecordKind::BLOCK, |head, payload| {
            let stream = Stream::parse(&payload)?;
            let facts = (head.len, stream.size, Method::of_stream(&stream));
            ensure!(
                facts == (info.len, info.size as usize, Method::of_block(info)),
                "its catalog disagrees"
            );
            block::decode(&stream, self.settings.memory)
        })
    }

    /// The bytes of a recompressed extent. `recipe` is called once it is known to fit in memory.
    pub fn rebuild(
        &self,
        rebuilt: &Rebuilt,
        recipe: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        block::check_memory(rebuilt.memory_bytes(), self.settings.memory)?;
        fs::memory::probe(rebuilt.memory_bytes() as usize)?;
        recompress::rebuild(&recipe()?, rebuilt)
            .map_err(|error| error.within("a recipe"))
            .about(&self.name)
    }

    pub fn catalog(&self, offset: u64) -> Result<Catalog> {
        self.decode(offset, RecordKind::CATALOG, |_, payload| {
            let stream = Stream::parse(&payload)?;
            limits::CATALOG_SIZE.check(stream.size)?;
            Catalog::decode(&block::decode(&stream, self.settings.memory)?, offset)
        })
    }

    pub fn commit(&self, offset: u64) -> Result<Commit> {
        self.decode(offset, RecordKind::COMMIT, |_, payload| Commit::decode(&payload, offset))
    }

    /// The commit that ends at `end`.
    pub fn last_commit(&self, end: u64) -> Result<Commit> {
        let mut trailer = [0; Commit::TRAILER_LEN];
        self.source.read_at(end.saturating_sub(trailer.len() as u64), &mut trailer)?;
        let len = HEAD_LEN as u64 + u64::from(u32::from_le_bytes(trailer));
        match self.head(end.checked_sub(len).ok_or_else(no_commit)?) {
            Ok(head) if head.kind == RecordKind::COMMIT && head.end() == end => {
                self.commit(head.offset)
            }
            Err(error) if error.kind() == ErrorKind::Io => Err(error),
            _ => Err(no_commit()),
        }
    }
}
