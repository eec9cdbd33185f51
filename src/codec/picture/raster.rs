//! How the samples lie in the bytes, and moving them between those and planes.

use super::wavefront::{LANES, MAX_ROWS, MAX_WIDTH, Plane, Wavefront};
use crate::Result;
use crate::codec::cpu::vectorised;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

pub const MAX_CHANNELS: usize = 4;
pub const MAX_WORD_BYTES: usize = 8;
pub const MAX_PADDING: usize = 1 << 16;
/// The steps of all channels of a segment, which bound a decoder's memory.
const MAX_STEPS: usize = 1 << 19;

/// Rows of pixels, of one word for each channel, cut into segments.
#[derive(Clone, Copy)]
pub struct Raster {
    pub word_bytes: usize,
    pub big_endian: bool,
    pub channels: usize,
    pub width: usize,
    /// The bytes after the pixels of a row.
    pub padding: usize,
    /// 0 for a flat picture.
    pub slice_rows: usize,
    pub segment_rows: usize,
}

/// Calls a function with the number of channels as its constant.
macro_rules! for_channels {
    ($channels:expr, $function:ident($($argument:expr),*)) => {
        match $channels {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            _ => $function::<4>($($argument),*),
        }
    };
}

impl Raster {
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend([self.word_bytes as u8, self.big_endian.into(), self.channels as u8]);
        for number in [self.width, self.padding, self.slice_rows, self.segment_rows] {
            out.put_varint(number as u64);
        }
    }

    pub fn read(fields: &mut Fields) -> Result<Raster> {
        let raster = Raster {
            word_bytes: fields.within(1..=MAX_WORD_BYTES, "a word's width")?,
            big_endian: fields.below(2, "the byte order")? == 1,
            channels: fields.within(1..=MAX_CHANNELS, "the number of channels")?,
            width: fields.within(1..=MAX_WIDTH, "the width")?,
            padding: fields.within(0..=MAX_PADDING, "the padding of a row")?,
            slice_rows: fields.within(0..=MAX_ROWS, "the height of a slice")?,
            segment_rows: fields.within(1..=MAX_ROWS, "the height of a segment")?,
        };
        ensure!(!(1..=LANES).contains(&raster.slice_rows), "its slices are too low");
        let steps = raster.channels * raster.front(raster.segment_rows).steps();
        ensure!(steps <= MAX_STEPS, "its segments are too large");
        Ok(raster)
    }

    pub fn front(&self, rows: usize) -> Wavefront {
        Wavefront::new(self.width, rows, self.slice_rows)
    }

    /// The bytes in a row without its padding, and with it.
    pub fn pixel_bytes(&self) -> usize {
        self.width * self.channels * self.word_bytes
    }

    pub fn row_bytes(&self) -> usize {
        self.pixel_bytes() + self.padding
    }

    /// Whether a word fits a cell as it is.
    pub fn is_narrow(&self) -> bool {
        self.word_bytes <= 2
    }

    /// The channels in the order in which they are coded. Green tells most about the others.
    pub fn order(&self) -> &'static [usize] {
        let order: &[usize] = if self.channels >= 3 { &[1, 0, 2, 3] } else { &[0, 1] };
        &order[..self.channels]
    }

    /// The narrow words of `rows`, as one plane for each channel.
    pub fn split(&self, rows: &[u8]) -> Vec<Plane> {
        let front = self.front(rows.len() / self.row_bytes());
        let mut planes: Vec<Plane> = (0..self.channels).map(|_| Plane::new(front)).collect();
        let mut words = vec![0; self.width * self.channels];

        vectorised(
            #[inline(always)]
            |_| {
                for (y, row) in rows.chunks(self.row_bytes()).enumerate() {
                    self.read_narrow(row, &mut words);
                    for_channels!(self.channels, deinterleave(&words, &mut planes, y));
                }
            },
        );
        planes
    }

    /// Undoes [`Raster::split`].
    pub fn merge(&self, planes: &[Plane], rows: &mut [u8]) {
        let mut words = vec![0; self.width * self.channels];
        vectorised(
            #[inline(always)]
            |_| {
                for (y, row) in rows.chunks_mut(self.row_bytes()).enumerate() {
                    for_channels!(self.channels, interleave(planes, y, &mut words));
                    self.write_narrow(&words, row);
                }
            },
        );
    }

    #[inline(always)]
    fn read_narrow(&self, row: &[u8], words: &mut [i16]) {
        if self.word_bytes == 1 {
            for (word, &byte) in words.iter_mut().zip(row) {
                *word = byte.into();
            }
        } else {
            for (word, &bytes) in words.iter_mut().zip(row.as_chunks().0) {
                *word = if self.big_endian {
                    i16::from_be_bytes(bytes)
                } else {
                    i16::from_le_bytes(bytes)
                };
            }
        }
    }

    #[inline(always)]
    fn write_narrow(&self, words: &[i16], row: &mut [u8]) {
        if self.word_bytes == 1 {
            for (&word, byte) in words.iter().zip(row) {
                *byte = word as u8;
            }
        } else {
            for (word, bytes) in words.iter().zip(row.as_chunks_mut().0) {
                *bytes = if self.big_endian { word.to_be_bytes() } else { word.to_le_bytes() };
            }
        }
    }

    /// The word of any width that starts at `at`.
    #[inline(always)]
    pub fn word(&self, rows: &[u8], at: usize) -> u64 {
        let spare = 64 - 8 * self.word_bytes;
        let padded = || std::array::from_fn(|byte| rows.get(at + byte).copied().unwrap_or(0));
        let bytes = rows[at..].first_chunk().copied().unwrap_or_else(padded);
        if self.big_endian {
            u64::from_be_bytes(bytes) >> spare
        } else {
            u64::from_le_bytes(bytes) << spare >> spare
        }
    }

    #[inline(always)]
    pub fn set_word(&self, rows: &mut [u8], at: usize, word: u64) {
        let bytes = if self.big_endian {
            (word << (64 - 8 * self.word_bytes)).to_be_bytes()
        } else {
            word.to_le_bytes()
        };
        // A copy of a constant length is one instruction.
        match self.word_bytes {
            4 => rows[at..][..4].copy_from_slice(&bytes[..4]),
            len => rows[at..][..len].copy_from_slice(&bytes[..len]),
        }
    }

    /// Where a word starts.
    #[inline(always)]
    pub fn start(&self, channel: usize, x: usize, y: usize) -> usize {
        y * self.row_bytes() + (x * self.channels + channel) * self.word_bytes
    }

    /// Where the words of a channel start in row `y`.
    #[inline(always)]
    pub fn starts(&self, channel: usize, y: usize) -> impl Iterator<Item = usize> + use<> {
        let first = self.start(channel, 0, y);
        let stride = self.channels * self.word_bytes;
        (0..self.width).map(move |x| first + x * stride)
    }
}

#[inline(always)]
fn deinterleave<const N: usize>(words: &[i16], planes: &mut [Plane], y: usize) {
    let pixels = words.as_chunks::<N>().0;
    let mut planes = planes.iter_mut();
    let mut rows: [&mut [i16]; N] = std::array::from_fn(|_| {
        &mut planes.next().expect("there is a plane for each channel").row_mut(y)[..pixels.len()]
    });
    for row in &rows {
        assert!(row.len() == pixels.len());
    }
    for (x, pixel) in pixels.iter().enumerate() {
        for (row, &word) in rows.iter_mut().zip(pixel) {
            row[x] = word;
        }
    }
}

#[inline(always)]
fn interleave<const N: usize>(planes: &[Plane], y: usize, words: &mut [i16]) {
    let pixels = words.as_chunks_mut::<N>().0;
    let rows: [&[i16]; N] = std::array::from_fn(|channel| planes[channel].row(y));
    for row in rows {
        assert!(row.len() == pixels.len());
    }
    for (x, pixel) in pixels.iter_mut().enumerate() {
        for (word, row) in pixel.iter_mut().zip(rows) {
            *word = row[x];
        }
    }
}
