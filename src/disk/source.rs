//! A walk as a source of entries.

use std::collections::HashMap;

use super::files::Files;
use super::walk::{Omissions, Walk};
use crate::Result;
use crate::flow::{Access, Batch, DiskFile, Item, Location, Source};
use crate::metadata::EntryKind;
use crate::os::{FileId, Stat};
use crate::report::Reporter;

/// Enough items to keep all threads busy, and few enough to take little memory.
const BATCH_ITEMS: usize = 2048;

/// The first name of a file that has several.
struct FirstName {
    name: Vec<u8>,
    stat: Stat,
    names_left: u64,
}

pub struct DiskSource<'a> {
    walk: Walk<'a>,
    mmap: bool,
    first_names: HashMap<FileId, FirstName>,
}

impl<'a> DiskSource<'a> {
    pub fn new(walk: Walk<'a>, mmap: bool) -> DiskSource<'a> {
        DiskSource { walk, mmap, first_names: HashMap::new() }
    }

    pub fn into_omissions(self) -> Omissions {
        self.walk.into_omissions()
    }

    /// Makes `item` a hard link if its file has come under another name.
    fn link(&mut self, item: &mut Item) {
        let Location::Disk(file) = &item.location else { return };
        let DiskFile { stat, follow, .. } = **file;
        if stat.links <= 1 {
            return;
        }

        // If the state differs, the file has changed, or its inode has gone to another.
        if let Some(first) = self.first_names.get_mut(&stat.id)
            && first.stat.same_state(&stat)
        {
            item.kind = EntryKind::HardLink;
            item.target = first.name.clone();
            first.names_left = first.names_left.saturating_sub(1);
            // Symbolic links that are followed give a file more names than it counts.
            if first.names_left == 0 && !follow {
                self.first_names.remove(&stat.id);
            }
        } else {
            let first = FirstName { name: item.name.clone(), stat, names_left: stat.links - 1 };
            self.first_names.insert(stat.id, first);
        }
    }
}

impl Source for DiskSource<'_> {
    fn access(&self) -> Access {
        Access::OnePass
    }

    fn next_batch(&mut self, _reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        let mut items: Vec<Item> = self.walk.by_ref().take(BATCH_ITEMS).collect();
        if let Some(refusal) = self.walk.refusal.take() {
            return Err(refusal);
        }
        if items.is_empty() {
            return Ok(None);
        }
        for item in &mut items {
            self.link(item);
        }

        let files = Files { mmap: self.mmap, reporter: self.walk.reporter() };
        Ok(Some(Batch { items, contents: Box::new(files) }))
    }
}
