//! The blocks that are being filled: one for each kind of data.

use super::chunk::MAX_CHUNK;
use super::encode::{Block, Encoder};
use super::options::OPEN_BLOCKS;
use crate::format::Span;
use crate::select::{Kind, MAX_TRACKS, Medium, Region, append_region};
use crate::{Result, buffer};

/// A block that has grown to this is given all its room at once.
const SMALL_BLOCK: usize = 256 << 10;
/// From this size a file of a particular kind is better off alone than with others.
const OWN_BLOCK: usize = 512 << 10;
/// Clips and pictures seldom gain from a larger block, and more blocks keep more cores busy.
const ENOUGH_SAMPLES: usize = 4 << 20;
/// Data is not shared out over blocks that would be smaller than this part of the block size.
const MIN_SHARE: usize = 8;

/// Whether files share blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Solid {
    Yes,
    No,
}

pub struct Grouper<'a> {
    pub encoder: Encoder<'a>,
    block_size: usize,
    solid: Solid,
    /// The size that blocks are filled to: at most `block_size`.
    fill_to: usize,
    open: Vec<Block>,
}

impl<'a> Grouper<'a> {
    pub fn new(encoder: Encoder<'a>, block_size: usize, solid: Solid) -> Grouper<'a> {
        Grouper { encoder, block_size, solid, fill_to: block_size, open: Vec::new() }
    }

    /// Hears that about `total` bytes are coming. If they are enough to share out, blocks are cut
    /// equal and to an even number, so that no core waits for the last one. The thread count must
    /// not enter into this, or it would show in the archive.
    pub fn expect(&mut self, total: u64) {
        let count = total.div_ceil(self.block_size as u64).next_multiple_of(2).max(1);
        // Blocks end at a chunk's edge, so each needs a chunk of slack.
        let share = (total / count) as usize + MAX_CHUNK;

        self.fill_to = if share < self.block_size / MIN_SHARE {
            self.block_size
        } else {
            share.min(self.block_size)
        };
    }

    /// Adds `chunk`, which is from `position` in its file, to the block of its kind, and says where
    /// it will be. The block remembers its `regions`.
    pub fn put(
        &mut self,
        kind: Kind,
        chunk: &[u8],
        position: u64,
        regions: &[Region],
    ) -> Result<Span> {
        let can_align = chunk.len() + kind.alignment() <= self.fill_to;
        let alignment = if can_align { kind.alignment() } else { 1 };
        self.make_room(kind, chunk.len(), alignment)?;

        let at = self.find(kind).unwrap_or_else(|| {
            let id = self.encoder.new_block();
            self.open.push(Block { id, kind, data: Vec::new(), regions: Vec::new() });
            self.open.len() - 1
        });
        let Block { id, data, regions: known, .. } = &mut self.open[at];
        if data.len() + chunk.len() > data.capacity().max(SMALL_BLOCK) {
            let small = std::mem::replace(data, buffer::with_capacity(self.block_size));
            data.extend(small);
        }

        // A few unused bytes keep records in step where chunks between them have gone elsewhere.
        let phase = (position % alignment as u64) as usize;
        let padding = (phase + alignment - data.len() % alignment) % alignment;
        data.resize(data.len() + padding, 0);

        let span = Span { block: *id, offset: data.len() as u32, len: chunk.len() as u32 };
        if matches!(kind, Kind::Samples(_)) {
            for region in regions {
                append_region(known, region.moved_by(data.len() as u64));
            }
        }
        data.extend(chunk);
        Ok(span)
    }

    fn find(&self, kind: Kind) -> Option<usize> {
        self.open.iter().position(|block| block.kind == kind)
    }

    fn make_room(&mut self, kind: Kind, len: usize, alignment: usize) -> Result<()> {
        let most_padding = alignment - 1;
        let fill_to = if kind.wants_full_blocks() { self.block_size } else { self.fill_to };
        if let Some(at) = self.find(kind)
            && (self.open[at].data.len() + most_padding + len > fill_to
                || self.open[at].regions.len() >= MAX_TRACKS)
        {
            self.close(at)?;
        }

        let held: usize = self.open.iter().map(|block| block.data.len()).sum();
        if (held + len) as u64 > OPEN_BLOCKS * self.block_size as u64 {
            self.close_largest()?;
        }
        Ok(())
    }

    /// Closes the blocks that belong to the file that has just ended.
    pub fn end_file(&mut self) -> Result<()> {
        if self.solid == Solid::No {
            return self.close_all();
        }
        while let Some(at) = self.open.iter().position(is_for_one_file) {
            self.close(at)?;
        }
        Ok(())
    }

    /// Largest first, so that the small ones fill the time that the large ones take.
    pub fn close_all(&mut self) -> Result<()> {
        while !self.open.is_empty() {
            self.close_largest()?;
        }
        self.fill_to = self.block_size;
        Ok(())
    }

    fn close_largest(&mut self) -> Result<()> {
        match (0..self.open.len()).max_by_key(|&at| self.open[at].data.len()) {
            Some(largest) => self.close(largest),
            None => Ok(()),
        }
    }

    fn close(&mut self, at: usize) -> Result<()> {
        self.encoder.queue_block(self.open.remove(at))
    }
}

/// Whether no other file should join the block, as when its filter will be fitted to one file.
fn is_for_one_file(block: &Block) -> bool {
    match block.kind {
        // Checkpoints of one model repeat one another, however large they are.
        Kind::Samples(Medium::Floats) => return false,
        Kind::Samples(_) => return block.data.len() >= ENOUGH_SAMPLES,
        _ => {}
    }

    block.kind.is_particular() && !block.kind.wants_full_blocks() && block.data.len() >= OWN_BLOCK
}
