//! The snapshot before the one that is being added, and what of it carries over.
//!
//! The new snapshot is that one with some names, the roots, replaced along with all below them. A
//! catalog that has no part in that is listed again as it is. The others are opened, and those of
//! their entries that stay go into new catalogs.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use super::old::OldEntry;
use super::stamps;
use crate::disk::Omissions;
use crate::flow::TakenNames;
use crate::format::index::Digest;
use crate::format::stamps::Stamp;
use crate::format::{Catalog, Entry};
use crate::metadata::EntryKind;
use crate::name::{bytes_path, lineage};
use crate::os::Stat;
use crate::report::Reporter;
use crate::write::encode::{Encoder, StoredCatalog};
use crate::write::options::CreateOptions;
use crate::write::order;
use crate::write::pending::PendingEntry;
use crate::{Archive, Error, ErrorKind, Result, Settings, Severity};

enum State {
    Untouched,
    /// With a stamp or none for each entry, or else none at all.
    Opened {
        catalog: Arc<Catalog>,
        stamps: Vec<Option<Stamp>>,
    },
    Damaged,
}

struct OldCatalog {
    stored: StoredCatalog,
    state: State,
}

/// An old entry that stays.
pub struct Survivor {
    pub pending: PendingEntry,
    /// Whether it was a hard link to a name that has gone, and so is not quite as it was.
    pub is_relinked: bool,
}

/// Names, each of which stands for all below it too. The empty one stands for everything.
#[derive(Default)]
struct Subtrees(HashSet<Vec<u8>>);

impl Subtrees {
    /// The outermost of them that `name` is at or below.
    fn above<'a>(&self, name: &'a [u8]) -> Option<&'a [u8]> {
        if self.0.is_empty() {
            return None;
        }
        std::iter::once(&[][..]).chain(lineage(name)).find(|part| self.0.contains(*part))
    }

    fn contains(&self, name: &[u8]) -> bool {
        self.above(name).is_some()
    }
}

pub struct Previous {
    archive: Arc<Archive>,
    name: PathBuf,
    catalogs: Vec<OldCatalog>,
    roots: Subtrees,
    /// The folders above the roots. An old file of such a name may have to give way.
    parents: HashSet<Vec<u8>>,
    /// What lies below a root and could not be read, so that its old entries stay.
    unseen: Subtrees,
    /// What lies below a root and was left out by a pattern, so that they do not.
    excluded: Subtrees,
    /// The old files below the roots, by name.
    files: HashMap<Vec<u8>, OldEntry>,
    /// Those that are in the new snapshot just as they were, so that old links can still name them.
    unchanged_targets: HashSet<Vec<u8>>,
    /// The names of the new entries.
    new_names: TakenNames,
    /// When the add began; `None` if it writes no stamps.
    began: Option<SystemTime>,
    /// Whether all is to be read and checked, and what is damaged to be replaced.
    verifies: bool,
    has_met_damage: bool,
    /// The first that the system gave for the archive.
    read_error: Option<Error>,
    /// Whether symbolic links were followed for it.
    pub links_followed: bool,
    memory: Option<u64>,
    reporter: Arc<Reporter>,
}

impl Previous {
    pub fn new(
        archive: Archive,
        name: &Path,
        options: &CreateOptions,
        settings: &Settings,
        reporter: &Arc<Reporter>,
    ) -> Result<Previous> {
        let mut previous = Previous {
            archive: Arc::new(archive),
            name: name.to_owned(),
            catalogs: Vec::new(),
            roots: Subtrees::default(),
            parents: HashSet::new(),
            unseen: Subtrees::default(),
            excluded: Subtrees::default(),
            files: HashMap::new(),
            unchanged_targets: HashSet::new(),
            new_names: TakenNames::default(),
            began: None,
            verifies: options.verify,
            has_met_damage: false,
            read_error: None,
            links_followed: false,
            memory: settings.memory,
            reporter: Arc::clone(reporter),
        };

        let notes = previous.or_without(previous.archive.notes()).unwrap_or_default();
        previous.links_followed = notes.links_followed;

        let mut stamp_offsets = HashMap::new();
        if options.reproducible.is_none() {
            previous.began = Some(SystemTime::now());
            stamp_offsets.extend(notes.stamps.iter().map(|place| (place.catalog, place.stamps)));
        }
        for &offset in previous.archive.catalog_offsets()? {
            let stored = StoredCatalog { offset, stamps: stamp_offsets.get(&offset).copied() };
            previous.catalogs.push(OldCatalog { stored, state: State::Untouched });
        }
        Ok(previous)
    }

    pub fn archive(&self) -> Arc<Archive> {
        Arc::clone(&self.archive)
    }

    /// Hears that something in the earlier snapshots is damaged.
    pub fn note_damage(&mut self) {
        self.has_met_damage = true;
    }

    pub fn has_met_damage(&self) -> bool {
        self.has_met_damage
    }

    /// Fails if the archive could not be read somewhere, since it is then no place for a backup.
    pub fn check_reads(&self) -> Result<()> {
        self.read_error.clone().map_or(Ok(()), Err)
    }

    /// The outcome of reading something that the add can do without, should it be damaged.
    pub fn or_without<T>(&mut self, read: Result<T>) -> Option<T> {
        match &read {
            Err(error) if error.kind() == ErrorKind::Damaged => self.note_damage(),
            Err(error) if error.kind() == ErrorKind::Io => {
                self.read_error.get_or_insert_with(|| error.clone());
            }
            _ => {}
        }
        read.ok()
    }

    /// Hears that the old content of the file `name` could not be read.
    pub fn note_unreadable(&mut self, name: &[u8], error: Error) {
        if error.kind() == ErrorKind::Damaged {
            let message = "damaged in the archive, and so stored afresh";
            self.reporter.notice(Severity::Warning, bytes_path(name), message);
        }
        self.or_without::<()>(Err(error));
    }

    /// The stamp to store for a file, if it is one that a later add can trust.
    pub fn stamp_for(&self, stat: &Stat) -> Option<Stamp> {
        let stamp = stamps::of(stat);
        // A file that claims to be empty may be one in /proc, and is always read.
        if stat.size > 0 && stamps::is_trustworthy(&stamp, self.began?) {
            Some(stamp)
        } else {
            None
        }
    }

    /// Whether `stat` shows that a file is still as `old` has it.
    pub fn is_stamped_as(&self, old: &OldEntry, stat: &Stat) -> bool {
        !self.verifies
            && old.stamp == Some(stamps::of(stat))
            && old.entry().content.size == stat.size
            && old.entry().metadata.mtime == stat.mtime
    }

    /// The old file of this name, if that is being replaced.
    pub fn file(&self, name: &[u8]) -> Option<&OldEntry> {
        self.files.get(name)
    }

    pub fn is_replaced(&self, name: &[u8]) -> bool {
        self.roots.contains(name)
    }

    /// Whether an old entry of this name stays, unless a new one is in its way.
    pub fn is_carried_over(&self, name: &[u8]) -> bool {
        // A root is walked even where the folder around it is not, so the nearest decides.
        for part in lineage(name).rev().chain([&[][..]]) {
            if self.unseen.0.contains(part) {
                return true;
            }
            if self.roots.0.contains(part) {
                return false;
            }
        }
        true
    }

    pub fn note_omissions(&mut self, omissions: Omissions) {
        self.unseen.0.extend(omissions.unseen);
        self.excluded.0.extend(omissions.excluded);
    }

    /// Hears how a new entry has fared.
    pub fn note(&mut self, pending: &PendingEntry) {
        if pending.is_left_out {
            self.unseen.0.insert(pending.entry.name.clone());
        } else {
            self.new_names.record(&pending.entry.name, pending.entry.kind);
        }
    }

    /// Hears that a file with several names is in the new snapshot just as it was.
    pub fn note_unchanged_target(&mut self, name: &[u8]) {
        self.unchanged_targets.insert(name.to_vec());
    }

    /// Makes roots of `names`, and returns those of them that it has entries for.
    pub fn replace(
        &mut self,
        names: Vec<Vec<u8>>,
        encoder: &mut Encoder,
    ) -> Result<HashSet<Vec<u8>>> {
        let mut known = HashSet::new();
        if names.is_empty() {
            return Ok(known);
        }
        for name in &names {
            self.parents.extend(lineage(name).rev().skip(1).map(<[u8]>::to_vec));
            self.roots.0.insert(name.clone());
        }

        let mut follows_change = false;
        for at in 0..self.catalogs.len() {
            let Some(catalog) = self.read_catalog(at)? else {
                follows_change = true;
                continue;
            };
            if matches!(self.catalogs[at].state, State::Untouched) {
                if !self.is_touched(&catalog, &names, follows_change) {
                    continue;
                }
                self.open(at, catalog, encoder)?;
            }
            follows_change = true;
            self.list_replaced(at, &mut known);
        }
        Ok(known)
    }

    /// Names those of `files`, which have just become roots, that were folders.
    pub fn warn_of_lost_folders(&self, mut files: HashSet<Vec<u8>>) {
        for old in &self.catalogs {
            let State::Opened { catalog, .. } = &old.state else { continue };
            for entry in &catalog.entries {
                let folders = lineage(&entry.name)
                    .rev()
                    .skip(usize::from(entry.kind != EntryKind::Directory));
                for folder in folders {
                    if files.remove(folder) {
                        let message = "this was a folder, of which the new snapshot has nothing";
                        self.reporter.notice(Severity::Warning, bytes_path(folder), message);
                    }
                }
            }
        }
    }

    /// `None` for one that is damaged, if the add is to go on in spite of that.
    fn read_catalog(&mut self, at: usize) -> Result<Option<Arc<Catalog>>> {
        let old = &self.catalogs[at];
        let read = match &old.state {
            State::Untouched => self.archive.catalog(old.stored.offset),
            State::Opened { catalog, .. } => return Ok(Some(Arc::clone(catalog))),
            State::Damaged => return Ok(None),
        };
        let error = match read {
            Err(error) if error.kind() == ErrorKind::Damaged => error,
            other => return other.map(Some),
        };

        let cause = error.message();
        if !self.verifies {
            let advice = "repair may mend it, and add --verify goes on without it";
            return Err(Error::damaged(format_args!("{cause}; {advice}")).about(&self.name));
        }
        let outcome = "of what it listed, the new snapshot has only what is added now";
        self.reporter.notice(Severity::Damage, &self.name, format_args!("{cause}; {outcome}"));
        self.catalogs[at].state = State::Damaged;
        self.note_damage();
        Ok(None)
    }

    /// Whether `catalog` must be written anew, now that `names` have become roots.
    fn is_touched(&self, catalog: &Catalog, names: &[Vec<u8>], follows_change: bool) -> bool {
        let (Some(first), Some(last)) = (catalog.entries.first(), catalog.entries.last()) else {
            return false;
        };
        let falls_within = |name: &Vec<u8>| {
            order::by_name(&first.name, name).is_le() && order::by_name(name, &last.name).is_le()
        };
        let may_change = |entry: &Entry| {
            let may_give_way =
                entry.kind != EntryKind::Directory && self.parents.contains(&entry.name);
            // Catalogs that are written anew come last, and a hard link must not come before its file.
            let may_lose_its_file = entry.kind == EntryKind::HardLink && follows_change;
            may_give_way || may_lose_its_file || self.roots.contains(&entry.name)
        };
        names.iter().any(falls_within) || catalog.entries.iter().any(may_change)
    }

    fn open(&mut self, at: usize, catalog: Arc<Catalog>, encoder: &mut Encoder) -> Result<()> {
        let stored = self.catalogs[at].stored;
        let digest = Digest::of_runs(&catalog.encode()?);
        encoder.offer(digest, stored.offset);

        let mut stamps = Vec::new();
        if let Some(offset) = stored.stamps
            && let read = stamps::read(&self.archive, offset, &catalog, digest, self.memory)
            && let Some(found) = self.or_without(read)
        {
            encoder.offer(found.digest, offset);
            stamps = found.stamps;
        }
        self.catalogs[at].state = State::Opened { catalog, stamps };
        Ok(())
    }

    /// Puts the replaced files of an opened catalog in `files`, and their roots in `known_roots`.
    fn list_replaced(&mut self, at: usize, known_roots: &mut HashSet<Vec<u8>>) {
        let State::Opened { catalog, stamps } = &self.catalogs[at].state else { return };
        for (place, entry) in catalog.entries.iter().enumerate() {
            for part in lineage(&entry.name) {
                if self.roots.0.contains(part) && !known_roots.contains(part) {
                    known_roots.insert(part.to_vec());
                }
            }
            if entry.content.size > 0 && self.roots.contains(&entry.name) {
                let stamp = stamps.get(place).copied().flatten();
                let old = OldEntry { catalog: Arc::clone(catalog), place, stamp };
                self.files.insert(entry.name.clone(), old);
            }
        }
    }

    fn stays(&self, name: &[u8], kind: EntryKind) -> bool {
        self.is_carried_over(name) && self.new_names.clash(name, kind).is_none()
    }

    /// The entries of the opened catalogs that stay. Every new entry must have been [noted](Self::note).
    pub fn survivors(&mut self, encoder: &mut Encoder) -> Vec<Survivor> {
        self.new_names.settle();
        let mut survivors = Vec::new();
        let mut reported = HashSet::new();

        for old in &self.catalogs {
            let State::Opened { catalog, stamps } = &old.state else { continue };
            for (place, entry) in catalog.entries.iter().enumerate() {
                let stays = self.stays(&entry.name, entry.kind);
                self.explain(&entry.name, stays, &mut reported);
                if stays {
                    let content = encoder.adopt(catalog, &entry.content);
                    let mut pending = PendingEntry::new(Entry { content, ..entry.clone() });
                    pending.stamp = stamps.get(place).copied().flatten();
                    survivors.push(Survivor { pending, is_relinked: false });
                }
            }
        }

        self.relink(&mut survivors);
        survivors
    }

    /// Says what has become of an old entry that the walk passed over, once for each subtree.
    fn explain<'a>(&self, name: &'a [u8], stays: bool, reported: &mut HashSet<&'a [u8]>) {
        let (subtree, message) = if stays {
            (self.unseen.above(name), "the new snapshot keeps what the one before had of this")
        } else if !self.roots.contains(name) {
            (Some(name), "in the way of a new folder, and so not in the new snapshot")
        } else {
            (self.excluded.above(name), "excluded, and so not in the new snapshot")
        };
        if let Some(subtree) = subtree
            && reported.insert(subtree)
        {
            let path = if subtree.is_empty() { Path::new(".") } else { bytes_path(subtree) };
            self.reporter.notice(Severity::Warning, path, message);
        }
    }

    /// Where the first name of a file has gone or changed, its next name inherits the old content.
    fn relink(&self, survivors: &mut [Survivor]) {
        let mut heirs: HashMap<Vec<u8>, Vec<u8>> = HashMap::new();
        let surviving_files = self.files_for_certain(survivors);

        for Survivor { pending, is_relinked } in survivors {
            let link = &mut pending.entry;
            if link.kind != EntryKind::HardLink || self.unchanged_targets.contains(&link.target) {
                continue;
            }
            let may_be_lost =
                surviving_files.as_ref().is_some_and(|files| !files.contains(&link.target));
            if !may_be_lost && self.stays(&link.target, EntryKind::File) {
                continue;
            }

            *is_relinked = true;
            let old_target = std::mem::take(&mut link.target);
            if let Some(heir) = heirs.get(&old_target) {
                link.target = heir.clone();
            } else {
                link.kind = EntryKind::File;
                heirs.insert(old_target, link.name.clone());
            }
        }
    }

    /// If a damaged catalog leaves it open which files there were, the names of those that stay.
    fn files_for_certain(&self, survivors: &[Survivor]) -> Option<HashSet<Vec<u8>>> {
        if !self.catalogs.iter().any(|old| matches!(old.state, State::Damaged)) {
            return None;
        }
        let entries = survivors.iter().map(|survivor| &survivor.pending.entry);
        Some(
            entries
                .filter(|entry| entry.kind == EntryKind::File)
                .map(|entry| entry.name.clone())
                .collect(),
        )
    }

    /// Returns the catalogs that the new snapshot lists as they are.
    pub fn end_snapshot(&mut self) -> Vec<StoredCatalog> {
        self.new_names = TakenNames::default();
        self.unchanged_targets.clear();
        let untouched = self.catalogs.iter().filter(|old| matches!(old.state, State::Untouched));
        untouched.map(|old| old.stored).collect()
    }
}
