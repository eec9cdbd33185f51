//! Recompressing a list of chunks: stretches that hold compressed streams give way to their recipes.

use std::ops::Range;

use super::chunk::{Chunk, ChunkList, ChunkOptions, EntryPart, Part};
use super::examine::examine;
use super::pending::EntryIndex;
use crate::codec::layout::{Layout, Number, Picture, Sample};
use crate::format::crc;
use crate::recompress::{self, Budget, Hint, Segment};
use crate::select::{Kind, Region, Scanner, append_region};

/// `list` with what can be recompressed within `expansion` bytes replaced, and its chunks examined.
pub fn expand(list: ChunkList, expansion: usize, options: &ChunkOptions) -> ChunkList {
    let budget = Budget::new(expansion, options.policy.max_links);
    let mut expander = Expander { out: ChunkList::default(), budget, options };

    let mut parts = list.parts.into_iter().peekable();
    while let Some(EntryPart { entry, part }) = parts.next() {
        let Part::Chunk(first) = part else {
            expander.out.push(entry, part);
            continue;
        };
        let mut range = first.range;
        let mut regions = first.regions;
        while let Some(EntryPart { part: Part::Chunk(next), .. }) = parts.peek() {
            add_regions(&mut regions, next, range.len());
            range.end = next.range.end;
            parts.next();
        }
        expander.add_expanded(entry, &list.bytes[range], &regions);
    }
    expander.out
}

/// Adds those of `chunk`, which comes after so many bytes.
fn add_regions(regions: &mut Vec<Region>, chunk: &Chunk, after: usize) {
    for region in &chunk.regions {
        append_region(regions, region.moved_by(after as u64));
    }
}

struct Expander<'a> {
    out: ChunkList,
    budget: Budget,
    options: &'a ChunkOptions,
}

impl Expander<'_> {
    fn add_expanded(&mut self, entry: EntryIndex, data: &[u8], regions: &[Region]) {
        let scanner_for = |range: Range<usize>| {
            let window = range.start as u64..range.end as u64;
            let within = regions.iter().filter_map(|region| region.within(window.clone()));
            Scanner::with_regions(within.collect())
        };

        let mut done = 0;
        for recipe in recompress::expand(data, &mut self.budget) {
            self.add_plain(
                entry,
                &data[done..recipe.range.start],
                None,
                scanner_for(done..recipe.range.start),
            );
            done = recipe.range.end;

            self.out.push(entry, Part::RecipeStart);
            for segment in recipe.segments {
                self.add_segment(entry, &segment);
            }
            let crc = crc::of(&data[recipe.range]);
            self.out.push(entry, Part::RecipeEnd { rebuilt: Box::new(recipe.rebuilt), crc });
        }
        self.add_plain(entry, &data[done..], None, scanner_for(done..data.len()));
    }

    fn add_segment(&mut self, entry: EntryIndex, segment: &Segment) {
        /// A smaller image shares its block with others.
        const MIN_ALONE: usize = 256 << 10;

        let len = segment.bytes.len();
        let (kind, scanner) = match segment.hint {
            // What was inflated may have a header of its own.
            Hint::None => (None, Scanner::default()),
            Hint::Noise => (Some(Kind::Noise), Scanner::default()),
            Hint::Pixels { stride, row } if len < MIN_ALONE => {
                (None, Scanner::with_regions(vec![image_region(len, stride, row)]))
            }
            Hint::Pixels { stride, row } => {
                (Some(Kind::Pixels { stride, row }), Scanner::default())
            }
        };
        self.add_plain(entry, &segment.bytes, kind, scanner);
    }

    /// Adds `bytes` as chunks of their own.
    fn add_plain(&mut self, entry: EntryIndex, bytes: &[u8], kind: Option<Kind>, scanner: Scanner) {
        let first = self.out.parts.len();
        self.out.scanner = scanner;
        self.out.bytes.extend(bytes);
        self.out.cut_chunks(entry, 0, self.options);
        examine(&mut self.out, first, kind, None, self.options);
    }
}

/// An image of `len` bytes, whose pixels have `stride` bytes and whose rows have `row` pixels.
fn image_region(len: usize, stride: u8, row: u32) -> Region {
    let bytes = if stride > 4 { 2 } else { 1 };
    let sample = Sample { number: Number::Unsigned, bytes, big_endian: true };
    let row_bytes = row * u32::from(stride);
    let picture =
        Picture { sample, channels: stride / bytes, width: row, row_bytes, slice_rows: 0 };
    Region::new(0..len as u64, Layout::Picture(picture))
}
