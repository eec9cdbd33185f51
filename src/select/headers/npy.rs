//! NumPy's arrays. After the magic number, a version and a length comes a Python dictionary, such as
//! `{'descr': '<f4', 'fortran_order': False, 'shape': (29, 256), }`, and then the elements.

use super::header::Header;
use crate::codec::layout::{Floats, Layout, Number, Picture, Sample, Sound};

const MAGIC: &[u8] = b"\x93NUMPY";
/// A last dimension up to this counts the channels of a pixel or of a frame.
const FEW_CHANNELS: u64 = 4;
/// So does one up to this, if the dimension before it is so many times as long.
const MAX_CHANNELS: u64 = 16;
const MIN_LENGTH_PER_CHANNEL: u64 = 8;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let (&[major, _minor], rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    let (len, rest) = if major == 1 {
        let (len, rest) = rest.split_first_chunk()?;
        (usize::from(u16::from_le_bytes(*len)), rest)
    } else {
        let (len, rest) = rest.split_first_chunk()?;
        (u32::from_le_bytes(*len) as usize, rest)
    };
    let dictionary = str::from_utf8(rest.get(..len)?).ok()?;
    let start = (bytes.len() - rest.len() + len) as u64;

    let sample = sample(value(dictionary, "'descr':")?)?;
    let mut shape = shape(value(dictionary, "'shape':")?)?;
    if value(dictionary, "'fortran_order':")?.starts_with("True") {
        shape.reverse();
    }

    let size = shape.iter().try_fold(u64::from(sample.bytes), |size, &n| size.checked_mul(n))?;
    shape.retain(|&dimension| dimension != 1);
    Some(Header::of(start..start.checked_add(size)?, layout(sample, &shape)?))
}

/// All from the value of `key` on.
fn value<'a>(dictionary: &'a str, key: &str) -> Option<&'a str> {
    let (_, after) = dictionary.split_once(key)?;
    Some(after.trim_start())
}

fn sample(description: &str) -> Option<Sample> {
    let &[b'\'', order, letter, digit, b'\''] = description.as_bytes().first_chunk()? else {
        return None;
    };
    let number = match (letter, digit) {
        (b'f', b'2' | b'4' | b'8') => Number::Float,
        (b'i', b'1' | b'2' | b'4') => Number::Signed,
        (b'u', b'1' | b'2' | b'4') => Number::Unsigned,
        _ => return None,
    };
    Some(Sample { number, bytes: digit - b'0', big_endian: order == b'>' })
}

fn shape(tuple: &str) -> Option<Vec<u64>> {
    let (dimensions, _) = tuple.strip_prefix('(')?.split_once(')')?;
    let dimensions = dimensions.split(',').map(str::trim).filter(|text| !text.is_empty());
    dimensions.map(|text| text.parse().ok()).collect()
}

/// What an array of this shape is most likely to be. Its last dimension changes fastest.
fn layout(sample: Sample, shape: &[u64]) -> Option<Layout> {
    if sample.number == Number::Float {
        let columns = match *shape {
            [.., _, columns] => columns.try_into().ok()?,
            _ => 1,
        };
        return Some(Layout::Floats(Floats { sample, columns }));
    }

    let (shape, channels) = match shape {
        [rest @ .., channels] if *channels <= FEW_CHANNELS => (rest, *channels),
        [.., length, channels]
            if *channels <= MAX_CHANNELS && *length >= MIN_LENGTH_PER_CHANNEL * channels =>
        {
            (&shape[..shape.len() - 1], *channels)
        }
        _ => (shape, 1),
    };
    let (width, slice_rows) = match *shape {
        [] | [_] => return Some(Layout::Sound(Sound { sample, channels: channels as u16 })),
        [_, width] => (width, 0),
        [.., rows, width] => (width, rows),
    };
    Some(Layout::Picture(Picture {
        sample,
        channels: channels as u8,
        width: width.try_into().ok()?,
        row_bytes: width.checked_mul(channels * u64::from(sample.bytes))?.try_into().ok()?,
        slice_rows: slice_rows.try_into().ok()?,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rng, mutate};

    fn header(kind: &str, fortran: &str, shape: &str) -> Vec<u8> {
        let text = format!("{{'descr': '{kind}', 'fortran_order': {fortran}, 'shape': {shape}, }}");
        [MAGIC, b"\x02\0", &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()
    }

    #[test]
    fn type_and_shape_tell_the_layout() {
        let layout =
            |kind, fortran, shape| Some(parse(&header(kind, fortran, shape))?.regions[0].layout);
        let double = Sample { number: Number::Float, bytes: 8, big_endian: true };
        let sample = Sample { number: Number::Signed, bytes: 2, big_endian: false };

        let floats = |columns| Some(Layout::Floats(Floats { sample: double, columns }));
        assert_eq!(layout(">f8", "False", "(30, 50, 1)"), floats(50));
        assert_eq!(layout(">f8", "True", "(30, 50)"), floats(30));
        assert_eq!(layout(">f8", "False", "(30,)"), floats(1));

        let stereo = Layout::Sound(Sound { sample, channels: 2 });
        assert_eq!(layout("<i2", "False", "(900, 2)"), Some(stereo));
        let many = Layout::Sound(Sound { sample, channels: 8 });
        assert_eq!(layout("<i2", "False", "(900, 8)"), Some(many));
        let colour = Picture { sample, channels: 3, width: 50, row_bytes: 300, slice_rows: 0 };
        assert_eq!(layout("<i2", "False", "(30, 50, 3)"), Some(Layout::Picture(colour)));
        let volume = Picture { channels: 1, row_bytes: 100, slice_rows: 30, ..colour };
        assert_eq!(layout("<i2", "False", "(9, 30, 50)"), Some(Layout::Picture(volume)));

        assert_eq!(layout("<U4", "False", "(30,)"), None);
        assert_eq!(layout("<f4", "False", "(4294967296, 4294967296)"), None);
    }

    #[test]
    fn a_damaged_header_is_refused_or_has_its_region_after_it() {
        let rng = &mut Rng::with_seed(1);
        let whole = header("<i2", "False", "(4294967295, 0, 999999999, 3)");
        for _ in 0..5000 {
            if let Some(header) = parse(&mutate(rng, &whole)) {
                assert!(header.regions[0].range.start > MAGIC.len() as u64);
            }
        }
    }
}
