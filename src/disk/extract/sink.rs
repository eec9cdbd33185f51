//! Writing batches of entries below one folder.

use super::files::Files;
use super::folders::Folders;
use super::links::Links;
use super::options::ExtractOptions;
use super::room::Room;
use super::tree::{Cleared, Tree};
use crate::flow::{Contents, Item, Sink};
use crate::metadata::EntryKind;
use crate::name::split_name;
use crate::os::Cursor;
use crate::pool::in_runs_with;
use crate::report::Reporter;
use crate::{Result, Settings};

/// Threads take symbolic links and special files in runs of this many.
const RUN: usize = 256;

pub struct DiskSink<'a> {
    options: &'a ExtractOptions,
    repeats_names: bool,
    reporter: &'a Reporter,
    threads: usize,
    room: Room,
    /// `None` until something is written, so that a refused job leaves no trace.
    tree: Option<Tree<'a>>,
    folders: Folders,
    links: Links,
}

impl<'a> DiskSink<'a> {
    /// With `repeats_names`, an entry replaces an earlier one of its name.
    pub fn new(
        options: &'a ExtractOptions,
        repeats_names: bool,
        settings: &Settings,
        reporter: &'a Reporter,
    ) -> DiskSink<'a> {
        DiskSink {
            options,
            repeats_names,
            reporter,
            threads: settings.threads_within(0, 0),
            room: Room::new(options),
            tree: None,
            folders: Folders::default(),
            links: Links::default(),
        }
    }

    /// Lets a hard link go to a file that this job has not written, since another has done so for it.
    pub fn link_to_any_file(&mut self) {
        self.links.to_any_file = true;
    }

    fn take_tree(&mut self) -> Result<Tree<'a>> {
        match self.tree.take() {
            Some(tree) => Ok(tree),
            None => Tree::new(self.options, self.repeats_names, self.reporter),
        }
    }

    /// `None` if something in the way of `item`, which is no folder, is to stay.
    fn clear_way<'i>(
        &self,
        tree: &Tree,
        cursor: &mut Cursor,
        item: &'i Item,
    ) -> Option<Cleared<'i>> {
        let is_our_folder = self.repeats_names && self.folders.is_new(tree, &item.name);
        if is_our_folder {
            return Some(Cleared { item, replaces: true });
        }

        // In a folder that the job has made, only the job's own files can be in the way.
        let is_taken = if self.folders.is_new(tree, split_name(&item.name).0) {
            tree.has_written(&item.name)
        } else {
            cursor.find(&item.name).and_then(|place| place.stat()).is_ok()
        };
        if is_taken && !tree.may_replace(item) {
            return None;
        }
        Some(Cleared { item, replaces: is_taken })
    }

    fn write(&mut self, tree: &Tree, items: &[Item], contents: &dyn Contents) -> Result<()> {
        let (folders, others): (Vec<&Item>, Vec<&Item>) =
            items.iter().partition(|item| item.kind == EntryKind::Directory);
        self.folders.make(tree, &folders, self.threads)?;

        let mut regular = Vec::new();
        let mut special = Vec::new();
        let mut links = Vec::new();
        let cursor = &mut tree.cursor();
        for item in others {
            let Some(cleared) = self.clear_way(tree, cursor, item) else { continue };
            match item.kind {
                EntryKind::File => regular.push(cleared),
                EntryKind::HardLink => links.push(cleared),
                _ => special.push(cleared),
            }
        }

        let keeps_damaged = self.options.keep_damaged;
        let files = Files { tree, contents, threads: self.threads, keeps_damaged };
        files.write(&regular)?;

        let new_cursor = || tree.cursor();
        in_runs_with(self.threads, &special, RUN, new_cursor, |cursor, special| {
            special.iter().try_for_each(|&cleared| tree.make_special(cursor, cleared))
        })?;
        self.links.make(links, &files)
    }

    /// Removes what the job has written as `name`. A folder that holds anything stays.
    pub fn take_back(&mut self, name: &[u8]) -> Result<()> {
        let Some(tree) = &self.tree else { return Ok(()) };
        self.links = Links::default();
        if tree.forget(name) {
            tree.cursor().find(name)?.remove()?;
        } else {
            self.folders.take_back(tree, name);
        }
        self.folders.take_back_implied(tree, name);
        Ok(())
    }

    /// Ends a job with this `outcome`. Folders get their metadata also if it has failed.
    pub fn finish(mut self, outcome: Result<()>) -> Result<()> {
        if outcome.is_err() && self.tree.is_none() {
            return outcome;
        }
        let tree = self.take_tree()?;
        self.folders.finish(&tree, self.threads)?;
        outcome.and(tree.finish(self.options.folder()))
    }
}

impl Sink for DiskSink<'_> {
    fn foresee(&mut self, items: &[Item]) -> Result<()> {
        self.room.reserve(items)
    }

    fn put(&mut self, items: Vec<Item>, contents: &dyn Contents, _: &Reporter) -> Result<()> {
        let tree = self.take_tree()?;
        let written = self.write(&tree, &items, contents);
        self.tree = Some(tree);
        written
    }

    fn take_unlinked(&mut self) -> Vec<Item> {
        std::mem::take(&mut self.links.unlinked)
    }
}
