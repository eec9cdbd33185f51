//! Listing folders and looking at their files ahead of a walk, on all cores.
//!
//! A walk spends its time in the system, one call after another. The scout makes those calls for the
//! folders that come next, in rounds. It decides nothing and reports nothing: where it fails or has not
//! been, the walk asks the system itself.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::metadata::EntryKind;
use crate::name::{bytes_path, child_name};
use crate::os::{self, FileId, Listing, Stat};
use crate::pattern::Excludes;
use crate::pool::{Monitor, on_threads};

/// A round ends once so many files wait for the walk.
const MAX_AHEAD: usize = 16 << 10;
/// With fewer folders to go to, starting threads costs more than it gains.
const MIN_FOLDERS: usize = 2;
/// Folders with longer names are left to the walk, which opens each from the one above.
const MAX_NAME: usize = 1 << 10;

/// What a folder held.
pub struct Scouted {
    pub id: FileId,
    pub listing: Listing,
    /// Of its first children, the last of them first.
    pub stats: Vec<Option<Stat>>,
    pub has_no_xattrs: bool,
}

/// A folder to go to.
struct Target {
    name: Vec<u8>,
    id: FileId,
}

/// Paths sort folder by folder, so both maps are in the order of the walk.
#[derive(Default)]
struct State {
    targets: BTreeMap<PathBuf, Target>,
    found: BTreeMap<PathBuf, Scouted>,
    /// The files in all that is found, folders included.
    files_ahead: usize,
    busy_threads: usize,
}

impl State {
    fn is_worth_a_round(&self) -> bool {
        self.targets.len() >= MIN_FOLDERS && !self.is_round_over()
    }

    fn is_round_over(&self) -> bool {
        self.files_ahead >= MAX_AHEAD || (self.targets.is_empty() && self.busy_threads == 0)
    }
}

/// Counts a thread as busy for as long as it lives, even through a panic.
struct Busy<'a>(&'a Monitor<State>);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.update(|state| state.busy_threads -= 1);
    }
}

pub struct Scout {
    threads: usize,
    state: Monitor<State>,
}

impl Scout {
    pub fn new(threads: usize) -> Scout {
        Scout { threads, state: Monitor::default() }
    }

    /// Starts afresh, for a walk of another tree.
    pub fn forget(&mut self) {
        self.state = Monitor::default();
    }

    /// What the folder at `path` holds. All that comes before it in the walk is forgotten.
    pub fn take(
        &self,
        path: &Path,
        name: &[u8],
        id: FileId,
        excludes: &Excludes,
    ) -> Option<Scouted> {
        if let Some(scouted) = self.take_found(path) {
            return (scouted.id == id).then_some(scouted);
        }

        let scouted = self.visit(path, &Target { name: name.to_vec(), id }, excludes);
        if self.state.lock().is_worth_a_round() {
            let _ = on_threads(self.threads, || {
                self.work(excludes);
                Ok(())
            });
        }
        scouted
    }

    fn take_found(&self, path: &Path) -> Option<Scouted> {
        let mut state = self.state.lock();
        while state.targets.first_key_value().is_some_and(|(first, _)| **first <= *path) {
            state.targets.pop_first();
        }
        while let Some(first) = state.found.first_entry().filter(|first| **first.key() <= *path) {
            let (found_path, scouted) = first.remove_entry();
            state.files_ahead -= scouted.listing.len() + 1;
            if found_path == path {
                return Some(scouted);
            }
        }
        None
    }

    fn work(&self, excludes: &Excludes) {
        while let Some((path, target)) = self.next_target() {
            let _busy = Busy(&self.state);
            let Some(scouted) = self.visit(&path, &target, excludes) else { continue };

            let mut state = self.state.lock();
            state.files_ahead += scouted.listing.len() + 1;
            if let Some(replaced) = state.found.insert(path, scouted) {
                state.files_ahead -= replaced.listing.len() + 1;
            }
        }
    }

    fn next_target(&self) -> Option<(PathBuf, Target)> {
        let mut state = self.state.when(|state| !state.targets.is_empty() || state.is_round_over());
        if state.is_round_over() {
            return None;
        }
        state.busy_threads += 1;
        state.targets.pop_first()
    }

    /// Lists one folder, and makes targets of those in it that lie on its file system.
    fn visit(&self, path: &Path, folder: &Target, excludes: &Excludes) -> Option<Scouted> {
        if folder.name.len() > MAX_NAME {
            return None;
        }
        let mut open = os::open_folder(path, None).ok()?;

        // Something else may have taken its place, or that of a folder above it.
        if Stat::of_file(open.dir()).ok()?.id != folder.id {
            return None;
        }
        let listing = os::list(&mut open).ok()?;

        let mut stats = Vec::new();
        let mut targets = Vec::new();
        for child in listing.iter().take(MAX_AHEAD) {
            let name = child_name(&folder.name, child);
            if excludes.matches(&name) {
                stats.push(None);
                continue;
            }

            let stat = Stat::within(open.dir(), bytes_path(child), false).ok();
            if let Some(Stat { id, kind: Some(EntryKind::Directory), .. }) = stat
                && id.device == folder.id.device
            {
                targets.push((path.join(bytes_path(child)), Target { name, id }));
            }
            stats.push(stat);
        }
        stats.reverse();

        self.state.lock().targets.extend(targets);
        Some(Scouted {
            id: folder.id,
            listing,
            stats,
            has_no_xattrs: os::has_no_xattrs(open.dir()),
        })
    }
}
