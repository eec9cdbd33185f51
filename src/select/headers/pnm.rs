//! The binary Netpbm formats: PGM, PPM and PAM, and PFM for floats. A header is words of text, and
//! one byte of white space parts the last from the pixels. Another picture may follow those.

use super::header::Header;
use super::pixels::Extent;
use crate::codec::layout::{Number, Sample};

/// No header is longer than this, comments and all.
const MAX_HEADER: usize = 16 << 10;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let &[b'P', form, space, ..] = bytes else { return None };
    if !space.is_ascii_whitespace() {
        return None;
    }

    let mut words = Words { text: &bytes[..bytes.len().min(MAX_HEADER)], at: 2 };
    let extent = match form {
        b'5' => integers(1, words.number()?, words.number()?, words.number()?),
        b'6' => integers(3, words.number()?, words.number()?, words.number()?),
        b'7' => named_fields(&mut words)?,
        b'f' => floats(1, &mut words)?,
        b'F' => floats(3, &mut words)?,
        _ => return None,
    };

    let mut header = extent.header(words.at as u64 + 1, 1)?;
    header.next = Some(header.regions[0].range.end);
    Some(header)
}

fn integers(channels: u64, width: u64, height: u64, largest: u64) -> Extent {
    let bytes = if largest > u8::MAX.into() { 2 } else { 1 };
    let sample = Sample { number: Number::Unsigned, bytes, big_endian: true };
    Extent { sample, ..Extent::of_bytes(channels, width, height) }
}

fn named_fields(words: &mut Words) -> Option<Extent> {
    let [mut width, mut height, mut channels, mut largest] = [None; 4];
    loop {
        match words.word()? {
            b"WIDTH" => width = words.number(),
            b"HEIGHT" => height = words.number(),
            b"DEPTH" => channels = words.number(),
            b"MAXVAL" => largest = words.number(),
            b"ENDHDR" => return Some(integers(channels?, width?, height?, largest?)),
            _ => {}
        }
    }
}

fn floats(channels: u64, words: &mut Words) -> Option<Extent> {
    let extent = Extent::of_bytes(channels, words.number()?, words.number()?);
    // The sign of the scale tells the byte order.
    let big_endian = !words.word()?.starts_with(b"-");
    Some(Extent { sample: Sample { number: Number::Float, bytes: 4, big_endian }, ..extent })
}

struct Words<'a> {
    text: &'a [u8],
    /// The end of the last word.
    at: usize,
}

impl<'a> Words<'a> {
    fn word(&mut self) -> Option<&'a [u8]> {
        let mut rest = self.text[self.at..].trim_ascii_start();
        while rest.starts_with(b"#") {
            rest = rest[memchr::memchr(b'\n', rest)?..].trim_ascii_start();
        }
        let len = rest.iter().position(u8::is_ascii_whitespace)?;
        self.at = self.text.len() - rest.len() + len;
        Some(&rest[..len])
    }

    fn number(&mut self) -> Option<u64> {
        str::from_utf8(self.word()?).ok()?.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::headers::pixels::described;

    #[test]
    fn each_form_has_its_layout() {
        for (header, expected) in [
            ("P5 4 2 255\n", "11..19 Unsigned1 big x1 4/4/0"),
            ("P6\n# 9 9\n4 2\n1023\n\n", "18..66 Unsigned2 big x3 4/24/0"),
            (
                "P7\nWIDTH 4\nHEIGHT 2\nDEPTH 2\nMAXVAL 9\nTUPLTYPE X\nENDHDR\n",
                "55..71 Unsigned1 big x2 4/8/0",
            ),
            ("Pf\n4 2\n-1.0\n", "12..44 Float4 little x1 4/16/0"),
            ("P2 4 2 255\n", "none"),
            ("P5 is a processor\n", "none"),
            ("P6 99999999999 99999999999 255\n", "none"),
        ] {
            assert_eq!(described(parse(header.as_bytes())), expected, "{header}");
        }
    }

    #[test]
    fn another_picture_may_follow() {
        assert_eq!(parse(b"P5 4 2 255\n").unwrap().next, Some(19));
    }
}
