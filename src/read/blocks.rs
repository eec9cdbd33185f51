//! Decoded blocks that a later catalog needs again. They wait in memory, then in an unlinked
//! temporary file; when that is full too, they are decoded once more.

use std::collections::HashMap;
use std::fs::File;
use std::sync::{Arc, Mutex, OnceLock};

use super::store::Store;
use crate::format::BlockInfo;
use crate::pool::lock;
use crate::{Result, fs};

const IN_MEMORY: u64 = 64 << 20;
const ON_DISK: u64 = 2 << 30;

pub type Decoded = Arc<Vec<u8>>;

#[derive(Clone)]
enum Kept {
    Memory(Decoded),
    Disk { offset: u64, len: usize },
}

#[derive(Default)]
struct Slot {
    /// How many more times the block is known to be needed.
    uses_to_come: u32,
    /// Where uses are not known ahead, a second one is taken as a sign of more.
    used_unannounced: bool,
    kept: Option<Kept>,
}

#[derive(Default)]
struct State {
    slots: HashMap<u64, Slot>,
    in_memory: u64,
    on_disk: u64,
    disk_end: u64,
}

pub struct Blocks<'a> {
    pub store: &'a Store,
    state: Mutex<State>,
    file: OnceLock<Option<File>>,
}

impl<'a> Blocks<'a> {
    pub fn new(store: &'a Store) -> Blocks<'a> {
        Blocks { store, state: Mutex::default(), file: OnceLock::new() }
    }

    /// The most memory that kept blocks take.
    pub fn memory(&self) -> u64 {
        self.store.settings.memory.map_or(IN_MEMORY, |allowed| IN_MEMORY.min(allowed / 8))
    }

    /// Announces one call of [`Blocks::load`] for this block.
    pub fn expect(&self, block: &BlockInfo) {
        lock(&self.state).slots.entry(block.offset).or_default().uses_to_come += 1;
    }

    pub fn load(&self, block: &BlockInfo) -> Result<Decoded> {
        let (kept, is_needed_again) = {
            let mut state = lock(&self.state);
            let slot = state.slots.entry(block.offset).or_default();
            let is_needed_again = match slot.uses_to_come.checked_sub(1) {
                Some(left) => std::mem::replace(&mut slot.uses_to_come, left) > 1,
                None => std::mem::replace(&mut slot.used_unannounced, true),
            };
            (if is_needed_again { slot.kept.clone() } else { slot.kept.take() }, is_needed_again)
        };
        if let Some(data) = kept.and_then(|kept| self.fetch(kept, block, is_needed_again)) {
            return Ok(data);
        }
        let data = Arc::new(self.store.block(block)?);
        if is_needed_again && let Some(kept) = self.keep(&data) {
            lock(&self.state).slots.entry(block.offset).or_default().kept = Some(kept);
        }
        Ok(data)
    }

    fn keep(&self, data: &Decoded) -> Option<Kept> {
        let (mut state, len) = (lock(&self.state), data.len() as u64);
        if state.in_memory + len <= self.memory() {
            state.in_memory += len;
            return Some(Kept::Memory(Arc::clone(data)));
        }
        let file = self.file.get_or_init(|| tempfile::tempfile().ok()).as_ref()?;
        let offset = (state.on_disk + len <= ON_DISK).then_some(state.disk_end)?;
        (state.on_disk, state.disk_end) = (state.on_disk + len, offset + len);
        drop(state);
        fs::write_at(file, offset, data).ok().map(|()| Kept::Disk { offset, len: data.len() })
    }

    /// `None` also if another catalog gave the same block another size; decoding then says so.
    fn fetch(&self, kept: Kept, block: &BlockInfo, is_needed_again: bool) -> Option<Decoded> {
        let freed = if is_needed_again { 0 } else { u64::from(block.size) };
        match kept {
            Kept::Memory(data) => {
                let data = Some(data).filter(|data| data.len() == block.size as usize)?;
                lock(&self.state).in_memory -= freed;
                Some(data)
            }
            Kept::Disk { offset, len } => {
                let file = self.file.get()?.as_ref().filter(|_| len == block.size as usize)?;
                let mut data = fs::memory::zeroed(len);
                fs::read_at(file, offset, &mut data, false).ok().filter(|&read| read == len)?;
                fs::punch_hole(file, offset, freed);
                lock(&self.state).on_disk -= freed;
                Some(Arc::new(data))
            }
        }
    }
}
