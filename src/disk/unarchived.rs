//! Finding what is on disk and not in an archive: deleting the archived folders would lose it.

use std::collections::{BTreeMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use crate::change::{Change, ChangeKind};
use crate::metadata::EntryKind;
use crate::name::{bytes_path, child_name, lineage};
use crate::os::{self, FileId, Stat};
use crate::report::Reporter;
use crate::{Error, Severity};

/// Beside what was archived there may be any number of other things, so only so many are named.
const MAX_NEIGHBOURS: u64 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Folder {
    /// It has an entry, so all that it holds was meant to be archived.
    Archived,
    /// Only something in it has.
    Implied,
}

/// What a folder holds on disk.
#[derive(Default)]
struct Children {
    archived: usize,
    /// So many of those are folders.
    archived_folders: usize,
    others: Vec<Vec<u8>>,
}

impl Children {
    /// Whether they look like all of a folder that was archived as `.`, and so has no entry.
    fn are_mostly_archived(&self) -> bool {
        self.archived >= self.others.len()
    }

    /// Whoever archives a few folders out of many has seldom archived a file beside them.
    fn look_archived_whole(&self) -> bool {
        let has_files = self.archived > self.archived_folders;
        has_files || (self.archived > 1 && self.are_mostly_archived())
    }
}

/// Where files are looked for.
#[derive(Clone, Copy)]
struct Search<'a> {
    top: &'a Path,
    /// Is passed over, wherever it lies.
    archive: Option<FileId>,
    reporter: &'a Reporter,
}

#[derive(Default)]
pub struct ArchivedNames {
    hashes: HashSet<u64>,
    hasher: RandomState,
    folders: BTreeMap<Vec<u8>, Folder>,
}

impl ArchivedNames {
    pub fn insert(&mut self, name: &[u8], kind: EntryKind) {
        for parent in lineage(name).rev().skip(1) {
            if !self.hashes.insert(self.hasher.hash_one(parent)) {
                break;
            }
            self.folders.insert(parent.to_vec(), Folder::Implied);
        }

        self.hashes.insert(self.hasher.hash_one(name));
        if kind == EntryKind::Directory {
            self.folders.insert(name.to_vec(), Folder::Archived);
        } else {
            self.folders.remove(name);
        }
    }

    /// Names what the folders below `top` hold besides, other than the `archive` itself, and counts it.
    pub fn report_others(
        mut self,
        top: &Path,
        archive: Option<FileId>,
        reporter: &Reporter,
    ) -> u64 {
        self.folders.entry(Vec::new()).or_insert(Folder::Implied);
        let mut within = 0;
        let mut neighbours = 0;

        for (folder, &kind) in &self.folders {
            let children = self.children(Search { top, archive, reporter }, folder, kind);
            let was_meant_whole = kind == Folder::Archived || children.are_mostly_archived();
            for name in children.others {
                let path = bytes_path(&name);
                let message = "on disk, but not in the archive";
                if was_meant_whole {
                    within += 1;
                    reporter.notice(Severity::Warning, path, message);
                } else {
                    neighbours += 1;
                    if neighbours <= MAX_NEIGHBOURS {
                        reporter.notice(Severity::Info, path, message);
                    }
                }
            }
        }

        if neighbours > MAX_NEIGHBOURS {
            let more = neighbours - MAX_NEIGHBOURS;
            reporter.notice(
                Severity::Info,
                top,
                format!("holds {more} more that are not in the archive"),
            );
        }
        within + neighbours
    }

    /// All that has come into the archived folders below `top`, other than the `archive` itself.
    pub fn added(
        mut self,
        top: &Path,
        archive: Option<FileId>,
        follows_links: bool,
        reporter: &Reporter,
    ) -> Vec<Change> {
        self.folders.entry(Vec::new()).or_insert(Folder::Implied);
        let search = Search { top, archive, reporter };

        let mut unvisited = Vec::new();
        for (folder, &kind) in &self.folders {
            let children = self.children(search, folder, kind);
            if kind == Folder::Archived || children.look_archived_whole() {
                unvisited.extend(children.others);
            } else if let Some(first) = children.others.first() {
                let message = match children.others.len() - 1 {
                    0 => "beside what was archived, and not compared".to_owned(),
                    more => format!(
                        "this and {more} more lie beside what was archived, and are not compared"
                    ),
                };
                reporter.notice(Severity::Warning, bytes_path(first), message);
            }
        }

        let mut changes = Vec::new();
        let mut visited = HashSet::new();
        while let Some(name) = unvisited.pop() {
            let path = top.join(bytes_path(&name));
            let stat = match Stat::of(&path, follows_links).or_else(|_| Stat::of(&path, false)) {
                Ok(stat) => stat,
                Err(error) => {
                    reporter.failure(bytes_path(&name), "cannot be compared", &error.into());
                    continue;
                }
            };
            // No archive holds a socket.
            let Some(entry_kind) = stat.kind else { continue };

            if entry_kind == EntryKind::Directory && visited.insert(stat.id) {
                unvisited.extend(self.children(search, &name, Folder::Archived).others);
            }
            changes.push(Change { name, kind: ChangeKind::Added, entry_kind });
        }
        changes
    }

    fn children(&self, search: Search, folder: &[u8], kind: Folder) -> Children {
        let Search { top, archive, reporter } = search;
        let path = top.join(bytes_path(folder));
        // One that is missing, or is no folder, has been reported as different.
        if !Stat::of(&path, true).is_ok_and(|stat| stat.kind == Some(EntryKind::Directory)) {
            return Children::default();
        }

        let mut listing = match os::list_folder(&path) {
            Ok(listing) => listing,
            Err(error) => {
                let severity = match kind {
                    Folder::Archived => Severity::Incomplete,
                    Folder::Implied => Severity::Warning,
                };
                let message = format!("what it holds cannot be compared: {}", Error::from(error));
                reporter.notice(severity, bytes_path(folder), message);
                return Children::default();
            }
        };

        let mut children = Children::default();
        while let Some(child) = listing.pop() {
            let name = child_name(folder, child);
            if self.hashes.contains(&self.hasher.hash_one(&name[..])) {
                children.archived += 1;
                children.archived_folders += usize::from(self.folders.contains_key(&name));
                continue;
            }

            let stat = Stat::of(&top.join(bytes_path(&name)), true);
            if !stat.is_ok_and(|stat| Some(stat.id) == archive) {
                children.others.push(name);
            }
        }
        children
    }
}
