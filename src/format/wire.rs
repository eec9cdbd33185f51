//! The integers and byte strings that payloads are made of.

use super::limits::Limit;
use crate::error::ensure;
use crate::{Error, Result};

/// Appends fields to a payload.
pub trait Put {
    /// Seven bits a byte, lowest first; the top bit says that more follow.
    fn put_varint(&mut self, value: u64);
    /// A varint that counts 0, -1, 1, -2, ...
    fn put_signed(&mut self, value: i64);
    /// A varint length, then the bytes.
    fn put_bytes(&mut self, bytes: &[u8]);
    /// The bytes, then a zero byte.
    fn put_name(&mut self, name: &[u8]);
}

impl Put for Vec<u8> {
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_signed(&mut self, value: i64) {
        self.put_varint(((value << 1) ^ (value >> 63)) as u64);
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn put_name(&mut self, name: &[u8]) {
        self.extend_from_slice(name);
        self.push(0);
    }
}

/// Takes fields off the front of a payload.
#[derive(Clone)]
pub struct Fields<'a>(&'a [u8]);

#[cold]
fn ends_early() -> Error {
    Error::damaged("it ends early")
}

impl<'a> Fields<'a> {
    pub fn new(bytes: &'a [u8]) -> Fields<'a> {
        Fields(bytes)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or_else(ends_early)
    }

    #[inline]
    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(ends_early)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(ends_early)?;
        self.0 = rest;
        Ok(*array)
    }

    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                ensure!(byte != 0 || shift == 0, "a number is padded");
                ensure!(byte < 2 || shift < 63, "a number is too large");
                return Ok(value);
            }
        }
        Err(Error::damaged("a number is too large"))
    }

    /// A varint that must fit a narrower type.
    pub fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        T::try_from(self.varint()?).map_err(|_| Error::damaged("a number is too large"))
    }

    /// A varint that must be less than `bound`.
    pub fn below(&mut self, bound: usize, what: &str) -> Result<usize> {
        let value = self.varint()?;
        ensure!(value < bound as u64, "{what} is {value}, not below {bound}");
        Ok(value as usize)
    }

    /// A varint that must be in `range`.
    pub fn within(&mut self, range: std::ops::RangeInclusive<usize>, what: &str) -> Result<usize> {
        let value = self.number()?;
        ensure!(
            range.contains(&value),
            "{what} is {value}, not from {} to {}",
            range.start(),
            range.end()
        );
        Ok(value)
    }

    pub fn limited(&mut self, limit: Limit) -> Result<usize> {
        limit.check(self.varint()?)
    }

    pub fn signed(&mut self) -> Result<i64> {
        self.varint().map(|value| (value >> 1) as i64 ^ -((value & 1) as i64))
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = self.number()?;
        self.take(len)
    }

    pub fn name(&mut self) -> Result<&'a [u8]> {
        let len = memchr::memchr(0, self.0).ok_or_else(ends_early)?;
        Ok(&self.take(len + 1)?[..len])
    }

    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn finish(&self) -> Result<()> {
        ensure!(self.is_empty(), "{} bytes are left over", self.0.len());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_round_trip() {
        for value in (0..64).flat_map(|bit| [1u64 << bit, (1 << bit) - 1, u64::MAX >> bit]) {
            let mut bytes = Vec::new();
            bytes.put_varint(value);
            bytes.put_signed(value as i64);
            let mut fields = Fields::new(&bytes);
            assert_eq!(fields.varint().unwrap(), value);
            assert_eq!(fields.signed().unwrap(), value as i64);
            assert!(fields.is_empty());
        }
    }

    #[test]
    fn a_number_has_one_encoding() {
        let message = |bytes: &[u8]| Fields::new(bytes).varint().unwrap_err().to_string();
        assert_eq!(message(&[0x80, 0]), "a number is padded");
        assert_eq!(message(&[&[0xff; 9][..], &[2]].concat()), "a number is too large");
        assert_eq!(message(&[0xff; 11]), "a number is too large");
        assert_eq!(message(&[0x80]), "it ends early");
    }
}
