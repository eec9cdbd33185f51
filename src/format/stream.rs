//! The payload of a block or catalog: bytes under a codec, or under a filter whose outputs are
//! streams in turn.

use super::limits;
use super::wire::{Fields, Put};
use crate::Result;
use crate::error::ensure;

/// Ids from here up are filters; those below are codecs.
const FIRST_FILTER: u8 = 0x40;

/// A parsed stream.
pub struct Stream<'a> {
    /// Its codec or filter.
    pub id: u8,
    /// When decoded.
    pub size: usize,
    pub body: Body<'a>,
}

pub enum Body<'a> {
    Coded(&'a [u8]),
    Filtered { params: &'a [u8], parts: Vec<Stream<'a>> },
}

impl<'a> Stream<'a> {
    /// The most filters within one another, and the most streams in one record.
    pub const MAX_DEPTH: usize = 4;
    pub const MAX_STREAMS: usize = 1024;

    /// The start of a stream, to which a codec appends its output.
    pub fn start(id: u8, size: usize) -> Vec<u8> {
        let mut bytes = vec![id];
        bytes.put_varint(size as u64);
        bytes
    }

    /// The stream of a filter, given those of its outputs.
    pub fn filtered(id: u8, size: usize, params: &[u8], parts: &[Vec<u8>]) -> Vec<u8> {
        let mut bytes = Stream::start(id, size);
        bytes.put_bytes(params);
        parts.iter().for_each(|part| bytes.put_bytes(part));
        bytes
    }

    pub fn parse(bytes: &'a [u8]) -> Result<Stream<'a>> {
        Stream::parse_nested(bytes, 0, &mut 0)
    }

    fn parse_nested(bytes: &'a [u8], depth: usize, count: &mut usize) -> Result<Stream<'a>> {
        *count += 1;
        ensure!(
            depth <= Stream::MAX_DEPTH && *count <= Stream::MAX_STREAMS,
            "it has too many filters"
        );
        let mut fields = Fields::new(bytes);
        let (id, size) = (fields.byte()?, fields.limited(limits::BLOCK_SIZE)?);
        if id < FIRST_FILTER {
            return Ok(Stream { id, size, body: Body::Coded(fields.rest()) });
        }
        let (params, mut parts) = (fields.bytes()?, Vec::new());
        while !fields.is_empty() {
            parts.push(Stream::parse_nested(fields.bytes()?, depth + 1, count)?);
        }
        let total: usize = parts.iter().map(|part| part.size).sum();
        ensure!(total <= 2 * size + 1024, "a filter's outputs are too large");
        Ok(Stream { id, size, body: Body::Filtered { params, parts } })
    }
}
