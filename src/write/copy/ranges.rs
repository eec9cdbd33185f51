//! Sets of a block's bytes.

use std::ops::Range;

use crate::format::{BlockInfo, Catalog, Entry};

/// In rising order, and apart from one another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ranges(Vec<Range<u32>>);

impl Ranges {
    /// They may overlap, and be in any order.
    pub fn new(mut ranges: Vec<Range<u32>>) -> Ranges {
        // This sort is quick on a few sorted runs, which is what it mostly gets.
        ranges.sort_by_key(|range| range.start);

        let mut joined: Vec<Range<u32>> = Vec::new();
        for range in ranges {
            match joined.last_mut() {
                Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
                _ => joined.push(range),
            }
        }
        Ranges(joined)
    }

    pub fn add(&mut self, other: Ranges) {
        if other.0.iter().all(|range| self.covers(range)) {
            return;
        }
        let mut all = std::mem::take(&mut self.0);
        all.extend(other.0);
        *self = Ranges::new(all);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Range<u32>> {
        self.0.iter()
    }

    /// How many bytes they have together.
    pub fn size(&self) -> u32 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    pub fn covers(&self, range: &Range<u32>) -> bool {
        self.first_past(range.start)
            .is_some_and(|own| own.start <= range.start && range.end <= own.end)
    }

    pub fn overlaps(&self, range: &Range<u32>) -> bool {
        self.first_past(range.start).is_some_and(|own| own.start < range.end)
    }

    /// The first that has a byte at or after `offset`.
    fn first_past(&self, offset: u32) -> Option<&Range<u32>> {
        self.0.get(self.0.partition_point(|own| own.end <= offset))
    }
}

/// The blocks that `entries` of `catalog` use, in their order, and what they use of each.
pub fn ranges_by_block<'a>(
    catalog: &Catalog,
    entries: impl Iterator<Item = &'a Entry>,
) -> Vec<(BlockInfo, Ranges)> {
    let mut used = vec![Vec::new(); catalog.blocks.len()];
    for span in entries.flat_map(|entry| entry.content.spans()) {
        used[span.block.index()].push(span.offset..span.end());
    }

    let mut blocks = Vec::new();
    for (block, ranges) in catalog.blocks.iter().zip(used) {
        if !ranges.is_empty() {
            blocks.push((*block, Ranges::new(ranges)));
        }
    }
    blocks
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    fn any_range(rng: &mut Rng) -> Range<u32> {
        let start = rng.u32(..90);
        start..start + rng.u32(1..10)
    }

    #[test]
    fn they_agree_with_a_flag_for_each_byte() {
        for seed in 0..300 {
            let rng = &mut Rng::with_seed(seed);
            let mut ranges = Ranges::default();
            let mut flags = [false; 100];
            for _ in 0..4 {
                let more: Vec<Range<u32>> = (0..rng.u8(..5)).map(|_| any_range(rng)).collect();
                for byte in more.iter().cloned().flatten() {
                    flags[byte as usize] = true;
                }
                ranges.add(Ranges::new(more));
            }

            assert_eq!(ranges.size() as usize, flags.iter().filter(|&&flag| flag).count());
            for _ in 0..30 {
                let range = any_range(rng);
                assert_eq!(ranges.covers(&range), range.clone().all(|at| flags[at as usize]));
                assert_eq!(ranges.overlaps(&range), range.clone().any(|at| flags[at as usize]));
            }
        }
    }
}
