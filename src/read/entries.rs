//! Going through the entries of a snapshot.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::archive::Archive;
use super::entry::Entry;
use crate::error::About;
use crate::format::{Catalog, Span};
use crate::name::stored_name;
use crate::pattern::Selection;
use crate::{Error, ErrorKind, Result, escape};

/// An archive's entries, read one catalog at a time. A damaged catalog is an error in their midst,
/// after which they go on; so is an [unfinished tail](Archive::unfinished_tail), at their start.
pub struct Entries<'a> {
    archive: &'a Archive,
    offsets: std::slice::Iter<'a, u64>,
    selection: Selection,
    tail: Option<Error>,
    /// What is left of the current catalog.
    current: std::vec::IntoIter<Entry>,
    shares: Shares,
}

impl Iterator for Entries<'_> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        if let Some(tail) = self.tail.take() {
            return Some(Err(tail));
        }
        loop {
            let is_wanted = |entry: &Entry| self.selection.contains(&entry.stored().name);
            if let Some(entry) = self.current.find(is_wanted) {
                return Some(Ok(entry));
            }
            match self.archive.catalog(*self.offsets.next()?) {
                Ok(catalog) => {
                    self.current = self.shares.entries(self.archive, &catalog).into_iter()
                }
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

/// Shares the stored size of each block out among the entries that first use its bytes.
#[derive(Default)]
pub struct Shares {
    /// The offsets of the blocks that earlier catalogs have shared out.
    paid: HashSet<u64>,
}

impl Shares {
    /// The entries of a snapshot's next catalog, each with its share.
    pub fn entries(&mut self, archive: &Archive, catalog: &Arc<Catalog>) -> Vec<Entry> {
        let mut entries = Vec::with_capacity(catalog.entries.len());
        for (place, share) in self.of_catalog(catalog).into_iter().enumerate() {
            let mut entry = Entry::at(Arc::clone(catalog), place);
            entry.packed = share;

            if let Some(origin) = &archive.origin
                && let Some(packing) = origin.get(&entry.stored().name)
            {
                entry.packed = packing.packed.unwrap_or(entry.stored().content.data_size());
                entry.foreign_method = packing.method;
            }
            entries.push(entry);
        }
        entries
    }

    fn of_catalog(&mut self, catalog: &Catalog) -> Vec<u64> {
        struct Use {
            span: Span,
            entry: usize,
        }

        let mut uses = Vec::new();
        for (entry, stored) in catalog.entries.iter().enumerate() {
            uses.extend(stored.content.spans().map(|span| Use { span, entry }));
        }
        uses.sort_by_key(|used| (used.span.block, used.span.offset));

        let mut shares = vec![0; catalog.entries.len()];
        for uses in uses.chunk_by(|a, b| a.span.block == b.span.block) {
            let block = catalog.block(uses[0].span.block);
            if !self.paid.insert(block.offset) {
                continue;
            }

            let cost_up_to = |end| u64::from(end) * u64::from(block.len) / u64::from(block.size);
            let mut covered = 0;
            for Use { span, entry } in uses {
                let start = span.offset.max(covered);
                covered = span.end().max(covered);
                shares[*entry] += cost_up_to(covered) - cost_up_to(start);
            }
        }
        shares
    }
}

impl Archive {
    /// All entries, in their stored order: a folder comes before what it holds.
    pub fn entries(&self) -> Result<Entries<'_>> {
        self.select(std::iter::empty::<PathBuf>())
    }

    /// The entries that `paths` pick, or all if there are none. A path is an entry, a folder with all
    /// below it, or else a glob. One that picks nothing is an error.
    pub fn select(
        &self,
        paths: impl IntoIterator<Item = impl Into<PathBuf>>,
    ) -> Result<Entries<'_>> {
        let paths: Vec<PathBuf> = paths.into_iter().map(Into::into).collect();
        let mut selection = Selection::new(&paths)?;
        if selection.has_paths() {
            self.settle(&mut selection)?;
        }

        Ok(Entries {
            archive: self,
            offsets: self.catalog_offsets()?.iter(),
            selection,
            tail: self.fallback()?,
            current: Vec::new().into_iter(),
            shares: Shares::default(),
        })
    }

    /// Shows every name to `selection`. If what it seeks may be lost to damage, that is the error.
    fn settle(&self, selection: &mut Selection) -> Result<()> {
        let mut damage = self.fallback()?;
        for &offset in self.catalog_offsets()? {
            match self.catalog(offset) {
                Ok(catalog) => {
                    for entry in &catalog.entries {
                        selection.see(&entry.name);
                    }
                }
                Err(error) => damage = damage.or(Some(error)),
            }
        }
        selection.settle().map_err(|error| damage.unwrap_or(error)).about(self.name())
    }

    /// The entry of exactly this name.
    pub fn entry(&self, path: impl AsRef<Path>) -> Result<Entry> {
        let name = stored_name(path.as_ref());
        if let Some(tail) = self.fallback()? {
            return Err(tail);
        }
        for offset in self.catalogs_for(&[path.as_ref().to_owned()])? {
            let catalog = self.catalog(offset)?;
            if let Some(place) = catalog.entries.iter().position(|entry| entry.name == name) {
                return Ok(Shares::default().entries(self, &catalog).swap_remove(place));
            }
        }
        let message = format!("there is no entry {}", escape(path.as_ref()));
        Err(Error::new(ErrorKind::NotFound, message).about(self.name()))
    }
}

impl std::fmt::Debug for Entries<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Entries").field("archive", self.archive).finish_non_exhaustive()
    }
}
