//! Data that is filtered, with a codec chosen for each part: all but the encoding itself.

use crate::codec::Tuning;
use crate::filter::{Filter, Filtered};
use crate::format::Stream;
use crate::{Codec, Method, block};

pub enum Plan {
    /// If there is a `rival`, both codecs run, and the smaller result is kept.
    Coded {
        codec: Codec,
        rival: Option<Codec>,
        tuning: Tuning,
        data: Vec<u8>,
    },
    Filtered {
        filter: Filter,
        params: Vec<u8>,
        size: usize,
        parts: Vec<Plan>,
    },
    /// A whole block that had to be encoded to be chosen.
    Done(Method, Vec<u8>),
}

impl Plan {
    /// What `filtered` made of `size` bytes, with `plan` called for each part and its place.
    pub fn filtered(
        Filtered { filter, params, parts }: Filtered,
        size: usize,
        mut plan: impl FnMut(usize, Vec<u8>) -> Plan,
    ) -> Plan {
        Plan::Filtered {
            filter,
            params,
            size,
            parts: parts.into_iter().enumerate().map(|(at, part)| plan(at, part)).collect(),
        }
    }

    /// Whichever of the two comes out smaller.
    pub fn or_smaller(self, other: Plan) -> Plan {
        let [first, second] = [self, other].map(|plan| (plan.method(), plan.encode()));
        let (method, stream) = std::cmp::min_by_key(first, second, |(_, stream)| stream.len());
        Plan::Done(method, stream)
    }

    /// The stream. A part that does not shrink is stored.
    pub fn encode(self) -> Vec<u8> {
        match self {
            Plan::Coded { codec, rival, tuning, data } => {
                let streams = [codec]
                    .into_iter()
                    .chain(rival)
                    .map(|codec| block::encode(codec, &data, tuning));
                let smallest = streams
                    .min_by_key(Vec::len)
                    .filter(|stream| codec == Codec::Store || stream.len() < data.len());
                smallest.unwrap_or_else(|| block::encode(Codec::Store, &data, tuning))
            }
            Plan::Filtered { filter, params, size, parts } => Stream::filtered(
                filter as u8,
                size,
                &params,
                &parts.into_iter().map(Plan::encode).collect::<Vec<_>>(),
            ),
            Plan::Done(_, stream) => stream,
        }
    }

    pub fn method(&self) -> Method {
        match self {
            Plan::Coded { codec, .. } => Method::new(*codec, None),
            Plan::Filtered { filter, .. } => Method::new(self.largest_part().1, Some(*filter)),
            Plan::Done(method, _) => *method,
        }
    }

    /// The size and the codec of the first of its largest parts.
    fn largest_part(&self) -> (usize, Codec) {
        let largest = match self {
            Plan::Coded { codec, data, .. } => Some((data.len(), *codec)),
            Plan::Filtered { parts, .. } => {
                parts.iter().rev().map(Plan::largest_part).max_by_key(|part| part.0)
            }
            Plan::Done(..) => None,
        };
        largest.unwrap_or((0, Codec::Store))
    }
}
