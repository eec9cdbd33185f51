//! Finding out what chunks are: their CRCs, their hashes and their kinds of data.

use super::add::Prefixes;
use super::chunk::{Chunk, ChunkList, ChunkOptions, EntryPart, Part};
use crate::format::crc;
use crate::format::index::Digest;
use crate::select::{self, Kind, Unsorted};

/// Fills in the chunks of `list` from the part `first` on. Their kind is found if it is not given,
/// and if they are not all `known` to be stored already.
pub fn examine(
    list: &mut ChunkList,
    first: usize,
    kind: Option<Kind>,
    known: Option<&Prefixes>,
    options: &ChunkOptions,
) {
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

        match kind {
            Some(kind) => chunks(file).for_each(|chunk| chunk.kind = kind),
            None => find_kinds(file, &list.bytes, options),
        }
    }
}

fn find_kinds(file: &mut [EntryPart], bytes: &[u8], options: &ChunkOptions) {
    let mut unsorted = Vec::new();
    for chunk in chunks(file) {
        unsorted.push(Unsorted { data: &bytes[chunk.range.clone()], regions: &chunk.regions });
    }
    let kinds = select::kinds_of(&unsorted, options.policy);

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
