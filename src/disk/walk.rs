//! Finding what to archive, in an order that does not depend on the file system.
//!
//! A folder is listed whole before its first child is looked at, so only the names of the folders on
//! the current path are in memory. The deepest few stay open, which spares the kernel a long path for
//! every file; any depth costs no more handles than that.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use super::ignores::{self, Rules};
use super::roots::{Root, Roots};
use super::scout::{Scout, Scouted};
use crate::flow::{DiskFile, Item, Location};
use crate::format::limits;
use crate::metadata::{EntryKind, Metadata, Xattr};
use crate::name::{bytes_path, child_name, split_name};
use crate::os::{self, FileId, Listing, Names, OpenFolder, Stat};
use crate::pattern::Excludes;
use crate::report::Reporter;
use crate::{Error, Result, Severity};

/// So many of the deepest folders stay open.
const OPEN_LEVELS: usize = 4;

/// Which files under the given paths are archived.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WalkOptions {
    /// The folder that relative paths start from; the current one if empty.
    pub base: PathBuf,
    /// Globs to leave out. One that starts with `./` is anchored; others match at any depth.
    pub exclude: Vec<String>,
    /// Leave out what `.gitignore` files name.
    pub gitignore: bool,
    /// Store what symbolic links point to, in place of the links.
    pub dereference: bool,
    /// Do not enter folders on other file systems.
    pub one_file_system: bool,
    /// Store a folder without what it holds. A snapshot that is added refuses this.
    pub no_recursion: bool,
}

/// The names that a walk passed over although they may exist. Each stands for all below it too.
#[derive(Default)]
pub struct Omissions {
    /// What it could not look at, or not enter.
    pub unseen: Vec<Vec<u8>>,
    /// What a pattern left out.
    pub excluded: Vec<Vec<u8>>,
}

/// A file that is about to be replaced, so that the job must fail if it is among the inputs.
pub struct Protected {
    pub id: FileId,
    pub only_if_named: bool,
}

/// A folder that the walk is in.
struct Level {
    name: Vec<u8>,
    path: PathBuf,
    id: FileId,
    /// The children that are still to come.
    listing: Listing,
    /// What the scout saw of the next of them, the very next one last.
    stats: Vec<Option<Stat>>,
    has_no_xattrs: bool,
    open: Option<OpenFolder>,
    rules: Vec<Rules>,
    /// Whether it is the top of a repository, where the rules of the folders above it end.
    is_repository: bool,
}

/// A file that the walk has come to.
struct Candidate {
    name: Vec<u8>,
    path: PathBuf,
    stat: Stat,
    /// Whether `path` may be a link to the file.
    follow: bool,
    /// Whether the user named this very file.
    is_named: bool,
}

impl Candidate {
    fn is_folder(&self) -> bool {
        self.stat.kind == Some(EntryKind::Directory)
    }
}

/// Yields each file as an item. Every name of a regular file comes as [`EntryKind::File`].
pub struct Walk<'a> {
    options: &'a WalkOptions,
    excludes: Excludes,
    /// The archive that is being written, and the one that it replaces.
    own_files: &'a [FileId],
    reporter: &'a Reporter,
    roots: Roots,
    levels: Vec<Level>,
    scout: Option<Scout>,
    owners: Names,
    /// What lies at the top of the archive, if several roots such as `.` put things there.
    top_names: Option<HashSet<Vec<u8>>>,
    /// Gathered only if they were asked for, since there may be millions.
    omissions: Option<Omissions>,
    pub protected: Option<Protected>,
    /// Why the job cannot go on, once that file has been met.
    pub refusal: Option<Error>,
}

impl<'a> Walk<'a> {
    /// Fails if none of `paths` exists.
    pub(crate) fn new(
        paths: Vec<PathBuf>,
        options: &'a WalkOptions,
        own_files: &'a [FileId],
        reporter: &'a Reporter,
    ) -> Result<Walk<'a>> {
        let as_root = |path| Root::new(&options.base, path, options.dereference);
        let roots: Vec<Root> = paths.into_iter().map(as_root).collect();
        let tops = roots.iter().filter(|root| root.name.is_empty()).count();

        Ok(Walk {
            options,
            roots: Roots::new(roots)?,
            excludes: Excludes::new(&options.exclude, reporter)?,
            own_files,
            reporter,
            levels: Vec::new(),
            scout: None,
            owners: Names::default(),
            top_names: if tops > 1 { Some(HashSet::new()) } else { None },
            omissions: None,
            protected: None,
            refusal: None,
        })
    }

    /// Has other threads look ahead, unless only the walk itself can tell where it will go.
    pub fn use_threads(&mut self, threads: usize) {
        if threads > 1 && !self.options.gitignore && !self.options.dereference {
            self.scout = Some(Scout::new(threads));
        }
    }

    pub fn record_omissions(&mut self) {
        self.omissions = Some(Omissions::default());
    }

    pub fn into_omissions(self) -> Omissions {
        self.omissions.unwrap_or_default()
    }

    pub(crate) fn reporter(&self) -> &'a Reporter {
        self.reporter
    }

    fn note_unseen(&mut self, name: &[u8]) {
        if let Some(omissions) = &mut self.omissions {
            omissions.unseen.push(name.to_vec());
        }
    }

    fn note_excluded(&mut self, name: Vec<u8>) {
        if let Some(omissions) = &mut self.omissions {
            omissions.excluded.push(name);
        }
    }

    fn leave_out(&mut self, name: &[u8], path: &Path, error: &Error) {
        self.reporter.failure(path, "left out", error);
        self.note_unseen(name);
    }

    fn next_root(&mut self) -> Option<Candidate> {
        loop {
            let (Root { name, path, typed, follow }, stat) = self.roots.next()?;
            if self.excludes.covers(&name) {
                let message = "left out: it was named, but an exclude pattern matches it";
                self.reporter.notice(Severity::Warning, &typed, message);
                self.note_excluded(name);
                continue;
            }
            if let Some(scout) = &mut self.scout {
                scout.forget();
            }
            match stat {
                Ok(stat) => return Some(Candidate { name, path, stat, follow, is_named: true }),
                Err(error) => self.leave_out(&name, &typed, &error),
            }
        }
    }

    /// The next file in the folders that the walk is in, of those that no pattern leaves out.
    fn next_child(&mut self) -> Option<Candidate> {
        let follow = self.options.dereference;
        loop {
            let level = self.levels.last_mut()?;
            let Some(child) = level.listing.pop() else {
                self.levels.pop();
                continue;
            };
            let is_at_top = level.name.is_empty();
            let name = child_name(&level.name, child);
            let scouted = level.stats.pop().flatten();
            if self.excludes.matches(&name) {
                self.note_excluded(name);
                continue;
            }

            let path = level.path.join(bytes_path(child));
            let stat = match (scouted, &level.open) {
                (Some(stat), _) => Ok(stat),
                (None, Some(open)) => Stat::within(open.dir(), bytes_path(child), follow),
                (None, None) => Stat::of(&path, follow),
            };
            let candidate = match stat {
                Ok(stat) => Candidate { name, path, stat, follow, is_named: false },
                Err(error) => {
                    self.leave_out(&name, &path, &error.into());
                    continue;
                }
            };

            if self.is_ignored(&candidate) {
                self.note_excluded(candidate.name);
            } else if is_at_top && !self.claim_top_name(&candidate.name) {
                let error = Error::invalid("another input has the same stored name");
                self.reporter.failure(&candidate.path, "left out", &error);
            } else {
                return Some(candidate);
            }
        }
    }

    /// Whether `name` was still free.
    fn claim_top_name(&mut self, name: &[u8]) -> bool {
        self.top_names.as_mut().is_none_or(|names| names.insert(name.to_vec()))
    }

    /// Whether `.gitignore` files leave it out. They have no say over what the user named.
    fn is_ignored(&self, candidate: &Candidate) -> bool {
        if !self.options.gitignore {
            return false;
        }
        let top = self.levels.iter().rposition(|level| level.is_repository).unwrap_or(0);
        let mut nearest_first = self.levels[top..].iter().flat_map(|level| &level.rules).rev();
        let verdict =
            nearest_first.find_map(|rules| rules.verdict(&candidate.path, candidate.is_folder()));
        verdict == Some(true) && !self.roots.includes(&candidate.name, &candidate.stat)
    }

    /// Enters `candidate` if it is a folder, and returns its item if it is to have one.
    fn visit(&mut self, mut candidate: Candidate) -> Option<Item> {
        candidate.is_named |= self.roots.meet(&candidate.name, &candidate.path, &candidate.stat);

        if let Some(Protected { id, only_if_named }) = self.protected
            && id == candidate.stat.id
            && (candidate.is_named || !only_if_named)
        {
            let message =
                "it is to be stored, and also to be replaced by the archive; nothing was written";
            self.refusal = Some(Error::invalid(message).about(&candidate.path));
            return None;
        }
        if os::is_own_temporary(split_name(&candidate.name).1) {
            return None;
        }
        if self.own_files.contains(&candidate.stat.id) {
            // With several names, this may be one that the user keeps as a copy.
            if candidate.is_named || candidate.stat.links > 1 {
                let message = "left out: it is the archive itself";
                self.reporter.notice(Severity::Warning, &candidate.path, message);
            }
            return None;
        }
        let Some(kind) = candidate.stat.kind else {
            self.reporter.notice(Severity::Warning, &candidate.path, "socket skipped");
            return None;
        };

        let target = match self.look_into(&candidate, kind) {
            Ok(target) => target,
            Err(error) => {
                self.leave_out(&candidate.name, &candidate.path, &error);
                return None;
            }
        };
        if candidate.name.is_empty() {
            return None;
        }
        // Without recursion, every file has to be named.
        let is_singled_out = candidate.is_named && !self.options.no_recursion;
        if is_singled_out && leads_to_stream(&candidate, &target) {
            let message =
                "stored as the pipe or link that it is, without data; --stdin-name stores a stream";
            self.reporter.notice(Severity::Warning, &candidate.path, message);
        }
        Some(Item { target, ..self.item(candidate, kind) })
    }

    /// Enters a folder, or returns the target of a link.
    fn look_into(&mut self, candidate: &Candidate, kind: EntryKind) -> Result<Vec<u8>> {
        limits::NAME.check(candidate.name.len())?;
        match kind {
            EntryKind::Symlink => return Ok(Stat::link_target(&candidate.path)?),
            EntryKind::Directory if !self.options.no_recursion => self.enter(candidate)?,
            _ => {}
        }
        Ok(Vec::new())
    }

    fn item(&mut self, candidate: Candidate, kind: EntryKind) -> Item {
        // Those of a regular file are read when it is open anyway.
        let xattrs = if kind == EntryKind::File { Vec::new() } else { self.xattrs(&candidate) };
        let Candidate { name, path, stat, follow, .. } = candidate;
        let owner = self.owners.owner(stat.uid, stat.gid);
        let metadata = Metadata { mode: stat.mode, mtime: stat.mtime, owner, xattrs };

        let mut item = Item::new(name, kind, metadata);
        if kind.is_device() {
            item.device = stat.device;
        }
        if kind == EntryKind::File {
            item.size = Some(stat.size);
            item.location = Location::Disk(Box::new(DiskFile { path, stat, follow }));
        }
        item
    }

    fn xattrs(&self, candidate: &Candidate) -> Vec<Xattr> {
        if let Some(Level { id, has_no_xattrs: true, .. }) = self.levels.last()
            && *id == candidate.stat.id
        {
            return Vec::new();
        }
        os::xattrs_of_path(&candidate.path, candidate.follow).unwrap_or_else(|error| {
            self.reporter.failure(&candidate.path, "stored without attributes", &error.into());
            Vec::new()
        })
    }

    fn enter(&mut self, folder: &Candidate) -> Result<()> {
        let Candidate { name, path, stat, is_named, .. } = folder;
        if self.levels.iter().any(|level| level.id == stat.id) {
            return Err(Error::invalid("it leads back to a folder above it, in a loop"));
        }

        let parent = self.levels.last();
        let is_mount_point = parent.is_some_and(|parent| parent.id.device != stat.id.device);
        if self.options.one_file_system && is_mount_point && !is_named {
            self.reporter.notice(Severity::Warning, path, "on another file system; not entered");
            self.note_unseen(name);
            return Ok(());
        }

        let (Scouted { listing, stats, has_no_xattrs, .. }, open) = match self.list(folder) {
            Ok(listed) => listed,
            Err(error) => {
                self.reporter.failure(path, "contents left out", &error.into());
                self.note_unseen(name);
                return Ok(());
            }
        };

        self.levels.push(Level {
            name: name.clone(),
            path: path.clone(),
            id: stat.id,
            listing,
            stats,
            has_no_xattrs,
            open,
            rules: self.rules_for(path),
            is_repository: self.options.gitignore && ignores::is_repository(path),
        });
        if let Some(far_above) = self.levels.iter_mut().nth_back(OPEN_LEVELS) {
            far_above.open = None;
        }
        Ok(())
    }

    /// What `folder` holds, and the folder itself if it had to be opened for that.
    fn list(&self, folder: &Candidate) -> io::Result<(Scouted, Option<OpenFolder>)> {
        let Candidate { name, path, stat, .. } = folder;
        if let Some(scout) = &self.scout
            && let Some(scouted) = scout.take(path, name, stat.id, &self.excludes)
        {
            return Ok((scouted, None));
        }

        let parent = self.levels.last().and_then(|parent| parent.open.as_ref());
        let mut open = os::open_folder(path, parent)?;
        let listing = os::list(&mut open)?;
        let has_no_xattrs = os::has_no_xattrs(open.dir());
        Ok((Scouted { id: stat.id, listing, stats: Vec::new(), has_no_xattrs }, Some(open)))
    }

    /// The rules that begin to apply on entering `folder`.
    fn rules_for(&self, folder: &Path) -> Vec<Rules> {
        if !self.options.gitignore {
            return Vec::new();
        }
        let mut rules = if self.levels.is_empty() { Rules::above(folder) } else { Vec::new() };
        rules.extend(Rules::within(folder));
        rules
    }
}

/// Whether it is a pipe, or a link to one or to an open file, as `<(command)` and `/dev/stdin` are.
fn leads_to_stream(candidate: &Candidate, target: &[u8]) -> bool {
    let is_pipe = |stat: Stat| stat.kind == Some(EntryKind::Fifo);
    match candidate.stat.kind {
        Some(EntryKind::Symlink) => {
            target.starts_with(b"/proc/self/fd/")
                || Stat::of(&candidate.path, true).is_ok_and(is_pipe)
        }
        _ => is_pipe(candidate.stat),
    }
}

impl Iterator for Walk<'_> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        loop {
            let candidate = self.next_child().or_else(|| self.next_root())?;
            if let Some(item) = self.visit(candidate) {
                return Some(item);
            }
        }
    }
}
