//! Sound, pictures and floats whose layout a header has told, and floats that tell their own. The
//! selector goes by the regions of their block.

use super::binary::Binary;
use super::glance::Glance;
use super::kind::{Kind, Strategy};
use crate::select::advice::Advice;
use crate::select::floats;
use crate::select::region::{Medium, Region};

/// A chunk is of this kind if regions cover one part in this many of it.
const MIN_COVERED: u64 = 4;

/// The kind of a chunk of `len` bytes that has these regions, if they are enough to tell.
pub fn recognise(regions: &[Region], len: usize) -> Option<Kind> {
    let largest = regions.iter().max_by_key(|region| region.len())?;
    let covered: u64 = regions.iter().map(Region::len).sum();
    if MIN_COVERED * covered >= len as u64 { Some(Kind::Samples(largest.medium())) } else { None }
}

pub fn recognise_floats(glance: &Glance) -> Option<Kind> {
    /// Fewer gain less than sharing a block with other files does.
    const MIN_SIZE: usize = 4 << 10;
    /// Most bytes of floats are noise, so about half have their top bit set. This rules text out quickly.
    const MIN_HIGH_PERCENT: u32 = 25;

    if glance.data.len() < MIN_SIZE {
        return None;
    }
    let total: u32 = glance.counts.iter().sum();
    let high: u32 = glance.counts[0x80..].iter().sum();
    if 100 * high >= MIN_HIGH_PERCENT * total && floats::are_in(glance.data) {
        return Some(Kind::Samples(Medium::Floats));
    }
    None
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
