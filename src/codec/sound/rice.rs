//! Rice codes, taken apart so that no number waits for the length of the one before it.
//!
//! A number is split into low bits, which are stored as they are, and a quotient in unary. Here the two
//! go into separate streams. The low bits then have known places, and the quotients are the distances
//! between the ones of their stream. Both streams fill each byte from its lowest bit.

use super::pcm::{unzigzag, zigzag};
use crate::codec::bits::{BitReader, BitWriter, MAX_BITS};
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Error, Result};

/// The numbers that have the same count of low bits. The last group of a span is filled with zeros.
const GROUP: usize = 64;
/// A group's class is its count of low bits plus 1, or this if it has only zeros and stores nothing.
const SILENT: u32 = 0;
const MAX_CLASS: u32 = 32;
/// So many numbers are written at once if they fit a word.
const BATCH: usize = 4;
/// So many ones are looked for at once.
const AHEAD: usize = 2048;

const WORD: usize = size_of::<u64>();
/// More than one group can add to either stream.
const GROUP_ROOM: usize = GROUP * size_of::<u32>() + WORD;

/// Bits on their way into a stream.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// The whole bytes that have been written.
    len: usize,
    /// Its lowest `count` bits, fewer than 8, follow them.
    pending: u64,
    count: u32,
}

impl Cursor {
    /// Appends up to [`MAX_BITS`] bits. It always stores a word, which spares a branch.
    #[inline(always)]
    fn put(&mut self, stream: &mut [u8], value: u64, bits: u32) {
        self.pending |= value << self.count;
        self.count += bits;
        stream[self.len..self.len + WORD].copy_from_slice(&self.pending.to_le_bytes());
        self.len += self.count as usize / 8;
        self.pending >>= self.count & !7;
        self.count %= 8;
    }
}

#[derive(Default)]
struct Stream {
    /// Longer than what has been written.
    bytes: Vec<u8>,
    cursor: Cursor,
}

impl Stream {
    #[inline(always)]
    fn make_room(&mut self, groups: usize) {
        let needed = self.cursor.len + groups * GROUP_ROOM;
        if self.bytes.len() < needed {
            self.bytes.resize(needed, 0);
        }
    }

    fn written(&self) -> &[u8] {
        &self.bytes[..self.cursor.len + usize::from(self.cursor.count > 0)]
    }

    #[inline(always)]
    fn put_lows(&mut self, numbers: &[u32; GROUP], low_bits: u32) {
        let lows = numbers.map(|number| number & ((1 << low_bits) - 1));
        let bytes = &mut self.bytes[..];
        let mut cursor = self.cursor;

        if BATCH as u32 * low_bits <= MAX_BITS {
            for batch in lows.as_chunks::<BATCH>().0 {
                let joined =
                    batch.iter().rev().fold(0, |all, &low| all << low_bits | u64::from(low));
                cursor.put(bytes, joined, BATCH as u32 * low_bits);
            }
        } else {
            for low in lows {
                cursor.put(bytes, low.into(), low_bits);
            }
        }
        self.cursor = cursor;
    }

    #[inline(always)]
    fn put_quotients(&mut self, numbers: &[u32; GROUP], low_bits: u32) {
        let lengths = numbers.map(|number| (number >> low_bits) + 1);
        let bytes = &mut self.bytes[..];
        let mut cursor = self.cursor;

        for batch in lengths.as_chunks::<{ 2 * BATCH }>().0 {
            let mut ones = 0;
            let mut bits = 0;
            for length in batch {
                bits += length;
                ones |= 1u64.wrapping_shl(bits);
            }

            if bits <= MAX_BITS {
                cursor.put(bytes, ones >> 1, bits);
                continue;
            }
            for length in batch {
                for _ in 1..*length {
                    cursor.put(bytes, 0, 1);
                }
                cursor.put(bytes, 1, 1);
            }
        }
        self.cursor = cursor;
    }
}

pub struct Writer {
    lows: Stream,
    quotients: Stream,
    class: u32,
}

impl Writer {
    pub fn new() -> Writer {
        Writer { lows: Stream::default(), quotients: Stream::default(), class: SILENT }
    }

    /// Codes the errors of one span. The class of each group goes to `classes`.
    #[inline(always)]
    pub fn write(&mut self, errors: &[i32], classes: &mut BitWriter) {
        self.lows.make_room(errors.len().div_ceil(GROUP));
        self.quotients.make_room(errors.len().div_ceil(GROUP));

        let (groups, rest) = errors.as_chunks::<GROUP>();
        let mut last = [0; GROUP];
        last[..rest.len()].copy_from_slice(rest);

        for index in 0..errors.len().div_ceil(GROUP) {
            let numbers = groups.get(index).unwrap_or(&last).map(zigzag);
            let class = class_of(&numbers);
            classes.put_signed(class as i32 - self.class as i32);
            self.class = class;

            if class != SILENT {
                self.lows.put_lows(&numbers, class - 1);
                self.quotients.put_quotients(&numbers, class - 1);
            }
        }
    }

    pub fn finish(self, out: &mut Vec<u8>) {
        out.put_bytes(self.quotients.written());
        out.extend_from_slice(self.lows.written());
    }
}

/// The low bits are those of the mean, so the quotients of a group add up to less than 2 for each.
#[inline(always)]
fn class_of(numbers: &[u32; GROUP]) -> u32 {
    let sum: u64 = numbers.iter().map(|&number| u64::from(number)).sum();
    if sum == 0 { SILENT } else { 1 + ((sum / GROUP as u64) | 1).ilog2() }
}

/// For each byte, the places of its ones.
static PLACES: [[u8; 8]; 256] = {
    let mut places = [[0; 8]; 256];
    let mut byte = 0;
    while byte < places.len() {
        let mut left = byte;
        let mut found = 0;
        while left != 0 {
            places[byte][found] = left.trailing_zeros() as u8;
            left &= left - 1;
            found += 1;
        }
        byte += 1;
    }
    places
};

/// The ones of a stream. They are found far ahead and a byte at a time, which takes no branches.
struct Ones<'a> {
    /// What has not been searched, and the place of its first bit.
    rest: &'a [u8],
    searched: u32,
    /// From `last` up to `end`: the place of the last one that was taken, and those of the next.
    places: Box<[u32; AHEAD + 8]>,
    last: usize,
    end: usize,
}

impl<'a> Ones<'a> {
    fn new(stream: &'a [u8]) -> Ones<'a> {
        // It is as if a one stood just before the stream.
        Ones { rest: stream, searched: 1, places: Box::new([0; _]), last: 0, end: 1 }
    }

    /// The place of the last one that was taken, and those of the next group.
    #[inline(always)]
    fn take_group(&mut self) -> Result<&[u32; 1 + GROUP]> {
        if self.end - self.last <= GROUP {
            self.search();
        }
        let places = self.places[self.last..self.end].first_chunk().ok_or_else(ends_early)?;
        self.last += GROUP;
        Ok(places)
    }

    #[inline(always)]
    fn search(&mut self) {
        self.places.copy_within(self.last..self.end, 0);
        let mut end = self.end - self.last;
        let mut searched = self.searched;
        let mut rest = self.rest;

        while end < AHEAD
            && let Some(&byte) = rest.split_off_first()
        {
            let found = PLACES[usize::from(byte)].map(|place| searched.wrapping_add(place.into()));
            self.places[end..end + found.len()].copy_from_slice(&found);
            end += byte.count_ones() as usize;
            searched = searched.wrapping_add(u8::BITS);
        }

        self.rest = rest;
        self.searched = searched;
        self.last = 0;
        self.end = end;
    }

    fn are_all_taken(&self) -> bool {
        self.end - self.last == 1 && self.rest.is_empty()
    }
}

#[cold]
fn ends_early() -> Error {
    Error::damaged("it ends early")
}

pub struct Reader<'a> {
    lows: &'a [u8],
    quotients: Ones<'a>,
    /// Whether the quotients end in a byte that has none.
    is_padded: bool,
    class: u32,
}

impl<'a> Reader<'a> {
    pub fn new(mut fields: Fields<'a>) -> Result<Reader<'a>> {
        let quotients = fields.bytes()?;
        Ok(Reader {
            lows: fields.rest(),
            quotients: Ones::new(quotients),
            is_padded: quotients.last() == Some(&0),
            class: SILENT,
        })
    }

    /// Decodes the errors of one span.
    #[inline(always)]
    pub fn read(&mut self, classes: &mut BitReader, errors: &mut [i32]) -> Result<()> {
        for errors in errors.chunks_mut(GROUP) {
            let class = i64::from(self.class) + classes.signed()?;
            ensure!((0..=MAX_CLASS.into()).contains(&class), "a group's class is {class}");
            self.class = class as u32;

            let mut numbers = [0; GROUP];
            if self.class != SILENT {
                self.read_group(self.class - 1, &mut numbers)?;
            }
            for (error, &number) in errors.iter_mut().zip(&numbers) {
                *error = unzigzag(number);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn read_group(&mut self, low_bits: u32, numbers: &mut [u32; GROUP]) -> Result<()> {
        let len = GROUP / 8 * low_bits as usize;
        let mut padded = [0; GROUP_ROOM];
        padded[..len].copy_from_slice(self.lows.split_off(..len).ok_or_else(ends_early)?);

        // A place below 256 needs no check against the bounds.
        let word_at = |byte: usize| *padded[byte % 256..].first_chunk().unwrap_or(&[0; WORD]);
        let bits_from = |bit: usize| u64::from_le_bytes(word_at(bit / 8)) >> (bit % 8);
        let mask = (1 << low_bits) - 1;
        let mut lows = [0; GROUP];
        if BATCH as u32 * low_bits <= MAX_BITS {
            for (index, batch) in lows.as_chunks_mut::<BATCH>().0.iter_mut().enumerate() {
                let mut joined = bits_from(index * BATCH * low_bits as usize);
                for low in batch {
                    *low = joined as u32;
                    joined >>= low_bits;
                }
            }
        } else {
            for (index, low) in lows.iter_mut().enumerate() {
                *low = bits_from(index * low_bits as usize) as u32;
            }
        }

        let places = self.quotients.take_group()?;
        for at in 0..GROUP {
            let quotient = places[at + 1].wrapping_sub(places[at]).wrapping_sub(1);
            numbers[at] = quotient << low_bits | lows[at] & mask;
        }
        Ok(())
    }

    /// Fails unless both streams are used up exactly.
    pub fn finish(self) -> Result<()> {
        let has_more = !self.quotients.are_all_taken() || self.is_padded || !self.lows.is_empty();
        ensure!(!has_more, "its code does not end where its data does");
        Ok(())
    }
}
