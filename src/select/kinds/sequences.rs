//! DNA: genomes, and the reads of sequencers. The sequences filter takes their bases apart from the rest.

use super::glance::Glance;
use super::kind::{Confidence, Filtering, Kind, Proposal, Strategy};
use super::text::Text;
use crate::codec::{Shape, sample};
use crate::filter::sequences;
use crate::select::advice::{Advice, Candidates};
use crate::select::level::Policy;

/// Reads share their file with their qualities and names, but one byte in so many is a base.
const ONE_IN: usize = 5;
/// A genome is this much bases, on lines no longer than that.
const MIN_GENOME_PERCENT: usize = 90;
const MAX_LINE: usize = 256;
/// The shape of the sample that is searched for runs of bases.
const STRETCHES: usize = 8;
const STRETCH: usize = 512;

pub fn recognise(glance: &Glance) -> Option<Kind> {
    let count = |letter: &u8| glance.counts[usize::from(*letter)] as usize;
    let total = glance.counts.iter().sum::<u32>() as usize;
    if ONE_IN * b"ACGTNacgt".iter().map(count).sum::<usize>() < total {
        return None;
    }

    let sample = sample::gather(glance.data, STRETCHES, STRETCH, 1);
    let bases = sequences::count_bases(&sample);
    if ONE_IN * bases < sample.len() {
        return None;
    }

    let is_wrapped = MAX_LINE * count(&b'\n') >= total;
    let is_genome = is_wrapped && 100 * bases >= MIN_GENOME_PERCENT * sample.len();
    Some(Kind::Sequences { is_genome })
}

pub struct Sequences {
    pub is_genome: bool,
}

impl Strategy for Sequences {
    fn name(&self) -> &'static str {
        "sequences"
    }

    fn advice(&self) -> Advice {
        Text.advice()
    }

    fn propose(&self, data: &[u8], _policy: &Policy) -> Proposal {
        let plain = Advice { shape: Shape::Binary, ..self.advice() };
        let mut filtering = Filtering::uniform(sequences::encode(data), plain, Confidence::Likely);
        filtering.advice[sequences::TEXT] = self.advice();

        // Reads overlap, which no sample shows. A genome has little beyond its long repeats.
        let expects_context = !self.is_genome;
        let candidates = Candidates { expects_context, ..Candidates::FOR_MANY_PARTS };
        filtering.advice[sequences::BASES].candidates = candidates;
        filtering.advice[sequences::QUALITIES].candidates = Candidates::FOR_MANY_PARTS;

        Proposal::new(self.advice(), Some(filtering))
    }

    fn fallback(&self) -> Option<Kind> {
        Some(Kind::Text)
    }

    fn wants_full_blocks(&self) -> bool {
        true
    }
}
