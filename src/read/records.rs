//! Records by their offsets: read, checked and decoded.

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use crate::cores::Cores;
use crate::error::{About, ensure, survivable};
use crate::format::cipher::Cipher;
use crate::format::record::{HEAD_LEN, MAGIC};
use crate::format::{
    BlockInfo, Catalog, Commit, Header, Rebuilt, RecordHead, RecordKind, Stream, limits,
};
use crate::pool::lock;
use crate::store::{self, Search, Store, not_an_archive};
use crate::{Error, ErrorKind, Method, Result, Settings, block, buffer, recompress};

/// Under a limit on memory, one thread may help with blocks for every so many bytes. It needs only
/// the models of a few segments, a small part of this.
const HELPER_MEMORY: u64 = 32 << 20;

pub struct Records {
    pub store: Box<dyn Store>,
    pub name: PathBuf,
    pub settings: Settings,
    /// Those that no thread of a job is using help to decode its blocks.
    pub cores: Cores,
    pub header: Header,
    /// What is wrong with the header, if `header` is only a guess.
    header_damage: Option<Error>,
    pub unlocked: OnceLock<Arc<Cipher>>,
    /// In salvage, every head that a search of all the bytes found, by their offsets.
    pub salvaged_heads: Option<Vec<RecordHead>>,
    /// The offsets of the records whose payloads a pipe has dropped.
    released: Mutex<HashSet<u64>>,
}

pub fn no_commit() -> Error {
    Error::damaged("the archive does not end in a commit: it is cut short, unfinished or damaged")
}

/// Where the record of a block lies.
pub fn record_range(block: &BlockInfo) -> Range<u64> {
    block.offset..block.offset.saturating_add(HEAD_LEN as u64 + u64::from(block.len))
}

impl Records {
    /// Takes the bytes as they are, without a look at the header.
    pub fn unopened(store: Box<dyn Store>, name: &Path, settings: &Settings) -> Records {
        Records {
            store,
            name: name.to_owned(),
            settings: settings.clone(),
            cores: Cores::new(settings.threads_within(0, HELPER_MEMORY)),
            header: Header::default(),
            header_damage: None,
            unlocked: OnceLock::new(),
            salvaged_heads: None,
            released: Mutex::default(),
        }
    }

    /// A damaged header is no error yet, since `verify` goes on past it.
    pub fn open(store: Box<dyn Store>, name: &Path, settings: &Settings) -> Result<Records> {
        let mut records = Records::unopened(store, name, settings);
        match survivable(records.header_at(0, RecordKind::HEADER))? {
            Ok(header) => records.header = header,
            Err(damage) => {
                records.check_is_ours()?;
                records.header_damage = Some(damage);
            }
        }
        Ok(records)
    }

    pub fn is_salvaged(&self) -> bool {
        self.salvaged_heads.is_some()
    }

    pub fn check_header(&self) -> Result<()> {
        match &self.header_damage {
            Some(damage) => Err(damage.clone()),
            None => Ok(()),
        }
    }

    /// `None` if the archive is not encrypted, and an error if it is still locked.
    pub fn cipher(&self) -> Result<Option<&Arc<Cipher>>> {
        let cipher = self.unlocked.get();
        if cipher.is_none() && self.header.lock.is_some() {
            let message = "it is encrypted, and needs its password";
            return Err(Error::new(ErrorKind::PasswordNeeded, message).about(&self.name));
        }
        Ok(cipher)
    }

    /// Refuses a file that does not show at either end that it is a kraftpack archive.
    pub fn check_is_ours(&self) -> Result<()> {
        let start = self.store.start()?;
        if start.starts_with(&MAGIC) {
            return Ok(());
        }
        if let Some(mut head) = start.first_chunk::<HEAD_LEN>().copied() {
            head[..MAGIC.len()].copy_from_slice(&MAGIC);
            if RecordHead::decode(&head).is_ok() {
                return Ok(());
            }
        }
        if let Some(len) = self.store.len()
            && self.commit_ending_at(len)?.is_some()
        {
            return Ok(());
        }
        Err(not_an_archive(&start))
    }

    /// The head of the record at `offset`.
    pub fn head(&self, offset: u64) -> Result<RecordHead> {
        let mut bytes = [0; HEAD_LEN];
        ensure!(self.store.read_at(offset, &mut bytes)? == HEAD_LEN, "it is cut short");
        let head = RecordHead::decode(&bytes)?;
        ensure!(head.offset == offset, "it belongs at offset {}", head.offset);
        limits::PAYLOAD.check(head.len)?;
        Ok(head)
    }

    /// The offset of the first record from `from` on that is where it says, or else of the end.
    pub fn next_record(&self, from: u64) -> Result<u64> {
        if let Some(heads) = &self.salvaged_heads {
            let next = heads.get(heads.partition_point(|head| head.offset < from));
            return Ok(next.map_or(self.store.known_len(), |head| head.offset));
        }

        let mut search = Search::new(&*self.store, from);
        while let Some(found) = search.next()? {
            if found.is_in_place() {
                return Ok(found.at);
            }
        }
        Ok(self.store.known_len())
    }

    /// The payload as it is stored: masked, and not checked.
    fn stored_payload(&self, head: &RecordHead) -> Result<Vec<u8>> {
        ensure!(self.store.reaches(head.end())?, "it is cut short");
        if lock(&self.released).contains(&head.offset) {
            let message = "it has passed by in the pipe; read this archive from a file";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let len = limits::PAYLOAD.check(head.len)?;
        buffer::probe(len)?;

        let mut payload = buffer::zeroed(len);
        self.store.read_at(head.offset + HEAD_LEN as u64, &mut payload)?;
        Ok(payload)
    }

    pub fn payload(&self, head: &RecordHead) -> Result<Vec<u8>> {
        let mut payload = self.stored_payload(head)?;
        head.open(&mut payload)?;
        Ok(payload)
    }

    /// Checks a record's stored bytes.
    pub fn check(&self, head: &RecordHead) -> Result<()> {
        self.payload(head).map_err(|error| self.placed(error, head.kind, head.offset))?;
        Ok(())
    }

    /// Lets a pipe drop a record's payload.
    pub fn release(&self, head: &RecordHead) {
        if self.store.is_pipe() {
            lock(&self.released).insert(head.offset);
            self.store.release(head.offset + HEAD_LEN as u64..head.end());
        }
    }

    fn placed(&self, error: Error, kind: RecordKind, offset: u64) -> Error {
        self.with_whereabouts(error, offset).within(kind.at(offset)).about(&self.name)
    }

    /// Adds to damage of the record at `offset` which volumes it concerns.
    pub fn with_whereabouts(&self, error: Error, offset: u64) -> Error {
        if error.kind() != ErrorKind::Damaged || self.store.is_pipe() {
            return error;
        }
        let end =
            self.head(offset).map_or(offset.saturating_add(HEAD_LEN as u64), |head| head.end());
        match self.store.whereabouts(offset..end) {
            Some(whereabouts) => Error::damaged(format_args!("{}; {whereabouts}", error.message())),
            None => error,
        }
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
        read().map_err(|error| self.placed(error, kind, offset))
    }

    fn decrypt(&self, head: &RecordHead, mut payload: Vec<u8>) -> Result<Vec<u8>> {
        if let Some(cipher) = self.cipher()? {
            cipher.open(head.kind, head.offset, &mut payload)?;
        }
        Ok(payload)
    }

    /// The payload of the record of `kind` at `offset`, decrypted if the archive is encrypted.
    pub fn secret_payload(&self, offset: u64, kind: RecordKind) -> Result<Vec<u8>> {
        self.decode(offset, kind, |head, payload| self.decrypt(head, payload))
    }

    /// The header, or a copy of it.
    pub fn header_at(&self, offset: u64, kind: RecordKind) -> Result<Header> {
        self.decode(offset, kind, |_, payload| Header::decode(&payload))
    }

    pub fn block(&self, info: &BlockInfo) -> Result<Vec<u8>> {
        let payload = self.block_stream(info)?;
        let decode = |stream| block::decode_on(&self.cores, &stream, self.settings.memory);
        let data = Stream::parse(&payload).and_then(decode);
        data.map_err(|error| self.placed(error, RecordKind::BLOCK, info.offset))
    }

    /// The block checked and decrypted, but not decoded.
    pub fn block_stream(&self, info: &BlockInfo) -> Result<Vec<u8>> {
        self.store.will_read(record_range(info));
        self.decode(info.offset, RecordKind::BLOCK, |head, payload| {
            let payload = self.decrypt(head, payload)?;
            let stream = Stream::parse(&payload)?;

            let agrees = head.len == info.len
                && stream.size == info.size as usize
                && Method::of_stream(&stream) == Method::of_block(info);
            ensure!(agrees, "its catalog disagrees");
            Ok(payload)
        })
    }

    /// A block that no catalog describes.
    pub fn unnamed_block(&self, offset: u64) -> Result<Vec<u8>> {
        self.decode(offset, RecordKind::BLOCK, |head, payload| {
            let payload = self.decrypt(head, payload)?;
            block::decode(&Stream::parse(&payload)?, self.settings.memory)
        })
    }

    /// In salvage, whatever a damaged block still decodes to. Files in it may yet pass their own CRCs.
    pub fn damaged_block(&self, info: &BlockInfo) -> Option<Vec<u8>> {
        if !self.is_salvaged() || self.header.lock.is_some() {
            return None;
        }
        let guess = RecordHead {
            kind: RecordKind::BLOCK,
            mask: 0,
            offset: info.offset,
            len: info.len,
            crc: 0,
        };
        let head = self.head(info.offset).unwrap_or(guess);

        // It is unmasked also when it fails its CRC.
        let mut payload = self.stored_payload(&head).ok()?;
        let _ = head.open(&mut payload);

        let stream = Stream::parse(&payload).ok()?;
        if stream.size != info.size as usize {
            return None;
        }
        block::decode(&stream, self.settings.memory).ok()
    }

    /// The bytes of a recompressed extent. `recipe` is called once it is known to fit in memory.
    pub fn rebuild(
        &self,
        rebuilt: &Rebuilt,
        recipe: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        limits::check_memory(rebuilt.memory_bytes(), self.settings.memory)?;
        buffer::probe(rebuilt.memory_bytes() as usize)?;

        let bytes = recompress::rebuild(&recipe()?, rebuilt);
        bytes.map_err(|error| error.within("a recipe")).about(&self.name)
    }

    pub fn catalog(&self, offset: u64) -> Result<Catalog> {
        Ok(self.catalog_and_columns(offset)?.0)
    }

    pub fn catalog_and_columns(&self, offset: u64) -> Result<(Catalog, Vec<u8>)> {
        self.decode(offset, RecordKind::CATALOG, |head, payload| {
            let payload = self.decrypt(head, payload)?;
            let stream = Stream::parse(&payload)?;
            limits::CATALOG_SIZE.check(stream.size)?;
            let columns = block::decode(&stream, self.settings.memory)?;
            Ok((Catalog::decode(&columns, offset)?, columns))
        })
    }

    /// Fails unless the catalog at `offset` has the `crc` that a snapshot in a later volume has noted.
    pub fn check_is_followed(&self, offset: u64, crc: u32) -> Result<()> {
        let checked = self.head(offset).and_then(|head| {
            ensure!(head.crc == crc, "it is of another archive than the volumes after it");
            Ok(())
        });
        checked.map_err(|error| self.placed(error, RecordKind::CATALOG, offset))
    }

    /// Its seal is checked if the archive is unlocked.
    pub fn commit(&self, offset: u64) -> Result<Commit> {
        self.decode(offset, RecordKind::COMMIT, |_, payload| {
            let commit = Commit::decode(&payload, offset)?;
            if let Some(cipher) = self.unlocked.get() {
                cipher.open_commit(&commit, offset)?;
            }
            Ok(commit)
        })
    }

    /// The head of the commit that ends at `end`, if the length there leads to one.
    pub fn commit_ending_at(&self, end: u64) -> Result<Option<RecordHead>> {
        store::commit_ending_at(&*self.store, end)
    }
}
