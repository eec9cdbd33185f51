//! Folders. Each is private until the end, and gets its mode and time when nothing more is put in it.

use std::collections::BTreeMap;
use std::io;
use std::sync::Mutex;

use super::options::Existing;
use super::tree::{Tree, is_in_the_way};
use crate::Result;
use crate::flow::Item;
use crate::metadata::EntryKind;
use crate::name::lineage;
use crate::os::{Cursor, Subject};
use crate::pool::{in_runs_with, lock};

/// Threads take folders in runs of this many.
const RUN: usize = 256;
const OWNER_ALL: u32 = 0o700;
const OWNER_SEARCH: u32 = 0o100;

/// Where a folder is from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// It holds nothing but what this job has put in it.
    Made,
    /// It was there, and its metadata is to be overwritten.
    Adopted,
}

struct Pending {
    item: Item,
    origin: Origin,
}

/// The folders that wait for their metadata, by their names.
#[derive(Default)]
pub struct Folders(Mutex<BTreeMap<Vec<u8>, Pending>>);

impl Folders {
    fn origin(&self, name: &[u8]) -> Option<Origin> {
        lock(&self.0).get(name).map(|pending| pending.origin)
    }

    /// Whether the job has made the folder `name`.
    pub fn is_new(&self, tree: &Tree, name: &[u8]) -> bool {
        self.origin(name) == Some(Origin::Made) || tree.destination.implied(name)
    }

    pub fn make(&self, tree: &Tree, items: &[&Item], threads: usize) -> Result<()> {
        let new_cursor = || tree.cursor();
        in_runs_with(threads, items, RUN, new_cursor, |cursor, items| {
            for &item in items {
                match self.make_one(tree, cursor, item) {
                    Ok(None) => {}
                    Ok(Some(origin)) => {
                        lock(&self.0)
                            .insert(item.name.clone(), Pending { item: item.clone(), origin });
                    }
                    Err(error) => tree.fail(item, error)?,
                }
            }
            Ok(())
        })
    }

    /// A folder that exists is used. `None` if what stands there stays as it is.
    fn make_one(
        &self,
        tree: &Tree,
        cursor: &mut Cursor,
        item: &Item,
    ) -> io::Result<Option<Origin>> {
        let place = cursor.place(&item.name)?;
        let create = || place.create_node(EntryKind::Directory, &[], item.device);
        let old = match create() {
            Ok(()) => return Ok(Some(Origin::Made)),
            Err(error) if is_in_the_way(&error) => place.stat()?,
            Err(error) => return Err(error),
        };

        if old.kind != Some(EntryKind::Directory) {
            if !tree.may_replace(item) {
                return Ok(None);
            }
            place.remove()?;
            create()?;
            return Ok(Some(Origin::Made));
        }

        if let Some(origin) = self.origin(&item.name) {
            return Ok(Some(origin));
        }
        if tree.destination.implied(&item.name) {
            // Something below it came first. File systems without modes may refuse.
            let _ = place.set_mode(OWNER_ALL);
            return Ok(Some(Origin::Made));
        }
        if tree.existing != Existing::Overwrite {
            return Ok(None);
        }
        if old.mode & OWNER_ALL != OWNER_ALL {
            // If this fails, so will what goes into the folder, and that is reported.
            let _ = place.set_mode(old.mode | OWNER_ALL);
        }
        Ok(Some(Origin::Adopted))
    }

    /// Removes the folder `name` if the job has made it and it is empty.
    pub fn take_back(&self, tree: &Tree, name: &[u8]) {
        let remove = || tree.cursor().find(name)?.remove();
        if self.is_new(tree, name) && remove().is_ok() {
            lock(&self.0).remove(name);
        }
    }

    /// Removes the empty folders above `name` that were made only to hold it.
    pub fn take_back_implied(&self, tree: &Tree, name: &[u8]) {
        for parent in lineage(name).rev().skip(1) {
            if self.origin(parent).is_some() {
                return;
            }
            self.take_back(tree, parent);
        }
    }

    /// Restores the metadata. A folder that bars its owner must wait for the folders below it.
    pub fn finish(&self, tree: &Tree, threads: usize) -> Result<()> {
        let pending = std::mem::take(&mut *lock(&self.0));
        let items = pending.values().map(|pending| &pending.item);
        let (open, barred): (Vec<&Item>, Vec<&Item>) =
            items.partition(|item| item.metadata.mode & OWNER_SEARCH != 0);

        let new_cursor = || tree.cursor();
        in_runs_with(threads, &open, RUN, new_cursor, |cursor, items| {
            for item in items {
                finish_one(tree, cursor, item);
            }
            Ok(())
        })?;

        let cursor = &mut tree.cursor();
        for item in barred.iter().rev() {
            finish_one(tree, cursor, item);
        }
        Ok(())
    }
}

fn finish_one(tree: &Tree, cursor: &mut Cursor, item: &Item) {
    let is_replaced = tree.has_written(&item.name);
    if is_replaced {
        return;
    }
    let mut restore = || {
        let folder = cursor.open_folder(&item.name)?;
        tree.restore(&Subject::Open(&folder), item)
    };
    tree.count(item, 0, restore());
}
