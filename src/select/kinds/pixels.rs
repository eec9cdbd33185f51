//! The pixels of an image that recompression has unpacked. They need no recognising, since its header
//! tells their shape, and they take the records filter or the codec for pictures.

use super::kind::{Confidence, Filtering, Kind, Proposal, Strategy};
use crate::codec::layout::{Layout, Number, Picture, Sample};
use crate::codec::{Codec, Shape};
use crate::select::advice::{Advice, Candidates, Codecs};
use crate::select::grid::Grid;
use crate::select::level::Policy;
use crate::select::region::Region;

/// Pixels come to many times the size of their files, which is too much for the slow codecs.
const CANDIDATES: Candidates = Candidates {
    large: Codecs::AllBut(&[Codec::Mix, Codec::Lz16, Codec::Cm]),
    ..Candidates::FOR_MANY_PARTS
};

pub struct Pixels {
    /// The bytes in a pixel.
    pub stride: usize,
    /// The pixels in a row.
    pub row: usize,
}

impl Strategy for Pixels {
    fn name(&self) -> &'static str {
        "records"
    }

    fn advice(&self) -> Advice {
        let shape = Shape::Records { stride: self.stride, row: self.stride * self.row };
        Advice { candidates: CANDIDATES, shape }
    }

    fn propose(&self, data: &[u8], _policy: &Policy) -> Proposal {
        let grid = Grid::of_image(data, self.stride, self.row);
        let advice = |planes| Advice { candidates: CANDIDATES, shape: grid.shape(planes) };

        let filtering = grid.filter(data).map(|output| {
            let planes = output.parts.len();
            Filtering::uniform(output, advice(planes), Confidence::Sure)
        });
        let mut proposal = Proposal::new(advice(1), filtering);
        proposal.guesses.extend(grid.region(data));

        // Two bytes are grey and alpha, or else grey of 16 bits.
        if self.stride == 2 {
            let sample = Sample { number: Number::Unsigned, bytes: 2, big_endian: true };
            let width = self.row as u32;
            let picture = Picture {
                sample,
                channels: 1,
                width,
                row_bytes: width.saturating_mul(2),
                slice_rows: 0,
            };
            proposal.guesses.push(Region::new(0..data.len() as u64, Layout::Picture(picture)));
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
