//! Whether there is room for what is to be extracted, on each volume that it goes to.

use std::collections::HashMap;
use std::path::PathBuf;

use super::options::{Existing, ExtractOptions};
use crate::flow::Item;
use crate::metadata::EntryKind;
use crate::name::{bytes_path, lineage, split_name};
use crate::os::{Stat, Volume};
use crate::{Error, ErrorKind, Result, escape, text};

struct Account {
    /// As it was before anything was written to it.
    volume: Volume,
    needed: u64,
}

/// What is known of a folder that files go into.
#[derive(Clone, Copy)]
struct Folder {
    device: Option<u64>,
    existed: bool,
}

pub struct Room {
    destination: PathBuf,
    existing: Existing,
    /// The last folder that was asked for and those above it, from the destination down. It ends at
    /// the first that does not exist.
    lineage: Vec<(Vec<u8>, Folder)>,
    /// By their devices.
    accounts: HashMap<u64, Account>,
}

impl Room {
    pub fn new(options: &ExtractOptions) -> Room {
        let mut room = Room {
            destination: options.folder().to_owned(),
            existing: options.existing,
            lineage: Vec::new(),
            accounts: HashMap::new(),
        };
        room.enter(b"");
        room
    }

    /// Counts `items` in, unless a volume cannot hold them.
    pub fn reserve(&mut self, items: &[Item]) -> Result<()> {
        for item in items.iter().filter(|item| item.kind == EntryKind::File) {
            let folder = self.folder(split_name(&item.name).0);
            let size = if folder.existed { self.growth(item) } else { item.data_size() };
            if let Some(account) = folder.device.and_then(|device| self.accounts.get_mut(&device)) {
                account.needed = account.needed.saturating_add(size);
            }
        }

        for Account { volume, needed } in self.accounts.values() {
            if let Some(free) = volume.free.filter(|free| needed > free) {
                let needed = text::size(*needed);
                let free = text::size(free);
                let folder = escape(&volume.folder);
                let message =
                    format!("it needs at least {needed} of space, and {folder} has {free} free");
                return Err(Error::new(ErrorKind::Limit, message));
            }
        }
        Ok(())
    }

    fn folder(&mut self, name: &[u8]) -> Folder {
        let shared = self.lineage.iter().take_while(|(known, _)| is_within(name, known)).count();
        self.lineage.truncate(shared);
        let (_, mut folder) = self.lineage[shared - 1];

        // All below a folder that is yet to be made is like it, and needs no look at the disk.
        for part in lineage(name).skip(shared - 1) {
            if !folder.existed || part.is_empty() {
                break;
            }
            folder = self.enter(part);
        }
        folder
    }

    fn enter(&mut self, name: &[u8]) -> Folder {
        let path = self.destination.join(bytes_path(name));
        let stat = Stat::of(&path, true).ok();
        let existed = stat.is_some();

        let above = self.lineage.last().and_then(|(_, folder)| folder.device);
        let mut device = stat.map(|stat| stat.id.device).or(above);
        let is_known = device.is_some_and(|device| self.accounts.contains_key(&device));
        if !is_known && let Some(volume) = Volume::of(&path) {
            device = Some(volume.device);
            self.accounts.entry(volume.device).or_insert(Account { volume, needed: 0 });
        }

        let folder = Folder { device, existed };
        self.lineage.push((name.to_vec(), folder));
        folder
    }

    /// The room that a file needs, given what is in its place.
    fn growth(&self, item: &Item) -> u64 {
        match Stat::of(&self.destination.join(item.path()), false) {
            Ok(old) if self.existing == Existing::Overwrite => {
                item.data_size().saturating_sub(old.size)
            }
            Ok(_) => 0,
            Err(_) => item.data_size(),
        }
    }
}

/// Whether `name` is `folder`, or lies below it.
fn is_within(name: &[u8], folder: &[u8]) -> bool {
    folder.is_empty() || matches!(name.strip_prefix(folder), Some([] | [b'/', ..]))
}
