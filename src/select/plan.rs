//! Data that is filtered, with a codec chosen for each part: all but the encoding itself.

use super::choice::Choice;
use crate::block::{self, Method};
use crate::codec::{Codec, Tuning};
use crate::cores::Cores;
use crate::filter::{Filter, Filtered};
use crate::format::Stream;

pub enum Plan {
    Coded {
        choice: Choice,
        tuning: Tuning,
        data: Vec<u8>,
    },
    Filtered {
        filter: Filter,
        params: Vec<u8>,
        size: usize,
        parts: Vec<Plan>,
    },
    /// Data that had to be encoded to be chosen.
    Encoded {
        method: Method,
        leaf: Leaf,
        nesting: Nesting,
        stream: Vec<u8>,
    },
}

/// How many filters deep a plan is, and how many streams it has in all.
#[derive(Clone, Copy)]
pub struct Nesting {
    depth: usize,
    streams: usize,
}

impl Nesting {
    const LEAF: Nesting = Nesting { depth: 0, streams: 1 };

    fn over(parts: impl Iterator<Item = Nesting>) -> Nesting {
        let mut whole = Nesting::LEAF;
        for part in parts {
            whole.depth = whole.depth.max(part.depth + 1);
            whole.streams += part.streams;
        }
        whole
    }
}

/// Bytes that go to one codec.
#[derive(Clone, Copy)]
pub struct Leaf {
    codec: Codec,
    size: usize,
}

impl Plan {
    /// `data` under `choice`. A codec that decodes on one core, and slowly, gets it in pieces, which
    /// several cores can take. That costs it little, since long repeats have been taken out before.
    /// `choose_again` may give each piece another codec.
    pub fn coded(
        choice: Choice,
        tuning: Tuning,
        data: Vec<u8>,
        choose_again: impl Fn(&[u8]) -> Choice,
    ) -> Plan {
        const MAX_PIECE: usize = 7 << 20;

        let size = data.len();
        if size <= MAX_PIECE || !matches!(choice.codec, Codec::Lz16 | Codec::Mix) {
            return Plan::Coded { choice, tuning, data };
        }

        let piece_len = size.div_ceil(size.div_ceil(MAX_PIECE));
        let mut parts = Vec::new();
        for piece in data.chunks(piece_len) {
            parts.push(Plan::Coded { choice: choose_again(piece), tuning, data: piece.to_vec() });
        }
        Plan::Filtered { filter: Filter::Split, params: Vec::new(), size, parts }
    }

    /// What a filter made of `size` bytes. `plan_part` is given each part, after its index.
    pub fn filtered(
        filtered: Filtered,
        size: usize,
        mut plan_part: impl FnMut(usize, Vec<u8>) -> Plan,
    ) -> Plan {
        let mut parts = Vec::new();
        for (index, part) in filtered.parts.into_iter().enumerate() {
            parts.push(plan_part(index, part));
        }
        // Where only repeats were taken out, that filter is what did the work.
        if !matches!(filtered.filter, Filter::Repeats | Filter::Split | Filter::Regions) {
            parts = halve_stored_rivals(parts);
        }
        Plan::Filtered { filter: filtered.filter, params: filtered.params, size, parts }
    }

    /// Whichever of the two comes out smaller.
    pub fn or_smaller(self, other: Plan, cores: &Cores) -> Plan {
        let first = self.encoded(cores);
        let second = other.encoded(cores);
        match (&first, &second) {
            (Plan::Encoded { stream, .. }, Plan::Encoded { stream: other, .. })
                if other.len() < stream.len() =>
            {
                second
            }
            _ => first,
        }
    }

    fn encoded(self, cores: &Cores) -> Plan {
        let method = self.method();
        let leaf = self.largest_leaf();
        let nesting = self.nesting();
        Plan::Encoded { method, leaf, nesting, stream: self.encode_on(cores) }
    }

    /// The stream.
    pub fn encode(self) -> Vec<u8> {
        self.encode_on(&Cores::none())
    }

    /// The same, with the help of those of `cores` that are idle.
    pub fn encode_on(self, cores: &Cores) -> Vec<u8> {
        match self {
            Plan::Coded { choice, tuning, data } => encode_leaf(cores, choice, tuning, &data),
            Plan::Filtered { filter, params, size, parts } => {
                let cores = if size < Cores::MIN_SHARED { &Cores::none() } else { cores };
                let streams = cores.each(parts, |part| part.encode_on(cores));
                Stream::filtered(filter as u8, size, &params, &streams)
            }
            Plan::Encoded { stream, .. } => stream,
        }
    }

    pub fn method(&self) -> Method {
        match self {
            Plan::Coded { choice, .. } => Method::new(choice.codec, None),
            Plan::Filtered { filter, .. } => Method::new(self.main_codec(), Some(*filter)),
            Plan::Encoded { method, .. } => *method,
        }
    }

    /// The codec that holds most of the data.
    pub fn main_codec(&self) -> Codec {
        self.largest_leaf().codec
    }

    /// Whether a record can hold it.
    pub fn fits(&self) -> bool {
        let Nesting { depth, streams } = self.nesting();
        depth <= Stream::MAX_DEPTH && streams <= Stream::MAX_STREAMS
    }

    fn nesting(&self) -> Nesting {
        match self {
            Plan::Coded { .. } => Nesting::LEAF,
            Plan::Filtered { parts, .. } => Nesting::over(parts.iter().map(Plan::nesting)),
            Plan::Encoded { nesting, .. } => *nesting,
        }
    }

    /// The first of its largest leaves.
    fn largest_leaf(&self) -> Leaf {
        const NONE: Leaf = Leaf { codec: Codec::Store, size: 0 };

        match self {
            Plan::Coded { choice, data, .. } => Leaf { codec: choice.codec, size: data.len() },
            Plan::Filtered { parts, .. } => {
                let leaves = parts.iter().map(Plan::largest_leaf);
                leaves.rev().max_by_key(|leaf| leaf.size).unwrap_or(NONE)
            }
            Plan::Encoded { leaf, .. } => *leaf,
        }
    }
}

/// A block goes by the codec of its largest leaf. Of the equal planes of some samples, the first is
/// often noise, and the block would then be listed as stored. So stored parts that would outweigh the
/// largest coded one are cut in two, for a few bytes each.
fn halve_stored_rivals(parts: Vec<Plan>) -> Vec<Plan> {
    /// A smaller part is not worth those bytes.
    const MIN_SIZE: usize = 16 << 10;

    let leaves = parts.iter().map(Plan::largest_leaf);
    let coded = leaves.filter(|leaf| leaf.codec != Codec::Store).map(|leaf| leaf.size).max();
    let rivals = coded.map_or(0..0, |coded| coded.max(MIN_SIZE)..(2 * coded).saturating_sub(1));

    let halve = |part| match part {
        Plan::Coded { choice, tuning, mut data }
            if choice.codec == Codec::Store && rivals.contains(&data.len()) =>
        {
            let size = data.len();
            let second = data.split_off(size / 2);
            let parts = [data, second].map(|data| Plan::Coded { choice, tuning, data }).into();
            Plan::Filtered { filter: Filter::Split, params: Vec::new(), size, parts }
        }
        other => other,
    };
    parts.into_iter().map(halve).collect()
}

/// The stream of `data` under `choice`. What does not shrink is stored.
fn encode_leaf(cores: &Cores, choice: Choice, tuning: Tuning, data: &[u8]) -> Vec<u8> {
    let mut stream = block::encode_on(cores, choice.codec, data, tuning);

    if let Some(runner_up) = choice.runner_up {
        let other = block::encode(runner_up, data, tuning);
        if other.len() < stream.len() {
            stream = other;
        }
    }

    if choice.codec != Codec::Store && stream.len() >= data.len() {
        stream = block::encode(Codec::Store, data, tuning);
    }
    stream
}
