//! Advice to encoders: how hard to try, and what sort of data to expect.

use super::layout::Layout;

/// How hard an encoder tries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Effort {
    Quick,
    #[default]
    Normal,
    Best,
}

/// What sort of data a model should be set up for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shape {
    Text,
    /// Text that repeats itself much, as source code and markup do.
    Boilerplate,
    Table {
        delimiter: u8,
        columns: u8,
    },
    /// The code parts of the x86 and arm64 filters.
    X86,
    Arm64,
    /// The bytes in a record, and in a row of them.
    Records {
        stride: usize,
        row: usize,
    },
    /// Whole frames or rows of samples.
    Samples(Layout),
    #[default]
    Binary,
}

impl Shape {
    pub fn is_text(self) -> bool {
        matches!(self, Shape::Text | Shape::Boilerplate)
    }
}

/// Advice to an encoder. A decoder never needs it: what came of it is stored.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tuning {
    pub effort: Effort,
    pub shape: Shape,
}
