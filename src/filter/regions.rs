//! Deals the stretches of a block out to parts. Each clip, picture or tensor can then have a codec
//! of its own, while all that lies between them stays together.

use std::ops::Range;

use super::filtered::{Filter, Filtered};
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};

/// Bytes of the input, and the part that they go to.
pub struct Stretch {
    pub range: Range<usize>,
    pub part: usize,
}

/// `stretches` must follow one another, and cover `data`.
pub fn encode(data: &[u8], stretches: &[Stretch]) -> Filtered {
    let count = stretches.iter().map(|stretch| stretch.part + 1).max().unwrap_or(0);
    let mut sizes = vec![0; count];
    for stretch in stretches {
        sizes[stretch.part] += stretch.range.len();
    }

    let mut params = Vec::new();
    let mut parts: Vec<Vec<u8>> = sizes.into_iter().map(buffer::with_capacity).collect();
    for Stretch { range, part } in stretches {
        params.put_varint(*part as u64);
        params.put_varint(range.len() as u64);
        parts[*part].extend_from_slice(&data[range.clone()]);
    }
    Filtered { filter: Filter::Regions, params, parts }
}

pub fn decode(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>> {
    let total: usize = parts.iter().map(Vec::len).sum();
    ensure!(total == size, "its parts have {total} bytes, not {size}");

    let mut params = Fields::new(params);
    let mut parts: Vec<Fields> = parts.iter().map(|part| Fields::new(part)).collect();
    let mut data = buffer::with_capacity(size);
    while !params.is_empty() {
        let part = params.below(parts.len(), "the part of a stretch")?;
        let len = params.number()?;
        data.extend_from_slice(parts[part].take(len)?);
    }
    parts.iter().try_for_each(Fields::finish)?;
    Ok(data)
}
