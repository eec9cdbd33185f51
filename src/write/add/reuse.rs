//! Finding whole files that the snapshot before holds already.
//!
//! A file that has its stamp is taken over unread. Most others are left to the index of chunks. That
//! cannot speak for an archive without dedup, nor for a recompressed file unless its recipe is made
//! again. There the size and CRC point to a likely copy, which is decoded and compared.

use std::collections::HashSet;
use std::sync::Arc;

use super::backup::BackupOptions;
use super::compare::NewContent;
use super::old::OldEntry;
use super::previous::Previous;
use super::stamps;
use crate::metadata::Xattr;
use crate::name::bytes_path;
use crate::os::Stat;
use crate::write::chunk::ChunkOptions;
use crate::write::dedup::Deduplicator;
use crate::write::input::{Input, Unread};
use crate::write::links::LinkCopy;
use crate::write::pending::{EntryIndex, PendingEntries, PendingEntry};
use crate::{ErrorKind, Severity};

/// An old content that is the same as a new one.
struct Match {
    old: OldEntry,
    /// Those of the new file that its item did not have.
    xattrs: Vec<Xattr>,
}

pub struct Reuse<'a, 'w> {
    pub chunking: ChunkOptions,
    pub options: &'a BackupOptions,
    pub previous: &'a Previous,
    pub dedup: &'a mut Deduplicator<'w>,
}

impl Reuse<'_, '_> {
    /// Gives those of `files` that the archive has their old content, and takes them out.
    pub fn take_known(
        &mut self,
        files: &mut Vec<Unread>,
        entries: &mut PendingEntries,
        copies: &[LinkCopy],
    ) {
        let mut needed_afresh = HashSet::new();
        if !self.chunking.dedup {
            needed_afresh = holders_of_changed_links(copies, entries);
        }
        files.retain(|file| {
            needed_afresh.contains(&file.entry)
                || !self.take_over(&mut entries[file.entry], &file.input)
        });
    }

    /// Returns whether the entry has been given an old content.
    fn take_over(&mut self, pending: &mut PendingEntry, input: &Input) -> bool {
        let Some(Match { old, xattrs }) = self.find(pending, input) else { return false };
        let entry = &mut pending.entry;
        let mut metadata = entry.metadata.clone();
        metadata.xattrs.extend(xattrs);

        // Without dedup, a reader of a pipe drops blocks, and must never need them for a changed entry.
        let was = old.entry();
        let is_unchanged =
            || was.kind == entry.kind && was.target == entry.target && was.metadata == metadata;
        if !self.chunking.dedup && !is_unchanged() {
            return false;
        }
        let Some(content) = self.dedup.adopt(&old.catalog, &was.content) else { return false };

        entry.content = content;
        entry.metadata = metadata;
        true
    }

    fn find(&self, pending: &PendingEntry, input: &Input) -> Option<Match> {
        let size = input.size();
        let namesake = pending.namesake.as_ref().filter(|old| size > 0 && old.key().size == size);
        if let (Some(old), Input::Disk(file)) = (namesake, input)
            && self.is_stamped_as(old, &file.stat)
        {
            return Some(Match { old: old.clone(), xattrs: old.entry().metadata.xattrs.clone() });
        }
        if self.options.dry_run {
            return None;
        }

        let namesake = namesake.filter(|old| self.is_beyond_index(old));
        let may_have_moved = self.chunking.dedup
            && !self.finds_recipes()
            && self.previous.has_recompressed_of_size(size);
        if namesake.is_none() && !may_have_moved {
            return None;
        }

        let new = NewContent::open(input).ok()?;
        let key = new.key().ok()?;
        let old = match namesake {
            Some(old) if old.key() == key => old.clone(),
            _ if may_have_moved => self.previous.recompressed(key)?,
            _ => return None,
        };
        if !self.equals(&new, &old, &pending.entry.name) {
            return None;
        }
        Some(Match { old, xattrs: new.settled_xattrs()? })
    }

    /// Whether `stat` shows that a file of its size is still as `old` has it.
    fn is_stamped_as(&self, old: &OldEntry, stat: &Stat) -> bool {
        let archive = &self.previous.old;
        !self.options.reread
            && !archive.verifies
            && old.stamp == Some(stamps::of(stat))
            && old.entry().metadata.mtime == stat.mtime
            && !archive.is_known_damaged(old)
    }

    /// Whether the chunks of a file that is as `old` would not be found.
    fn is_beyond_index(&self, old: &OldEntry) -> bool {
        let is_recompressed = old.entry().content.rebuilt().next().is_some();
        // If none was recompressed before, those that will be now are not cut as they were.
        let is_cut_alike = if is_recompressed {
            self.finds_recipes()
        } else {
            self.chunking.expansion.is_none() || self.previous.has_recompressed()
        };
        !self.chunking.dedup || !is_cut_alike
    }

    /// Whether recipes are made, and the index knows their chunks. A backfill does not see where the
    /// parts of a recipe were cut.
    fn finds_recipes(&self) -> bool {
        self.chunking.expansion.is_some() && !self.dedup.known.was_backfilled()
    }

    /// Old data that is damaged counts as different.
    fn equals(&self, new: &NewContent, old: &OldEntry, name: &[u8]) -> bool {
        let archive = &self.previous.old;
        let compared = new.equals(old, &archive.archive);
        if compared.as_ref().is_err_and(|error| error.kind() == ErrorKind::Damaged) {
            let message = "damaged in the archive, and so stored afresh";
            archive.reporter.notice(Severity::Warning, bytes_path(name), message);
        }
        archive.or_without(compared) == Some(true)
    }
}

/// The holders that some link would copy which is not just as it was in the snapshot before.
fn holders_of_changed_links(copies: &[LinkCopy], entries: &PendingEntries) -> HashSet<EntryIndex> {
    let is_unchanged = |copy: &LinkCopy| {
        let link = &entries[copy.link];
        let (Some(old_link), Some(old_holder)) = (&link.namesake, &entries[copy.holder].namesake)
        else {
            return false;
        };

        old_link.entry().target == link.entry.target
            && old_link.entry().metadata == old_holder.entry().metadata
            && old_link.entry().content == old_holder.entry().content
            && Arc::ptr_eq(&old_link.catalog, &old_holder.catalog)
    };
    copies.iter().filter(|copy| !is_unchanged(copy)).map(|copy| copy.holder).collect()
}
