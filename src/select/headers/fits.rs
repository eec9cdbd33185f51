//! FITS. A header is cards of 80 characters, and its array of big-endian numbers starts at the next
//! multiple of 2880 bytes. After that, and as much padding again, an extension may follow.

use super::header::Header;
use super::pixels::Extent;
use crate::codec::layout::{Number, Sample};

const CARD: usize = 80;
const KEYWORD: usize = 8;
const RECORD: u64 = 2880;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let is_picture = bytes.starts_with(b"SIMPLE  =") || bytes.starts_with(b"XTENSION= 'IMAGE ");
    if !is_picture && !bytes.starts_with(b"XTENSION=") {
        return None;
    }

    let cards = bytes.as_chunks::<CARD>().0;
    let end = cards.iter().position(|card| card.starts_with(b"END     "))?;
    let start = ((end as u64 + 1) * CARD as u64).next_multiple_of(RECORD);

    // The cards that tell the size must come first, and in this order.
    let mut cards = cards[1..end].iter();
    let bits = value(cards.next()?, b"BITPIX")?;
    let mut axes = Vec::new();
    for _ in 0..value(cards.next()?, b"NAXIS")? {
        axes.push(u64::try_from(value(cards.next()?, b"NAXIS")?).ok()?);
    }
    let heap = cards.next().and_then(|card| value(card, b"PCOUNT")).unwrap_or(0);

    let number = match bits {
        8 => Number::Unsigned,
        16 | 32 | 64 => Number::Signed,
        -32 | -64 => Number::Float,
        _ => return None,
    };
    let sample = Sample { number, bytes: (bits.unsigned_abs() / 8) as u8, big_endian: true };

    let mut header = Header::default();
    if is_picture && let [width, height, ref others @ ..] = axes[..] {
        let extent = Extent { sample, channels: 1, width, height, slices: product(others)? };
        header = extent.header(start, 1).unwrap_or_default();
    }

    let count = if axes.is_empty() { 0 } else { product(&axes)?.checked_add_signed(heap)? };
    let len = count.checked_mul(sample.bytes.into())?.checked_next_multiple_of(RECORD)?;
    header.next = start.checked_add(len);
    Some(header)
}

/// The integer on `card`, if its keyword starts with `keyword`.
fn value(card: &[u8; CARD], keyword: &[u8]) -> Option<i64> {
    if !card.starts_with(keyword) {
        return None;
    }
    let before_comment = card[KEYWORD..].strip_prefix(b"=")?.split(|&byte| byte == b'/').next()?;
    str::from_utf8(before_comment).ok()?.trim().parse().ok()
}

fn product(axes: &[u64]) -> Option<u64> {
    axes.iter().try_fold(1u64, |product, &axis| product.checked_mul(axis))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::headers::pixels::described;

    fn cards(text: &str) -> Vec<u8> {
        text.split(';').flat_map(|card| format!("{card:80}").into_bytes()).collect()
    }

    #[test]
    fn a_cube_is_a_volume() {
        let header = cards(
            "SIMPLE  = T;BITPIX  = -32 / floats;NAXIS   = 3;NAXIS1  = 30;NAXIS2  = 20;NAXIS3  = 2;END",
        );
        assert_eq!(described(parse(&header)), "2880..7680 Float4 big x1 30/120/20");
        assert_eq!(parse(&header).unwrap().next, Some(3 * RECORD));
    }

    #[test]
    fn what_is_no_picture_leads_to_the_next_extension() {
        let empty = cards("SIMPLE  = T;BITPIX  = 16;NAXIS   = 0;END");
        assert_eq!(parse(&empty), Some(Header { regions: Vec::new(), next: Some(RECORD) }));

        let table = cards(
            "XTENSION= 'BINTABLE';BITPIX  = 8;NAXIS   = 2;NAXIS1  = 8;NAXIS2  = 360;PCOUNT  = 1;END",
        );
        assert_eq!(parse(&table), Some(Header { regions: Vec::new(), next: Some(3 * RECORD) }));
    }
}
