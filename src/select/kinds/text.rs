//! Text: prose, source code, markup, logs. Its filter gains where lines are indented, or where small
//! binary files lie in between.

use super::glance::Glance;
use super::kind::{Confidence, Filtering, Proposal, Strategy};
use crate::codec::{Shape, sample};
use crate::filter::text;
use crate::select::advice::{Advice, Candidates};
use crate::select::level::Policy;

/// The control characters that text does have: tab, line feed, form feed, return and escape.
const TEXT_CONTROLS: &[u8] = b"\t\n\x0c\r\x1b";
/// It has at most this share of the others.
const MAX_CONTROL_PERCENT: u32 = 1;
/// It has more than this share of ASCII or, in other scripts, more than so many spaces and line ends
/// in a glance.
const MIN_ASCII_PERCENT: u32 = 75;
const MIN_BREAKS: u32 = 8;

pub fn is_text(glance: &Glance) -> bool {
    let count = |byte: u8| glance.counts[usize::from(byte)];
    let total: u32 = glance.counts.iter().sum();
    let controls: u32 = (0..b' ').filter(|byte| !TEXT_CONTROLS.contains(byte)).map(count).sum();
    if 100 * controls > MAX_CONTROL_PERCENT * total {
        return false;
    }

    let ascii: u32 = (0..0x80).map(count).sum();
    let breaks = count(b' ') + count(b'\n');
    100 * ascii > MIN_ASCII_PERCENT * total || breaks > MIN_BREAKS
}

/// Whether at least half of a block is text.
pub fn is_mostly_text(block: &[u8]) -> bool {
    const STRETCHES: usize = 32;
    const STRETCH: usize = 1 << 10;

    let mut stretches = 0;
    let mut texts = 0;
    for stretch in sample::spread(block, STRETCHES, STRETCH, 1) {
        stretches += 1;
        if is_text(&Glance::at(stretch)) {
            texts += 1;
        }
    }
    2 * texts >= stretches
}

pub struct Text;

impl Strategy for Text {
    fn name(&self) -> &'static str {
        "text"
    }

    fn advice(&self) -> Advice {
        Advice { candidates: Candidates::ALL, shape: Shape::Text }
    }

    fn propose(&self, data: &[u8], policy: &Policy) -> Proposal {
        /// The filter must take so many bytes out of the text, and one in so many of all.
        const MIN_TAKEN: usize = 4 << 10;
        const ONE_IN: usize = 100;

        // `cm` follows indentation by itself.
        if !policy.looks_closely || policy.has_cm() {
            return Proposal::new(self.advice(), None);
        }

        let output = text::encode(data);
        let taken = data.len().saturating_sub(output.parts[text::TEXT].len());
        if taken < MIN_TAKEN.max(data.len() / ONE_IN) {
            return Proposal::new(self.advice(), None);
        }

        let binary = Advice { shape: Shape::Binary, ..self.advice() };
        let mut filtering = Filtering::uniform(output, binary, Confidence::Likely);
        filtering.advice[text::TEXT] = self.advice();
        Proposal::new(self.advice(), Some(filtering))
    }
}
