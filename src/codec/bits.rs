//! Bits in and out, the most significant first, and the universal codes for integers.

use crate::error::ensure;
use crate::{Error, Result};

/// The most bits that one call can write or read: a 64-bit word less a partial byte.
pub const MAX_BITS: u32 = 56;

pub fn gamma_len(value: u64) -> u64 {
    u64::from(2 * value.ilog2() + 1)
}

pub fn omega_len(value: u64) -> u64 {
    let parts = std::iter::successors(Some(value.ilog2()), |further| further.checked_ilog2());
    parts.map(|further| u64::from(further) + 1).sum()
}

pub struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    /// Its lowest `count` bits are not yet in `out`.
    pending: u64,
    count: u32,
}

impl<'a> BitWriter<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> BitWriter<'a> {
        BitWriter { out, pending: 0, count: 0 }
    }

    /// Writes `value`, which must fit in `bits` bits.
    #[inline]
    pub fn put(&mut self, value: u64, bits: u32) {
        debug_assert!(bits <= MAX_BITS && value >> bits == 0);
        let room = 64 - self.count;
        if bits < room {
            (self.pending, self.count) = (self.pending << bits | value, self.count + bits);
        } else {
            self.count = bits - room;
            self.out.extend_from_slice(&(self.pending << room | value >> self.count).to_be_bytes());
            self.pending = value;
        }
    }

    /// Elias gamma, for `value` from 1: a zero for each bit after its first, then its bits.
    #[inline]
    pub fn put_gamma(&mut self, value: u64) {
        self.put(0, value.ilog2());
        self.put(value, value.ilog2() + 1);
    }

    /// Gamma for a difference, counting 0, -1, 1, -2, ...
    pub fn put_signed(&mut self, value: i32) {
        self.put_gamma(u64::from(((value << 1) ^ (value >> 31)) as u32) + 1);
    }

    /// Elias omega, for `value` from 1: its bits, and before them how many follow the first, coded
    /// the same way but with its leading 1 turned to 0. It is shorter than gamma for large values.
    pub fn put_omega(&mut self, value: u64) {
        self.put_omega_length(value.ilog2());
        self.put(value, value.ilog2() + 1);
    }

    fn put_omega_length(&mut self, length: u32) {
        if let Some(further) = length.checked_ilog2() {
            self.put_omega_length(further);
            self.put(u64::from(length ^ 1 << further), further + 1);
        }
    }

    /// A set that is not empty, in rising order: its size, then the step to each member.
    pub fn put_set(&mut self, members: &[usize]) {
        self.put_gamma(members.len() as u64);
        let mut least = 0;
        for &member in members {
            self.put_gamma((member + 1 - least) as u64);
            least = member + 1;
        }
    }

    /// The bits in its output so far.
    #[cfg(any(test, feature = "recompress"))]
    pub fn len(&self) -> usize {
        8 * self.out.len() + self.count as usize
    }

    /// Pads the last byte with zeros.
    pub fn finish(self) {
        let word = self.pending.unbounded_shl(64 - self.count).to_be_bytes();
        self.out.extend_from_slice(&word[..self.count.div_ceil(8) as usize]);
    }
}

/// Reads zeros past the end of its input; [`BitReader::finish`] tells whether that happened. Loops
/// that use it must therefore end by the output that they make.
#[derive(Clone)]
pub struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> BitReader<'a> {
        BitReader { bytes, position: 0 }
    }

    /// The bits that have been read.
    #[cfg(feature = "recompress")]
    pub fn position(&self) -> usize {
        self.position
    }

    #[cfg(feature = "recompress")]
    pub fn is_past_end(&self) -> bool {
        self.position > 8 * self.bytes.len()
    }

    /// A word whose top [`MAX_BITS`] bits are the next ones.
    #[inline]
    pub fn peek(&self) -> u64 {
        let start = self.position / 8;
        let word = match self.bytes.get(start..start + 8) {
            Some(word) => u64::from_be_bytes(word.try_into().unwrap_or_default()),
            None => last_word(self.bytes, start),
        };
        word << (self.position % 8)
    }

    #[inline]
    pub fn skip(&mut self, bits: u32) {
        self.position += bits as usize;
    }

    #[inline]
    pub fn get(&mut self, bits: u32) -> u64 {
        let value = self.peek() >> 1 >> (63 - bits);
        self.skip(bits);
        value
    }

    #[inline]
    pub fn gamma(&mut self) -> Result<u64> {
        let zeros = self.peek().leading_zeros();
        ensure!(zeros < MAX_BITS, "a number is too large");
        self.skip(zeros);
        Ok(self.get(zeros + 1))
    }

    pub fn signed(&mut self) -> Result<i64> {
        self.gamma().map(|code| (code as i64 / 2) * if code % 2 == 0 { -1 } else { 1 })
    }

    pub fn omega(&mut self) -> Result<u64> {
        let mut further = 0;
        loop {
            let part = self.get(further + 1);
            if part >> further == 1 {
                return Ok(part);
            }
            ensure!(part | 1 << further < MAX_BITS.into(), "a number is too large");
            further = (part | 1 << further) as u32;
        }
    }

    /// A set of numbers below `bound`.
    pub fn set(&mut self, bound: usize) -> Result<Vec<usize>> {
        let mut least = 0;
        let members = (0..self.gamma()?).map(|_| {
            least += self.gamma()?;
            ensure!(least <= bound as u64, "a symbol is outside its alphabet");
            Ok(least as usize - 1)
        });
        members.collect()
    }

    /// The bytes after the one that is being read, whose other bits must be zeros.
    pub fn rest(mut self) -> Result<&'a [u8]> {
        ensure!(
            self.get((self.position.wrapping_neg() % 8) as u32) == 0,
            "its padding is not zero"
        );
        self.bytes.get(self.position / 8..).ok_or_else(|| Error::damaged("it ends early"))
    }

    /// Checks that all input was read, and no more.
    pub fn finish(self) -> Result<()> {
        let rest = self.rest()?;
        ensure!(rest.is_empty(), "{} bytes are left over", rest.len());
        Ok(())
    }
}

#[cold]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    let (rest, mut word) = (bytes.get(start..).unwrap_or_default(), [0; 8]);
    word[..rest.len()].copy_from_slice(rest);
    u64::from_be_bytes(word)
}

/// What `write` writes, as a string of ones and zeros.
#[cfg(test)]
pub fn written(write: impl FnOnce(&mut BitWriter)) -> String {
    let mut bytes = Vec::new();
    let mut writer = BitWriter::new(&mut bytes);
    write(&mut writer);
    let len = writer.len();
    writer.finish();
    bytes.iter().map(|byte| format!("{byte:08b}")).collect::<String>()[..len].to_owned()
}

/// A string of ones and zeros as bytes.
#[cfg(test)]
pub fn parsed(bits: &str) -> Vec<u8> {
    let byte =
        |bits: &[u8]| bits.iter().zip((0..8).rev()).map(|(bit, place)| (bit & 1) << place).sum();
    bits.as_bytes().chunks(8).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    #[test]
    fn elias_gamma() {
        for (value, bits) in [(1, "1"), (3, "011"), (5, "00101"), (30, "000011110")] {
            assert_eq!(written(|out| out.put_gamma(value)), bits);
            assert_eq!(BitReader::new(&parsed(bits)).gamma().unwrap(), value);
        }
    }

    #[test]
    fn elias_omega() {
        for (value, bits) in
            [(1, "1"), (2, "010"), (4, "000100"), (16, "00000010000"), (561, "00100011000110001")]
        {
            assert_eq!(written(|out| out.put_omega(value)), bits);
            assert_eq!(BitReader::new(&parsed(bits)).omega().unwrap(), value);
            assert_eq!(omega_len(value), bits.len() as u64);
        }
    }

    #[test]
    fn fields_of_every_width_round_trip() {
        let mut rng = Rng::with_seed(1);
        let widths: Vec<u32> = (0..2000).map(|_| rng.u32(..=MAX_BITS)).collect();
        let fields: Vec<(u64, u32)> =
            widths.iter().map(|&bits| (rng.u64(..1 << bits), bits)).collect();
        let bytes = parsed(&written(|out| {
            for &(value, bits) in &fields {
                out.put(value, bits);
                out.put_signed(value as i32);
            }
        }));
        let mut reader = BitReader::new(&bytes);
        for &(value, bits) in &fields {
            assert_eq!(
                (reader.get(bits), reader.signed().unwrap()),
                (value, (value as i32).into())
            );
        }
        reader.finish().unwrap();
    }
}
