//! Writing undone streams down as recipes.

use std::ops::Range;

use super::find::{self, Budget, Opened, Stream, Undone};
use super::guard::Proof;
use super::{replay, step};
use crate::format::wire::Put;
use crate::format::{Rebuilt, limits};

/// Streams further apart than this get recipes of their own, and what lies between stays plain data.
const MAX_GAP: usize = 64 << 10;
/// Fewer bytes than this go into the script, which spares them an extent.
const MAX_INLINE: usize = 256;
/// A smaller image gains more from what it shares with others than from its shape.
const MIN_IMAGE: usize = 24 << 10;

/// What is known of a segment without looking at it.
#[derive(Clone, Copy)]
pub enum Hint {
    None,
    Noise,
    Pixels { stride: u8, row: u32 },
}

/// A part of a recipe that is best stored as if it were a file.
pub struct Segment {
    pub bytes: Vec<u8>,
    pub hint: Hint,
}

pub struct Recipe {
    /// What it makes of the input.
    pub range: Range<usize>,
    /// Still without its spans.
    pub rebuilt: Rebuilt,
    pub segments: Vec<Segment>,
}

impl Recipe {
    /// The recipe as a reader gets it.
    pub fn joined(&self) -> Vec<u8> {
        let segments: Vec<&[u8]> = self.segments.iter().map(|segment| &segment.bytes[..]).collect();
        segments.concat()
    }

    /// Whether a reader takes it, and makes of it just what `data` has in its range.
    fn is_sound(&self, data: &[u8]) -> bool {
        limits::DECODER_MEMORY.check(self.rebuilt.memory_bytes()).is_ok()
            && replay::rebuild(&self.joined(), &self.rebuilt)
                .is_ok_and(|made| made == data[self.range.clone()])
    }
}

/// The recipes for `data`, in order. Each has been followed by the reader's own code, and compared.
pub fn expand(data: &[u8], budget: &mut Budget) -> Vec<Recipe> {
    // Few streams fail to come back, so at first none is rebuilt twice.
    let unspent = *budget;
    budget.proof = Proof::WithRecipe;
    let recipes = unproved_recipes(data, budget);
    if recipes.iter().all(|recipe| recipe.is_sound(data)) {
        return recipes;
    }
    drop(recipes);

    *budget = unspent;
    budget.proof = Proof::EachStream;
    let mut recipes = unproved_recipes(data, budget);
    recipes.retain(|recipe| recipe.is_sound(data));
    recipes
}

fn unproved_recipes(data: &[u8], budget: &mut Budget) -> Vec<Recipe> {
    let mut streams = find::streams(data, 0, budget).into_iter().peekable();
    let mut recipes = Vec::new();

    while let Some(first) = streams.next() {
        let mut range = first.range.clone();
        let mut near = vec![first];
        while let Some(next) = streams.next_if(|next| next.range.start - range.end <= MAX_GAP) {
            range.end = next.range.end;
            near.push(next);
        }
        if range.start <= MAX_GAP {
            range.start = 0;
        }
        if data.len() - range.end <= MAX_GAP {
            range.end = data.len();
        }

        recipes.push(write_recipe(data, range, near));
    }
    recipes
}

/// The recipe for `range` of `data`, in which `streams` lie.
fn write_recipe(data: &[u8], range: Range<usize>, streams: Vec<Stream>) -> Recipe {
    let longest = streams.iter().max_by_key(|stream| stream.range.len());
    let label = longest.map_or(0, |stream| id(&stream.undone));

    let mut writer = Writer::default();
    writer.list(data, range.clone(), streams);
    let Writer { script, mut segments, made, working } = writer;

    let mut sized_script = Vec::new();
    sized_script.put_bytes(&script);
    segments.insert(0, Segment { bytes: sized_script, hint: Hint::None });

    let len: usize = segments.iter().map(|segment| segment.bytes.len()).sum();
    let memory = (len + made + working).div_ceil(1 << 20) as u32;
    let rebuilt = Rebuilt { len: range.len() as u64, label, memory, spans: Vec::new() };
    Recipe { range, rebuilt, segments }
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
    segments: Vec<Segment>,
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
            self.segments.push(Segment { bytes, hint });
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_reader_turns_back_into_its_data_is_sound() {
        let data = b"plain words, ".repeat(500);
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        std::io::Write::write_all(&mut encoder, &data).unwrap();
        std::io::Write::write_all(&mut encoder, &Vec::from_iter(0..=255)).unwrap();
        let file = encoder.finish().unwrap();
        let recipe = || expand(&file, &mut Budget::new(1 << 20, 1000)).pop().unwrap();
        assert!(recipe().is_sound(&file));

        let mut short_of_memory = recipe();
        short_of_memory.rebuilt.memory = 0;
        assert!(!short_of_memory.is_sound(&file));

        let mut wrong = recipe();
        *wrong.segments[1].bytes.last_mut().unwrap() ^= 1;
        assert!(!wrong.is_sound(&file));
    }
}
