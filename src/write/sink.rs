//! The sink: it takes items into the first stage, and says when a catalog and a snapshot end.

use std::sync::Arc;

use super::add::{Backup, Previous};
use super::chunk::ChunkOptions;
use super::dedup::Deduplicator;
use super::encode::{Encoder, NewCatalog};
use super::frame::Framer;
use super::gather::Gathered;
use super::group::{Grouper, Solid};
use super::ingest::Ingester;
use super::input::{Input, Streamed, Unread};
use super::latest::LatestEntries;
use super::links::{LinkContent, Links};
use super::options::CreateOptions;
use super::order;
use super::pending::{self, EntryIndex, MAX_CATALOG_METADATA, PendingEntry};
use crate::flow::{Contents, Demands, Item, Location, Opened, Sink, Source};
use crate::format::{Entry, Notes, limits};
use crate::metadata::EntryKind;
use crate::pool::Pool;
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
    pub(super) gathered: Gathered,
    pub(super) links: Links,
    pub(super) ingester: Ingester<'a>,
    /// Present while a source is coming in that may repeat names.
    latest: Option<LatestEntries>,
    pub(super) backup: Option<Backup>,
    /// Present when a snapshot is being added to others.
    pub(super) previous: Option<Previous>,
    /// Whether the new entries are all in, so that those that come now are carried over.
    pub(super) is_carrying_over: bool,
    /// Without it, a catalog must not name the blocks of an earlier one for anything new.
    pub(super) dedup: bool,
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

    /// Those of the snapshot in the making.
    pub fn notes(&mut self) -> &mut Notes {
        &mut self.encoder().notes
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
        if let Some(previous) = &mut self.previous {
            previous.look_for_damage(&untouched, &mut self.ingester.dedup.grouper.encoder);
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

    pub(super) fn encoder(&mut self) -> &mut Encoder<'a> {
        &mut self.ingester.dedup.grouper.encoder
    }

    pub(super) fn add_item(&mut self, mut item: Item, contents: &dyn Contents) -> Result<()> {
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
    pub(super) fn add_stored(&mut self, pending: PendingEntry) -> Result<()> {
        let extents = pending.entry.content.extent_count();
        if !self.gathered.has_room_for_extents(extents) {
            self.end_batch()?;
        }
        self.gathered.count_extents(extents);
        self.gathered.add(pending);

        if self.gathered.is_full() { self.end_batch() } else { Ok(()) }
    }

    /// Stores the contents that wait.
    pub fn store_contents(&mut self) -> Result<()> {
        let mut unread = std::mem::take(&mut self.gathered.unread);
        // These come last, since looking the others up may show that a block is damaged.
        let stamped = self.set_stamped_aside(&mut unread)?;
        self.store_files(unread)?;
        self.store_files(stamped)?;

        let entries = &mut self.gathered.entries;
        let second_tries = self.links.replace_failed_holders(entries);
        if !second_tries.is_empty() {
            self.ingester.store_all(second_tries, entries)?;
        }
        self.links.copy_contents(entries, &self.reporter);
        self.links.end_catalog(entries, self.dedup);
        Ok(())
    }

    fn store_files(&mut self, mut files: Vec<Unread>) -> Result<()> {
        self.take_known(&mut files);
        if files.is_empty() {
            return Ok(());
        }

        let entries = &mut self.gathered.entries;
        if self.latest.is_some() {
            // Names are in no order here, and neighbours in a folder belong together.
            files.sort_by(|a, b| {
                order::by_name(&entries[a.entry].entry.name, &entries[b.entry].entry.name)
            });
        }
        order::sort_for_blocks(&mut files, entries);
        self.ingester.store_all(files, entries)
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
