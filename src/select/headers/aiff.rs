//! AIFF and AIFC. The chunk `COMM` tells the layout, and the chunk `SSND` holds the frames.

use super::chunks::{self, Order};
use super::header::Header;
use crate::codec::layout::{Floats, Layout, Number, Sample, Sound};

const ORDER: Order = Order { big_endian: true };

/// Places in `COMM`. Only AIFC has a name for its encoding.
const CHANNELS: usize = 0;
const SAMPLE_BITS: usize = 6;
const ENCODING: usize = 18;
/// `SSND` starts with a count of bytes to skip, and a block size.
const SSND_FIELDS: u64 = 8;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let names_encoding = match chunks::names(bytes)? {
        (b"FORM", b"AIFF") => false,
        (b"FORM", b"AIFC") => true,
        _ => return None,
    };
    let find = |name| chunks::chunks(bytes, ORDER).find(|chunk| chunk.name == name);

    let common = find(b"COMM")?.body;
    let encoding = if names_encoding { common.get(ENCODING..)?.first_chunk()? } else { b"NONE" };
    let layout = layout(common, encoding)?;

    let sound = find(b"SSND")?;
    let start = sound.start + SSND_FIELDS + u64::from(ORDER.u32_at(sound.body, 0)?);
    Some(Header::of(start..sound.start + u64::from(sound.len), layout))
}

fn layout(common: &[u8], encoding: &[u8; 4]) -> Option<Layout> {
    let channels = ORDER.u16_at(common, CHANNELS)?;
    let stated_bytes = ORDER.u16_at(common, SAMPLE_BITS)?.div_ceil(8);

    let (number, bytes, big_endian) = match (encoding, stated_bytes) {
        (b"NONE" | b"twos" | b"in24" | b"in32", 1..=4) => {
            (Number::Signed, stated_bytes as u8, true)
        }
        (b"sowt" | b"42ni" | b"23ni", 1..=4) => (Number::Signed, stated_bytes as u8, false),
        (b"raw ", 1) => (Number::Unsigned, 1, true),
        (b"fl32" | b"FL32", _) => (Number::Float, 4, true),
        (b"fl64" | b"FL64", _) => (Number::Float, 8, true),
        _ => return None,
    };

    let sample = Sample { number, bytes, big_endian };
    if number == Number::Float {
        return Some(Layout::Floats(Floats { sample, columns: channels.into() }));
    }
    Some(Layout::Sound(Sound { sample, channels }))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stereo, with 2 bytes to skip and 12 of frames.
    fn file(names: &[u8; 8], bits: u8, encoding: &[u8]) -> Vec<u8> {
        let common = [&[0, 2, 0, 0, 0, 0, 0, bits][..], &[0; 10], encoding].concat();
        let sound = [&[0, 0, 0, 2][..], &[0; 18]].concat();
        chunks::file_of(names, ORDER, &[(b"SSND", &sound), (b"COMM", &common)])
    }

    #[test]
    fn each_encoding_has_its_layout() {
        let sample = |number, bytes, big_endian| Sample { number, bytes, big_endian };
        let sound = |sample| Layout::Sound(Sound { sample, channels: 2 });
        let floats = Layout::Floats(Floats { sample: sample(Number::Float, 4, true), columns: 2 });

        for (file, layout) in [
            (file(b"FORMAIFF", 20, b""), sound(sample(Number::Signed, 3, true))),
            (file(b"FORMAIFC", 16, b"sowt"), sound(sample(Number::Signed, 2, false))),
            (file(b"FORMAIFC", 8, b"raw "), sound(sample(Number::Unsigned, 1, true))),
            (file(b"FORMAIFC", 32, b"fl32"), floats),
        ] {
            assert_eq!(parse(&file), Some(Header::of(30..42, layout)));
        }
        assert_eq!(parse(&file(b"FORMAIFC", 16, b"ima4")), None);
    }
}
