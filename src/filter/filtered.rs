//! The ids of filters, and what a filter makes.

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Consecutive stretches of the input.
    Split = 0x40,
    Repeats,
    X86,
    Arm64,
    Records,
    Columns,
    Regions,
    Mp3,
    Text,
    Sequences,
}

/// What a filter made of some data.
pub struct Filtered {
    pub filter: Filter,
    pub params: Vec<u8>,
    pub parts: Vec<Vec<u8>>,
}

/// The parts of a filter that has exactly `N`.
pub fn exactly<const N: usize>(parts: Vec<Vec<u8>>) -> Result<[Vec<u8>; N]> {
    parts.try_into().map_err(|parts: Vec<_>| {
        Error::damaged(format_args!("a filter has {} parts, not {N}", parts.len()))
    })
}
