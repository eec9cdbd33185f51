//! WAV, with its big-endian form RIFX and its 64-bit forms RF64 and BW64. The chunk `fmt ` tells the
//! layout, and the chunk `data` holds the frames.

use super::chunks::{self, Chunk, Order};
use super::header::Header;
use crate::codec::layout::{Floats, Layout, Number, Sample, Sound};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
/// The real format then stands further on, as the first field of a GUID.
const EXTENSIBLE: u16 = 0xfffe;

/// Places in `fmt `.
const CHANNELS: usize = 2;
const FRAME_BYTES: usize = 12;
const SUBFORMAT: usize = 24;
/// The place in `ds64` of the length of `data`.
const LONG_LEN: usize = 8;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let order = match chunks::names(bytes)? {
        (b"RIFF" | b"RF64" | b"BW64", b"WAVE") => Order { big_endian: false },
        (b"RIFX", b"WAVE") => Order { big_endian: true },
        _ => return None,
    };

    let mut format = None;
    let mut long_len = None;
    for chunk in chunks::chunks(bytes, order) {
        match chunk.name {
            b"fmt " => format = layout(chunk.body, order),
            b"ds64" => {
                long_len = Some(u64::from_le_bytes(*chunk.body.get(LONG_LEN..)?.first_chunk()?))
            }
            b"data" => return Some(Header::of(chunk.start..end_of(&chunk, long_len), format?)),
            _ => {}
        }
    }
    None
}

fn end_of(data: &Chunk, long_len: Option<u64>) -> u64 {
    let len = match (data.len, long_len) {
        (u32::MAX, Some(len)) if len > 0 => len,
        // A program that writes to a pipe cannot go back to fill in the length.
        (0 | u32::MAX, _) => u64::MAX,
        (len, _) => len.into(),
    };
    data.start.saturating_add(len)
}

fn layout(format: &[u8], order: Order) -> Option<Layout> {
    let mut tag = order.u16_at(format, 0)?;
    if tag == EXTENSIBLE {
        tag = order.u32_at(format, SUBFORMAT)?.try_into().ok()?;
    }

    // The count of bits may be that of the ones in use, so the size comes from that of a frame.
    let channels = order.u16_at(format, CHANNELS)?;
    let bytes = order.u16_at(format, FRAME_BYTES)?.checked_div(channels)?;
    let sample = |number| Sample { number, bytes: bytes as u8, big_endian: order.big_endian };

    match (tag, bytes) {
        (PCM, 1) => Some(Layout::Sound(Sound { sample: sample(Number::Unsigned), channels })),
        (PCM, 2..=4) => Some(Layout::Sound(Sound { sample: sample(Number::Signed), channels })),
        (FLOAT, 4 | 8) => {
            Some(Layout::Floats(Floats { sample: sample(Number::Float), columns: channels.into() }))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LITTLE: Order = Order { big_endian: false };

    fn format(tag: u16, channels: u16, frame_bytes: u16) -> Vec<u8> {
        [tag, channels, 0, 0, 0, 0, frame_bytes, 0].map(u16::to_le_bytes).concat()
    }

    fn wav(format: &[u8]) -> Vec<u8> {
        let chunks =
            [(b"fmt ", format), (b"odd ", &[0; 3]), (b"data", &[0; 24]), (b"LIST", &[0; 8])];
        chunks::file_of(b"RIFFWAVE", LITTLE, &chunks)
    }

    fn sound(number: Number, bytes: u8, big_endian: bool, channels: u16) -> Layout {
        Layout::Sound(Sound { sample: Sample { number, bytes, big_endian }, channels })
    }

    #[test]
    fn each_format_has_its_layout() {
        let extensible = [&format(EXTENSIBLE, 6, 18)[..], &[0; 8], &[1, 0, 0, 0]].concat();
        let float = Sample { number: Number::Float, bytes: 4, big_endian: false };
        for (format, layout) in [
            (format(PCM, 1, 1), sound(Number::Unsigned, 1, false, 1)),
            (format(PCM, 2, 4), sound(Number::Signed, 2, false, 2)),
            (extensible, sound(Number::Signed, 3, false, 6)),
            (format(FLOAT, 2, 8), Layout::Floats(Floats { sample: float, columns: 2 })),
        ] {
            let start = 40 + format.len() as u64;
            assert_eq!(parse(&wav(&format)), Some(Header::of(start..start + 24, layout)));
        }
    }

    #[test]
    fn compressed_and_absurd_formats_have_none() {
        for format in [format(0x55, 2, 2), format(PCM, 0, 4), format(PCM, 1, 258), vec![1, 0]] {
            assert_eq!(parse(&wav(&format)), None);
        }
    }

    #[test]
    fn rifx_is_big_endian() {
        let format = [PCM, 2, 0, 0, 0, 0, 4, 16].map(u16::to_be_bytes).concat();
        let chunks = [(b"fmt ", &format[..]), (b"data", &[0; 8])];
        let file = chunks::file_of(b"RIFXWAVE", Order { big_endian: true }, &chunks);
        assert_eq!(parse(&file), Some(Header::of(44..52, sound(Number::Signed, 2, true, 2))));
    }

    #[test]
    fn a_length_may_be_long_or_missing() {
        let lengths = [0, 5u64 << 30].map(u64::to_le_bytes).concat();
        let chunks = [(b"ds64", &lengths[..]), (b"fmt ", &format(PCM, 1, 2)), (b"data", &[])];
        let mut file = chunks::file_of(b"RF64WAVE", LITTLE, &chunks);
        let layout = sound(Number::Signed, 2, false, 1);
        assert_eq!(parse(&file), Some(Header::of(68..u64::MAX, layout)));

        file[64..].fill(0xff);
        assert_eq!(parse(&file), Some(Header::of(68..68 + (5 << 30), layout)));
    }
}
