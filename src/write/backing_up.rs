//! The steps that the sink takes only for a backup, by which [`add`](super::add) joins the row of stages.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::add::{Backup, KnownChunks, Previous, Resume, Reuse, Survivor, preview};
use super::ingest::Ingester;
use super::input::Unread;
use super::pending::PendingEntry;
use super::sink::ArchiveSink;
use crate::Result;
use crate::flow::{Item, Source, Want};
use crate::format::Entry;
use crate::metadata::EntryKind;
use crate::read::ArchiveSource;
use crate::report::Reporter;

impl ArchiveSink<'_> {
    /// Has the snapshot be a backup, which follows `previous` or else is the first.
    pub fn make_backup(&mut self, backup: Backup, previous: Option<Previous>) {
        self.encoder().indexes_all = true;
        if let Some(previous) = &previous {
            self.notes().bounds = previous.bounds.clone();
            self.notes().holds_top = previous.holds_top;
        }
        self.backup = Some(backup);
        self.previous = previous;
    }

    /// Has blocks be taken from a first backup that did not finish.
    pub fn resume(&mut self, resume: Resume) {
        self.ingester.dedup.known = KnownChunks::Unfinished(resume);
    }

    /// Reads the index of the archive that is added to, which ends at `end`, and completes it.
    pub fn load_index(&mut self, end: u64) -> Result<()> {
        let Ingester { dedup, pool, .. } = &mut self.ingester;
        if let Some(previous) = &self.previous
            && self.dedup
            && matches!(dedup.known, KnownChunks::None)
        {
            let encoder = &mut dedup.grouper.encoder;
            dedup.known = KnownChunks::of_archive(&previous.old, end, pool, encoder)?;
        }
        Ok(())
    }

    pub fn previous(&mut self) -> Option<&mut Previous> {
        self.previous.as_mut()
    }

    /// When a snapshot is being added, drops the old entries at and below `names`. Returns those of
    /// the names that had any.
    pub fn replace(&mut self, names: Vec<Vec<u8>>) -> Result<HashSet<Vec<u8>>> {
        match &mut self.previous {
            Some(previous) => previous.replace(names, &mut self.ingester.dedup.grouper.encoder),
            None => Ok(HashSet::new()),
        }
    }

    /// Drops the old entries at and below those of `items` that no walk has announced.
    pub(super) fn replace_namesakes(&mut self, items: &[Item]) -> Result<()> {
        let Some(previous) = &self.previous else { return Ok(()) };
        let new_roots: Vec<&Item> =
            items.iter().filter(|item| !previous.is_replaced(&item.name)).collect();
        let mut known = self.replace(new_roots.iter().map(|item| item.name.clone()).collect())?;

        for folder in new_roots.iter().filter(|item| item.kind == EntryKind::Directory) {
            known.remove(&folder.name);
        }
        if let Some(previous) = &self.previous
            && !known.is_empty()
        {
            previous.warn_of_lost_folders(known)?;
        }
        Ok(())
    }

    /// Finds the old entries of the batch, and takes out of `unread` the files that have their stamps.
    pub(super) fn set_stamped_aside(&mut self, unread: &mut Vec<Unread>) -> Result<Vec<Unread>> {
        let (Some(previous), Some(backup)) = (&mut self.previous, &self.backup) else {
            return Ok(Vec::new());
        };
        let entries = &mut self.gathered.entries;
        if !self.is_carrying_over {
            previous.find_namesakes(entries.as_mut_slice())?;
        }
        if backup.options.reread || previous.old.verifies {
            return Ok(Vec::new());
        }

        let has_old_stamp = |file: &mut Unread| {
            let PendingEntry { stamp, namesake, .. } = &entries[file.entry];
            stamp.is_some() && namesake.as_ref().is_some_and(|old| old.stamp == *stamp)
        };
        Ok(unread.extract_if(.., has_old_stamp).collect())
    }

    /// Takes out of `unread` the files that a backup need not read, and gives them their contents.
    pub(super) fn take_known(&mut self, unread: &mut Vec<Unread>) {
        let Some(Backup { options, .. }) = &self.backup else { return };
        let entries = &mut self.gathered.entries;

        if let Some(previous) = &self.previous
            && !self.is_carrying_over
        {
            let copies = self.links.copies(entries);
            let Ingester { dedup, options: chunking, .. } = &mut self.ingester;
            let mut reuse = Reuse { chunking: *chunking, options, previous, dedup };
            reuse.take_known(unread, entries, &copies);
        }
        if options.dry_run {
            // What fails goes the usual way, to be named.
            unread.retain(|file| preview(&mut entries[file.entry], &file.input).is_err());
        }
    }

    /// Counts the new entries of a backup, and has them take the place of the old ones.
    pub(super) fn note(&mut self, entries: &mut [PendingEntry]) {
        let Some(backup) = self.backup.as_mut().filter(|_| !self.is_carrying_over) else { return };
        for pending in entries {
            if let Some(previous) = &mut self.previous {
                previous.note(pending, &mut self.ingester.dedup.grouper.encoder);
            }
            let namesake = pending.namesake.take();
            if !pending.is_left_out {
                backup.count(&pending.entry, namesake.as_ref().map(|old| old.entry()));
            }
        }
    }

    /// Adds the entries of the snapshot before that stay, from the catalogs that do not. Returns their number.
    pub(super) fn carry_over(&mut self) -> Result<usize> {
        if self.previous.is_none() {
            return Ok(0);
        }
        self.store_contents()?;
        let mut entries = std::mem::take(&mut self.gathered.entries);
        self.note(entries.as_mut_slice());
        self.gathered.entries = entries;
        self.is_carrying_over = true;

        let (Some(previous), Some(backup)) = (&mut self.previous, &mut self.backup) else {
            return Ok(0);
        };
        let encoder = &mut self.ingester.dedup.grouper.encoder;
        let survivors = previous.survivors(&mut backup.changes, encoder)?;
        let count = survivors.len();
        let mut relinked = HashMap::new();
        for Survivor { pending, is_relinked } in survivors {
            if is_relinked && !self.dedup {
                relinked.insert(pending.entry.name.clone(), pending.entry);
            } else {
                self.add_stored(pending)?;
            }
        }
        self.store_again(relinked)?;
        Ok(count)
    }

    /// Stores the content of old entries a second time, for the changed `entries` of the same names.
    fn store_again(&mut self, mut entries: HashMap<Vec<u8>, Entry>) -> Result<()> {
        let Some(previous) = &self.previous else { return Ok(()) };
        if entries.is_empty() {
            return Ok(());
        }
        let old = Arc::clone(&previous.old);
        let mut source = ArchiveSource::shown(&old.archive)?;

        source.start(Want::Contents)?;
        // What is wrong with its catalogs or its end has been dealt with already.
        while let Some(batch) = source.next_batch(&Reporter::silent())? {
            for item in batch.items {
                if let Some(Entry { kind, target, .. }) = entries.remove(&item.name) {
                    self.add_item(Item { kind, target, ..item }, &*batch.contents)?;
                }
            }
        }
        Ok(())
    }
}
