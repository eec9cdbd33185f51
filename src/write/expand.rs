//! Recompressing a parcel: stretches that hold compressed streams give way to their recipes.

use super::parcel::{Parcel, Reading, Step};
use crate::format::crc;
use crate::recompress::{Budget, Hint, expand};
use crate::select::Kind;

/// `parcel` with what can be recompressed within `expansion` bytes replaced, and its chunks examined.
pub fn expanded(parcel: Parcel, expansion: usize, reading: Reading) -> Parcel {
    let (mut out, mut budget) =
        (Parcel::default(), Budget::new(expansion, reading.policy.max_links));
    let mut steps = parcel.steps.into_iter().peekable();
    while let Some((at, step)) = steps.next() {
        let Step::Chunk(mut chunk) = step else {
            out.steps.push((at, step));
            continue;
        };
        while let Some((_, Step::Chunk(next))) =
            steps.next_if(|(_, step)| matches!(step, Step::Chunk(_)))
        {
            chunk.range.end = next.range.end;
        }
        let (data, mut done) = (&parcel.bytes[chunk.range], 0);
        for recipe in expand(data, &mut budget) {
            out = with(out, at, &data[done..recipe.range.start], None, reading);
            out.steps.push((at, Step::Recipe));
            for (bytes, hint) in recipe.segments {
                let kind = match hint {
                    Hint::None => None,
                    Hint::Noise => Some(Kind::Noise),
                    Hint::Pixels { stride, row } => Some(Kind::Pixels { stride, row }),
                };
                out = with(out, at, &bytes, kind, reading);
            }
            done = recipe.range.end;
            out.steps
                .push((at, Step::Rebuilt(Box::new(recipe.rebuilt), crc::of(&data[recipe.range]))));
        }
        out = with(out, at, &data[done..], None, reading);
    }
    out
}

/// `parcel` with `bytes` added as chunks of their own.
fn with(
    mut parcel: Parcel,
    at: usize,
    bytes: &[u8],
    kind: Option<Kind>,
    reading: Reading,
) -> Parcel {
    let first = parcel.steps.len();
    parcel.bytes.extend(bytes);
    parcel.cut_chunks(at, 0, reading);
    parcel.examined_from(first, kind, reading)
}
