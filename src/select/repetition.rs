//! Measuring how much data repeats itself: nearby, in a sample, and far apart, in a whole block.

use std::mem;

use crate::codec::huffman::histogram;
use crate::codec::window::{common_prefix, hash};
use crate::codec::{entropy, sample};

/// Numbers that are coded by their count of bits, and then those bits as they are.
#[derive(Default)]
struct Numbers {
    counts: [u32; 32],
    raw_bits: u32,
}

impl Numbers {
    fn add(&mut self, number: usize) {
        self.counts[number.ilog2() as usize] += 1;
        self.raw_bits += number.ilog2();
    }
}

/// The bits that `sample` takes as literals and copies, by a greedy parse.
pub fn parsed_bits(sample: &[u8]) -> f64 {
    const MIN_MATCH: usize = 4;
    const MIN_SLOTS: usize = 16;
    /// So many stay in the first two levels of cache.
    const MAX_SLOTS: usize = 1 << 14;

    let hash_bits = sample.len().clamp(MIN_SLOTS, MAX_SLOTS).ilog2();
    let mut last_seen = vec![0u32; 1 << hash_bits];
    let mut literals = [0; 256];
    let mut lengths = Numbers::default();
    let mut distances = Numbers::default();

    let mut at = 0;
    while at < sample.len() {
        let key = sample[at..].first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes));
        let slot = &mut last_seen[hash(key.into(), hash_bits)];
        let source = mem::replace(slot, at as u32) as usize;
        let len = if source < at { common_prefix(&sample[source..], &sample[at..]) } else { 0 };

        if len < MIN_MATCH {
            literals[usize::from(sample[at])] += 1;
            at += 1;
        } else {
            lengths.add(len + 1 - MIN_MATCH);
            distances.add(at - source);
            at += len;
        }
    }

    let flags = [literals.iter().sum(), lengths.counts.iter().sum()];
    entropy::total_bits(&literals)
        + entropy::total_bits(&lengths.counts)
        + entropy::total_bits(&distances.counts)
        + entropy::total_bits(&flags)
        + f64::from(lengths.raw_bits + distances.raw_bits)
}

/// The shortest repeat that [`repeated_share`] counts.
const LONG_REPEAT: usize = 64;

/// The share of `data` that is in long repeats of something earlier in it, at any distance. Samples
/// cannot see this, so it looks at every place where one fairly rare byte stands: a repeat has those
/// at the same spots as its original.
pub fn repeated_share(data: &[u8]) -> f64 {
    let mut anchors = 0u32;
    let mut repeats = 0u32;
    visit_anchors(data, |_, source| {
        anchors += 1;
        repeats += u32::from(source.is_some());
    });
    f64::from(repeats) / f64::from(anchors.max(1))
}

/// Gives `visit` each place that [`repeated_share`] looks at, and the last place that it repeats, if any.
pub fn visit_anchors(data: &[u8], mut visit: impl FnMut(usize, Option<usize>)) {
    /// Anchors are about twice as far apart, so the table has room for all.
    const BYTES_PER_SLOT: usize = 128;

    #[derive(Clone, Copy)]
    struct Seen {
        tag: u32,
        at: u32,
    }

    let anchor = anchor_byte(data);
    let hash_bits = (data.len() / BYTES_PER_SLOT).max(2).ilog2();
    let mut table = vec![Seen { tag: 0, at: 0 }; 1 << hash_bits];

    let mut rest = data;
    while let Some(skipped) = memchr::memchr(anchor, rest)
        && let Some((run, after)) = rest[skipped..].split_first_chunk()
    {
        let at = data.len() - rest.len() + skipped;
        let key = fingerprint(run);
        // No tag is 0, which marks an empty slot.
        let tag = hash(key ^ key >> 32, 32) as u32 | 1;
        let earlier = mem::replace(&mut table[hash(key, hash_bits)], Seen { tag, at: at as u32 });
        visit(at, if earlier.tag == tag { Some(earlier.at as usize) } else { None });
        rest = after;
    }
}

/// The rarest byte that still makes up one in 256, of those that are found in most parts of the data.
/// One that only a few of its files have would speak for those alone.
fn anchor_byte(data: &[u8]) -> u8 {
    const STRETCHES: usize = 32;
    const STRETCH: usize = 1 << 10;

    let mut counts = [0u32; 256];
    let mut stretches_with = [0u32; 256];
    for stretch in sample::spread(data, STRETCHES, STRETCH, 1) {
        for (byte, count) in histogram(stretch).into_iter().enumerate() {
            counts[byte] += count;
            stretches_with[byte] += u32::from(count > 0);
        }
    }

    let wanted = counts.iter().sum::<u32>().div_ceil(256);
    let common_enough = || (0..256).filter(|&byte| counts[byte] >= wanted);
    let widest = common_enough().map(|byte| stretches_with[byte]).max().unwrap_or(0);
    let widespread = common_enough().filter(|&byte| 4 * stretches_with[byte] >= 3 * widest);
    widespread.min_by_key(|&byte| counts[byte]).unwrap_or(0) as u8
}

fn fingerprint(run: &[u8; LONG_REPEAT]) -> u64 {
    /// Any odd number with well-mixed bits would do.
    const MULTIPLIER: u64 = 0x2545_f491_4f6c_dd1d;

    let (words, _) = run.as_chunks();
    let mut key = 0u64;
    for &word in words {
        key = key.rotate_left(23).wrapping_mul(MULTIPLIER) ^ u64::from_le_bytes(word);
    }
    key
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    #[test]
    fn repeats_are_seen_though_the_rarest_bytes_lie_elsewhere() {
        let mut rng = Rng::with_seed(1);
        let mut random = |len, bytes: std::ops::Range<u8>| -> Vec<u8> {
            (0..len).map(|_| rng.u8(bytes.clone())).collect()
        };
        let data = [random(200_000, 0..100).repeat(4), random(200_000, 100..140)].concat();
        assert!(repeated_share(&data) > 0.4, "{}", repeated_share(&data));
    }
}
