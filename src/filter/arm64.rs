//! AArch64 code. Every instruction is one word. Calls and the pages of data are relative to where
//! they stand; the filter makes them absolute and gives each sort its own part. What is left of each
//! word goes highest byte first, so that the operation comes before its operands.

use super::filtered::{Filter, Filtered, exactly};
use crate::codec::window::Window;
use crate::format::wire::Fields;
use crate::{Result, buffer};

/// The index of the part that holds the instructions.
pub const CODE: usize = 0;

/// `bl` has its target, in words, in its low 26 bits.
pub fn is_call(top: u8) -> bool {
    top & 0xfc == 0x94
}

/// `adrp` has a page of 4 KiB in bits 5 to 23, and that number's lowest two bits in bits 29 and 30.
fn is_page(top: u8) -> bool {
    top & 0x9f == 0x90
}

/// `word` with `words` added to its target, if it has one.
fn moved(word: u32, words: u32, sign: u32) -> u32 {
    match (word >> 24) as u8 {
        top if is_call(top) => {
            word & !0x3ff_ffff | word.wrapping_add(words.wrapping_mul(sign)) & 0x3ff_ffff
        }
        top if is_page(top) => {
            let page = ((word >> 5 & 0x7_ffff) << 2 | word >> 29 & 3)
                .wrapping_add((words >> 10).wrapping_mul(sign));
            word & 0x9f00_001f | (page & 3) << 29 | (page >> 2 & 0x7_ffff) << 5
        }
        _ => word,
    }
}

/// The part that the low three bytes of an instruction go to.
fn part_of(top: u8) -> usize {
    usize::from(is_call(top))
}

/// How many of the words at `skip` and every fourth byte after are common instructions.
pub fn likeness(data: &[u8], skip: usize) -> usize {
    let is_common = |top: &&u8| {
        let moves = matches!(top, 0x52 | 0xd2 | 0xaa | 0x2a);
        let reckons = matches!(top, 0x91 | 0xd1 | 0x8b | 0xeb | 0x71 | 0xf1 | 0x4e | 0x1e);
        let loads = matches!(top, 0x39 | 0xb9 | 0xf9 | 0xf8 | 0xa9);
        moves || reckons || loads || matches!(top, 0x54 | 0x94 | 0x97 | 0x17 | 0xb4 | 0xd6)
    };
    data.iter().skip(skip + 3).step_by(4).filter(is_common).count()
}

pub fn encode(data: &[u8]) -> Filtered {
    let start = &data[..data.len().min(1 << 18)];
    let skip = (0..4).rev().max_by_key(|&skip| likeness(start, skip)).unwrap_or(0);
    let mut parts = [buffer::with_capacity(data.len()), Vec::new()];
    let (lead, rest) = data.split_at(skip.min(data.len()));
    let (words, end) = rest.as_chunks();
    parts[0].extend(lead);
    for (at, &word) in (0..).zip(words) {
        let [top, low @ ..] = moved(u32::from_le_bytes(word), at, 1).to_be_bytes();
        parts[0].push(top);
        parts[part_of(top)].extend(low);
    }
    parts[0].extend(end);
    Filtered { filter: Filter::Arm64, params: vec![lead.len() as u8], parts: parts.into() }
}

pub fn decode(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>> {
    let (mut params, parts) = (Fields::new(params), exactly::<2>(parts)?);
    let (mut parts, mut window) =
        (parts.each_ref().map(|part| Fields::new(part)), Window::new(size));
    window.extend(parts[0].take(params.below(4, "the lead")?)?)?;
    for at in 0..(size - window.len()) as u32 / 4 {
        let top = parts[0].byte()?;
        let [a, b, c] = parts[part_of(top)].array()?;
        window.extend(&moved(u32::from_be_bytes([top, a, b, c]), at, u32::MAX).to_le_bytes())?;
    }
    window.extend(parts[0].rest())?;
    params.finish().and(parts[1].finish()).map(|()| window.finish())
}
