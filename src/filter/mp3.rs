//! MP3. Most of a frame is Huffman codes, of which little is to be had. But it starts with a header and
//! side information, 4 to 12% of all, whose fields change slowly and lie across the edges of bytes. This
//! filter takes those out and gives each field a byte of its own, in records that a model can follow.

use super::filtered::{Filter, Filtered, exactly};
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::window::Window;
use crate::error::ensure;
use crate::format::wire::Fields;
use crate::{Error, Result};

/// The places of the parts. Before these comes the part with all other bytes.
pub const FRAMES: usize = 1;
pub const GRANULES: usize = 2;

/// A frame's record has the count of other bytes before it, its header without the first byte, and
/// the fields that its granules share.
pub const FRAME_RECORD: usize = 2 + 3 + SHARED_FIELDS;
pub const GRANULE_RECORD: usize = 12;
const SHARED_FIELDS: usize = 4;

const SYNC: u8 = 0xff;
const HEADER_LEN: usize = 4;
const CRC_LEN: usize = 2;
/// The most that one record counts. With a header of zeros, it has no frame and only passes over them.
const MAX_GAP: usize = u16::MAX as usize;

/// A header after its first byte.
#[derive(Clone, Copy)]
struct Header([u8; 3]);

/// The widths of the fields of side information. Wider ones than a byte count as two.
struct Widths {
    shared: [u32; SHARED_FIELDS],
    granule: [u32; GRANULE_RECORD],
    /// Over all channels.
    granules: usize,
}

impl Header {
    const NONE: Header = Header([0; 3]);

    fn is_mpeg1(self) -> bool {
        self.0[0] & 0x08 != 0
    }

    fn crc_len(self) -> usize {
        if self.0[0] & 0x01 == 0 { CRC_LEN } else { 0 }
    }

    fn widths(self) -> Widths {
        const MPEG1: [u32; GRANULE_RECORD] = [8, 4, 6, 3, 8, 4, 0, 6, 5, 5, 7, 3];
        const MPEG2: [u32; GRANULE_RECORD] = [8, 4, 6, 3, 8, 5, 4, 6, 5, 5, 7, 2];

        let is_mono = self.0[2] >> 6 == 3;
        match (self.is_mpeg1(), is_mono) {
            (true, false) => Widths { shared: [5, 4, 3, 8], granule: MPEG1, granules: 4 },
            (true, true) => Widths { shared: [5, 4, 5, 4], granule: MPEG1, granules: 2 },
            (false, false) => Widths { shared: [4, 4, 2, 0], granule: MPEG2, granules: 2 },
            (false, true) => Widths { shared: [4, 4, 1, 0], granule: MPEG2, granules: 1 },
        }
    }

    /// The bytes up to the end of the side information.
    fn head_len(self) -> usize {
        let Widths { shared, granule, granules } = self.widths();
        let bits = shared.iter().sum::<u32>() + granules as u32 * granule.iter().sum::<u32>();
        HEADER_LEN + self.crc_len() + bits as usize / 8
    }

    /// The bytes in its frame, if it is a header of layer III.
    fn frame_len(self) -> Option<usize> {
        /// In kilobits a second. Both lists start at index 1.
        const MPEG1_RATES: [usize; 14] =
            [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
        const MPEG2_RATES: [usize; 14] =
            [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
        const MPEG1_FREQUENCIES: [usize; 3] = [44_100, 48_000, 32_000];

        let [version, rates, _] = self.0;
        let (bit_rates, samples, divisor) = match version | 0x01 {
            0xfb => (MPEG1_RATES, 1152, 1),
            0xf3 => (MPEG2_RATES, 576, 2),
            0xe3 => (MPEG2_RATES, 576, 4),
            _ => return None,
        };
        let bit_rate = 1000 * bit_rates.get(usize::from(rates >> 4).checked_sub(1)?)?;
        let frequency = MPEG1_FREQUENCIES.get(usize::from(rates >> 2 & 3))? / divisor;
        let padding = usize::from(rates >> 1 & 1);
        Some(samples / 8 * bit_rate / frequency + padding)
    }
}

/// A frame that was found.
#[derive(Clone, Copy)]
pub struct Frame {
    start: usize,
    header: Header,
}

impl Frame {
    /// The bytes that the filter takes out of it.
    pub fn head_len(self) -> usize {
        self.header.head_len()
    }
}

/// The frames of `data`. Other bytes look like a header too, but are seldom followed by the next.
pub fn find_frames(data: &[u8]) -> Vec<Frame> {
    let mut frames = Vec::new();
    let mut start = 0;
    while let Some(distance) = memchr::memchr(SYNC, &data[start..]) {
        start += distance;
        let Some(&[_, header @ ..]) = data[start..].first_chunk::<HEADER_LEN>() else { break };
        let header = Header(header);

        let is_followed = |&len: &usize| {
            len >= header.head_len()
                && data.get(start + len..start + len + 2) == Some(&[SYNC, header.0[0]])
        };
        if let Some(len) = header.frame_len().filter(is_followed) {
            frames.push(Frame { start, header });
            start += len;
        } else {
            start += 1;
        }
    }
    frames
}

/// `frames` are those that [`find_frames`] gave for `data`.
pub fn encode(data: &[u8], frames: &[Frame]) -> Filtered {
    let mut other = Vec::with_capacity(data.len());
    let mut records = Vec::new();
    let mut granules = Vec::new();

    let mut done = 0;
    for &Frame { start, header } in frames {
        let mut gap = start - done;
        while gap > MAX_GAP {
            records.extend((MAX_GAP as u16).to_be_bytes());
            records.extend(Header::NONE.0);
            records.extend([0; SHARED_FIELDS]);
            gap -= MAX_GAP;
        }
        records.extend((gap as u16).to_be_bytes());
        records.extend(header.0);

        let (crc, side) = data[start + HEADER_LEN..].split_at(header.crc_len());
        other.extend(&data[done..start]);
        other.extend(crc);
        done = start + header.head_len();

        let widths = header.widths();
        let mut bits = BitReader::new(side);
        records.extend(widths.shared.map(|width| bits.get(width) as u8));
        for _ in 0..widths.granules {
            granules.extend(widths.granule.map(|width| bits.get(width) as u8));
        }
    }

    other.extend(&data[done..]);
    Filtered { filter: Filter::Mp3, params: Vec::new(), parts: vec![other, records, granules] }
}

pub fn decode(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>> {
    ensure!(params.is_empty(), "the mp3 filter has parameters");
    let parts: [Vec<u8>; 3] = exactly(parts)?;
    let [mut other, mut records, mut granules] = parts.each_ref().map(|part| Fields::new(part));

    let mut window = Window::new(size);
    let mut head = Vec::new();
    while !records.is_empty() {
        let gap = u16::from_be_bytes(records.array()?);
        let header = Header(records.array()?);
        let shared = records.take(SHARED_FIELDS)?;

        window.extend(other.take(gap.into())?)?;
        if header.0 == Header::NONE.0 {
            ensure!(shared == [0; SHARED_FIELDS], "a record has fields and no frame");
            continue;
        }

        head.clear();
        head.push(SYNC);
        head.extend(header.0);
        head.extend(other.take(header.crc_len())?);

        let widths = header.widths();
        let mut bits = BitWriter::new(&mut head);
        join(shared, &widths.shared, &mut bits)?;
        for _ in 0..widths.granules {
            join(granules.take(GRANULE_RECORD)?, &widths.granule, &mut bits)?;
        }
        bits.finish();
        window.extend(&head)?;
    }

    granules.finish()?;
    window.extend(other.rest())?;
    Ok(window.finish())
}

fn join(fields: &[u8], widths: &[u32], bits: &mut BitWriter) -> Result<()> {
    for (&field, &width) in fields.iter().zip(widths) {
        if u64::from(field) >> width != 0 {
            return Err(Error::damaged(format_args!("a field of {width} bits is {field}")));
        }
        bits.put(field.into(), width);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rng, mutate};

    /// Runs of frames of any form, full of noise, with gaps of up to `max_gap` between the runs.
    fn frames_and_gaps(rng: &mut Rng, max_gap: usize) -> (Vec<u8>, usize) {
        let mut data = Vec::new();
        let mut followed = 0;
        for _ in 0..rng.u8(1..5) {
            let version = rng.choice([0xfa, 0xf2, 0xe2]).unwrap() | rng.u8(..2);
            let count = rng.usize(1..6);
            for _ in 0..count {
                let rates = rng.u8(1..15) << 4 | rng.u8(..3) << 2 | rng.u8(..4);
                let header = Header([version, rates, rng.u8(..)]);
                data.push(SYNC);
                data.extend(header.0);
                data.extend((HEADER_LEN..header.frame_len().unwrap()).map(|_| rng.u8(..)));
            }
            followed += count - 1;
            data.resize(data.len() + rng.usize(..max_gap), 0);
        }
        (data, followed)
    }

    #[test]
    fn lengths_are_those_of_the_standard() {
        for (header, head_len, frame_len) in [
            ([0xfb, 0x90, 0x40], 36, 417),
            ([0xfa, 0x92, 0xc0], 23, 418),
            ([0xf3, 0x90, 0x40], 21, 261),
            ([0xe3, 0x18, 0xc0], 13, 72),
        ] {
            let header = Header(header);
            assert_eq!((header.head_len(), header.frame_len()), (head_len, Some(frame_len)));
        }
    }

    #[test]
    fn frames_come_back_and_garbage_does_no_harm() {
        for seed in 0..200 {
            let rng = &mut Rng::with_seed(seed);
            let (data, followed) = frames_and_gaps(rng, if seed % 8 == 0 { 200_000 } else { 9 });
            let frames = find_frames(&data);
            assert!(frames.len() >= followed, "seed {seed}");

            let Filtered { parts, .. } = encode(&data, &frames);
            assert!(parts.iter().map(Vec::len).sum::<usize>() <= 2 * data.len());
            assert!(decode(&[], parts.clone(), data.len()).unwrap() == data, "seed {seed}");

            for place in 0..parts.len() {
                let mut parts = parts.clone();
                parts[place] = mutate(rng, &parts[place]);
                assert!(decode(&[], parts, data.len()).map_or(0, |out| out.len()) <= data.len());
            }
        }
    }
}
