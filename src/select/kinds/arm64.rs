//! AArch64 machine code. Its filter takes the addresses out of the instructions, and gains on all
//! code that has been linked.

use super::glance::Glance;
use super::kind::{Confidence, Filtering, Kind, Proposal, Strategy};
use crate::codec::Shape;
use crate::filter::arm64;
use crate::select::advice::{Advice, Candidates};
use crate::select::level::Policy;

/// The bytes in an instruction.
const WORD: usize = 4;
/// Code has more different opcodes than this, where a table of numbers may look like a few of them.
const MIN_OPCODES: u32 = 12;
/// The model for a part that holds addresses of three bytes.
const ADDRESSES: Shape = Shape::Records { stride: 3, row: 6 };

/// Code, if at some alignment most words are common instructions, and of many sorts.
pub fn recognise(glance: &Glance) -> Option<Kind> {
    let sample = glance.instructions();
    let words = sample.len() / WORD;

    for skip in 0..WORD {
        if arm64::likeness(sample, skip) > words / 2 && count_opcodes(sample, skip) > MIN_OPCODES {
            return if is_unlinked(&sample[skip..]) { None } else { Some(Kind::Arm64) };
        }
    }
    None
}

/// In an object file most calls have 0 for a target, which the filter would make differ each time.
fn is_unlinked(code: &[u8]) -> bool {
    const BLANK_CALL: [u8; WORD] = [0, 0, 0, 0x94];

    let (words, _) = code.as_chunks::<WORD>();
    let calls = words.iter().filter(|word| arm64::is_call(word[WORD - 1])).count();
    let blank = words.iter().filter(|&&word| word == BLANK_CALL).count();
    3 * blank > calls
}

/// How many values the top six bits take, in the words after `skip` bytes.
fn count_opcodes(sample: &[u8], skip: usize) -> u32 {
    let mut seen = 0u64;
    for top_byte in sample.iter().skip(skip + WORD - 1).step_by(WORD) {
        seen |= 1 << (top_byte >> 2);
    }
    seen.count_ones()
}

pub struct Arm64;

impl Strategy for Arm64 {
    fn name(&self) -> &'static str {
        "arm64"
    }

    fn advice(&self) -> Advice {
        Advice { candidates: Candidates::ALL, shape: Shape::Binary }
    }

    fn propose(&self, data: &[u8], _policy: &Policy) -> Proposal {
        let addresses = Advice { shape: ADDRESSES, ..self.advice() };
        let mut filtering = Filtering::uniform(arm64::encode(data), addresses, Confidence::Sure);
        filtering.advice[arm64::CODE].shape = Shape::Arm64;

        Proposal::new(self.advice(), Some(filtering))
    }

    fn alignment(&self) -> usize {
        WORD
    }
}
