//! Words that are too wide for a cell. Their top part, on one even scale, is a level that can be
//! predicted; the bits below it are noise, and are copied.
//!
//! For an integer that is a shift. For a float, the level counts how many of some power of two the
//! value holds. That tells its sign, its exponent, and how much of its mantissa is left over.

use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::layout::Number;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

pub const MAX_FRACTION_BITS: u32 = 8;
/// Counts stay far enough from the ends of 64 bits for any sum.
const MAX_LOW: i64 = 1 << 56;

#[derive(Clone, Copy)]
pub struct Coarse {
    scale: Scale,
    /// The count that level 0 stands for.
    low: i64,
    pub fraction_bits: u32,
}

#[derive(Clone, Copy)]
enum Scale {
    Integer {
        shift: u32,
        word_bits: u32,
        is_signed: bool,
    },
    /// Floats whose exponent field is `unit` count as one.
    Float {
        unit: u32,
        mantissa_bits: u32,
        word_bits: u32,
    },
}

/// A word, taken apart.
struct Split {
    level: u16,
    /// How many of its low bits are left over; `None` if the level does not tell the others.
    noise_bits: Option<u32>,
}

fn mantissa_bits(word_bytes: usize) -> Option<u32> {
    match word_bytes {
        4 => Some(f32::MANTISSA_DIGITS - 1),
        8 => Some(f64::MANTISSA_DIGITS - 1),
        _ => None,
    }
}

impl Scale {
    /// The count for `word`, which rises with its value, and the bits that this leaves over.
    #[inline(always)]
    fn count(self, word: u64) -> (i64, Option<u32>) {
        match self {
            Scale::Integer { shift, word_bits, is_signed } => {
                let spare = if is_signed { 64 - word_bits } else { 0 };
                ((word << spare) as i64 >> spare >> shift, Some(shift))
            }
            Scale::Float { .. } if word == 0 => (0, Some(0)),
            Scale::Float { unit, mantissa_bits, word_bits } => {
                let sign = if word >> (word_bits - 1) == 1 { -1 } else { 1 };
                let exponent =
                    (word << (65 - word_bits) >> (65 - word_bits + mantissa_bits)) as u32;
                let Some(known_bits) = exponent.checked_sub(unit) else { return (sign, None) };
                let Some(noise_bits) = mantissa_bits.checked_sub(known_bits) else {
                    return (sign * 2 * MAX_LOW, None);
                };
                let mantissa = (word % (1 << mantissa_bits)) | (1 << mantissa_bits);
                (sign * ((mantissa >> noise_bits) as i64 + 1), Some(noise_bits))
            }
        }
    }
}

impl Coarse {
    /// The finest scale on which nearly all of `words`, a sample, have a level.
    pub fn fitted(words: &[u64], word_bytes: usize, number: Number) -> Coarse {
        /// One word in this many may be left out at either end.
        const OUTLIERS_ONE_IN: usize = 512;

        let word_bits = 8 * word_bytes as u32;
        let mantissa_bits = mantissa_bits(word_bytes).filter(|_| number == Number::Float);
        let scale = |step: u32| match mantissa_bits {
            Some(mantissa_bits) => Scale::Float { unit: step + 1, mantissa_bits, word_bits },
            None => {
                Scale::Integer { shift: step, word_bits, is_signed: number != Number::Unsigned }
            }
        };
        let steps = match mantissa_bits {
            Some(bits) => (1 << (word_bits - 1 - bits)) - 2,
            None => word_bits - 15,
        };

        // Infinities and marks for missing data are far out, and would make the scale useless.
        let coarsest = scale(steps - steps / 8);
        let is_mark = |word: u64| mantissa_bits.is_some() && coarsest.count(word).0.abs() > 1;
        let mut words: Vec<u64> = words.iter().copied().filter(|&word| !is_mark(word)).collect();
        words.sort_unstable_by_key(|&word| order(word, word_bits, number));
        let outliers = words.len() / OUTLIERS_ONE_IN;
        let least = words.get(outliers).copied().unwrap_or(0);
        let most = words.iter().rev().nth(outliers).copied().unwrap_or(0);

        let fit = |step| Coarse::spanning(scale(step), least, most);
        let fallback = Coarse { scale: scale(steps), low: -(1 << 15), fraction_bits: 0 };
        (0..steps).find_map(fit).unwrap_or(fallback)
    }

    /// With levels for the words from `least` to `most`, and a quarter of that to spare at either end.
    fn spanning(scale: Scale, least: u64, most: u64) -> Option<Coarse> {
        let (least, _) = scale.count(least);
        let (most, _) = scale.count(most);
        if least.unsigned_abs().max(most.unsigned_abs()) > MAX_LOW as u64 / 2 {
            return None;
        }

        let span = most.abs_diff(least);
        let levels = u16::try_from(span + span / 2 + 2).ok()?;
        let fraction_bits = levels.leading_zeros().min(MAX_FRACTION_BITS);
        let spare = u64::from(u16::MAX >> fraction_bits) - span;
        Some(Coarse { scale, low: least - (spare / 2) as i64, fraction_bits })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        match self.scale {
            Scale::Integer { shift, .. } => out.extend([0, shift as u8]),
            Scale::Float { unit, .. } => {
                out.push(1);
                out.put_varint(unit.into());
            }
        }
        out.put_signed(self.low);
    }

    pub fn read(fields: &mut Fields, word_bytes: usize, fraction_bits: u32) -> Result<Coarse> {
        let word_bits = 8 * word_bytes as u32;
        let kinds = if mantissa_bits(word_bytes).is_some() { 2 } else { 1 };
        let scale = if fields.below(kinds, "the kind of a scale")? == 0 {
            let shift = fields.below(word_bits as usize - 14, "a scale's shift")? as u32;
            Scale::Integer { shift, word_bits, is_signed: true }
        } else {
            let unit = fields.below(1 << 11, "a scale's unit")? as u32;
            Scale::Float { unit, mantissa_bits: mantissa_bits(word_bytes).unwrap_or(0), word_bits }
        };
        let low = fields.signed()?;
        ensure!((-MAX_LOW..=MAX_LOW).contains(&low), "a scale starts too far out");
        Ok(Coarse { scale, low, fraction_bits })
    }

    /// The first and last levels stand for all that lies beyond them.
    #[inline(always)]
    fn top(&self) -> u16 {
        u16::MAX >> self.fraction_bits
    }

    #[inline(always)]
    fn split(&self, word: u64) -> Split {
        let (count, noise_bits) = self.scale.count(word);
        let level = count.saturating_sub(self.low).clamp(0, self.top().into()) as u16;
        let is_within = level != 0 && level != self.top();
        Split { level, noise_bits: if is_within { noise_bits } else { None } }
    }

    /// The level of `word`. The rest of it goes to `noise`, or else all of it to `extras`.
    #[inline(always)]
    pub fn take_apart(&self, word: u64, noise: &mut BitWriter, extras: &mut Vec<u8>) -> u16 {
        let Split { level, noise_bits } = self.split(word);
        match noise_bits {
            Some(bits) => noise.put(word % (1 << bits), bits),
            None => extras.extend(&word.to_le_bytes()[..self.word_bytes()]),
        }
        level
    }

    fn word_bytes(&self) -> usize {
        let (Scale::Integer { word_bits, .. } | Scale::Float { word_bits, .. }) = self.scale;
        word_bits as usize / 8
    }

    /// Undoes [`Coarse::take_apart`]. Bits above the word's width mean nothing.
    #[inline(always)]
    pub fn put_together(
        &self,
        level: u16,
        noise: &mut BitReader,
        extras: &mut Fields,
    ) -> Result<u64> {
        let count = self.low + i64::from(level);
        let is_tiny = matches!(self.scale, Scale::Float { .. }) && count.abs() == 1;
        if level == 0 || level == self.top() || is_tiny {
            let bytes = extras.take(self.word_bytes())?;
            return Ok(bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)));
        }

        match self.scale {
            Scale::Integer { shift, .. } => Ok((count as u64) << shift | noise.get(shift)),
            Scale::Float { .. } if count == 0 => Ok(0),
            Scale::Float { unit, mantissa_bits, word_bits } => {
                let units = count.unsigned_abs() - 1;
                let known_bits = units.ilog2();
                ensure!(known_bits <= mantissa_bits, "a level is finer than its float");

                let noise_bits = mantissa_bits - known_bits;
                let mantissa = (units << noise_bits | noise.get(noise_bits)) - (1 << mantissa_bits);
                let exponent = u64::from(unit + known_bits);
                ensure!(
                    exponent >> (word_bits - 1 - mantissa_bits) == 0,
                    "a level is beyond all floats"
                );
                Ok(u64::from(count < 0) << (word_bits - 1) | exponent << mantissa_bits | mantissa)
            }
        }
    }
}

/// A key that sorts words by their values.
pub fn order(word: u64, word_bits: u32, number: Number) -> u64 {
    let sign = 1 << (word_bits - 1);
    match number {
        Number::Unsigned => word,
        Number::Float | Number::BrainFloat if word & sign != 0 => !word % sign,
        _ => word ^ sign,
    }
}
