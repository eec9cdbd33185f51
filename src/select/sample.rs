//! Looking at a little of the data, spread over all of it.

use std::borrow::Cow;

use crate::codec::huffman::histogram;
use crate::codec::window::hash;

/// `count` stretches of `len` bytes at even distances, each starting at a multiple of `align`; all of
/// `data` if it is no longer than they.
pub fn spread(data: &[u8], count: usize, len: usize, align: usize) -> impl Iterator<Item = &[u8]> {
    let (count, len) =
        if data.len() <= count * len { (1, data.len()) } else { (count, len / align * align) };
    let step = data.len() / count;
    (0..count).map(move |place| &data[(place * step + (step - len) / 2) / align * align..][..len])
}

/// Those stretches, joined.
pub fn gather(data: &[u8], count: usize, len: usize, align: usize) -> Cow<'_, [u8]> {
    match &spread(data, count, len, align).collect::<Vec<_>>()[..] {
        [whole] => Cow::Borrowed(*whole),
        stretches => Cow::Owned(stretches.concat()),
    }
}

/// The share of `data` that repeats something earlier in it, at any distance, in runs of 64 bytes or
/// more. Samples cannot see this, so it looks at every place where one fairly rare byte stands: a
/// repeat has those at the same spots as its original.
pub fn repeated_share(data: &[u8]) -> f64 {
    const RUN: usize = 64;
    const ONE_IN: u32 = 256;
    let counts = histogram(&gather(data, 64, 256, 1));
    let wanted = counts.iter().sum::<u32>().div_ceil(ONE_IN);
    let anchor = (0..=u8::MAX)
        .min_by_key(|&byte| counts[usize::from(byte)].wrapping_sub(wanted))
        .unwrap_or(0);
    let bits = (data.len() / 128).max(2).ilog2();
    let mut seen = vec![0u32; 1 << bits];
    let (mut at, mut anchors, mut repeats) = (0, 0u32, 0u32);
    while let Some(step) = memchr::memchr(anchor, &data[at..])
        && let Some(run) = data[at + step..].first_chunk::<RUN>()
    {
        let key = run.as_chunks().0.iter().fold(0u64, |key, &word| {
            key.rotate_left(23).wrapping_mul(0x2545_f491_4f6c_dd1d) ^ u64::from_le_bytes(word)
        });
        let tag = hash(key ^ key >> 32, 32) as u32 | 1;
        repeats += u32::from(std::mem::replace(&mut seen[hash(key, bits)], tag) == tag);
        (at, anchors) = (at + step + RUN, anchors + 1);
    }
    f64::from(repeats) / f64::from(anchors.max(1))
}
