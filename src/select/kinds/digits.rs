//! Text that is about evenly spread over a small alphabet and does not repeat itself: digits, hex,
//! base64. Kept apart from other text, it reaches its entropy under a codec that only counts.

use super::glance::Glance;
use super::kind::{Kind, Strategy};
use super::text::Text;
use crate::codec::huffman::histogram;
use crate::codec::{entropy, sample};
use crate::select::advice::{Advice, Candidates};
use crate::select::repetition::parsed_bits;

/// Its entropy is within this many bits a byte of that of an even spread.
const MAX_SKEW: f64 = 0.3;
/// Copying repeats leaves at least this share of its entropy, in a sample of this shape.
const MIN_LEFT: f64 = 0.98;
const STRETCHES: usize = 2;
const STRETCH: usize = 2 << 10;

pub fn recognise(glance: &Glance) -> Option<Kind> {
    let symbols = glance.counts.iter().filter(|&&count| count > 0).count();
    if entropy::of_counts(&glance.counts) <= entropy::log2(symbols as f64) - MAX_SKEW {
        return None;
    }

    let sample = sample::gather(glance.data, STRETCHES, STRETCH, 1);
    if parsed_bits(&sample) < MIN_LEFT * entropy::total_bits(&histogram(&sample)) {
        return None;
    }
    Some(Kind::Digits { bits: symbols.max(1).ilog2() as u8 })
}

pub struct Digits;

impl Strategy for Digits {
    fn name(&self) -> &'static str {
        "digits"
    }

    fn advice(&self) -> Advice {
        let candidates = Candidates { expects_context: false, ..Candidates::ALL };
        Advice { candidates, ..Text.advice() }
    }

    fn fallback(&self) -> Option<Kind> {
        Some(Kind::Text)
    }
}
