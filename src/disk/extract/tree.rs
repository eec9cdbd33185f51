//! The tree that is being written: what to do about things in the way, and about failures.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::options::{Existing, ExtractOptions};
use crate::address::scheme;
use crate::error::About;
use crate::flow::Item;
use crate::os::{Cursor, Destination, Failure, Place, Restorer, Subject, Temporary, Wanted};
use crate::pool::lock;
use crate::report::Reporter;
use crate::{Error, Result, Severity};

/// A full or failing volume may still take other files, or they may go to another. After this many
/// failures it is not worth trying.
const MAX_SYSTEM_FAILURES: usize = 8;

/// An item whose way is clear.
#[derive(Clone, Copy)]
pub struct Cleared<'a> {
    pub item: &'a Item,
    /// Whether it takes the place of something.
    pub replaces: bool,
}

#[derive(Default)]
struct Failures {
    /// The first that was not the entry's own.
    first: Option<Error>,
    of_system: usize,
}

pub struct Tree<'a> {
    pub destination: Arc<Destination>,
    pub existing: Existing,
    /// Whether an entry replaces an earlier one of its name.
    repeats_names: bool,
    restorer: Restorer,
    pub reporter: &'a Reporter,
    /// The hashes of the names that have been written, other than those of folders.
    written: Mutex<HashSet<u64>>,
    hasher: RandomState,
    failures: Mutex<Failures>,
}

pub fn is_in_the_way(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::AlreadyExists
}

impl<'a> Tree<'a> {
    pub fn new(
        options: &ExtractOptions,
        repeats_names: bool,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        if scheme(options.folder()).is_some() {
            return Err(
                Error::invalid("entries can be extracted only to a disk").about(options.folder())
            );
        }
        Ok(Tree {
            destination: Destination::create(options.folder()).about(options.folder())?,
            existing: options.existing,
            repeats_names,
            restorer: Restorer::new(!options.no_same_owner),
            reporter,
            written: Mutex::default(),
            hasher: RandomState::new(),
            failures: Mutex::default(),
        })
    }

    pub fn cursor(&self) -> Cursor {
        Cursor::new(&self.destination)
    }

    pub fn has_written(&self, name: &[u8]) -> bool {
        lock(&self.written).contains(&self.hasher.hash_one(name))
    }

    /// Returns whether `name` had been written.
    pub fn forget(&self, name: &[u8]) -> bool {
        lock(&self.written).remove(&self.hasher.hash_one(name))
    }

    /// Decides about what stands in the way of `item`, and reports it if it stays unasked.
    pub fn may_replace(&self, item: &Item) -> bool {
        if self.repeats_names && self.forget(&item.name) {
            return true;
        }
        match self.existing {
            Existing::Overwrite => true,
            Existing::Skip => false,
            Existing::Report if self.reporter.observer().replace(item.path()) => true,
            Existing::Report => {
                self.report_existing(item);
                false
            }
        }
    }

    fn report_existing(&self, item: &Item) {
        self.reporter.notice(Severity::Incomplete, item.path(), "exists already, and was kept");
    }

    /// Has `make` create an item: in its place, or beside it first if something there is to be replaced.
    pub fn create<T>(
        &self,
        cursor: &mut Cursor,
        cleared: Cleared,
        mut make: impl FnMut(&Place) -> io::Result<T>,
    ) -> io::Result<T> {
        let name = &cleared.item.name;
        if !cleared.replaces {
            return make(&cursor.place(name)?);
        }
        let (temporary, made) = Temporary::beside(cursor, name, make)?;
        temporary.persist(cursor, name, true)?;
        Ok(made)
    }

    /// Makes a symbolic link, a pipe or a device.
    pub fn make_special(&self, cursor: &mut Cursor, cleared: Cleared) -> Result<()> {
        let item = cleared.item;
        let make = |place: &Place| {
            place.create_node(item.kind, &item.target, item.device)?;
            Ok(self.restore(&Subject::at(place), item))
        };
        match self.create(cursor, cleared, make) {
            Ok(restored) => self.succeed(item, 0, restored),
            Err(error) => self.fail(item, error)?,
        }
        Ok(())
    }

    pub fn restore(&self, subject: &Subject, item: &Item) -> Result<()> {
        let wanted = Wanted {
            kind: item.kind,
            metadata: &item.metadata,
            has_default_mode: item.has_default_mode,
            has_default_owner: item.has_default_owner,
        };
        self.restorer.restore(subject, &wanted)
    }

    /// Counts `item`, which is no folder, as written, whether or not its metadata could be `restored`.
    pub fn succeed(&self, item: &Item, size: u64, restored: Result<()>) {
        lock(&self.written).insert(self.hasher.hash_one(&item.name[..]));
        self.count(item, size, restored);
    }

    pub fn count(&self, item: &Item, size: u64, restored: Result<()>) {
        self.reporter.entry(item.path(), item.counted_size(size));
        if let Err(error) = restored {
            self.reporter.failure(item.path(), "metadata not restored", &error);
        }
    }

    /// Reports that `item` could not be read.
    pub fn reject(&self, item: &Item, error: &Error) {
        self.reporter.failure(item.path(), "not extracted", error);
    }

    /// Reports that `item` could not be written. The job goes on, unless the system keeps failing.
    pub fn fail(&self, item: &Item, error: io::Error) -> Result<()> {
        if is_in_the_way(&error) {
            self.report_existing(item);
            return Ok(());
        }
        let failure = Failure::of(&error);
        let error = Error::from(error).about(item.path());
        self.reject(item, &error);
        if failure == Failure::OfEntry {
            return Ok(());
        }

        let mut failures = lock(&self.failures);
        if failure == Failure::OfSystem {
            failures.of_system += 1;
        }
        if failures.of_system >= MAX_SYSTEM_FAILURES {
            return Err(error.within("extraction stopped here"));
        }
        failures.first.get_or_insert(error);
        Ok(())
    }

    /// Ends in an error if the system has kept an entry from being written.
    pub fn finish(&self, folder: &Path) -> Result<()> {
        let count = self.restorer.privileged_xattrs();
        if count > 0 {
            let message =
                format!("extended attributes that only root may set were left out: {count}");
            self.reporter.notice(Severity::Warning, folder, message);
        }
        lock(&self.failures).first.take().map_or(Ok(()), Err)
    }
}
