//! Streams of filters and codecs: what they are made of, and how they decode.

use std::fmt;

use crate::codec::{Codec, Tuning};
use crate::cores::Cores;
use crate::error::ensure;
use crate::filter::Filter;
pub use crate::format::limits::check_memory;
use crate::format::{BlockInfo, Body, Stream, limits};
use crate::{Result, buffer};

/// How some data is packed. It displays as the codec's name, after the filter's if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Method {
    codec: u8,
    filter: u8,
    /// The name of a method of tar or zip, in place of ours.
    foreign: Option<&'static str>,
}

impl Method {
    pub(crate) const STORE: Method = Method { codec: Codec::Store as u8, filter: 0, foreign: None };

    pub(crate) fn new(codec: Codec, filter: Option<Filter>) -> Method {
        Method {
            codec: codec as u8,
            filter: filter.map_or(0, |filter| filter as u8),
            foreign: None,
        }
    }

    #[cfg(feature = "convert")]
    pub(crate) fn foreign(name: &'static str) -> Method {
        Method { foreign: Some(name), ..Method::STORE }
    }

    pub(crate) fn of_block(block: &BlockInfo) -> Method {
        Method { codec: block.codec, filter: block.filter, foreign: None }
    }

    pub(crate) fn of_stream(stream: &Stream) -> Method {
        let filter = if matches!(stream.body, Body::Coded(_)) { 0 } else { stream.id };
        Method { codec: largest_leaf(stream).1, filter, foreign: None }
    }

    /// The name of the codec that holds most of the data.
    pub fn codec_name(self) -> &'static str {
        self.foreign.unwrap_or_else(|| Codec::from_id(self.codec).map_or("unknown", Codec::name))
    }

    /// The name of the filter ahead of the codec.
    pub fn filter_name(self) -> Option<&'static str> {
        (self.filter != 0).then(|| Filter::from_id(self.filter).map_or("unknown", Filter::name))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(filter) = self.filter_name() {
            write!(f, "{filter}+")?;
        }
        f.write_str(self.codec_name())
    }
}

/// The size and the codec of the first of the largest coded streams.
fn largest_leaf(stream: &Stream) -> (usize, u8) {
    match &stream.body {
        Body::Coded(_) => (stream.size, stream.id),
        Body::Filtered { parts, .. } => {
            parts.iter().rev().map(largest_leaf).max_by_key(|leaf| leaf.0).unwrap_or_default()
        }
    }
}

/// The stream of `data` under `codec`.
pub fn encode(codec: Codec, data: &[u8], tuning: Tuning) -> Vec<u8> {
    encode_on(&Cores::none(), codec, data, tuning)
}

/// As [`encode`], with the help of those of `cores` that are idle.
pub fn encode_on(cores: &Cores, codec: Codec, data: &[u8], tuning: Tuning) -> Vec<u8> {
    let mut stream = Stream::start(codec as u8, data.len());
    codec.encode_on(cores, data, tuning, &mut stream);
    stream
}

/// What a catalog says of the block with this stream, but for where it lies.
pub fn describe(bytes: &[u8]) -> Result<BlockInfo> {
    let stream = Stream::parse(bytes)?;
    let Method { codec, filter, .. } = Method::of_stream(&stream);
    let memory =
        limits::DECODER_MEMORY.check(memory(&stream)? + bytes.len() as u64)?.div_ceil(1 << 20);
    Ok(BlockInfo {
        offset: 0,
        len: 0,
        size: stream.size as u32,
        codec,
        filter,
        memory: memory as u32,
    })
}

/// The most memory that decoding takes at any moment, output included.
fn memory(stream: &Stream) -> Result<u64> {
    let size = stream.size as u64;
    match &stream.body {
        Body::Coded(body) => Ok(size + Codec::from_id(stream.id)?.memory(body, stream.size)?),
        Body::Filtered { parts, .. } => {
            Filter::from_id(stream.id)?;
            let (mut held, mut peak) = (0, 0);
            for part in parts {
                peak = peak.max(held + memory(part)?);
                held += part.size as u64;
            }
            Ok(peak.max(held + size))
        }
    }
}

/// The most memory that decoding takes if all parts are decoded at the same time.
fn memory_at_once(stream: &Stream) -> Result<u64> {
    let Body::Filtered { parts, .. } = &stream.body else { return memory(stream) };
    let mut total = stream.size as u64;
    for part in parts {
        total += memory_at_once(part)?;
    }
    Ok(total)
}

/// Decodes a stream, if that can be done within the format's limit and `allowed` bytes of memory.
pub fn decode(stream: &Stream, allowed: Option<u64>) -> Result<Vec<u8>> {
    decode_on(&Cores::none(), stream, allowed)
}

/// As [`decode`], with the help of those of `cores` that are idle.
pub fn decode_on(cores: &Cores, stream: &Stream, allowed: Option<u64>) -> Result<Vec<u8>> {
    /// Parts are decoded side by side unless that takes more than so many times the memory.
    const MAX_GROWTH: u64 = 2;

    let need = limits::DECODER_MEMORY.check(memory(stream)?)?;
    check_memory(need as u64, allowed)?;
    buffer::probe(need)?;

    let most = (MAX_GROWTH * need as u64).min(limits::DECODER_MEMORY.max as u64);
    let has_room = allowed.is_none() && memory_at_once(stream)? <= most;
    let for_parts = if has_room { cores } else { &Cores::none() };

    let _claim = cores.claim();
    decode_nested(stream, cores, for_parts)
}

fn decode_nested(stream: &Stream, for_codecs: &Cores, for_parts: &Cores) -> Result<Vec<u8>> {
    let data = match &stream.body {
        Body::Coded(body) => Codec::from_id(stream.id)?.decode(body, stream.size, for_codecs)?,
        Body::Filtered { params, parts } => {
            let cores = if stream.size < Cores::MIN_SHARED { &Cores::none() } else { for_parts };
            let decode = |part| decode_nested(part, for_codecs, for_parts);
            let parts = cores.map(parts.iter().collect(), decode)?;
            Filter::from_id(stream.id)?.decode(params, parts, stream.size)?
        }
    };
    ensure!(data.len() == stream.size, "it decodes to {} bytes, not {}", data.len(), stream.size);
    Ok(data)
}
