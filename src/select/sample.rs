//! Looking at a little of the data, spread over all of it.

/// `count` stretches of `len` bytes at even distances; all of `data` if it is no longer than they.
pub fn spread(data: &[u8], count: usize, len: usize) -> impl Iterator<Item = &[u8]> {
    let (count, len) = if data.len() <= count * len { (1, data.len()) } else { (count, len) };
    let step = data.len() / count;
    (0..count).map(move |place| &data[place * step + (step - len) / 2..][..len])
}

/// The share of `data` that repeats something earlier in it, at any distance, in runs of 16 bytes or
/// more. Samples cannot see this, so it looks at every place where one chosen byte value stands:
/// a repeat has those at the same spots as its original.
pub fn repeated_share(data: &[u8]) -> f64 {
    const ANCHOR: u8 = 0xa7;
    let mut seen = vec![0u32; (data.len() / 128).next_power_of_two()];
    let (mut anchors, mut repeats) = (0u32, 0u32);
    for at in memchr::memchr_iter(ANCHOR, data) {
        let Some(bytes) = data[at..].first_chunk::<16>() else { break };
        let word = u128::from_le_bytes(*bytes);
        let hash = (word as u64 ^ (word >> 64) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (slot, tag) = ((hash >> 40) as usize & (seen.len() - 1), (hash >> 8) as u32 | 1);
        anchors += 1;
        repeats += u32::from(std::mem::replace(&mut seen[slot], tag) == tag);
    }
    // Noise has an anchor every 256 bytes. Data with far fewer is not noise, and may well repeat.
    if (anchors as usize) < data.len() / 1024 {
        1.0
    } else {
        f64::from(repeats) / f64::from(anchors.max(1))
    }
}
