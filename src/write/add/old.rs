//! The archive that is added to, and its entries.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::format::stamps::Stamp;
use crate::format::{BlockInfo, Catalog, Content, Entry};
use crate::pool::lock;
use crate::report::Reporter;
use crate::{Archive, EntryReader, Error, ErrorKind, Result, Severity};

/// An archive, and what has gone wrong in reading it.
pub struct OldArchive {
    pub archive: Archive,
    /// Whether its data must be decoded and checked before it is used again.
    pub verifies: bool,
    pub reporter: Arc<Reporter>,
    troubles: Mutex<Troubles>,
}

#[derive(Default)]
struct Troubles {
    has_met_damage: bool,
    /// The start and the end of each stretch of the archive that is known to be damaged.
    damaged: BTreeMap<u64, u64>,
    /// Whether one of them came to light only by chance, and so may not in the next add.
    has_hidden_damage: bool,
    /// The first that the system gave.
    read_error: Option<Error>,
}

impl OldArchive {
    pub fn new(archive: Archive, verifies: bool, reporter: &Arc<Reporter>) -> Arc<OldArchive> {
        let reporter = Arc::clone(reporter);
        Arc::new(OldArchive { archive, verifies, reporter, troubles: Mutex::default() })
    }

    pub fn note_damage(&self) {
        lock(&self.troubles).has_met_damage = true;
    }

    pub fn has_met_damage(&self) -> bool {
        lock(&self.troubles).has_met_damage
    }

    /// Fails if the archive could not be read somewhere, since it is then no place for a backup.
    pub fn check_reads(&self) -> Result<()> {
        lock(&self.troubles).read_error.clone().map_or(Ok(()), Err)
    }

    /// The outcome of reading something that the add can do without, should it be damaged.
    pub fn or_without<T>(&self, read: Result<T>) -> Option<T> {
        match &read {
            Err(error) if error.kind() == ErrorKind::Damaged => self.note_damage(),
            Err(error) if error.kind() == ErrorKind::Io => {
                lock(&self.troubles).read_error.get_or_insert_with(|| error.clone());
            }
            _ => {}
        }
        read.ok()
    }

    /// Warns of damage that every add will come upon. It counts only if a file is affected.
    pub fn mark_damaged(&self, stretch: Range<u64>, cause: &str) {
        lock(&self.troubles).damaged.insert(stretch.start, stretch.end);
        let message = format!("{cause}; what it held is stored afresh if it is among the inputs");
        self.reporter.notice(Severity::Warning, self.archive.name(), message);
    }

    /// The outcome of reading `block`, whose data can be stored again if that failed.
    pub fn or_without_block<T>(&self, block: &BlockInfo, read: Result<T>) -> Option<T> {
        match &read {
            Err(error) if error.kind() == ErrorKind::Damaged => {
                self.mark_damaged(block.offset..block.end(), error.message());
                lock(&self.troubles).has_hidden_damage = true;
            }
            Err(error) if error.kind() != ErrorKind::Io => {
                let message = format!("{}; its data may be stored again", error.message());
                self.reporter.notice(Severity::Warning, self.archive.name(), message);
            }
            _ => {}
        }
        self.or_without(read)
    }

    pub fn has_hidden_damage(&self) -> bool {
        lock(&self.troubles).has_hidden_damage
    }

    /// Whether any of `blocks` has turned out damaged. They are not looked at unless something has.
    pub fn is_any_damaged(&self, mut blocks: impl Iterator<Item = BlockInfo>) -> bool {
        if lock(&self.troubles).damaged.is_empty() {
            return false;
        }
        blocks.any(|block| {
            let damaged = &lock(&self.troubles).damaged;
            damaged.range(..block.end()).next_back().is_some_and(|(_, &end)| end > block.offset)
        })
    }

    /// Whether some of the content of `old` is in a block that has turned out damaged.
    pub fn is_known_damaged(&self, old: &OldEntry) -> bool {
        self.is_any_damaged(old.entry().content.spans().map(|span| *old.catalog.block(span.block)))
    }
}

/// Where an entry is in a snapshot.
#[derive(Clone, Copy)]
pub struct EntryPlace {
    /// Counted among the snapshot's catalogs.
    pub catalog: usize,
    pub entry: usize,
}

#[derive(Clone)]
pub struct OldEntry {
    pub catalog: Arc<Catalog>,
    pub place: EntryPlace,
    pub stamp: Option<Stamp>,
}

impl OldEntry {
    pub fn entry(&self) -> &Entry {
        &self.catalog.entries[self.place.entry]
    }

    pub fn key(&self) -> ContentKey {
        ContentKey::of(&self.entry().content)
    }

    /// A reader for all of its content.
    pub fn read<'a>(&self, archive: &'a Archive) -> EntryReader<'a> {
        let entry = crate::Entry::at(Arc::clone(&self.catalog), self.place.entry);
        let mut reader = archive.read(&entry);
        reader.read_ahead(u64::MAX);
        reader
    }
}

/// What a catalog tells of a content without decoding it. Contents that differ rarely share it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ContentKey {
    pub size: u64,
    pub crc: u32,
}

impl ContentKey {
    pub fn of(content: &Content) -> ContentKey {
        ContentKey { size: content.size, crc: content.crc }
    }
}
