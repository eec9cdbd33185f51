//! Data that is compressed already, but not so well that nothing is left: JPEG, MP3, deflate.

use super::glance::Glance;
use super::kind::{Kind, Proposal, Strategy};
use super::mp3;
use crate::codec::{Codec, Shape};
use crate::select::advice::{Advice, Candidates, Codecs};
use crate::select::level::Policy;

/// With more bits a byte to gain, the strong codecs are worth their time.
const MAX_REDUNDANCY: f64 = 0.4;

/// On such data the strong codecs are at their slowest, and gain least.
pub const QUICK_CODECS: Codecs = Codecs::Only(&[Codec::Store, Codec::Huffman, Codec::Zstd]);

pub fn recognise(glance: &Glance) -> Option<Kind> {
    let evenness = glance.evenness()?;
    if evenness.redundancy < MAX_REDUNDANCY { Some(Kind::Dense) } else { None }
}

pub struct Dense;

impl Strategy for Dense {
    fn name(&self) -> &'static str {
        "compressed"
    }

    fn advice(&self) -> Advice {
        let candidates = Candidates { large: QUICK_CODECS, ..Candidates::ALL };
        Advice { candidates, shape: Shape::Binary }
    }

    fn propose(&self, data: &[u8], policy: &Policy) -> Proposal {
        Proposal::new(self.advice(), mp3::filtering(data, self.advice(), policy))
    }

    fn is_compressed(&self) -> bool {
        true
    }
}
