//! Samples out of their bytes, one channel at a time, and back into them.

use crate::Result;
use crate::codec::cpu::vectorised;
use crate::codec::layout::{Number, Sample, Sound};
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

pub const MAX_SAMPLE_BYTES: usize = 4;
const MAX_CHANNELS: usize = u16::MAX as usize;

const BIG_ENDIAN: u8 = 1;
const UNSIGNED: u8 = 2;

/// A layout of sound that this codec can take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pcm {
    pub sample_bytes: usize,
    pub big_endian: bool,
    pub unsigned: bool,
    pub channels: usize,
}

/// Calls the form of a method that is compiled for the width and byte order of `$pcm`.
macro_rules! specialised {
    ($pcm:ident.$method:ident($($argument:expr),*)) => {
        match ($pcm.sample_bytes, $pcm.big_endian) {
            (1, _) => $pcm.$method::<1, false>($($argument),*),
            (2, false) => $pcm.$method::<2, false>($($argument),*),
            (2, true) => $pcm.$method::<2, true>($($argument),*),
            (3, false) => $pcm.$method::<3, false>($($argument),*),
            (3, true) => $pcm.$method::<3, true>($($argument),*),
            (_, false) => $pcm.$method::<4, false>($($argument),*),
            (_, true) => $pcm.$method::<4, true>($($argument),*),
        }
    };
}

impl Pcm {
    pub fn of(sound: Sound) -> Option<Pcm> {
        let pcm = Pcm {
            sample_bytes: sound.sample.bytes.into(),
            big_endian: sound.sample.big_endian,
            unsigned: sound.sample.number == Number::Unsigned,
            channels: sound.channels.into(),
        };
        let is_usable = (1..=MAX_SAMPLE_BYTES).contains(&pcm.sample_bytes) && pcm.channels > 0;
        if is_usable { Some(pcm) } else { None }
    }

    pub fn sound(self) -> Sound {
        let number = if self.unsigned { Number::Unsigned } else { Number::Signed };
        let sample = Sample { number, bytes: self.sample_bytes as u8, big_endian: self.big_endian };
        Sound { sample, channels: self.channels as u16 }
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.put_varint(self.sample_bytes as u64);
        out.push(u8::from(self.big_endian) * BIG_ENDIAN + u8::from(self.unsigned) * UNSIGNED);
        out.put_varint(self.channels as u64);
    }

    pub fn read(fields: &mut Fields) -> Result<Pcm> {
        let sample_bytes = fields.within(1..=MAX_SAMPLE_BYTES, "the size of a sample")?;
        let flags = fields.byte()?;
        ensure!(flags & !(BIG_ENDIAN | UNSIGNED) == 0, "its flags are {flags:#x}");
        Ok(Pcm {
            sample_bytes,
            big_endian: flags & BIG_ENDIAN != 0,
            unsigned: flags & UNSIGNED != 0,
            channels: fields.within(1..=MAX_CHANNELS, "the number of channels")?,
        })
    }

    pub fn can_be_floats(self) -> bool {
        self.sample_bytes == size_of::<f32>() && !self.unsigned
    }

    pub fn frame_bytes(self) -> usize {
        self.sample_bytes * self.channels
    }

    /// Fills `samples` with one channel of as many `frames`, as signed numbers.
    pub fn unpack(self, frames: &[u8], channel: usize, samples: &mut [i32]) {
        vectorised(
            #[inline(always)]
            |_| specialised!(self.unpack_as(frames, channel, samples)),
        );
    }

    /// Writes the low bits of `samples` into one channel of as many `frames`.
    pub fn pack(self, samples: &[i32], channel: usize, frames: &mut [u8]) {
        vectorised(
            #[inline(always)]
            |_| specialised!(self.pack_as(samples, channel, frames)),
        );
    }

    /// Turns an unsigned sample that stands in the top of a word into a signed one, and back.
    #[inline(always)]
    fn sign_flip(self) -> i32 {
        if self.unsigned { i32::MIN } else { 0 }
    }

    #[inline(always)]
    fn unpack_as<const N: usize, const BIG: bool>(
        self,
        frames: &[u8],
        channel: usize,
        samples: &mut [i32],
    ) {
        let (words, _) = frames.as_chunks::<N>();
        let flip = self.sign_flip();
        // With the number of channels known, the compiler uses vectors.
        match self.channels {
            1 => gather::<N, BIG>(words, 1, 0, flip, samples),
            2 if channel == 0 => gather::<N, BIG>(words, 2, 0, flip, samples),
            2 => gather::<N, BIG>(words, 2, 1, flip, samples),
            channels => gather::<N, BIG>(words, channels, channel, flip, samples),
        }
    }

    #[inline(always)]
    fn pack_as<const N: usize, const BIG: bool>(
        self,
        samples: &[i32],
        channel: usize,
        frames: &mut [u8],
    ) {
        let (words, _) = frames.as_chunks_mut::<N>();
        let flip = self.sign_flip();
        match self.channels {
            1 => scatter::<N, BIG>(samples, 1, 0, flip, words),
            2 => scatter::<N, BIG>(samples, 2, channel % 2, flip, words),
            channels => scatter::<N, BIG>(samples, channels, channel, flip, words),
        }
    }
}

#[inline(always)]
fn gather<const N: usize, const BIG: bool>(
    words: &[[u8; N]],
    channels: usize,
    channel: usize,
    flip: i32,
    samples: &mut [i32],
) {
    for (sample, frame) in samples.iter_mut().zip(words.chunks_exact(channels)) {
        let mut bytes = [0; 4];
        bytes[..N].copy_from_slice(&frame[channel]);
        let at_top =
            if BIG { i32::from_be_bytes(bytes) } else { i32::from_le_bytes(bytes) << (32 - 8 * N) };
        *sample = (at_top ^ flip) >> (32 - 8 * N);
    }
}

#[inline(always)]
fn scatter<const N: usize, const BIG: bool>(
    samples: &[i32],
    channels: usize,
    channel: usize,
    flip: i32,
    words: &mut [[u8; N]],
) {
    for (sample, frame) in samples.iter().zip(words.chunks_exact_mut(channels)) {
        let at_top = (sample << (32 - 8 * N)) ^ flip;
        let bytes = if BIG { at_top.to_be_bytes() } else { (at_top >> (32 - 8 * N)).to_le_bytes() };
        frame[channel].copy_from_slice(&bytes[..N]);
    }
}

/// How many low bits are zero in all of `samples`; none if they are all zero.
#[inline(always)]
pub fn unused_bits(samples: &[i32]) -> u32 {
    samples.iter().fold(0, |used, sample| used | sample).trailing_zeros() % i32::BITS
}

/// Counts 0, -1, 1, -2, ...
#[inline(always)]
pub fn zigzag(error: i32) -> u32 {
    ((error << 1) ^ (error >> 31)) as u32
}

#[inline(always)]
pub fn unzigzag(number: u32) -> i32 {
    (number >> 1) as i32 ^ -((number & 1) as i32)
}
