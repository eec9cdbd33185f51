//! The snapshot before the one that is being added, and what of it carries over.
//!
//! The new snapshot is that one with some names, the roots, replaced along with all below them. A
//! catalog that has no part in that is listed again as it is. The others are opened, and those of
//! their entries that stay go into new catalogs.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use super::backup::looks_the_same;
use super::catalogs::{OldCatalog, Opened, State, find_namesakes};
use super::old::{ContentKey, EntryPlace, OldArchive, OldEntry};
use crate::disk::Omissions;
use crate::error::survivable;
use crate::flow::TakenNames;
use crate::format::{Catalog, Entry, NameBounds};
use crate::metadata::EntryKind;
use crate::name::{bytes_path, lineage};
use crate::report::Reporter;
use crate::write::encode::{Encoder, StoredCatalog};
use crate::write::options::CreateOptions;
use crate::write::order;
use crate::write::pending::PendingEntry;
use crate::{Archive, ChangeCounts, Error, Result, Severity};

/// An old entry that stays.
pub struct Survivor {
    pub pending: PendingEntry,
    /// Whether it was a hard link to a name that has gone, and so is not quite as it was.
    pub is_relinked: bool,
}

impl Survivor {
    fn new(old: &OldEntry, encoder: &mut Encoder) -> Survivor {
        let content = encoder.adopt(&old.catalog, &old.entry().content);
        let mut pending = PendingEntry::new(Entry { content, ..old.entry().clone() });
        pending.stamp = old.stamp;
        Survivor { pending, is_relinked: false }
    }
}

/// Names, each of which stands for all below it too. The empty one stands for everything.
#[derive(Default)]
struct Subtrees(HashSet<Vec<u8>>);

impl Subtrees {
    /// The outermost of them that `name` is at or below.
    fn above<'a>(&self, name: &'a [u8]) -> Option<&'a [u8]> {
        // Most adds have one root, and every name is looked up.
        if self.0.len() <= 1 {
            let root = self.0.iter().next()?;
            let is_below =
                root.is_empty() || matches!(name.strip_prefix(&root[..]), Some([] | [b'/', ..]));
            return if is_below { Some(&name[..root.len()]) } else { None };
        }
        std::iter::once(&[][..]).chain(lineage(name)).find(|part| self.0.contains(*part))
    }

    fn contains(&self, name: &[u8]) -> bool {
        self.above(name).is_some()
    }
}

pub struct Previous {
    pub old: Arc<OldArchive>,
    catalogs: Vec<OldCatalog>,
    roots: Subtrees,
    /// The folders above the roots. An old file of such a name may have to give way.
    parents: HashSet<Vec<u8>>,
    /// What lies below a root and could not be read, so that its old entries stay.
    unseen: Subtrees,
    /// What lies below a root and was left out by a pattern, so that they do not.
    excluded: Subtrees,
    /// Its recompressed files, which the index cannot find when they have moved.
    recompressed: BTreeMap<ContentKey, EntryPlace>,
    /// The old files that are in the new snapshot just as they were, so that old links can still name them.
    unchanged_targets: HashSet<Vec<u8>>,
    /// The names of the new entries.
    new_names: TakenNames,
    /// Whether symbolic links were followed for it.
    pub links_followed: bool,
    pub holds_top: bool,
    /// Whether the new snapshot has taken over a block that is known to be damaged.
    passes_damage_on: bool,
    /// Those of its catalogs, by their offsets.
    pub bounds: BTreeMap<u64, NameBounds>,
    reporter: Arc<Reporter>,
}

impl Previous {
    pub fn new(
        archive: Archive,
        options: &CreateOptions,
        reporter: &Arc<Reporter>,
    ) -> Result<Previous> {
        let old = OldArchive::new(archive, options.verify, reporter);
        let notes = old.or_without(old.archive.notes()).unwrap_or_default();

        let mut stamp_offsets = HashMap::new();
        if options.reproducible.is_none() {
            stamp_offsets.extend(notes.stamps.iter().map(|place| (place.catalog, place.stamps)));
        }
        let mut catalogs = Vec::new();
        for &offset in old.archive.catalog_offsets()? {
            let stored = StoredCatalog { offset, stamps: stamp_offsets.get(&offset).copied() };
            catalogs.push(OldCatalog { stored, state: State::Untouched });
        }

        Ok(Previous {
            old,
            catalogs,
            roots: Subtrees::default(),
            parents: HashSet::new(),
            unseen: Subtrees::default(),
            excluded: Subtrees::default(),
            recompressed: BTreeMap::new(),
            unchanged_targets: HashSet::new(),
            new_names: TakenNames::default(),
            links_followed: notes.links_followed,
            holds_top: notes.holds_top,
            passes_damage_on: false,
            bounds: notes.bounds,
            reporter: Arc::clone(reporter),
        })
    }

    /// Gives each of `batch` the old entry of its name, if there is one.
    pub fn find_namesakes(&mut self, batch: &mut [PendingEntry]) -> Result<()> {
        find_namesakes(&mut self.catalogs, batch)
    }

    pub fn has_recompressed(&self) -> bool {
        !self.recompressed.is_empty()
    }

    pub fn has_recompressed_of_size(&self, size: u64) -> bool {
        let keys = ContentKey { size, crc: 0 }..=ContentKey { size, crc: u32::MAX };
        self.recompressed.range(keys).next().is_some()
    }

    /// A recompressed file with this size and CRC.
    pub fn recompressed(&self, key: ContentKey) -> Option<OldEntry> {
        let place = *self.recompressed.get(&key)?;
        let offset = self.catalogs[place.catalog].stored.offset;
        let catalog = self.old.or_without(self.old.archive.catalog(offset))?;
        Some(OldEntry { catalog, place, stamp: None })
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
    pub fn note(&mut self, pending: &PendingEntry, encoder: &mut Encoder) {
        let new = &pending.entry;
        if pending.is_left_out {
            self.unseen.0.insert(new.name.clone());
            return;
        }
        self.new_names.record(&new.name, new.kind);

        let Some(old) = &pending.namesake else { return };
        if let State::Opened(opened) = &mut self.catalogs[old.place.catalog].state {
            opened.is_superseded[old.place.entry] = true;
        }
        if self.old.is_known_damaged(old) {
            self.old.note_damage();
        } else if pending.has_other_names
            && looks_the_same(new, old.entry())
            && new.content == encoder.adopt(&old.catalog, &old.entry().content)
        {
            self.unchanged_targets.insert(new.name.clone());
        }
    }

    /// Makes roots of `names`, and returns those of them that it has entries for.
    pub fn replace(
        &mut self,
        names: Vec<Vec<u8>>,
        encoder: &mut Encoder,
    ) -> Result<HashSet<Vec<u8>>> {
        if names.is_empty() {
            return Ok(HashSet::new());
        }
        for name in &names {
            self.parents.extend(lineage(name).rev().skip(1).map(<[u8]>::to_vec));
            self.roots.0.insert(name.clone());
        }

        let mut unknown: HashSet<&[u8]> = names.iter().map(Vec::as_slice).collect();
        let mut follows_change = false;
        for at in 0..self.catalogs.len() {
            if matches!(self.catalogs[at].state, State::Untouched) {
                self.open_if_touched(at, &names, follows_change, encoder)?;
            }
            let state = &mut self.catalogs[at].state;
            if let State::Opened(opened) = state {
                if !unknown.is_empty() {
                    strike_known(&mut unknown, &opened.parse()?.catalog);
                }
                // Only the first is about to be needed.
                if follows_change {
                    opened.drop_entries();
                }
            }
            follows_change |= !matches!(state, State::Untouched);
        }
        Ok(names.iter().filter(|name| !unknown.contains(&name[..])).cloned().collect())
    }

    /// Names those of `files`, which have just become roots, that were folders.
    pub fn warn_of_lost_folders(&self, mut files: HashSet<Vec<u8>>) -> Result<()> {
        for old in &self.catalogs {
            let State::Opened(opened) = &old.state else { continue };
            for entry in &opened.parse()?.catalog.entries {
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
        Ok(())
    }

    fn open_if_touched(
        &mut self,
        at: usize,
        names: &[Vec<u8>],
        follows_change: bool,
        encoder: &mut Encoder,
    ) -> Result<()> {
        let stored = self.catalogs[at].stored;
        let (catalog, columns) =
            match survivable(self.old.archive.catalog_and_columns(stored.offset))? {
                Ok(read) => read,
                Err(damage) => return self.go_on_without(at, &damage),
            };

        for (place, entry) in catalog.entries.iter().enumerate() {
            if entry.content.rebuilt().next().is_some() {
                let place = EntryPlace { catalog: at, entry: place };
                self.recompressed.insert(ContentKey::of(&entry.content), place);
            }
        }
        if self.is_touched(&catalog, names, follows_change) {
            let opened = Opened::new(stored, columns, Arc::new(catalog), &self.old, encoder);
            self.catalogs[at].state = State::Opened(opened);
        }
        Ok(())
    }

    /// Fails for a damaged catalog, unless the add is to go on in spite of that.
    fn go_on_without(&mut self, at: usize, damage: &Error) -> Result<()> {
        let name = self.old.archive.name();
        let cause = damage.message();
        if !self.old.verifies {
            let advice = "repair may mend it, and add --verify goes on without it";
            return Err(Error::damaged(format_args!("{cause}; {advice}")).about(name));
        }

        let outcome = "of what it listed, the new snapshot has only what is added now";
        self.reporter.notice(Severity::Damage, name, format_args!("{cause}; {outcome}"));
        self.catalogs[at].state = State::Damaged;
        self.old.note_damage();
        Ok(())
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

    fn stays(&self, name: &[u8], kind: EntryKind) -> bool {
        self.is_carried_over(name) && self.new_names.clash(name, kind).is_none()
    }

    /// The entries of the opened catalogs that stay. Every new entry must have been [noted](Self::note).
    /// The files that go are counted in `changes`.
    pub fn survivors(
        &mut self,
        changes: &mut ChangeCounts,
        encoder: &mut Encoder,
    ) -> Result<Vec<Survivor>> {
        let mut survivors = Vec::new();
        let mut reported = HashSet::new();

        for (number, old) in self.catalogs.iter().enumerate() {
            let State::Opened(opened) = &old.state else { continue };
            if opened.is_all_superseded() {
                continue;
            }
            let parsed = opened.parse()?;
            for (at, entry) in parsed.catalog.entries.iter().enumerate() {
                if opened.is_superseded[at] {
                    continue;
                }
                // Most adds carry nothing over, and are spared the table of names.
                if self.is_carried_over(&entry.name) {
                    self.new_names.settle();
                }
                let stays = self.stays(&entry.name, entry.kind);
                self.explain(&entry.name, stays, &mut reported);

                if stays {
                    let old = parsed.entry_at(EntryPlace { catalog: number, entry: at });
                    survivors.push(Survivor::new(&old, encoder));
                } else if entry.kind != EntryKind::Directory {
                    changes.deleted += 1;
                }
            }
        }

        self.relink(&mut survivors);
        Ok(survivors)
    }

    /// Says what has become of an old entry that the walk passed over, once for each subtree.
    fn explain(&self, name: &[u8], stays: bool, reported: &mut HashSet<Vec<u8>>) {
        let (subtree, message) = if stays {
            (self.unseen.above(name), "the new snapshot keeps what the one before had of this")
        } else if !self.roots.contains(name) {
            (Some(name), "in the way of a new folder, and so not in the new snapshot")
        } else {
            (self.excluded.above(name), "excluded, and so not in the new snapshot")
        };
        if let Some(subtree) = subtree
            && reported.insert(subtree.to_vec())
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

    /// Finds out whether damage goes into the new snapshot, with its `untouched` catalogs.
    pub fn look_for_damage(&mut self, untouched: &[StoredCatalog], encoder: &mut Encoder) {
        let old = &self.old;
        let catalogs =
            untouched.iter().filter_map(|it| old.or_without(old.archive.catalog(it.offset)));
        let blocks = encoder.adopted_blocks().chain(catalogs.flat_map(|it| it.blocks.clone()));
        self.passes_damage_on = old.is_any_damaged(blocks);

        // Without stamps the next add reads every file, and so comes upon the block again.
        encoder.omits_stamps = self.passes_damage_on && old.has_hidden_damage();
    }

    /// What is to be said of damage at the end of the add, if anything.
    pub fn damage(&self) -> Option<&'static str> {
        if self.passes_damage_on {
            Some(
                "it carries over files that are damaged; kpk verify names them, and an add of them mends it",
            )
        } else if self.old.has_met_damage() {
            Some("earlier snapshots are still damaged; see kpk verify")
        } else {
            None
        }
    }

    /// Returns the catalogs that the new snapshot lists as they are.
    pub fn end_snapshot(&mut self) -> Vec<StoredCatalog> {
        self.new_names = TakenNames::default();
        self.unchanged_targets.clear();
        for old in &mut self.catalogs {
            if let State::Opened(opened) = &mut old.state {
                opened.is_superseded.fill(false);
            }
        }

        let untouched = self.catalogs.iter().filter(|old| matches!(old.state, State::Untouched));
        untouched.map(|old| old.stored).collect()
    }
}

/// Takes out of `names` those that `catalog` has entries at or below.
fn strike_known(names: &mut HashSet<&[u8]>, catalog: &Catalog) {
    if !catalog.entries.is_empty() {
        names.remove(&b""[..]);
    }
    for part in catalog.entries.iter().flat_map(|entry| lineage(&entry.name)) {
        if names.is_empty() {
            return;
        }
        names.remove(part);
    }
}
