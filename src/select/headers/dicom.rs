//! DICOM files. After a preamble come elements, each with a tag, mostly a type, a length and a value.
//! Some of those at the top level describe the picture, and a last one holds its pixels.

use super::chunks::Order;
use super::header::Header;
use super::pixels::Extent;
use crate::codec::layout::{Number, Sample};

const PREAMBLE: usize = 128;
const MAGIC: &[u8] = b"DICM";

/// Tags: a group, and an element in it.
const TRANSFER_SYNTAX: u32 = 0x0002_0010;
const SAMPLES_PER_PIXEL: u32 = 0x0028_0002;
const PLANAR_CONFIGURATION: u32 = 0x0028_0006;
const NUMBER_OF_FRAMES: u32 = 0x0028_0008;
const ROWS: u32 = 0x0028_0010;
const COLUMNS: u32 = 0x0028_0011;
const BITS_ALLOCATED: u32 = 0x0028_0100;
const PIXEL_REPRESENTATION: u32 = 0x0028_0103;
const FLOAT_PIXEL_DATA: u32 = 0x7fe0_0008;
const DOUBLE_FLOAT_PIXEL_DATA: u32 = 0x7fe0_0009;
const PIXEL_DATA: u32 = 0x7fe0_0010;
const ITEM_END: u32 = 0xfffe_e00d;
const SEQUENCE_END: u32 = 0xfffe_e0dd;

/// The elements of this group are written in one way whatever the syntax, and those of that have no type.
const META_GROUP: u16 = 2;
const ITEM_GROUP: u16 = 0xfffe;
/// Such a value holds elements, up to one that ends it. Compressed pixels have this length too.
const UNDEFINED_LEN: u32 = u32::MAX;
/// The types whose length has 32 bits.
const LONG_TYPES: [&[u8]; 13] =
    [b"OB", b"OD", b"OF", b"OL", b"OV", b"OW", b"SQ", b"SV", b"UC", b"UN", b"UR", b"UT", b"UV"];

#[derive(Clone, Copy)]
struct Syntax {
    order: Order,
    has_types: bool,
}

const USUAL: Syntax = Syntax { order: Order { big_endian: false }, has_types: true };

struct Element {
    tag: u32,
    /// Where its value starts.
    start: usize,
    len: u32,
}

pub fn parse(bytes: &[u8]) -> Option<Header> {
    bytes.get(PREAMBLE..)?.strip_prefix(MAGIC)?;

    let mut syntax = USUAL;
    let mut extent = Extent::of_bytes(1, 0, 0);
    let mut is_planar = false;
    let mut depth = 0usize;
    let mut at = PREAMBLE + MAGIC.len();

    loop {
        let is_meta = USUAL.order.u16_at(bytes, at)? == META_GROUP;
        let Element { tag, start, len } = element(bytes, at, if is_meta { USUAL } else { syntax })?;
        let is_pixels = matches!(tag, PIXEL_DATA | FLOAT_PIXEL_DATA | DOUBLE_FLOAT_PIXEL_DATA);

        if is_pixels && depth == 0 {
            if len == UNDEFINED_LEN {
                return None;
            }
            if tag != PIXEL_DATA {
                extent.sample.number = Number::Float;
            }
            if is_planar {
                extent.slices = extent.slices.checked_mul(extent.channels)?;
                extent.channels = 1;
            }
            extent.sample.big_endian = syntax.order.big_endian;
            return extent.header(start as u64, 1);
        }
        if len == UNDEFINED_LEN {
            depth += 1;
            at = start;
            continue;
        }

        let value = bytes[start..].get(..len as usize)?;
        let short = syntax.order.u16_at(value, 0).unwrap_or(0);
        match tag {
            ITEM_END | SEQUENCE_END => depth = depth.checked_sub(1)?,
            _ if depth > 0 => {}
            TRANSFER_SYNTAX => syntax = syntax_named(text(value)?),
            SAMPLES_PER_PIXEL => extent.channels = short.into(),
            PLANAR_CONFIGURATION => is_planar = short == 1,
            NUMBER_OF_FRAMES => extent.slices = text(value)?.parse().unwrap_or(1),
            ROWS => extent.height = short.into(),
            COLUMNS => extent.width = short.into(),
            BITS_ALLOCATED => {
                extent.sample = Sample { bytes: u8::try_from(short / 8).ok()?, ..extent.sample }
            }
            PIXEL_REPRESENTATION if short == 1 => extent.sample.number = Number::Signed,
            _ => {}
        }
        at = start + value.len();
    }
}

fn element(bytes: &[u8], at: usize, syntax: Syntax) -> Option<Element> {
    let order = syntax.order;
    let group = order.u16_at(bytes, at)?;
    let tag = u32::from(group) << 16 | u32::from(order.u16_at(bytes, at + 2)?);

    if !syntax.has_types || group == ITEM_GROUP {
        Some(Element { tag, start: at + 8, len: order.u32_at(bytes, at + 4)? })
    } else if LONG_TYPES.contains(&bytes.get(at + 4..at + 6)?) {
        Some(Element { tag, start: at + 12, len: order.u32_at(bytes, at + 8)? })
    } else {
        Some(Element { tag, start: at + 8, len: order.u16_at(bytes, at + 6)?.into() })
    }
}

fn text(value: &[u8]) -> Option<&str> {
    Some(str::from_utf8(value).ok()?.trim_matches([' ', '\0']))
}

fn syntax_named(name: &str) -> Syntax {
    match name {
        "1.2.840.10008.1.2" => Syntax { has_types: false, ..USUAL },
        "1.2.840.10008.1.2.2" => Syntax { order: Order { big_endian: true }, ..USUAL },
        _ => USUAL,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::headers::pixels::described;

    /// A file in the syntax without types, of these tags, lengths and values.
    fn untyped(elements: &[(u32, u32, &[u8])]) -> Vec<u8> {
        let mut file =
            [&[0; PREAMBLE][..], b"DICM\x02\0\x10\0UI\x12\x001.2.840.10008.1.2\0"].concat();
        for &(tag, len, value) in elements {
            file.extend(tag.rotate_left(16).to_le_bytes());
            file.extend(len.to_le_bytes());
            file.extend(value);
        }
        file
    }

    #[test]
    fn an_icon_in_a_sequence_is_not_the_picture() {
        let file = untyped(&[
            (NUMBER_OF_FRAMES, 2, b"3 "),
            (ROWS, 2, &[20, 0]),
            (COLUMNS, 2, &[10, 0]),
            (BITS_ALLOCATED, 2, &[16, 0]),
            (PIXEL_REPRESENTATION, 2, &[1, 0]),
            (0x0088_0200, UNDEFINED_LEN, &[]),
            (0xfffe_e000, UNDEFINED_LEN, &[]),
            (ROWS, 2, &[1, 0]),
            (PIXEL_DATA, 2, &[0, 0]),
            (ITEM_END, 0, &[]),
            (SEQUENCE_END, 0, &[]),
            (PIXEL_DATA, 1200, &[]),
        ]);
        assert_eq!(described(parse(&file)), "268..1468 Signed2 little x1 10/20/20");
    }

    #[test]
    fn types_tell_how_long_a_length_is() {
        let meta = b"DICM\x02\0\x10\0UI\x14\x001.2.840.10008.1.2.2\0";
        let size = b"\0\x28\0\x10US\0\x02\0\x02\0\x28\0\x11US\0\x02\0\x05";
        let pixels = b"\x7f\xe0\0\x10OB\0\0\0\0\0\x0a";
        let file = [&[0; PREAMBLE][..], meta, size, pixels].concat();
        assert_eq!(described(parse(&file)), "192..202 Unsigned1 big x1 5/5/0");
    }

    #[test]
    fn compressed_pixels_have_no_layout() {
        assert_eq!(parse(&untyped(&[(ROWS, 2, &[20, 0]), (PIXEL_DATA, UNDEFINED_LEN, &[])])), None);
    }
}
