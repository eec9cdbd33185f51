//! Finding out what chunks are: their CRCs, their hashes and their kinds of data.

use super::add::Prefixes;
use super::chunk::{Chunk, ChunkList, ChunkOptions, EntryPart, Part};
use crate::format::crc;
use crate::format::index::Digest;
use crate::select::{self, Kind};

/// Fills in the chunks of `list` from the part `first` on. Their kind is found if it is not given,
/// and if they are not all `known` to be stored already.
pub fn examine(
    list: &mut ChunkList,
    first: usize,
    kind: Option<Kind>,
    known: Option<&Prefixes>,
    options: &ChunkOptions,
) {
    let looks_closely = options.policy.looks_closely;

    for file in list.parts[first..].chunk_by_mut(|a, b| a.entry == b.entry) {
        for chunk in chunks(file) {
            let data = &list.bytes[chunk.range.clone()];
            chunk.crc = crc::of(data);
            if options.dedup {
                chunk.digest = Some(Digest::of(data));
            }
        }
        if let Some(known) = known
            && chunks(file).all(|chunk| chunk.digest.is_some_and(|digest| known.has(digest)))
        {
            continue;
        }

        for chunk in chunks(file) {
            let data = &list.bytes[chunk.range.clone()];
            chunk.kind = kind
                .or(Kind::of_regions(&chunk.regions, data.len()))
                .unwrap_or_else(|| Kind::of(data, looks_closely));
        }
        if looks_closely && kind.is_none() {
            smooth_kinds(file);
        }
    }
}

/// Lets the chunks of one file correct one another's kinds.
fn smooth_kinds(file: &mut [EntryPart]) {
    let mut kinds: Vec<Kind> = chunks(file).map(|chunk| chunk.kind).collect();
    let size = chunks(file).map(|chunk| chunk.range.len()).sum();
    select::smooth(&mut kinds, size);

    for (chunk, kind) in chunks(file).zip(kinds) {
        chunk.kind = kind;
    }
}

fn chunks(parts: &mut [EntryPart]) -> impl Iterator<Item = &mut Chunk> {
    parts.iter_mut().filter_map(|part| match &mut part.part {
        Part::Chunk(chunk) => Some(chunk),
        _ => None,
    })
}
