//! Writing undone streams down as recipes.

use std::ops::Range;

use super::find::{self, Budget, Opened, Stream, Undone};
use super::step;
use crate::format::wire::Put;
use crate::format::{Rebuilt, limits};

/// Streams further apart than this get recipes of their own, and what lies between stays plain data.
const MAX_GAP: usize = 64 << 10;
/// Fewer bytes than this go into the script, which spares them an extent.
const MAX_INLINE: usize = 256;
/// A smaller image is better off in a block with other things.
const MIN_IMAGE: usize = 256 << 10;

/// What is known of a segment without looking at it.
#[derive(Clone, Copy)]
pub enum Hint {
    None,
    Noise,
    Pixels { stride: u8, row: u32 },
}

pub struct Recipe {
    /// What it makes of the input.
    pub range: Range<usize>,
    /// Still without its spans.
    pub rebuilt: Rebuilt,
    /// Joined, these are the recipe. Each is best stored as if it were a file.
    pub segments: Vec<(Vec<u8>, Hint)>,
}

/// The recipes for `data`, in order. Every stream in them has been rebuilt and compared.
pub fn expand(data: &[u8], budget: &mut Budget) -> Vec<Recipe> {
    let (mut streams, mut recipes) =
        (find::streams(data, 0, budget).into_iter().peekable(), Vec::new());
    while let Some(first) = streams.next() {
        let (mut range, mut near) = (first.range.clone(), vec![first]);
        while let Some(next) = streams.next_if(|next| next.range.start - range.end <= MAX_GAP) {
            range.end = next.range.end;
            near.push(next);
        }
        range.start = if range.start <= MAX_GAP { 0 } else { range.start };
        range.end = if data.len() - range.end <= MAX_GAP { data.len() } else { range.end };
        let label = near
            .iter()
            .max_by_key(|stream| stream.range.len())
            .map_or(0, |stream| id(&stream.undone));
        let mut writer = Writer::default();
        writer.list(data, range.clone(), near);
        let Writer { script, mut segments, made, working } = writer;
        segments.insert(0, (Vec::new(), Hint::None));
        segments[0].0.put_bytes(&script);
        let len: usize = segments.iter().map(|(bytes, _)| bytes.len()).sum();
        let memory = (len + made + working).div_ceil(1 << 20) as u32;
        recipes.push(Recipe {
            rebuilt: Rebuilt { len: range.len() as u64, label, memory, spans: Vec::new() },
            range,
            segments,
        });
    }
    recipes.retain(|recipe| limits::DECODER_MEMORY.check(recipe.rebuilt.memory_bytes()).is_ok());
    recipes
}

fn id(undone: &Undone) -> u8 {
    match undone {
        Undone::Deflate { .. } => step::DEFLATE,
        Undone::Blocks { .. } => step::BLOCKS,
        Undone::Jpeg { .. } => step::JPEG,
        Undone::PngChunks { .. } => step::PNG_CHUNKS,
        Undone::PngRows { .. } => step::PNG_ROWS,
    }
}

#[derive(Default)]
struct Writer {
    script: Vec<u8>,
    segments: Vec<(Vec<u8>, Hint)>,
    /// The bytes that all steps make together, and the most that one needs while it works.
    made: usize,
    working: usize,
}

impl Writer {
    /// The steps that make `range` of `bytes`, in which `streams` lie.
    fn list(&mut self, bytes: &[u8], mut range: Range<usize>, streams: Vec<Stream>) {
        for stream in streams {
            self.bytes(bytes[range.start..stream.range.start].to_vec(), Hint::None);
            range.start = stream.range.end;
            self.stream(stream);
        }
        self.whole(bytes[range].to_vec(), Hint::None);
    }

    fn opened(&mut self, Opened { bytes, streams }: Opened) {
        self.list(&bytes, 0..bytes.len(), streams);
    }

    /// Ends a list with `bytes`.
    fn whole(&mut self, bytes: Vec<u8>, hint: Hint) {
        self.bytes(bytes, hint);
        self.script.push(step::END);
    }

    fn start(&mut self, id: u8, len: usize) {
        self.script.push(id);
        self.script.put_varint(len as u64);
        self.made += len;
    }

    fn bytes(&mut self, bytes: Vec<u8>, hint: Hint) {
        if bytes.len() >= MAX_INLINE {
            self.start(step::DATA, bytes.len());
            self.segments.push((bytes, hint));
        } else if !bytes.is_empty() {
            self.start(step::INLINE, bytes.len());
            self.script.extend(bytes);
        }
    }

    fn stream(&mut self, Stream { range, undone }: Stream) {
        self.start(id(&undone), range.len());
        match undone {
            Undone::Deflate { plain, corrections } => {
                self.working =
                    self.working.max(super::deflate::memory(plain.bytes.len(), range.len()));
                self.opened(plain);
                self.whole(corrections, Hint::Noise);
            }
            Undone::Blocks { even, layout } => {
                self.opened(even);
                self.whole(layout, Hint::None);
            }
            Undone::Jpeg { frame, recoded } => {
                self.working = self.working.max(frame.memory());
                [frame.width, frame.height]
                    .iter()
                    .for_each(|&side| self.script.put_varint(side.into()));
                self.whole(recoded, Hint::Noise);
            }
            Undone::PngChunks { lengths, stream } => {
                [lengths.len()]
                    .iter()
                    .chain(&lengths)
                    .for_each(|&number| self.script.put_varint(number as u64));
                self.opened(stream);
            }
            Undone::PngRows { rows, filters, pixels } => {
                [rows.len, rows.stride]
                    .iter()
                    .for_each(|&number| self.script.put_varint(number as u64));
                self.whole(filters, Hint::None);
                let image = Hint::Pixels {
                    stride: rows.stride as u8,
                    row: (rows.len / rows.stride) as u32,
                };
                let hint = if pixels.len() >= MIN_IMAGE { image } else { Hint::None };
                self.whole(pixels, hint);
            }
        }
    }
}
