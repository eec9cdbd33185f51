//! Giving each chunk of a file its kind: from a header, or else from its content and its neighbours.

use super::kinds::Kind;
use super::level::Policy;
use super::region::{Medium, Region};
use super::smoothing::smooth;

const FLOATS: Kind = Kind::Samples(Medium::Floats);
/// Fewer chunks of floats in a row are a table within something else, and do best beside that.
const MIN_FLOAT_CHUNKS: usize = 4;

/// A chunk, and the regions in it.
pub struct Unsorted<'a> {
    pub data: &'a [u8],
    pub regions: &'a [Region],
}

impl Unsorted<'_> {
    fn kind_by_header(&self) -> Option<Kind> {
        Kind::of_regions(self.regions, self.data.len())
    }
}

/// The kinds of consecutive `chunks` of one file.
pub fn kinds_of(chunks: &[Unsorted], policy: &Policy) -> Vec<Kind> {
    let closely = policy.looks_closely;
    let kind_of =
        |chunk: &Unsorted| chunk.kind_by_header().unwrap_or_else(|| Kind::of(chunk.data, closely));
    let mut kinds: Vec<Kind> = chunks.iter().map(kind_of).collect();

    close_gaps_in_floats(&mut kinds);
    drop_stray_floats(&mut kinds, chunks, closely);

    if closely {
        let size = chunks.iter().map(|chunk| chunk.data.len()).sum();
        for run in kinds.split_mut(|kind| matches!(kind, Kind::Samples(_))) {
            smooth(run, size);
        }
    }
    kinds
}

/// Floats are told from a short look, which now and then misjudges a chunk.
fn close_gaps_in_floats(kinds: &mut [Kind]) {
    for start in 0..kinds.len() {
        if let [FLOATS, Kind::Binary | Kind::Dense | Kind::Records(_), FLOATS, ..] = kinds[start..]
        {
            kinds[start + 1] = FLOATS;
        }
    }
}

fn drop_stray_floats(kinds: &mut [Kind], chunks: &[Unsorted], closely: bool) {
    let enough = MIN_FLOAT_CHUNKS.min(chunks.len().div_ceil(2));
    let mut chunks = chunks.iter();
    for run in kinds.chunk_by_mut(|a, b| a == b) {
        let is_stray = run[0] == FLOATS && run.len() < enough;
        for (kind, chunk) in run.iter_mut().zip(&mut chunks) {
            if is_stray && chunk.kind_by_header().is_none() {
                *kind = Kind::ordinary_of(chunk.data, closely);
            }
        }
    }
}
