//! Windows and OS/2 bitmaps. Their rows are padded to a multiple of four bytes.

use super::chunks::Order;
use super::header::Header;
use super::pixels::Extent;

const ORDER: Order = Order { big_endian: false };
const ROW_ALIGNMENT: u64 = 4;

/// Places in the file.
const PIXELS_START: usize = 10;
const INFO_LEN: usize = 14;
const WIDTH: usize = 18;

/// The oldest form of the information has this length, and fields of 16 bits.
const CORE_INFO: u32 = 12;
const PLAIN: u32 = 0;
const BIT_FIELDS: u32 = 3;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let info = bytes.strip_prefix(b"BM").and(bytes.get(WIDTH..))?;
    let (width, height, bits) = match ORDER.u32_at(bytes, INFO_LEN)? {
        CORE_INFO => {
            (ORDER.u16_at(info, 0)?.into(), ORDER.u16_at(info, 2)?.into(), ORDER.u16_at(info, 6)?)
        }
        40..=124 if matches!(ORDER.u32_at(info, 12)?, PLAIN | BIT_FIELDS) => {
            // A negative height says that the top row comes first.
            let height = (ORDER.u32_at(info, 4)? as i32).unsigned_abs();
            (ORDER.u32_at(info, 0)?, height, ORDER.u16_at(info, 10)?)
        }
        _ => return None,
    };
    if !matches!(bits, 8 | 24 | 32) {
        return None;
    }

    let extent = Extent::of_bytes((bits / 8).into(), width.into(), height.into());
    extent.header(ORDER.u32_at(bytes, PIXELS_START)?.into(), ROW_ALIGNMENT)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::headers::pixels::described;

    fn bitmap(width: i32, height: i32, bits: i32, compression: i32) -> Vec<u8> {
        let fields = [0, 0, 54, 40, width, height, 1 | bits << 16, compression];
        [&b"BM"[..], &fields.map(i32::to_le_bytes).concat()].concat()
    }

    #[test]
    fn rows_are_padded_whichever_comes_first() {
        for height in [10, -10] {
            assert_eq!(
                described(parse(&bitmap(5, height, 24, 0))),
                "54..214 Unsigned1 little x3 5/16/0"
            );
        }
        assert_eq!(described(parse(&bitmap(5, 10, 32, 3))), "54..254 Unsigned1 little x4 5/20/0");
    }

    #[test]
    fn the_oldest_form_has_short_fields() {
        let fields = [0, 0, 0, 0, 26, 0, 12, 0, 7, 2, 1, 8].map(u16::to_le_bytes).concat();
        assert_eq!(
            described(parse(&[b"BM", &fields[..]].concat())),
            "26..42 Unsigned1 little x1 7/8/0"
        );
    }

    #[test]
    fn packed_and_compressed_pixels_have_no_layout() {
        assert_eq!(parse(&bitmap(5, 10, 4, 0)), None);
        assert_eq!(parse(&bitmap(5, 10, 8, 1)), None);
    }
}
