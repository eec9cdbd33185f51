//! The Burrows-Wheeler transform and its inverse.
//!
//! Think of all suffixes of the block, the empty one included, as sorted rows. The transform is the
//! byte before each. The inverse goes from each suffix to the next shorter one, and every such step
//! is a cache miss. So the rows of many suffixes are stored, and as many walks go on at once: the
//! memory then serves them side by side.

use libsais::BwtConstruction;
use libsais::bwt::AuxIndicesSamplingRate;

use crate::buffer;
use crate::codec::cpu::prefetch;

/// No processor keeps more cache misses than this in flight.
pub const MAX_WALKS: usize = 64;
/// A shorter walk would not pay for storing its start.
const MIN_WALK: usize = 1 << 16;
/// Walks write to a small buffer first, since their outputs are a power of two apart and would
/// evict one another from the cache.
const BURST: usize = 64;

pub struct Sorted {
    /// The byte before each suffix, leaving out the whole block, which has none.
    pub last: Vec<u8>,
    /// The row of the suffix at each multiple of `walk`.
    pub starts: Vec<u32>,
    /// A power of two.
    pub walk: usize,
}

pub fn forward(mut data: Vec<u8>, max_walks: usize) -> Sorted {
    let walk = data.len().div_ceil(max_walks).next_power_of_two().max(MIN_WALK);
    let mut scratch = buffer::zeroed::<i32>(data.len());
    let sorted = BwtConstruction::replace_text(&mut data)
        .with_borrowed_temporary_array_buffer(&mut scratch)
        .single_threaded()
        .with_aux_indices(AuxIndicesSamplingRate::from(walk as i32))
        .run()
        .expect(
            "a block is within the sizes that libsais takes, so it fails only for lack of memory",
        );
    let starts = sorted.aux_indices().iter().map(|&row| row as u32).collect();
    Sorted { last: data, starts, walk }
}

/// Finds the first byte of a row's suffix without a second cache miss.
struct FirstBytes {
    /// For each byte, the first row past those that start with it.
    ends: [u32; 256],
    /// The first byte of every 2^`shift`-th row.
    coarse: Vec<u8>,
    shift: u32,
}

impl FirstBytes {
    const COARSE: usize = 1 << 14;

    fn new(counts: &[u32; 256]) -> FirstBytes {
        let mut end = 1;
        let ends = counts.map(|count| {
            end += count;
            end
        });
        let shift = (end as usize).div_ceil(Self::COARSE).next_power_of_two().ilog2();
        let coarse = (0..=(end - 1) >> shift)
            .map(|at| ends.partition_point(|&end| end <= at << shift) as u8)
            .collect();
        FirstBytes { ends, coarse, shift }
    }

    #[inline]
    fn of(&self, row: u32) -> u8 {
        let mut byte = self.coarse[(row >> self.shift) as usize];
        while self.ends[usize::from(byte)] <= row {
            byte += 1;
        }
        byte
    }
}

/// Every start must be a row: at most the block's length. Any other damage gives wrong bytes, never
/// a fault, since each step leads to a row again.
pub fn inverse(Sorted { last: mut data, mut starts, walk }: Sorted) -> Vec<u8> {
    let counts = crate::codec::huffman::histogram(&data);
    let first = FirstBytes::new(&counts);
    // Equal bytes keep their order between the last column and the first.
    let mut free: [u32; 256] = std::array::from_fn(|byte| first.ends[byte] - counts[byte]);
    let mut next = buffer::zeroed::<u32>(data.len() + 1);
    let (above, below) = data.split_at(starts[0] as usize);
    for (row, &byte) in (0..).zip(above).chain((starts[0] + 1..).zip(below)) {
        let slot = &mut free[usize::from(byte)];
        next[*slot as usize] = row;
        *slot += 1;
    }

    let mut bursts = vec![[0; BURST]; starts.len()];
    for done in (0..walk.min(data.len())).step_by(BURST) {
        for step in 0..BURST {
            for (row, burst) in starts.iter_mut().zip(&mut bursts) {
                burst[step] = first.of(*row);
                *row = next[*row as usize];
                prefetch(&next, *row as usize);
            }
        }
        for (part, burst) in data.chunks_mut(walk).zip(&bursts) {
            let room = part.get_mut(done..).unwrap_or_default();
            let len = room.len().min(BURST);
            room[..len].copy_from_slice(&burst[..len]);
        }
        // The last walk may be shorter than the others.
        starts.truncate(data.len().saturating_sub(done + BURST).div_ceil(walk));
    }
    data
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn banana() {
        let sorted = forward(b"banana".to_vec(), MAX_WALKS);
        let mut with_end = sorted.last.clone();
        with_end.insert(sorted.starts[0] as usize, b'$');
        assert_eq!(with_end, b"annb$aa");
        assert_eq!(inverse(sorted), b"banana");
    }
}
