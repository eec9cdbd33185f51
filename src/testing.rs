//! Seeded inputs for the property tests.

pub use fastrand::Rng;

/// Up to `max_len` bytes of one of many shapes: noise, skewed, runs, repeats, records or words.
pub fn sample(rng: &mut Rng, max_len: usize) -> Vec<u8> {
    let len = match rng.u8(..4) {
        0 => rng.usize(..20),
        1 => rng.usize(..600),
        _ => rng.usize(..=max_len),
    };
    let (shape, top, stride) = (rng.u8(..7), rng.u8(..) >> rng.u8(..8), rng.usize(1..20));
    let mut data: Vec<u8> = Vec::new();
    while data.len() < len {
        match shape {
            0 => data.push(rng.u8(..)),
            1 => data.push(rng.u8(..=top)),
            2 => data
                .push(top.wrapping_add((rng.u32(..).trailing_zeros() as usize * 3 / stride) as u8)),
            3 => {
                data.extend(std::iter::repeat_n(rng.u8(..=top), rng.usize(1..stride * stride + 2)))
            }
            4 if data.len() > 8 && rng.bool() => {
                let distance = rng.usize(1..=data.len());
                (0..rng.usize(1..stride * 30)).for_each(|_| data.push(data[data.len() - distance]));
            }
            5 if data.len() >= stride => {
                data.push(data[data.len() - stride].wrapping_add(rng.u8(..2)))
            }
            6 => data.extend(
                rng.choice(["the ", "Kraft ", "sum,", "is\n", "1.0", "\"a\","]).unwrap().bytes(),
            ),
            _ => data.push(rng.u8(..)),
        }
    }
    data.truncate(len);
    data
}

/// `bytes` with a little damage, most often near the start, where tables and parameters are.
pub fn mutate(rng: &mut Rng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.u8(1..4) {
        let reach = if rng.bool() { bytes.len() } else { bytes.len().min(24) };
        let at = rng.usize(..=reach);
        match rng.u8(..6) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, rng.u8(..)),
            2 => bytes[at..].fill_with(|| rng.u8(..)),
            3 if at < bytes.len() => bytes[at] = rng.choice([0, 1, 0x7f, 0x80, 0xff]).unwrap(),
            _ if at < bytes.len() => bytes[at] ^= 1 << rng.u8(..8),
            _ => {}
        }
    }
    bytes
}

/// A deflate stream with blocks of any type and length, and what it holds.
#[cfg(feature = "recompress")]
pub fn deflated(rng: &mut Rng, max_len: usize) -> (Vec<u8>, Vec<u8>) {
    use std::io::Write;
    let level = flate2::Compression::new(rng.u32(..10));
    let (mut encoder, mut plain) = (flate2::write::DeflateEncoder::new(Vec::new(), level), vec![]);
    for part in 0..rng.u8(1..4) {
        if part > 0 && rng.bool() {
            encoder.flush().unwrap();
        }
        let bytes = sample(rng, max_len);
        encoder.write_all(&bytes).unwrap();
        plain.extend(bytes);
    }
    (encoder.finish().unwrap(), plain)
}

/// Rows of pixels of bytes, like a photograph: each sample is near the mean of those left of it and above it.
pub fn picture(rng: &mut Rng, width: usize, height: usize, channels: usize) -> Vec<u8> {
    let row = width * channels;
    let mut data: Vec<u8> = Vec::new();
    for at in 0..row * height {
        let before = |distance| {
            at.checked_sub(distance)
                .map_or(80 * (at % channels) as i32 % 200 + 40, |at| data[at].into())
        };
        let mean = (before(channels) + before(row) + rng.i32(0..2)) / 2;
        data.push((mean + rng.i32(-3..=3)).clamp(0, 255) as u8);
    }
    data
}
