//! Sound, pictures and floats whose layout a header has told. Their block knows its regions, and the
//! selector goes by those.

use super::binary::Binary;
use super::kind::{Kind, Strategy};
use crate::select::advice::Advice;
use crate::select::region::{Medium, Region};

/// A chunk is of this kind if regions cover one part in this many of it.
const MIN_COVERED: u64 = 4;

/// The kind of a chunk of `len` bytes that has these regions, if they are enough to tell.
pub fn recognise(regions: &[Region], len: usize) -> Option<Kind> {
    let largest = regions.iter().max_by_key(|region| region.len())?;
    let covered: u64 = regions.iter().map(Region::len).sum();
    if MIN_COVERED * covered >= len as u64 { Some(Kind::Samples(largest.medium())) } else { None }
}

pub struct Samples(pub Medium);

impl Strategy for Samples {
    fn name(&self) -> &'static str {
        match self.0 {
            Medium::Sound => "sound",
            Medium::Picture => "picture",
            Medium::Floats => "floats",
        }
    }

    fn advice(&self) -> Advice {
        Binary.advice()
    }
}
