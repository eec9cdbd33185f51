//! Checking every byte of an archive that reading one snapshot has not.

use std::collections::{HashMap, HashSet};

use super::archive::Archive;
use super::blocks::Blocks;
use super::contents;
use super::history::History;
use super::identity::Identities;
use super::pipe::PipeSource;
use super::repair::assess;
use super::scan::{Scan, Seen};
use super::source::ArchiveSource;
use crate::error::{About, ensure, survivable};
use crate::flow::{Piece, Receiver, Worker};
use crate::format::{Catalog, Content, Entry, NameBounds, RecordHead};
use crate::metadata::EntryKind;
use crate::pool::in_runs;
use crate::report::Reporter;
use crate::{Error, Result, Severity};

/// Records that wait for a catalog are checked once there are so many.
const MAX_WAITING: usize = 1 << 16;

/// Whose entries the catalogs that are still to be checked hold.
enum Rest {
    OtherSnapshots,
    /// Those at these offsets are of the snapshot that is shown, and their entries count.
    Partly(HashSet<u64>),
    /// There is no telling, so all count.
    Unknown,
}

pub struct Audit<'a> {
    archive: &'a Archive,
    blocks: Blocks<'a>,
    /// Whether contents are decoded, or only the stored bytes checked.
    decodes: bool,
    /// The offsets of the catalogs all of whose entries have been read and reported.
    read_catalogs: HashSet<u64>,
    rest: Rest,
    identities: Identities,
    /// Of the contents that have been read, which other snapshots mostly repeat. `None` until needed.
    read_contents: Option<HashSet<u64>>,
    /// The records since the last catalog.
    waiting: Vec<RecordHead>,
    /// Of the catalogs that have been read, by their offsets.
    bounds: HashMap<u64, NameBounds>,
}

impl<'a> Audit<'a> {
    fn new(archive: &'a Archive, blocks: Blocks<'a>, read: Vec<u64>, rest: Rest) -> Audit<'a> {
        Audit {
            archive,
            blocks,
            decodes: true,
            read_catalogs: HashSet::from_iter(read),
            rest,
            identities: Identities::default(),
            read_contents: None,
            waiting: Vec::new(),
            bounds: HashMap::new(),
        }
    }

    /// The source of the snapshot that is shown, for a job to read before [`Audit::after_snapshot`].
    /// `None` if damage hides it, which an audit of everything will then name.
    pub fn shown_snapshot(archive: &'a Archive) -> Result<Option<ArchiveSource<'a>>> {
        let offsets = survivable(archive.catalog_offsets())?.ok();
        Ok(offsets.map(|offsets| ArchiveSource::new(archive, offsets.to_vec())))
    }

    pub fn after_snapshot(archive: &'a Archive, source: ArchiveSource<'a>) -> Audit<'a> {
        let audit = Audit::new(archive, source.blocks, source.catalogs, Rest::OtherSnapshots);
        Audit { bounds: source.bounds, ..audit }
    }

    /// Other processes have read the files of the snapshot that is shown, and told of any damage there.
    pub fn after_shares(archive: &'a Archive) -> Result<Audit<'a>> {
        let offsets = archive.catalog_offsets()?;
        let blocks = Blocks::new(&archive.records);
        for &offset in offsets {
            let Ok(catalog) = survivable(archive.catalog(offset))? else { continue };
            for span in catalog.entries.iter().flat_map(|entry| entry.content.spans()) {
                blocks.set_verdict(catalog.block(span.block).offset, Ok(()));
            }
        }
        Ok(Audit::new(archive, blocks, offsets.to_vec(), Rest::OtherSnapshots))
    }

    pub fn after_pipe(archive: &'a Archive, source: PipeSource<'a>) -> Audit<'a> {
        Audit::new(archive, source.blocks, source.catalogs, Rest::Unknown)
    }

    pub fn of_everything(archive: &'a Archive) -> Audit<'a> {
        Audit::new(archive, Blocks::new(&archive.records), Vec::new(), Rest::Unknown)
    }

    /// An audit that decodes no block, and needs no password.
    pub fn of_stored_bytes(archive: &'a Archive) -> Result<Audit<'a>> {
        let mut audit = Audit::of_everything(archive);
        audit.decodes = false;
        if audit.can_read_catalogs()
            && !archive.can_stream()
            && let Ok(offsets) = survivable(archive.catalog_offsets())?
        {
            audit.rest = Rest::Partly(offsets.iter().copied().collect());
        }
        Ok(audit)
    }

    /// Without the header there is no telling whether the rest is encrypted.
    fn can_read_catalogs(&self) -> bool {
        let records = &self.archive.records;
        records.check_header().is_ok() && records.cipher().is_ok()
    }

    /// Goes through all records. After damage in a file, it returns whether `repair` can mend that.
    pub fn run(mut self, reporter: &Reporter) -> Result<Option<bool>> {
        let records = &*self.archive.records;
        if !self.decodes {
            reporter.observer().expect(records.store.len().unwrap_or(0));
        }

        let mut scan = Scan::new(records);
        while let Some(seen) = scan.next()? {
            match seen {
                Seen::Catalog(head) if self.can_read_catalogs() => {
                    self.catalog(head.offset, reporter)?
                }
                Seen::Block(head) | Seen::Catalog(head) | Seen::Other(head) => {
                    self.waiting.push(head)
                }
                Seen::Damage(damage) => self.report(&damage, reporter),
                Seen::Commit => {}
            }
            if self.waiting.len() >= MAX_WAITING {
                self.check_waiting(reporter)?;
            }
        }
        self.check_waiting(reporter)?;

        let mut damage = self.blocks.damage();
        damage.extend(records.store.faults().into_iter().map(Error::damaged));
        if reporter.severity() < Severity::Damage && self.can_read_catalogs() {
            damage.extend(survivable(self.check_notes(&scan.history))?.err());
        }
        damage.extend(scan.history.tail());
        if let Some(name) = &self.archive.snapshot {
            damage.extend(survivable(name.find(&scan.history, records))?.err());
        }
        for damage in damage {
            self.report(&damage, reporter);
        }
        // Whatever the records are like, a header that no reader takes is damage.
        if let Err(damage) = records.check_header()
            && reporter.severity() < Severity::Damage
        {
            self.report(&damage, reporter);
        }

        // A pipe's blocks may be gone by now.
        if reporter.severity() < Severity::Damage
            || records.store.is_pipe()
            || records.is_salvaged()
        {
            return Ok(None);
        }
        assess(records, reporter).map(Some).about(&records.name)
    }

    /// A volume may be from another archive. And bounds that lie would hide entries from whoever asks for
    /// them by name.
    fn check_notes(&self, history: &History) -> Result<()> {
        if self.archive.records.store.is_pipe() {
            return Ok(());
        }
        for snapshot in &history.commits {
            let notes = self.archive.notes_of(snapshot)?;
            for (&offset, &crc) in &notes.follows {
                self.archive.records.check_is_followed(offset, crc)?;
            }
            for (offset, bounds) in notes.bounds {
                let is_right = self.bounds.get(&offset).is_none_or(|found| *found == bounds);
                ensure!(is_right, "its notes are wrong about the catalog at offset {offset}");
            }
        }
        Ok(())
    }

    fn report(&self, damage: &Error, reporter: &Reporter) {
        reporter.notice(Severity::Damage, self.archive.name(), damage.message());
    }

    /// Checks the stored bytes of the waiting records, unless decoding them has done so.
    fn check_waiting(&mut self, reporter: &Reporter) -> Result<()> {
        let records = &*self.archive.records;
        let mut heads = std::mem::take(&mut self.waiting);
        heads.retain(|head| self.blocks.verdict(head.offset).is_none());

        let largest = heads.iter().map(|head| head.len).max().unwrap_or(0);
        let threads = records.settings.threads_within(0, largest.into());
        let is_streaming = !self.decodes && matches!(self.rest, Rest::Unknown);
        in_runs(threads, &heads, 1, |heads| {
            let head = &heads[0];
            if let Err(damage) = survivable(records.check(head))? {
                self.blocks.set_verdict(head.offset, Err(damage));
            }
            if !self.decodes {
                reporter.observer().advance(head.len.into());
            }
            if is_streaming {
                records.release(head);
            }
            Ok(())
        })
    }

    fn catalog(&mut self, offset: u64, reporter: &Reporter) -> Result<()> {
        if self.read_catalogs.contains(&offset) {
            return self.check_waiting(reporter);
        }
        let catalog = match survivable(self.archive.catalog(offset))? {
            Ok(catalog) => catalog,
            Err(damage) => {
                self.report(&damage, reporter);
                return self.check_waiting(reporter);
            }
        };

        self.bounds.insert(offset, NameBounds::of(&catalog.entries));

        let mut unread = Vec::new();
        let mut others = Vec::new();
        for entry in &catalog.entries {
            if self.decodes && entry.kind.has_content() && self.is_unread(&catalog, entry)? {
                unread.push(entry);
            } else {
                others.push(entry);
            }
        }

        let counts = match &self.rest {
            Rest::OtherSnapshots => false,
            Rest::Partly(shown) => shown.contains(&offset),
            Rest::Unknown => true,
        };
        let judge = Judge { entries: &unread, counts, reporter };
        let files: Vec<&Content> = unread.iter().map(|entry| &entry.content).collect();
        contents::deliver(&self.blocks, &catalog, &files, usize::MAX, &judge)?;

        self.check_waiting(reporter)?;
        for entry in others {
            judge.conclude(entry, self.known_damage(&catalog, entry));
        }
        Ok(())
    }

    /// Whether no entry so far had the content of `entry`.
    fn is_unread(&mut self, catalog: &Catalog, entry: &Entry) -> Result<bool> {
        let read_contents = match self.read_contents.take() {
            Some(known) => known,
            None => self.contents_of_read_catalogs()?,
        };
        let identity = self.identities.of_content(catalog, &entry.content);
        Ok(self.read_contents.insert(read_contents).insert(identity))
    }

    fn contents_of_read_catalogs(&self) -> Result<HashSet<u64>> {
        let mut contents = HashSet::new();
        for &offset in &self.read_catalogs {
            let Ok(catalog) = survivable(self.archive.catalog(offset))? else { continue };
            for entry in &catalog.entries {
                contents.insert(self.identities.of_content(&catalog, &entry.content));
            }
        }
        Ok(contents)
    }

    fn known_damage(&self, catalog: &Catalog, entry: &Entry) -> Result<()> {
        for span in entry.content.spans() {
            self.blocks.verdict(catalog.block(span.block).offset).transpose()?;
        }
        Ok(())
    }
}

/// Takes contents for their verdicts alone.
#[derive(Clone, Copy)]
struct Judge<'a> {
    entries: &'a [&'a Entry],
    /// Whether they are of the snapshot that is shown.
    counts: bool,
    reporter: &'a Reporter,
}

impl Judge<'_> {
    fn conclude(&self, entry: &Entry, verdict: Result<()>) {
        let size = if entry.kind == EntryKind::File { entry.content.size } else { 0 };
        match verdict {
            Ok(()) if self.counts => self.reporter.entry(entry.path(), size),
            Ok(()) => {}
            Err(error) if self.counts => self.reporter.failure(entry.path(), "affected", &error),
            Err(error) => {
                self.reporter.failure(entry.path(), "affected in another snapshot", &error)
            }
        }
    }
}

impl Receiver for Judge<'_> {
    fn worker(&self) -> Box<dyn Worker + '_> {
        Box::new(*self)
    }
}

impl Worker for Judge<'_> {
    fn part(&mut self, _place: usize, pieces: &[Piece]) -> Result<()> {
        self.reporter.observer().advance(Piece::total_len(pieces));
        Ok(())
    }

    fn end(&mut self, place: usize, verdict: Result<u64>) -> Result<()> {
        self.conclude(self.entries[place], verdict.map(drop));
        Ok(())
    }
}
