//! PNG's two layers around its deflate stream: the chunks that the stream is cut into, and the
//! filter that each row of pixels went through.

use crate::format::crc;

pub const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";

/// The rows of an image, each of which follows the byte that names its filter.
#[derive(Clone, Copy)]
pub struct Rows {
    /// The bytes in a row, and in a pixel (at least 1).
    pub len: usize,
    pub stride: usize,
}

/// The type and body of the chunk at the start of `data`, if it is whole and its CRC is right.
fn chunk(data: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = data.split_first_chunk()?;
    let (checked, rest) = rest.split_at_checked(4 + u32::from_be_bytes(*len) as usize)?;
    (rest.first_chunk()? == &crc::of(checked).to_be_bytes()).then(|| checked.split_at(4))
}

/// An image's data.
#[derive(Default)]
pub struct Image {
    /// Where its `IDAT` chunks lie, and the length of each one's body.
    pub range: std::ops::Range<usize>,
    pub lengths: Vec<usize>,
    /// Those bodies, joined.
    pub stream: Vec<u8>,
    /// `None` for an interlaced image.
    pub rows: Option<Rows>,
}

/// Reads the image at the start of `data` up to the end of its data.
pub fn parse(data: &[u8]) -> Image {
    let mut image = Image { range: SIGNATURE.len()..SIGNATURE.len(), ..Image::default() };
    while let Some((kind, body)) = chunk(&data[image.range.end..]) {
        match (kind, body) {
            (b"IDAT", _) => {
                image.lengths.push(body.len());
                image.stream.extend(body);
            }
            _ if !image.lengths.is_empty() => break,
            (b"IHDR", &[a, b, c, d, _, _, _, _, depth @ 1..=16, colour @ 0..=6, _, _, 0]) => {
                let bits = usize::from(depth) * [1, 0, 3, 1, 2, 0, 4][usize::from(colour)];
                let len = (u32::from_be_bytes([a, b, c, d]) as usize * bits).div_ceil(8);
                image.rows = Some(Rows { len, stride: bits.div_ceil(8) }).filter(Rows::is_valid);
            }
            _ => {}
        }
        image.range.end += 12 + body.len();
        if image.lengths.is_empty() {
            image.range.start = image.range.end;
        }
    }
    image
}

/// `stream` as `IDAT` chunks with bodies of these lengths.
pub fn to_chunks(mut stream: &[u8], lengths: &[usize]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    for &len in lengths {
        let start = out.len();
        out.extend(
            u32::try_from(len)
                .ok()?
                .to_be_bytes()
                .iter()
                .chain(b"IDAT")
                .chain(stream.split_off(..len)?),
        );
        out.extend(crc::of(&out[start + 4..]).to_be_bytes());
    }
    stream.is_empty().then_some(out)
}

/// What a row's `filter` expects of a byte, from those to its left, above it, and above to the left.
#[inline]
fn predict(filter: u8, left: u8, above: u8, corner: u8) -> u8 {
    match filter {
        0 => 0,
        1 => left,
        2 => above,
        3 => left.midpoint(above),
        _ => {
            let plane = i16::from(left) + i16::from(above) - i16::from(corner);
            [left, above, corner]
                .into_iter()
                .min_by_key(|&near| plane.abs_diff(near.into()))
                .unwrap_or(0)
        }
    }
}

impl Rows {
    pub fn is_valid(&self) -> bool {
        matches!(self.stride, 1..=4 | 6 | 8) && self.len > 0 && self.len.is_multiple_of(self.stride)
    }

    /// What the filter expects of the byte at `at` in `row`, given the row `above`.
    #[inline]
    fn expected(&self, filter: u8, above: &[u8], row: &[u8], at: usize) -> u8 {
        let left = |row: &[u8]| at.checked_sub(self.stride).map_or(0, |at| row[at]);
        predict(filter, left(row), above[at], left(above))
    }

    /// Red and blue mostly rise and fall with green, so with `sign` -1 that is taken out of them.
    fn add_green(&self, pixels: &mut [u8], sign: i8) {
        for pixel in pixels.chunks_exact_mut(self.stride).filter(|_| matches!(self.stride, 3 | 4)) {
            let green = pixel[1].wrapping_mul(sign as u8);
            (pixel[0], pixel[2]) = (pixel[0].wrapping_add(green), pixel[2].wrapping_add(green));
        }
    }

    /// The filter of each row, and the pixels.
    pub fn unfilter(&self, filtered: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        if filtered.is_empty() || !filtered.len().is_multiple_of(self.len + 1) {
            return None;
        }
        let (mut filters, mut pixels) = (Vec::new(), Vec::with_capacity(filtered.len()));
        let (mut above, mut row) = (vec![0; self.len], vec![0; self.len]);
        for line in filtered.chunks(self.len + 1) {
            filters.push(Some(line[0]).filter(|&filter| filter <= 4)?);
            for (at, byte) in line[1..].iter().enumerate() {
                row[at] = byte.wrapping_add(self.expected(line[0], &above, &row, at));
            }
            pixels.extend(&row);
            std::mem::swap(&mut above, &mut row);
        }
        self.add_green(&mut pixels, -1);
        Some((filters, pixels))
    }

    pub fn filter(&self, filters: &[u8], mut pixels: Vec<u8>) -> Option<Vec<u8>> {
        if filters.is_empty()
            || filters.len().checked_mul(self.len)? != pixels.len()
            || filters.iter().any(|&filter| filter > 4)
        {
            return None;
        }
        self.add_green(&mut pixels, 1);
        let (mut out, blank) =
            (Vec::with_capacity(pixels.len() + filters.len()), vec![0; self.len]);
        let aboves = [&blank[..]].into_iter().chain(pixels.chunks(self.len));
        for ((&filter, row), above) in filters.iter().zip(pixels.chunks(self.len)).zip(aboves) {
            out.push(filter);
            out.extend(
                (0..self.len).map(|at| row[at].wrapping_sub(self.expected(filter, above, row, at))),
            );
        }
        Some(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    #[test]
    fn any_rows_come_back_under_every_filter() {
        for seed in 0..200 {
            let mut rng = Rng::with_seed(seed);
            let stride = rng.choice([1, 2, 3, 4, 6, 8]).unwrap();
            let rows = Rows { len: stride * rng.usize(1..9), stride };
            let filtered: Vec<u8> = (0..5 * (rows.len + 1))
                .map(|at| if at % (rows.len + 1) == 0 { rng.u8(..5) } else { rng.u8(..) })
                .collect();
            let (filters, pixels) = rows.unfilter(&filtered).unwrap();
            assert_eq!(rows.filter(&filters, pixels).unwrap(), filtered);
        }
    }
}
