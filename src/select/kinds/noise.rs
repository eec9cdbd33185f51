//! Data in which all bytes are equally likely: encrypted, or well compressed. Only repeats can gain.

use super::dense::QUICK_CODECS;
use super::glance::Glance;
use super::kind::{Kind, Proposal, Strategy};
use super::mp3;
use crate::codec::{Codec, Shape};
use crate::select::advice::{Advice, Candidates, Codecs};
use crate::select::level::Policy;

pub fn recognise(glance: &Glance) -> Option<Kind> {
    let evenness = glance.evenness()?;
    if evenness.redundancy <= evenness.chance { Some(Kind::Noise) } else { None }
}

pub struct Noise;

impl Strategy for Noise {
    fn name(&self) -> &'static str {
        "noise"
    }

    fn advice(&self) -> Advice {
        let small = Codecs::AllBut(&[Codec::Cm]);
        let candidates = Candidates { small, large: QUICK_CODECS, ..Candidates::ALL };
        Advice { candidates, shape: Shape::Binary }
    }

    fn propose(&self, data: &[u8], policy: &Policy) -> Proposal {
        Proposal::new(self.advice(), mp3::filtering(data, self.advice(), policy))
    }

    fn is_compressed(&self) -> bool {
        true
    }
}
