//! The order in which bytes sort. Contexts that sort side by side are coded one after the other, so
//! text gains where bytes that follow the same things are neighbours: the vowels, the closing marks.

use crate::codec::tuning::Shape;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};

/// Blanks; what ends a phrase; quotes; what opens one; operators; what words are made of.
const TEXT_ORDER: &[u8] = b"\n\t\r .,;:!?)]}>\"'`([{<=+-*/\\|&%^~@#$_0123456789\
    AEIOUBCDGFHRLSMNPQJKTWVXYZaeioubcdgfhrlsmnpqjktwvxyz";
/// Shorter text gains less than its order takes to store.
const MIN_TEXT: usize = 512 << 10;

pub struct Alphabet {
    /// All bytes, in their order.
    pub bytes: [u8; 256],
    /// So many of them are stored. The others follow by their values.
    listed: usize,
}

impl Alphabet {
    pub fn choose(shape: Shape, size: usize) -> Alphabet {
        let first = if shape.is_text() && size >= MIN_TEXT { TEXT_ORDER } else { &[] };
        Alphabet::starting_with(first).expect("no byte is listed twice")
    }

    fn starting_with(first: &[u8]) -> Result<Alphabet> {
        let mut is_listed = [false; 256];
        for &byte in first {
            ensure!(!is_listed[usize::from(byte)], "its alphabet has a byte twice");
            is_listed[usize::from(byte)] = true;
        }

        let others = (0..=u8::MAX).filter(|&byte| !is_listed[usize::from(byte)]);
        let mut bytes = [0; 256];
        for (place, byte) in bytes.iter_mut().zip(first.iter().copied().chain(others)) {
            *place = byte;
        }
        Ok(Alphabet { bytes, listed: first.len() })
    }

    pub fn read(fields: &mut Fields) -> Result<Alphabet> {
        Alphabet::starting_with(fields.bytes()?)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_bytes(&self.bytes[..self.listed]);
    }

    /// `data`, with each byte replaced by its place in the alphabet.
    pub fn places(&self, data: &[u8]) -> Vec<u8> {
        let mut place_of = [0; 256];
        for (place, byte) in (0..=u8::MAX).zip(self.bytes) {
            place_of[usize::from(byte)] = place;
        }

        let mut places = buffer::with_capacity(data.len());
        places.extend(data.iter().map(|&byte| place_of[usize::from(byte)]));
        places
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_that_are_not_listed_follow_by_their_values() {
        let alphabet = Alphabet::starting_with(b"b\x01").unwrap();
        assert_eq!(alphabet.places(b"b\x01\x00\x02ac\xff"), [0, 1, 2, 3, 98, 99, 255]);
        assert!(Alphabet::starting_with(b"aba").is_err());
    }
}
