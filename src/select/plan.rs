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
        }
    }

    pub fn method(&self) -> Method {
        let filter = match self {
            Plan::Coded { .. } => None,
            Plan::Filtered { filter, .. } => Some(*filter),
        };
        Method::new(self.largest_part().1, filter)
    }

    fn largest_part(&self) -> (usize, Codec) {
        match self {
            Plan::Coded { codec, data, .. } => (data.len(), *codec),
            Plan::Filtered { parts, .. } => parts
                .iter()
                .rev()
                .map(Plan::largest_part)
                .max_by_key(|part| part.0)
                .unwrap_or((0, Codec::Store)),
        }
    }
}
