//! A sink that compares entries with the files on disk.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::unarchived::ArchivedNames;
use crate::change::{Change, ChangeKind};
use crate::error::About;
use crate::flow::{Contents, Demands, Item, Piece, Receiver, Sink, Worker};
use crate::metadata::{EntryKind, Metadata};
use crate::name::{bytes_path, stored_name};
use crate::os::{self, FileId, Input, Stat};
use crate::pool::lock;
use crate::report::Reporter;
use crate::{Error, Result, Severity, escape};

const BUFFER: usize = 256 << 10;

#[derive(Clone, Copy)]
struct Difference {
    kind: ChangeKind,
    what: &'static str,
}

const fn modified(what: &'static str) -> Option<Difference> {
    Some(Difference { kind: ChangeKind::Modified, what })
}

const CONTENT: Option<Difference> = modified("content differs");

/// What differs, if anything, or why that cannot be told.
type Finding = io::Result<Option<Difference>>;

/// An entry that is not known to be as its file.
struct Mismatch {
    entry_kind: EntryKind,
    difference: io::Result<Difference>,
}

/// How much of the metadata counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Mode,
    AllMetadata,
}

pub struct Comparer<'a> {
    folder: &'a Path,
    scope: Scope,
    /// Whether a symbolic link on disk stands for what it points to.
    follows_links: bool,
    threads: usize,
    /// By their names. They wait to the end, since a later entry may take an earlier one's place.
    differences: Mutex<BTreeMap<Vec<u8>, Mismatch>>,
    names: ArchivedNames,
}

impl<'a> Comparer<'a> {
    pub fn new(
        folder: &'a Path,
        scope: Scope,
        follows_links: bool,
        threads: usize,
    ) -> Result<Comparer<'a>> {
        folder.read_dir().about(folder)?;
        let names = ArchivedNames::default();
        Ok(Comparer { folder, scope, follows_links, threads, differences: Mutex::default(), names })
    }

    /// Hears that the folder itself was archived, though it has no entry.
    pub fn expect_whole_folder(&mut self) {
        self.names.insert(b"", EntryKind::Directory);
    }

    /// Reports the differences, and then what the archive lacks. Returns how much that is.
    pub fn finish(self, archive: Option<FileId>, reporter: &Reporter) -> u64 {
        for (name, mismatch) in std::mem::take(&mut *lock(&self.differences)) {
            match mismatch.difference {
                Ok(Difference { what, .. }) => {
                    reporter.notice(Severity::Incomplete, bytes_path(&name), what);
                }
                Err(error) => report_unknown(&name, error, reporter),
            }
        }
        self.names.report_others(self.folder, archive, reporter)
    }

    /// What has changed on disk, in the order of names. `reporter` hears of what cannot be told.
    pub fn into_changes(mut self, archive: Option<FileId>, reporter: &Reporter) -> Vec<Change> {
        use io::ErrorKind::{NotADirectory, NotFound};

        let mut changes = Vec::new();
        let differences = std::mem::take(&mut *lock(&self.differences));
        for (name, mismatch) in differences {
            // All that is in a folder which has taken a file's place is new.
            let stat = Stat::of(&self.path(&name), false);
            if stat.is_ok_and(|stat| stat.kind == Some(EntryKind::Directory)) {
                self.names.insert(&name, EntryKind::Directory);
            }

            let kind = match mismatch.difference {
                Ok(difference) => difference.kind,
                Err(error) if matches!(error.kind(), NotFound | NotADirectory) => {
                    ChangeKind::Deleted
                }
                Err(error) => {
                    report_unknown(&name, error, reporter);
                    continue;
                }
            };
            changes.push(Change { name, kind, entry_kind: mismatch.entry_kind });
        }
        changes.extend(self.names.added(self.folder, archive, self.follows_links, reporter));
        changes.sort_by(Change::by_name);
        changes
    }

    fn path(&self, name: &[u8]) -> PathBuf {
        self.folder.join(bytes_path(&stored_name(bytes_path(name))))
    }

    /// `None` if what stands there is no regular file.
    fn open(&self, name: &[u8]) -> io::Result<Option<Input>> {
        let path = self.path(name);
        let stat = Stat::of(&path, self.follows_links)?;
        if stat.kind != Some(EntryKind::File) {
            return Ok(None);
        }
        Input::open(&path, stat, self.follows_links, false).map(Some)
    }

    fn conclude(&self, item: &Item, size: u64, finding: Finding, reporter: &Reporter) {
        reporter.entry(item.path(), item.counted_size(size));
        if let Some(difference) = finding.transpose() {
            let mismatch = Mismatch { entry_kind: item.kind, difference };
            lock(&self.differences).insert(item.name.clone(), mismatch);
        }
    }

    /// Compares all but the content, of which `content` tells if it comes to that.
    fn compare(&self, item: &Item, size: u64, content: impl FnOnce() -> Finding) -> Finding {
        let path = self.path(&item.name);
        let stat = Stat::of(&path, self.follows_links && item.kind != EntryKind::Symlink)?;
        let kind = if item.kind.has_content() { EntryKind::File } else { item.kind };

        if stat.kind == Some(EntryKind::Symlink) && kind != EntryKind::Symlink {
            return Ok(modified("type differs: on disk it is a symbolic link"));
        }
        if stat.kind != Some(kind) {
            return Ok(modified("type differs"));
        }
        if kind == EntryKind::Symlink && Stat::link_target(&path)? != item.target {
            return Ok(modified("link target differs"));
        }
        if kind.is_device() && stat.device != item.device {
            return Ok(modified("device number differs"));
        }
        if kind == EntryKind::File {
            // Files in /proc claim to be empty and are not.
            if stat.size != size && stat.size > 0 {
                return Ok(modified("size differs"));
            }
            if let Some(difference) = content()? {
                return Ok(Some(difference));
            }
        }

        let what = self.compare_metadata(item, &path, &stat)?;
        Ok(what.map(|what| Difference { kind: ChangeKind::Metadata, what }))
    }

    fn compare_metadata(
        &self,
        item: &Item,
        path: &Path,
        stat: &Stat,
    ) -> io::Result<Option<&'static str>> {
        let Metadata { mode, mtime, owner, xattrs } = &item.metadata;
        let is_link = item.kind == EntryKind::Symlink;

        if !is_link && !item.has_default_mode && stat.mode != *mode {
            return Ok(Some("mode differs"));
        }
        if self.scope == Scope::Mode {
            return Ok(None);
        }

        if stat.mtime != *mtime {
            return Ok(Some("time differs"));
        }
        if stat.uid != owner.uid || stat.gid != owner.gid {
            return Ok(Some("owner differs"));
        }
        if os::xattrs_of_path(path, !is_link)? != *xattrs {
            return Ok(Some("attributes differ"));
        }
        Ok(None)
    }

    /// Compares a hard link that has no content with the file of its target, if that was the same.
    fn compare_link(&self, link: &Item) -> Finding {
        if lock(&self.differences).contains_key(&link.target) {
            let target = escape(bytes_path(&link.target));
            return Err(io::Error::other(format!("it is a link to {target}, which differs")));
        }
        let own = Stat::of(&self.path(&link.name), self.follows_links)?;
        let target = Stat::of(&self.path(&link.target), self.follows_links)?;
        if own.id == target.id {
            return Ok(None);
        }

        self.compare(link, target.size, || {
            let (Some(own), Some(target)) = (self.open(&link.name)?, self.open(&link.target)?)
            else {
                return Ok(CONTENT);
            };
            let mut bytes = vec![0; BUFFER];
            let mut at = 0;
            while let count @ 1.. = target.read_at(at, &mut bytes)? {
                if !holds(&own, Piece { at, bytes: &bytes[..count] })? {
                    return Ok(CONTENT);
                }
                at += count as u64;
            }
            Ok(None)
        })
    }
}

fn report_unknown(name: &[u8], error: io::Error, reporter: &Reporter) {
    let message = format!("cannot be compared: {}", Error::from(error));
    reporter.notice(Severity::Incomplete, bytes_path(name), message);
}

fn holds(file: &Input, piece: Piece) -> io::Result<bool> {
    let mut found = vec![0; BUFFER.min(piece.bytes.len())];
    for (at, expected) in (piece.at..).step_by(BUFFER).zip(piece.bytes.chunks(BUFFER)) {
        let count = file.read_at(at, &mut found[..expected.len()])?;
        if found[..count] != *expected {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Sink for Comparer<'_> {
    fn demands(&self) -> Demands {
        Demands { only_looks: true, ..Demands::default() }
    }

    fn put(
        &mut self,
        items: Vec<Item>,
        contents: &dyn Contents,
        reporter: &Reporter,
    ) -> Result<()> {
        for item in &items {
            self.names.insert(&item.name, item.kind);
            lock(&self.differences).remove(&item.name);
        }

        let (files, others): (Vec<&Item>, Vec<&Item>) =
            items.iter().partition(|it| it.has_content());
        let states = files.iter().map(|_| Mutex::default()).collect();
        let comparing = Comparing { comparer: self, files: &files, states, reporter };
        contents.deliver(&files, self.threads, &comparing)?;

        let (links, others): (Vec<&Item>, Vec<&Item>) =
            others.iter().partition(|item| item.kind == EntryKind::HardLink);
        for item in others {
            self.conclude(item, 0, self.compare(item, 0, || Ok(None)), reporter);
        }
        for link in links {
            self.conclude(link, 0, self.compare_link(link), reporter);
        }
        Ok(())
    }
}

/// What the pieces of one file have shown so far.
#[derive(Default)]
struct State {
    /// Present once one has differed, or could not be read.
    finding: Option<Finding>,
    compared: Vec<Range<u64>>,
}

struct Comparing<'a> {
    comparer: &'a Comparer<'a>,
    files: &'a [&'a Item],
    states: Vec<Mutex<State>>,
    reporter: &'a Reporter,
}

impl Comparing<'_> {
    fn compare_pieces(&self, item: &Item, pieces: &[Piece]) -> Finding {
        let Some(file) = self.comparer.open(&item.name)? else { return Ok(CONTENT) };
        for &piece in pieces {
            if !holds(&file, piece)? {
                return Ok(CONTENT);
            }
        }
        Ok(None)
    }

    /// The file must have zeros wherever no piece has come, and end where the entry does.
    fn compare_rest(&self, item: &Item, size: u64, mut compared: Vec<Range<u64>>) -> Finding {
        let Some(file) = self.comparer.open(&item.name)? else { return Ok(CONTENT) };
        compared.sort_by_key(|range| range.start);
        compared.push(size..size);

        let mut hole_start = 0;
        for range in compared {
            if hole_start < range.start && !file.is_zero(hole_start..range.start)? {
                return Ok(CONTENT);
            }
            hole_start = range.end;
        }

        let from_last_byte_on = file.read_at(size.saturating_sub(1), &mut [0; 2])?;
        Ok(if from_last_byte_on == usize::from(size > 0) { None } else { CONTENT })
    }
}

impl Receiver for Comparing<'_> {
    fn worker(&self) -> Box<dyn Worker + '_> {
        Box::new(self)
    }
}

impl Worker for &Comparing<'_> {
    fn part(&mut self, place: usize, pieces: &[Piece]) -> Result<()> {
        if lock(&self.states[place]).finding.is_some() {
            return Ok(());
        }
        let finding = self.compare_pieces(self.files[place], pieces);

        let mut state = lock(&self.states[place]);
        if !matches!(finding, Ok(None)) {
            state.finding = Some(finding);
        }
        for piece in pieces {
            let end = piece.at + piece.bytes.len() as u64;
            match state.compared.last_mut() {
                Some(last) if last.end == piece.at => last.end = end,
                _ => state.compared.push(piece.at..end),
            }
        }
        Ok(())
    }

    fn end(&mut self, place: usize, verdict: Result<u64>) -> Result<()> {
        let item = self.files[place];
        let State { finding, compared } = std::mem::take(&mut *lock(&self.states[place]));
        match verdict {
            Ok(size) => {
                let content = || finding.unwrap_or_else(|| self.compare_rest(item, size, compared));
                let finding = self.comparer.compare(item, size, content);
                self.comparer.conclude(item, size, finding, self.reporter);
            }
            Err(error) => self.reporter.failure(item.path(), "affected", &error),
        }
        Ok(())
    }
}
