//! x86-64 machine code. Its filter takes the addresses out of the instructions, and gains on all
//! code that has been linked.

use super::glance::Glance;
use super::kind::{Confidence, Filtering, Kind, Proposal, Strategy};
use crate::codec::Shape;
use crate::codec::x86::Field;
use crate::filter::x86;
use crate::select::advice::{Advice, Candidates};
use crate::select::level::Policy;

/// In code, one of the commonest instructions starts at least once in this many bytes.
const MAX_GAP: usize = 40;
/// The model for a part that holds addresses of four bytes.
const ADDRESSES: Shape = Shape::Records { stride: 4, row: 8 };

pub fn recognise(glance: &Glance) -> Option<Kind> {
    let sample = glance.instructions();
    let common = sample.array_windows().filter(|bytes| is_common_instruction(bytes)).count();
    if common > sample.len() / MAX_GAP && !is_unlinked(sample) { Some(Kind::X86) } else { None }
}

/// In an object file most calls have 0 for a target, which the filter would make differ each time.
fn is_unlinked(sample: &[u8]) -> bool {
    let is_call = |bytes: &&[u8; 5]| matches!(bytes, [0xe8, _, _, _, 0 | 0xff]);
    let calls = || sample.array_windows().filter(is_call);
    let blank = calls().filter(|call| call[1..] == [0; 4]).count();
    3 * blank > calls().count()
}

fn is_common_instruction(bytes: &[u8; 5]) -> bool {
    matches!(
        bytes,
        // Arithmetic, test, mov and lea on 64 bits.
        [0x48 | 0x49 | 0x4c, 0x83 | 0x85 | 0x89 | 0x8b | 0x8d, ..]
            // Calls, jumps and branches to somewhere near.
            | [0xe8 | 0xe9, _, _, _, 0 | 0xff]
            | [0x0f, 0x80..0x90, _, _, 0 | 0xff]
            // SSE and AVX.
            | [0x66 | 0xf2 | 0xf3, 0x0f, ..]
            | [0xc5, 0xf8..=0xfd, ..]
    )
}

pub struct X86;

impl Strategy for X86 {
    fn name(&self) -> &'static str {
        "x86"
    }

    fn advice(&self) -> Advice {
        Advice { candidates: Candidates::ALL, shape: Shape::Binary }
    }

    fn propose(&self, data: &[u8], _policy: &Policy) -> Proposal {
        let output = x86::encode(data);

        let mut advice = vec![Advice { shape: ADDRESSES, ..self.advice() }; output.parts.len()];
        advice[x86::CODE].shape = Shape::X86;
        advice[Field::ShortJump as usize].shape = Shape::Binary;

        let filtering = Filtering { output, advice, confidence: Confidence::Sure };
        Proposal::new(self.advice(), Some(filtering))
    }
}
