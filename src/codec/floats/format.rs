//! The four formats of floats: a sign bit, then an exponent, then a mantissa.

use crate::codec::layout::{Number, Sample};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Half = 0,
    Brain = 1,
    Single = 2,
    Double = 3,
}

impl Format {
    /// In the order of their numbers.
    pub const ALL: [Format; 4] = [Format::Half, Format::Brain, Format::Single, Format::Double];

    /// The nearest to `sample`.
    pub fn of(sample: Sample) -> Format {
        match (sample.number, sample.bytes) {
            (Number::BrainFloat, _) => Format::Brain,
            (_, 2) => Format::Half,
            (_, 8) => Format::Double,
            _ => Format::Single,
        }
    }

    pub fn bytes(self) -> usize {
        match self {
            Format::Half | Format::Brain => 2,
            Format::Single => 4,
            Format::Double => 8,
        }
    }

    pub fn mantissa_bits(self) -> u32 {
        8 * self.bytes() as u32 - 1 - self.exponent_bits()
    }

    pub fn exponent_bits(self) -> u32 {
        match self {
            Format::Half => 5,
            Format::Brain | Format::Single => 8,
            Format::Double => 11,
        }
    }
}
