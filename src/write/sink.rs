//! The sink: it takes items into the first stage, and says when a catalog and a snapshot end.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::add::{Backup, KnownChunks, Previous, Resume, Reuse, Survivor, preview};
use super::chunk::ChunkOptions;
use super::dedup::Deduplicator;
use super::encode::{Encoder, NewCatalog};
use super::frame::Framer;
use super::gather::Gathered;
use super::group::{Grouper, Solid};
use super::ingest::Ingester;
use super::input::{Input, Streamed};
use super::latest::LatestEntries;
use super::links::{LinkContent, Links};
use super::options::CreateOptions;
use super::order;
use super::pending::{self, EntryIndex, MAX_CATALOG_METADATA, PendingEntry};
use crate::flow::{Contents, Demands, Item, Location, Opened, Sink, Source, Want};
use crate::format::{Entry, Notes, limits};
use crate::metadata::EntryKind;
use crate::pool::Pool;
use crate::read::ArchiveSource;
use crate::report::Reporter;
use crate::select::Selector;
use crate::{ChangeCounts, Error, Result, Settings, os};

/// Content that cannot wait where it is, and is smaller than this, waits in memory to be sorted.
/// Any other is stored at once.
pub const MAX_BUFFERED: u64 = 16 << 20;

/// What is known of an archive once it is written.
#[derive(Default)]
pub struct Written {
    pub len: u64,
    /// See [`Report::recompressible`](crate::Report::recompressible).
    pub recompressible: u64,
    pub changes: ChangeCounts,
    /// Present if a snapshot was added.
    pub previous: Option<Previous>,
}

pub struct ArchiveSink<'a> {
    gathered: Gathered,
    links: Links,
    ingester: Ingester<'a>,
    /// Present while a source is coming in that may repeat names.
    latest: Option<LatestEntries>,
    backup: Option<Backup>,
    /// Present when a snapshot is being added to others.
    previous: Option<Previous>,
    /// Whether the new entries are all in, so that those that come now are carried over.
    is_carrying_over: bool,
    /// Without it, a catalog must not name the blocks of an earlier one for anything new.
    dedup: bool,
    reporter: Arc<Reporter>,
}

impl<'a> ArchiveSink<'a> {
    pub fn new(
        framer: Framer<'a>,
        options: &CreateOptions,
        settings: &Settings,
        reporter: &Arc<Reporter>,
    ) -> Result<ArchiveSink<'a>> {
        let fit = options.fit(settings)?;
        let policy = options.level.policy();
        let pool = Arc::new(Pool::new(fit.threads));
        let selector = Selector { policy, forced: options.codec };
        let solid = if options.no_solid { Solid::No } else { Solid::Yes };
        let chunk_options = ChunkOptions {
            mmap: settings.mmap,
            dedup: !options.no_dedup && !framer.forbids_dedup(),
            policy,
            expansion: fit.expansion,
            max_chunk: fit.block_size,
        };

        let encoder =
            Encoder::new(framer, selector, fit.block_size, pool.clone(), reporter.clone());
        let grouper = Grouper::new(encoder, fit.block_size, solid);
        let deduplicator = Deduplicator::new(grouper, chunk_options, reporter.clone());
        Ok(ArchiveSink {
            gathered: Gathered::new(policy.batch_size),
            links: Links::default(),
            ingester: Ingester::new(deduplicator, chunk_options, pool),
            latest: None,
            backup: None,
            previous: None,
            is_carrying_over: false,
            dedup: chunk_options.dedup,
            reporter: reporter.clone(),
        })
    }

    /// Whether it can take a source that repeats names. The entries of such a source follow all its
    /// blocks, in however many catalogs, which an archive without dedup does not allow.
    #[cfg(feature = "convert")]
    pub fn takes_repeated_names(&self) -> bool {
        self.dedup
    }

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

    /// Those of the snapshot in the making.
    pub fn notes(&mut self) -> &mut Notes {
        &mut self.encoder().notes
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

    /// Has the snapshot say that symbolic links were followed for it.
    pub fn note_links_followed(&mut self) {
        self.notes().links_followed = true;
    }

    /// Has a backup say that a folder was added as `.`, so that what is new in it can be told.
    pub fn note_top(&mut self) {
        if self.backup.is_some() {
            self.notes().holds_top = true;
        }
    }

    /// Comes before the first item of `source`.
    pub fn begin_source(&mut self, source: &dyn Source) -> Result<()> {
        if source.repeats_names() {
            self.end_batch()?;
            self.latest = Some(LatestEntries::default());
        }
        Ok(())
    }

    /// Comes after the last item of a source.
    pub fn end_source(&mut self) -> Result<()> {
        if self.latest.is_some() {
            self.end_batch()?;
        }
        for entry in self.latest.take().into_iter().flat_map(LatestEntries::into_entries) {
            self.add_stored(PendingEntry::new(entry))?;
        }
        Ok(())
    }

    /// Writes all that is left of the snapshot, and its commit. Another snapshot may follow.
    /// Returns the archive's length.
    pub fn commit(&mut self) -> Result<u64> {
        let has_survivors = self.carry_over()? > 0;
        self.end_batch()?;
        // Catalogs may have been held back for one batch.
        self.ingester.dedup.end_batch(Vec::new())?;
        self.links = Links::default();
        self.is_carrying_over = false;

        if let Some(backup) = &self.backup {
            backup.put_notes(&mut self.ingester.dedup.grouper.encoder.notes);
        }
        let untouched = self.previous.as_mut().map(Previous::end_snapshot).unwrap_or_default();
        if let Some(previous) = &self.previous {
            previous.old.check_reads()?;
            if previous.links_followed && (has_survivors || !untouched.is_empty()) {
                self.note_links_followed();
            }
        }
        self.encoder().commit(untouched)
    }

    /// Commits the last snapshot.
    pub fn finish(mut self) -> Result<Written> {
        let len = self.commit()?;
        let is_dry_run = self.backup.as_ref().is_some_and(|backup| backup.options.dry_run);
        Ok(Written {
            len: if is_dry_run { 0 } else { len },
            changes: self.backup.map(|backup| backup.changes).unwrap_or_default(),
            recompressible: self.ingester.dedup.recompressible,
            previous: self.previous,
        })
    }

    /// Gives every block an index, as a backup does.
    pub fn index_all_blocks(&mut self) {
        self.encoder().indexes_all = true;
    }

    pub fn framer(&mut self) -> &mut Framer<'a> {
        &mut self.encoder().framer
    }

    fn encoder(&mut self) -> &mut Encoder<'a> {
        &mut self.ingester.dedup.grouper.encoder
    }

    /// Drops the old entries at and below those of `items` that no walk has announced.
    fn replace_namesakes(&mut self, items: &[Item]) -> Result<()> {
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

    fn add_item(&mut self, mut item: Item, contents: &dyn Contents) -> Result<()> {
        let is_fit = self.check(&mut item);
        let index = self.gathered.add(PendingEntry::new(entry_of(&item)));
        self.gathered.entries[index].is_left_out = !is_fit;
        self.gathered.entries[index].stamp = item.stamp;

        let has_own_content = match item.kind {
            EntryKind::File => {
                self.expect_links(&item, index);
                is_fit && item.has_content()
            }
            // Among repeated names, it is known only at the end which file a link stands for.
            EntryKind::HardLink => is_fit && self.latest.is_none() && self.link(&item, index),
            _ => false,
        };
        if has_own_content {
            self.add_content(item, index, contents)?;
        }

        if self.gathered.is_full() { self.end_batch() } else { Ok(()) }
    }

    /// Whether `item` can be stored. It may lose its attributes for that.
    fn check(&self, item: &mut Item) -> bool {
        if let Err(error) = pending::check_item(item) {
            self.reporter.failure(item.path(), "left out", &error);
            return false;
        }
        if let Err(error) = pending::check_xattrs(&item.metadata.xattrs) {
            self.reporter.failure(item.path(), "stored without attributes", &error);
            item.metadata.xattrs.clear();
        }
        true
    }

    fn expect_links(&mut self, file: &Item, index: EntryIndex) {
        match &file.location {
            _ if self.latest.is_some() => {}
            Location::Disk(on_disk) if on_disk.stat.links <= 1 => {}
            Location::Disk(on_disk) => {
                self.gathered.entries[index].has_other_names = true;
                self.links.add_file(&file.name, index, on_disk.stat.links - 1)
            }
            // An archive does not tell which of its files have further names.
            _ => self.links.add_file(&file.name, index, 0),
        }
    }

    /// Returns whether the link's own content must be read.
    fn link(&mut self, link: &Item, index: EntryIndex) -> bool {
        let on_disk = match &link.location {
            Location::Disk(on_disk) => Some(&**on_disk),
            _ => None,
        };
        match self.links.add_link(index, on_disk, &mut self.gathered.entries) {
            LinkContent::Own => true,
            LinkContent::Copied { extents } => {
                self.gathered.count_extents(extents);
                self.count_xattrs_ahead(link);
                false
            }
        }
    }

    /// A file's attributes show only when it is read, and may then call for a second catalog. Without
    /// dedup that one could not name the blocks before the first, so they are looked at early.
    fn count_xattrs_ahead(&mut self, item: &Item) {
        if !self.dedup
            && let Location::Disk(file) = &item.location
            && let Ok(xattrs) = os::xattrs_of_path(&file.path, file.follow)
        {
            self.gathered.count_metadata(pending::xattrs_size(&xattrs));
        }
    }

    fn add_content(
        &mut self,
        item: Item,
        index: EntryIndex,
        contents: &dyn Contents,
    ) -> Result<()> {
        self.count_xattrs_ahead(&item);
        let stored = match item.location {
            Location::Disk(file) => {
                if let Some(backup) = &self.backup {
                    self.gathered.entries[index].stamp = backup.stamp_for(&file.stat);
                }
                self.gathered.add_input(index, Input::Disk(file));
                return Ok(());
            }
            Location::Batch(_) => {
                contents.open(&item).and_then(|opened| self.add_opened(opened, index))
            }
            Location::Nowhere => {
                Err(Error::invalid("it is a hard link to nothing before it").confined())
            }
        };

        let pending = &mut self.gathered.entries[index];
        match stored {
            Err(error) if error.is_confined() => {
                self.reporter.failure(pending.entry.path(), "left out", &error);
                pending.is_left_out = true;
                Ok(())
            }
            other => other,
        }
    }

    /// Takes content that can be read only now.
    fn add_opened(&mut self, opened: Opened, index: EntryIndex) -> Result<()> {
        let Opened { layout, xattrs, data } = opened;
        self.gathered.count_metadata(pending::xattrs_size(&xattrs));
        let entry = &mut self.gathered.entries[index].entry;
        entry.metadata.xattrs.extend(xattrs);

        let size = layout.as_ref().map_or(0, |layout| layout.size);
        limits::FILE_SIZE.check(size).map_err(Error::confined)?;
        let is_dense = layout.as_ref().is_some_and(|layout| layout.data_size() == size);
        let mut data = Streamed::new(data, layout);
        if is_dense && size < MAX_BUFFERED {
            self.gathered.add_input(index, Input::Memory(data.into_bytes()?));
            return Ok(());
        }

        self.reporter.observer().expect(size);
        self.ingester.store_stream(index, &mut data, &mut self.gathered.entries)?;
        self.gathered.count_content(self.gathered.entries[index].entry.content.size);
        Ok(())
    }

    /// Adds an entry whose content is in the archive already.
    fn add_stored(&mut self, pending: PendingEntry) -> Result<()> {
        let extents = pending.entry.content.extent_count();
        if !self.gathered.has_room_for_extents(extents) {
            self.end_batch()?;
        }
        self.gathered.count_extents(extents);
        self.gathered.add(pending);

        if self.gathered.is_full() { self.end_batch() } else { Ok(()) }
    }

    /// Stores the contents that wait.
    fn store_contents(&mut self) -> Result<()> {
        let entries = &mut self.gathered.entries;
        let mut unread = std::mem::take(&mut self.gathered.unread);
        if self.latest.is_some() {
            // Names are in no order here, and neighbours in a folder belong together.
            unread.sort_by(|a, b| {
                order::by_name(&entries[a.entry].entry.name, &entries[b.entry].entry.name)
            });
        }
        order::sort_for_blocks(&mut unread, entries);

        if let Some(Backup { options, .. }) = &self.backup {
            if let Some(previous) = &mut self.previous
                && !self.is_carrying_over
            {
                previous.find_namesakes(entries.as_mut_slice())?;
                let copies = self.links.copies(entries);
                let Ingester { dedup, options: chunking, .. } = &mut self.ingester;
                let mut reuse = Reuse { chunking: *chunking, options, previous, dedup };
                reuse.take_known(&mut unread, entries, &copies);
            }
            if options.dry_run {
                // What fails goes the usual way, to be named.
                unread.retain(|file| preview(&mut entries[file.entry], &file.input).is_err());
            }
        }
        self.ingester.store_all(unread, entries)?;

        let second_tries = self.links.replace_failed_holders(entries);
        if !second_tries.is_empty() {
            self.ingester.store_all(second_tries, entries)?;
        }
        self.links.copy_contents(entries, &self.reporter);
        self.links.end_catalog(entries, self.dedup);
        Ok(())
    }

    /// Stores all contents, and passes their entries on.
    fn end_batch(&mut self) -> Result<()> {
        self.store_contents()?;
        self.ingester.dedup.start_catalog();
        let entries = self.gathered.take();

        let Some(latest) = &mut self.latest else { return self.queue_catalog(entries) };
        for mut pending in entries {
            if let Some(previous) = &mut self.previous
                && pending.is_left_out
            {
                previous.note(&pending, &mut self.ingester.dedup.grouper.encoder);
            }
            pending.namesake = None;
            latest.add(pending, &self.reporter);
        }
        Ok(())
    }

    /// Closes the open blocks, and queues the catalog of `entries` behind them.
    fn queue_catalog(&mut self, mut entries: Vec<PendingEntry>) -> Result<()> {
        self.ingester.dedup.grouper.close_all()?;
        if self.backup.is_some() {
            entries.sort_by(|a, b| order::in_catalog(&a.entry, &b.entry));
            self.note(&mut entries);
        }
        entries.retain(|pending| !pending.is_left_out);

        let mut catalogs = Vec::new();
        let mut catalog =
            NewCatalog { entries: Vec::with_capacity(entries.len()), stamps: Vec::new() };
        let mut size = 0;
        let mut extents = 0;
        for PendingEntry { entry, stamp, .. } in entries {
            self.reporter.entry(entry.path(), entry.content.size);

            // Attributes and extents are known only once a file is read, so they can overfill a catalog.
            size += pending::metadata_size(&entry);
            extents += entry.content.extent_count();
            if size > MAX_CATALOG_METADATA || extents > limits::EXTENTS.max {
                catalogs.push(std::mem::take(&mut catalog));
                size = pending::metadata_size(&entry);
                extents = entry.content.extent_count();
            }

            catalog.entries.push(entry);
            catalog.stamps.push(stamp);
        }
        catalogs.push(catalog);
        self.ingester.dedup.end_batch(catalogs)
    }

    /// Counts the new entries of a backup, and has them take the place of the old ones.
    fn note(&mut self, entries: &mut [PendingEntry]) {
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
    fn carry_over(&mut self) -> Result<usize> {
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

impl Sink for ArchiveSink<'_> {
    fn demands(&self) -> Demands {
        Demands { own_progress: true, ..Demands::default() }
    }

    fn put(&mut self, items: Vec<Item>, contents: &dyn Contents, _: &Reporter) -> Result<()> {
        self.replace_namesakes(&items)?;

        let is_opened = |item: &&Item| item.kind == EntryKind::File && item.has_content();
        contents.announce(&items.iter().filter(is_opened).collect::<Vec<_>>());

        for item in items {
            self.add_item(item, contents)?;
        }
        Ok(())
    }
}

/// The entry for `item`, still without content.
fn entry_of(item: &Item) -> Entry {
    let mut entry = Entry::new(item.name.clone(), item.kind, item.metadata.clone());
    if item.kind.has_target() {
        entry.target = item.target.clone();
    }
    if item.kind.is_device() {
        entry.device = item.device;
    }
    entry
}
