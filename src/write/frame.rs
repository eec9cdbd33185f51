//! The last steps of a record's way out: encryption, framing and parity.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::append::Appending;
use super::options::CreateOptions;
use crate::error::About;
use crate::format::cipher::{self, Cipher, RunId};
use crate::format::record::HEAD_LEN;
use crate::format::{Commit, Header, RecordHead, RecordKind, reed_solomon};
use crate::{Archive, Result};

/// Gathers the heads and the small records into few writes.
const BUFFER_SIZE: usize = 64 << 10;

/// The most that a record takes besides what it holds.
pub const MAX_FRAMING: usize = HEAD_LEN + cipher::SEAL_LEN;

/// What encrypts the records of one snapshot.
struct Sealer {
    cipher: Arc<Cipher>,
    run: RunId,
}

pub struct Framer<'a> {
    out: BufWriter<Box<dyn Write + Send + 'a>>,
    /// The archive's, for messages.
    name: PathBuf,
    offset: u64,
    header: Header,
    sealer: Option<Sealer>,
    /// The commit in the making.
    commit: Commit,
    /// What has been written since the last parity, if there is to be any.
    group: Vec<u8>,
    /// When adding to a file in place: all else must be on the disk before the commit may be.
    synced_before_commit: Option<File>,
}

impl<'a> Framer<'a> {
    /// Starts a new archive in `out`. Its header goes out with its first record.
    pub fn create(
        out: Box<dyn Write + Send + 'a>,
        name: &Path,
        options: &CreateOptions,
    ) -> Result<Framer<'a>> {
        let mut header = Header { no_dedup: options.no_dedup, ..Header::default() };
        let cipher = match &options.password {
            Some(password) => Some(Arc::new(Cipher::create(password, &mut header)?)),
            None => None,
        };

        let mut framer = Framer::new(out, name, header, cipher)?;
        framer.commit.recovery = options.recovery.unwrap_or(0);
        Ok(framer)
    }

    /// Starts a new archive in `file`, where it may be found after a kill or a power cut.
    pub fn first_backup(file: &File, name: &Path, options: &CreateOptions) -> Result<Framer<'a>> {
        let mut framer = Framer::create(Box::new(file.try_clone().about(name)?), name, options)?;
        framer.synced_before_commit = Some(file.try_clone().about(name)?);
        Ok(framer)
    }

    /// Counts records from `offset` on, and writes them nowhere.
    pub fn discarding(offset: u64, name: &Path) -> Result<Framer<'a>> {
        let framer = Framer::new(Box::new(std::io::sink()), name, Header::default(), None)?;
        Ok(Framer { offset, ..framer })
    }

    /// Goes on in the file of `archive`, after its last commit.
    pub fn append(
        appending: &Appending,
        archive: &Archive,
        name: &Path,
        options: &CreateOptions,
    ) -> Result<Framer<'a>> {
        let out = Box::new(appending.file.try_clone().about(name)?);
        let mut framer = Framer::after(archive, out, name, options)?;
        framer.synced_before_commit = Some(appending.file.try_clone().about(name)?);
        Ok(framer)
    }

    /// Writes to `out` what follows the last commit of `archive`.
    pub fn after(
        archive: &Archive,
        out: Box<dyn Write + Send + 'a>,
        name: &Path,
        options: &CreateOptions,
    ) -> Result<Framer<'a>> {
        let (header, cipher) = archive.keys()?;
        let newest = archive.history()?.newest()?;

        let mut framer = Framer::new(out, name, header, cipher)?;
        framer.offset = newest.head.end();
        framer.commit = newest.commit.next(newest.head.offset);
        if let Some(percent) = options.recovery {
            framer.commit.recovery = percent;
        }
        Ok(framer)
    }

    fn new(
        out: Box<dyn Write + Send + 'a>,
        name: &Path,
        header: Header,
        cipher: Option<Arc<Cipher>>,
    ) -> Result<Framer<'a>> {
        let sealer = match cipher {
            Some(cipher) => Some(Sealer { cipher, run: cipher::random()? }),
            None => None,
        };
        Ok(Framer {
            out: BufWriter::with_capacity(BUFFER_SIZE, out),
            name: name.to_owned(),
            offset: 0,
            header,
            sealer,
            commit: Commit::default(),
            group: Vec::new(),
            synced_before_commit: None,
        })
    }

    /// Whether the header promises that the archive has no dedup.
    pub fn forbids_dedup(&self) -> bool {
        self.header.no_dedup
    }

    /// Hears the numbers of the snapshots that are to come. If they have gaps, the commits must hold
    /// them, which the header has to say. So this comes before the first record.
    pub fn expect_numbers(&mut self, numbers: impl Iterator<Item = u64>) {
        assert_eq!(self.offset, 0, "the header has been written");
        self.header.numbered = (1..).zip(numbers).any(|(place, number)| place != number);
        if let Some(Sealer { cipher, .. }) = &mut self.sealer {
            Arc::get_mut(cipher).expect("a new archive's cipher is its own").bind_to(&self.header);
        }
    }

    /// Gives the snapshot in the making one of the numbers that were [expected](Self::expect_numbers).
    pub fn skip_to(&mut self, number: u64) {
        if self.header.numbered {
            self.commit.number = Some(number);
        }
    }

    /// Sets the percentage of parity, before the first record of a snapshot.
    pub fn set_recovery(&mut self, percent: u8) {
        self.commit.recovery = percent;
    }

    /// Returns the offset of its record.
    pub fn write_catalog(&mut self, stream: Vec<u8>) -> Result<u64> {
        self.write_header_once()?;
        // Without the header's salt there is no key, and nothing could be salvaged.
        if self.sealer.is_some() {
            self.write(RecordKind::HEADER_COPY, self.header.encode())?;
        }
        let head = self.write_secret(RecordKind::CATALOG, stream)?;

        // A reader at the other end of a pipe can act on it now.
        self.out.flush().about(&self.name)?;
        Ok(head.offset)
    }

    /// Writes the payload of an index.
    pub fn write_index(&mut self, payload: Vec<u8>) -> Result<()> {
        let follows_large_record = self.out.buffer().is_empty();
        self.write_secret(RecordKind::INDEX, payload)?;

        // After a kill, a block is of use only with its index.
        if follows_large_record {
            self.out.flush().about(&self.name)?;
        }
        Ok(())
    }

    /// Writes a record that is encrypted if the archive is.
    pub fn write_secret(&mut self, kind: RecordKind, mut payload: Vec<u8>) -> Result<RecordHead> {
        self.write_header_once()?;
        if self.group.len() >= reed_solomon::GROUP_SIZE {
            self.write_parity(None)?;
        }
        if let Some(Sealer { cipher, run }) = &self.sealer {
            cipher.seal(run, kind, self.offset, &[], &mut payload);
        }
        self.write(kind, payload)
    }

    /// Ends the snapshot of these catalogs, and returns the archive's length. What is written after
    /// this is the next snapshot.
    pub fn commit(&mut self, catalogs: Vec<u64>) -> Result<u64> {
        self.write_header_once()?;
        self.commit.catalogs = catalogs;
        if self.commit.recovery > 0 {
            let commit_len = HEAD_LEN + self.sealed_commit(0).encode().len();
            self.write_parity(Some(commit_len))?;
        }
        if let Some(file) = &self.synced_before_commit {
            self.out.flush().about(&self.name)?;
            file.sync_data().about(&self.name)?;
        }

        let offset = self.offset;
        let commit = self.sealed_commit(offset);
        self.put(&RecordHead::framed(RecordKind::COMMIT, offset, commit.encode())?)?;
        self.out.flush().about(&self.name)?;

        if let Some(Sealer { cipher, run }) = &mut self.sealer {
            cipher.open_commit(&commit, offset)?;
            *run = cipher::random()?;
        }
        self.commit = commit.next(offset);
        Ok(self.offset)
    }

    fn write_header_once(&mut self) -> Result<()> {
        if self.offset == 0 {
            self.write(RecordKind::HEADER, self.header.encode())?;
        }
        Ok(())
    }

    fn write(&mut self, kind: RecordKind, mut payload: Vec<u8>) -> Result<RecordHead> {
        let head = RecordHead::seal(kind, self.offset, &mut payload)?;
        for bytes in [&head.encode(), &payload[..]] {
            self.put(bytes)?;
            if self.commit.recovery > 0 {
                self.group.extend(bytes);
            }
        }
        Ok(head)
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.offset += bytes.len() as u64;
        self.out.write_all(bytes).about(&self.name)
    }

    /// The commit, if it stands at `offset`. Its length does not depend on that.
    fn sealed_commit(&self, offset: u64) -> Commit {
        let mut commit = self.commit.clone();
        if let Some(Sealer { cipher, run }) = &self.sealer {
            commit.seal = cipher.seal_commit(run, &self.commit, offset);
        }
        commit
    }

    /// Writes the parity for the group. That of a snapshot's last group also covers the commit of
    /// `commit_len` bytes that follows it.
    fn write_parity(&mut self, commit_len: Option<usize>) -> Result<()> {
        let mut shards = std::mem::take(&mut self.group);
        let start = self.offset - shards.len() as u64;
        let group =
            reed_solomon::plan(start, shards.len(), commit_len.unwrap_or(0), self.commit.recovery)?;

        let size = group.shards() * group.shard_len();
        shards.reserve_exact(size - shards.len());
        shards.splice(..0, std::iter::repeat_n(0, group.lead()));
        shards.resize(size, 0);

        if commit_len.is_some() {
            let offset = group.commit_offset();
            let payload = self.sealed_commit(offset).encode();
            let record = RecordHead::framed(RecordKind::COMMIT, offset, payload)?;
            shards[group.commit()].copy_from_slice(&record);
        }

        for record in reed_solomon::records(&group, &shards)? {
            self.put(&record?)?;
        }
        Ok(())
    }
}
