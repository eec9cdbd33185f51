//! Packing a block again, without the bytes that nothing uses any more.

use std::ops::Range;

use super::liveness::UsedBlock;
use super::ranges::Ranges;
use crate::format::BlockInfo;
use crate::select::{Kind, Level, Policy, Region, Scanner, Selector};
use crate::{Archive, Codec, Result, buffer};

/// A long range keeps its place modulo this, which the usual sizes of records and samples divide. A
/// filter then finds them in step, for a few zeros before each range.
const ALIGNMENT: u32 = 96;
/// A shorter range is a small file or the end of one, and no filter was fitted to it.
const MIN_ALIGNED: u32 = 16 << 10;

/// Which blocks are packed again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shrinking {
    None,
    /// Those of which less than half is in use.
    MostlyDead,
    /// Every one that has a byte which is not in use. There is no telling whose such a byte once was.
    AnyDead,
}

impl Shrinking {
    pub(super) fn applies_to(self, block: &UsedBlock) -> bool {
        let live = block.live.size();
        let dead = block.info.size - live;
        match self {
            Shrinking::None => false,
            Shrinking::MostlyDead => dead > live,
            Shrinking::AnyDead => dead > 0,
        }
    }
}

/// A range of the old block, and where it starts in the new.
struct Move {
    from: Range<u32>,
    to: u32,
}

/// Where the live bytes of a block go.
pub struct Moves(Vec<Move>);

impl Moves {
    pub fn new(block: &BlockInfo, live: &Ranges) -> Moves {
        let is_stored = block.codec == Codec::Store as u8 && block.filter == 0;
        let mut moves = Vec::new();
        let mut end = 0;
        for range in live.iter() {
            let len = range.end - range.start;
            if len >= MIN_ALIGNED && !is_stored {
                end += (range.start - end) % ALIGNMENT;
            }
            moves.push(Move { from: range.clone(), to: end });
            end += len;
        }
        Moves(moves)
    }

    /// Where `range` will start; `None` unless all of it is live.
    pub fn new_start(&self, range: Range<u32>) -> Option<u32> {
        let Move { from, to } = self.0.get(self.0.partition_point(|it| it.from.end < range.end))?;
        Some(to + range.start.checked_sub(from.start)?)
    }

    fn apply(&self, old: &[u8]) -> Vec<u8> {
        let size = self.0.last().map_or(0, |last| last.to as usize + last.from.len());
        let mut new = buffer::with_capacity(size);
        for Move { from, to } in &self.0 {
            new.resize(*to as usize, 0);
            new.extend(&old[from.start as usize..from.end as usize]);
        }
        new
    }
}

/// The lowest level that could have made a block with this codec. An archive does not record its level.
pub fn level_of(block: &BlockInfo) -> Level {
    let offers = |level: Level| level.policy().codecs.iter().any(|&it| it as u8 == block.codec);
    if offers(Level::Fast) {
        Level::Fast
    } else if offers(Level::Best) && !offers(Level::Normal) {
        Level::Best
    } else {
        Level::Normal
    }
}

/// The stream of what `moves` keeps of `block`.
pub fn pack_again(
    archive: &Archive,
    block: &UsedBlock,
    moves: &Moves,
    policy: &'static Policy,
) -> Result<Vec<u8>> {
    let old = archive.decode_block(&block.info)?;
    let new = moves.apply(&old);
    if new == old {
        // All that was not in use is padding.
        return archive.block_stream(&block.info);
    }
    drop(old);

    let selector = Selector { policy, forced: None };
    let regions = regions_of(block, moves, &new);
    let kind = match regions.first() {
        Some(region) => Kind::Samples(region.medium()),
        None => Kind::of_most(&new, policy.looks_closely),
    };
    Ok(selector.plan(kind, new, &regions).encode())
}

/// What the headers of files tell of the `new` form of `block`, in order and apart.
fn regions_of(block: &UsedBlock, moves: &Moves, new: &[u8]) -> Vec<Region> {
    let mut regions = Vec::new();
    let mut end = 0;
    for (&old_start, &len) in &block.file_starts {
        let start = moves.new_start(old_start..old_start + len);
        let Some(start) = start.filter(|&start| start >= end) else { continue };
        end = start + len;

        let file = &new[start as usize..end as usize];
        let found = Scanner::default().chunk(file, file.len());
        regions.extend(found.iter().map(|region| region.moved_by(start.into())));
    }
    regions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    #[test]
    fn live_bytes_are_where_the_moves_say_and_no_others_are_left() {
        const SIZE: u32 = 200_000;
        const DEAD: u8 = 255;

        for seed in 0..40 {
            let rng = &mut Rng::with_seed(seed);
            let mut spans = Vec::new();
            let mut old = vec![DEAD; SIZE as usize];
            for _ in 0..rng.u8(1..12) {
                let start = rng.u32(..SIZE);
                let end = SIZE.min(start + 1 + (rng.u32(..40_000) >> rng.u8(..3)));
                old[start as usize..end as usize].fill_with(|| rng.u8(..DEAD));
                spans.push(start..end);
            }

            let block = BlockInfo { codec: Codec::Zstd as u8, ..BlockInfo::default() };
            let moves = Moves::new(&block, &Ranges::new(spans.clone()));
            let new = moves.apply(&old);
            assert!(!new.contains(&DEAD) && new.len() <= old.len());

            for span in spans {
                let start = moves.new_start(span.clone()).unwrap();
                assert!(
                    new[start as usize..][..span.len()] == old[span.start as usize..][..span.len()]
                );
                assert!(
                    span.len() < MIN_ALIGNED as usize
                        || (span.start - start).is_multiple_of(ALIGNMENT)
                );
            }
            let dead = old.iter().position(|&byte| byte == DEAD).unwrap() as u32;
            assert_eq!(moves.new_start(dead..dead + 1), None);
        }
    }
}
