//! Records or samples of a fixed length: sound, grids, arrays of numbers. The records filter predicts
//! each word from its neighbours, and splits the errors into planes of bytes. What may be sound
//! is tried under its own codec too.

use super::binary::Binary;
use super::glance::Glance;
use super::kind::{Confidence, Filtering, Kind, Proposal, Strategy};
use crate::codec::layout::Layout;
use crate::codec::{Shape, sound};
use crate::select::advice::{Advice, Candidates};
use crate::select::grid::{self, Grid};
use crate::select::level::Policy;
use crate::select::region::Region;

pub fn recognise(glance: &Glance) -> Option<Kind> {
    let stride = grid::find_stride(glance.data)?;
    Some(Kind::Records(stride as u8))
}

pub struct Records {
    /// The bytes in a record.
    pub stride: usize,
}

impl Strategy for Records {
    fn name(&self) -> &'static str {
        "records"
    }

    fn advice(&self) -> Advice {
        let shape = Shape::Records { stride: self.stride, row: grid::NO_ROW * self.stride };
        Advice { candidates: Candidates::FOR_MANY_PARTS, shape }
    }

    fn propose(&self, data: &[u8], _policy: &Policy) -> Proposal {
        let grid = Grid::of_records(data, self.stride);

        let filtering = grid.filter(data).map(|output| {
            let advice = Advice { shape: grid.shape(output.parts.len()), ..self.advice() };
            Filtering::uniform(output, advice, Confidence::Likely)
        });
        let mut proposal =
            Proposal::new(Advice { shape: grid.shape(1), ..Binary.advice() }, filtering);

        proposal.guesses.extend(grid.guessed_region(data));
        if let Some(guess) = sound::Guess::of(data) {
            let range = guess.start as u64..data.len() as u64;
            proposal.guesses.push(Region::new(range, Layout::Sound(guess.sound())));
        }
        proposal
    }

    fn fallback(&self) -> Option<Kind> {
        Some(Kind::Binary)
    }

    fn alignment(&self) -> usize {
        self.stride
    }
}
