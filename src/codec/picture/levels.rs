//! Turning the words of each channel into levels of at most 16 bits, which is what models predict.

use super::coarse::{Coarse, MAX_FRACTION_BITS};
use super::palette::Palette;
use super::raster::Raster;
use super::wavefront::Plane;
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::vectorised;
use crate::codec::layout::Number;
use crate::format::wire::{Fields, Put};

/// How the levels of a channel stand for its words.
pub enum Mapping {
    /// There are no levels: all words are this one.
    Constant(u64),
    /// A narrow word is its level plus this.
    Offset(i16),
    Palette(Palette),
    Coarse(Coarse),
}

/// A channel as levels.
pub struct Levels {
    pub mapping: Mapping,
    /// The bits of a cell that the levels leave free.
    pub fraction_bits: u32,
    /// Under [`Mapping::Offset`] it holds the words.
    pub plane: Plane,
}

/// What is left of the words beside their levels.
pub struct Leftovers<'a> {
    pub noise: BitWriter<'a>,
    /// Whole words that have no level of their own.
    pub outliers: Vec<u8>,
}

/// What an encoder is told of the words, and whether it has time to look for palettes.
#[derive(Clone, Copy)]
pub struct Hints {
    pub number: Number,
    pub seeks_palettes: bool,
}

fn fraction_bits(last_level: u16) -> u32 {
    last_level.leading_zeros().min(MAX_FRACTION_BITS)
}

impl Levels {
    pub fn of_narrow(mut plane: Plane, word_bytes: usize, hints: Hints) -> Levels {
        let as_told = Span::of(&plane, hints.number == Number::Signed);
        let other = Span::of(&plane, hints.number != Number::Signed);
        let is_narrower = other.len.leading_zeros() > as_told.len.leading_zeros();
        let span = if is_narrower { other } else { as_told };

        if span.len == 0 {
            let mapping = Mapping::Constant((span.low as u16).into());
            return Levels { mapping, fraction_bits: 0, plane };
        }
        if hints.seeks_palettes
            && let Some(palette) = Palette::of_narrow(&mut plane, span.low, span.len)
        {
            return Levels::of_palette(palette, plane);
        }

        // Predictions are clamped to the levels, and bytes are clipped at 0 and 255 if anywhere.
        let least_byte = if hints.number == Number::Signed { i8::MIN.into() } else { 0 };
        let low = if word_bytes == 1 { least_byte } else { span.low };
        Levels { mapping: Mapping::Offset(low), fraction_bits: fraction_bits(span.len), plane }
    }

    pub fn of_wide(
        raster: &Raster,
        rows: &[u8],
        channel: usize,
        hints: Hints,
        leftovers: &mut Leftovers,
    ) -> Levels {
        const SAMPLED: usize = 1024;

        let front = raster.front(rows.len() / raster.row_bytes());
        let mut plane = Plane::new(front);
        if hints.seeks_palettes
            && let Some(palette) = Palette::of_wide(raster, hints.number, rows, channel, &mut plane)
        {
            return Levels::of_palette(palette, plane);
        }

        let mut sample = Vec::new();
        for at in (0..front.samples()).step_by((front.samples() / SAMPLED) | 1) {
            let start = raster.start(channel, at % front.width, at / front.width);
            sample.push(raster.word(rows, start));
        }
        let coarse = Coarse::fitted(&sample, raster.word_bytes, hints.number);

        let Leftovers { noise, outliers } = leftovers;
        vectorised(
            #[inline(always)]
            |_| {
                for y in 0..front.rows {
                    for (level, at) in plane.row_mut(y).iter_mut().zip(raster.starts(channel, y)) {
                        *level = coarse.take_apart(raster.word(rows, at), noise, outliers) as i16;
                    }
                }
            },
        );
        Levels { mapping: Mapping::Coarse(coarse), fraction_bits: coarse.fraction_bits, plane }
    }

    fn of_palette(palette: Palette, plane: Plane) -> Levels {
        let fraction_bits = fraction_bits(palette.last_level());
        let mapping = match palette.word(0) {
            Ok(word) if palette.last_level() == 0 => Mapping::Constant(word),
            _ => Mapping::Palette(palette),
        };
        Levels { mapping, fraction_bits, plane }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.mapping, Mapping::Constant(_))
    }

    /// What the values in the plane are above the levels.
    pub fn offset(&self) -> i16 {
        if let Mapping::Offset(low) = self.mapping { low } else { 0 }
    }

    /// Writes all but the plane.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.push(self.fraction_bits as u8);
        match &self.mapping {
            Mapping::Constant(word) => {
                out.push(0);
                out.put_varint(*word);
            }
            Mapping::Palette(palette) => {
                out.push(1);
                palette.write(out);
            }
            Mapping::Offset(low) => {
                out.push(2);
                out.put_varint((*low as u16).into());
            }
            Mapping::Coarse(coarse) => {
                out.push(2);
                coarse.write(out);
            }
        }
    }

    /// Reads all but the plane, which is left blank.
    pub fn read(fields: &mut Fields, raster: &Raster, plane: Plane) -> Result<Levels> {
        let fraction_bits =
            fields.within(0..=MAX_FRACTION_BITS as usize, "the bits of a fraction")? as u32;
        let mapping = match fields.below(3, "the kind of a channel")? {
            0 => Mapping::Constant(fields.varint()?),
            1 => Mapping::Palette(Palette::read(fields)?),
            _ if raster.is_narrow() => Mapping::Offset(fields.number::<u16>()? as i16),
            _ => Mapping::Coarse(Coarse::read(fields, raster.word_bytes, fraction_bits)?),
        };
        Ok(Levels { mapping, fraction_bits, plane })
    }

    /// The plane with narrow words in it.
    pub fn into_narrow(mut self) -> Result<Plane> {
        for y in 0..self.plane.front.rows {
            let row = self.plane.row_mut(y);
            match &self.mapping {
                Mapping::Constant(word) => row.fill(*word as i16),
                Mapping::Palette(palette) => {
                    for level in row {
                        *level = palette.word(*level as u16)? as i16;
                    }
                }
                Mapping::Offset(_) | Mapping::Coarse(_) => break,
            }
        }
        Ok(self.plane)
    }

    /// Writes wide words into their channel of `rows`.
    pub fn write_wide(
        &self,
        raster: &Raster,
        channel: usize,
        noise: &mut BitReader,
        outliers: &mut Fields,
        rows: &mut [u8],
    ) -> Result<()> {
        vectorised(
            #[inline(always)]
            |_| {
                for y in 0..self.plane.front.rows {
                    for (&level, at) in self.plane.row(y).iter().zip(raster.starts(channel, y)) {
                        let word = match &self.mapping {
                            Mapping::Constant(word) => *word,
                            Mapping::Offset(_) => u64::from(level as u16),
                            Mapping::Palette(palette) => palette.word(level as u16)?,
                            Mapping::Coarse(coarse) => {
                                coarse.put_together(level as u16, noise, outliers)?
                            }
                        };
                        raster.set_word(rows, at, word);
                    }
                }
                Ok(())
            },
        )
    }
}

/// The least of some narrow words, and how far the greatest is above it.
#[derive(Clone, Copy)]
struct Span {
    low: i16,
    len: u16,
}

impl Span {
    fn of(plane: &Plane, is_signed: bool) -> Span {
        let flip = if is_signed { 0 } else { i16::MIN };
        vectorised(
            #[inline(always)]
            |_| {
                let mut least = i16::MAX;
                let mut most = i16::MIN;
                for y in 0..plane.front.rows {
                    for &word in plane.row(y) {
                        least = least.min(word ^ flip);
                        most = most.max(word ^ flip);
                    }
                }
                Span { low: least ^ flip, len: most.abs_diff(least) }
            },
        )
    }
}
