//! Block sorting whose second stage is cut into segments that decode independently.
//!
//! Decoding a run is one long chain of dependent steps, which leaves most of a core idle. So each
//! core decodes a few segments in turn, a step of each at a time, and other cores take other segments.
//! What codes the runs of a segment is up to the codec: `ranks` or `nibbles`.

use super::alphabet::Alphabet;
use super::links::{Column, Filler, Link, MAX_PAGES, PAGE, Tally};
use super::transform::{self, Sorted};
use crate::codec::cpu::{Simd, vectorised};
use crate::codec::rans::{Buckets, Decoder, Encoder, SymbolCoder};
use crate::codec::tuning::Shape;
use crate::codec::window::common_prefix;
use crate::cores::Cores;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};

/// The lengths of runs. A longer run is coded as several, so the last bucket holds one length alone.
pub static LENGTHS: Buckets = Buckets::new(1, [0, 0, 0, 0, 1, 1, 2, 2, 3, 3, 5, 6, 7, 8, 10, 0]);

const MAX_WALKS: usize = 256;
const MAX_SEGMENTS: usize = 256;
/// How many segments a core decodes side by side.
const ABREAST: usize = 4;
/// A model takes some hundreds of bytes to learn, which should not show beside a segment's code.
const MIN_RUNS: usize = 100_000;
/// Beyond this, more segments are made, so that more cores find work.
const MAX_RUNS: usize = 420_000;
/// A block of this size may be all that an archive has, so it gets segments for so many cores.
const LARGE: usize = 24 << 20;
const CORES: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Run {
    pub byte: u8,
    pub len: usize,
}

/// A running mean of buckets, in 16ths. The latest counts for a quarter.
#[derive(Clone, Copy, Default)]
pub struct Mean(u8);

impl Mean {
    #[inline(always)]
    pub fn take_in(&mut self, bucket: usize) {
        self.0 = self.0 - self.0 / 4 + 4 * bucket as u8;
    }

    /// Which of so many `levels`, a power of two, it is in.
    #[inline(always)]
    pub fn level(self, levels: usize) -> usize {
        usize::from(self.0) * levels / 256
    }
}

/// The state with which the runs of one segment are coded.
pub trait RunModel: Sized {
    /// Codes the next run of each of `N` segments, and returns them. For a decoder `runs` mean nothing.
    fn code<const N: usize, C: SymbolCoder>(
        simd: Simd,
        segments: &mut [Coding<Self, C>; N],
        runs: [Run; N],
    ) -> [Run; N];
}

/// A segment that is being encoded or decoded.
pub struct Coding<M, C> {
    pub model: M,
    pub coder: C,
}

/// The runs of `column`, none longer than [`LENGTHS`] can tell.
pub fn runs(mut column: &[u8]) -> impl Iterator<Item = Run> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let reach = &column[..column.len().min(LENGTHS.max())];
            let (&byte, rest) = reach.split_first()?;
            let len = 1 + common_prefix(reach, rest);
            column = &column[len..];
            Some(Run { byte, len })
        },
    )
}

/// Sorts `data`, writes its alphabet and where its walks start, and returns the last column.
pub fn sort(data: &[u8], shape: Shape, out: &mut Vec<u8>) -> Vec<u8> {
    let alphabet = Alphabet::choose(shape, data.len());
    let Sorted { last, starts, walk } = transform::forward(alphabet.places(data), MAX_WALKS);

    alphabet.write(out);
    out.push(walk.ilog2() as u8);
    for row in starts {
        out.put_varint(row.into());
    }
    last
}

/// Cuts the last column into segments with about as many runs each, so that they end together.
pub fn cut(column: &[u8]) -> Vec<&[u8]> {
    let count_runs = |page: &[u8]| {
        let changes = page.iter().zip(&page[1..]).map(|(a, b)| u16::from(a != b));
        1 + usize::from(changes.sum::<u16>())
    };
    let runs_by_page: Vec<usize> = column.chunks(PAGE).map(count_runs).collect();
    let total: usize = runs_by_page.iter().sum();

    let count = if total < ABREAST * MIN_RUNS {
        (total / MIN_RUNS).max(1)
    } else {
        let fewest =
            if column.len() >= LARGE { (CORES * ABREAST).min(total / MIN_RUNS) } else { 0 };
        // The other half is for segments that have too many pages.
        total.div_ceil(MAX_RUNS).clamp(fewest, MAX_SEGMENTS / 2).next_multiple_of(ABREAST)
    };
    let share = total.div_ceil(count);

    let mut segments = Vec::new();
    let mut start = 0;
    let mut runs = 0;
    for (page, page_runs) in runs_by_page.iter().enumerate() {
        let end = column.len().min((page + 1) * PAGE);
        runs += page_runs;
        if runs >= share || end - start == MAX_PAGES * PAGE || end == column.len() {
            segments.push(&column[start..end]);
            start = end;
            runs = 0;
        }
    }
    segments
}

/// Writes each segment's length and code.
pub fn encode<M: RunModel>(
    segments: &[&[u8]],
    new_model: impl Fn() -> M + Sync,
    cores: &Cores,
    out: &mut Vec<u8>,
) {
    let codes = cores.each(segments.to_vec(), |segment| encode_one(segment, new_model()));
    for (segment, code) in segments.iter().zip(codes) {
        out.put_varint(segment.len().div_ceil(PAGE) as u64);
        out.put_bytes(&code);
    }
}

/// The code of one segment.
pub fn encode_one<M: RunModel>(segment: &[u8], model: M) -> Vec<u8> {
    let mut coding = [Coding { model, coder: Encoder::default() }];
    vectorised(
        #[inline(always)]
        |simd| {
            for run in runs(segment) {
                M::code(simd, &mut coding, [run]);
            }
        },
    );

    let [Coding { coder, .. }] = coding;
    coder.finish()
}

/// Where the walks of the inverse transform start, and what the bytes that they find stand for.
pub struct Walks {
    alphabet: Alphabet,
    len: usize,
    /// The row of the suffix at each multiple of `len`.
    rows: Vec<u32>,
}

impl Walks {
    pub fn read(fields: &mut Fields, size: usize) -> Result<Walks> {
        let alphabet = Alphabet::read(fields)?;
        let len = 1usize << fields.below(29, "the length of a walk")?;
        ensure!(size.div_ceil(len) <= MAX_WALKS, "it has too many starts");

        let mut rows = Vec::new();
        for _ in 0..size.div_ceil(len) {
            rows.push(fields.within(1..=size, "a start")? as u32);
        }
        Ok(Walks { alphabet, len, rows })
    }
}

/// A segment that is yet to be decoded.
struct Segment<'a> {
    code: &'a [u8],
    links: &'a mut [Link],
}

/// Decodes the segments in `fields`, and undoes the sorting.
pub fn decode<M: RunModel>(
    walks: Walks,
    fields: Fields,
    size: usize,
    new_model: impl Fn() -> M + Sync,
    cores: &Cores,
) -> Result<Vec<u8>> {
    let mut links = buffer::zeroed::<Link>(size);
    let mut segments = read_segments(fields, &mut links)?;

    let groups = cores.map(segments.chunks_mut(ABREAST).collect(), |group| {
        vectorised(
            #[inline(always)]
            |simd| decode_group(simd, group, &new_model),
        )
    })?;
    let tallies: Vec<Tally> = groups.into_iter().flatten().collect();

    // Each stretch ends where the next starts, and the last at the empty suffix.
    let ends = [&walks.rows[1..], &[0]].concat();
    let column = Column::new(&links, &tallies, walks.rows[0], walks.alphabet.bytes);
    column.unsort(&ends, walks.len, cores)
}

/// What decoding needs for `size` bytes, if a segment's model takes `model_bytes`.
pub fn memory(size: usize, model_bytes: usize) -> u64 {
    (size * size_of::<Link>() + ABREAST * model_bytes + (1 << 20)) as u64
}

fn read_segments<'a>(
    mut fields: Fields<'a>,
    mut links: &'a mut [Link],
) -> Result<Vec<Segment<'a>>> {
    let mut segments = Vec::new();
    while !links.is_empty() {
        ensure!(segments.len() < MAX_SEGMENTS, "it has too many segments");
        let most = links.len().div_ceil(PAGE).min(MAX_PAGES);
        let len = links.len().min(PAGE * fields.within(1..=most, "a segment's length")?);

        let (own, rest) = links.split_at_mut(len);
        segments.push(Segment { code: fields.bytes()?, links: own });
        links = rest;
    }
    fields.finish()?;
    Ok(segments)
}

#[inline(always)]
fn decode_group<M: RunModel>(
    simd: Simd,
    group: &mut [Segment],
    new_model: impl Fn() -> M,
) -> Result<Vec<Tally>> {
    let mut codings = Vec::new();
    let mut fillers = Vec::new();
    for segment in group {
        codings.push(Coding { model: new_model(), coder: Decoder::new(segment.code)? });
        fillers.push(Filler::new(segment.links));
    }

    decode_abreast::<M, ABREAST>(simd, &mut codings, &mut fillers)?;

    let mut tallies = Vec::new();
    for at in 0..codings.len() {
        decode_abreast::<M, 1>(simd, &mut codings[at..], &mut fillers[at..])?;
        codings[at].coder.finish()?;
        tallies.push(fillers[at].finish());
    }
    Ok(tallies)
}

/// Decodes the first `N` segments, if there are so many, until one of them is full.
#[inline(always)]
fn decode_abreast<M: RunModel, const N: usize>(
    simd: Simd,
    codings: &mut [Coding<M, Decoder>],
    fillers: &mut [Filler],
) -> Result<()> {
    let (Some(codings), Some(fillers)) =
        (codings.first_chunk_mut::<N>(), fillers.first_chunk_mut::<N>())
    else {
        return Ok(());
    };

    while !fillers.iter().any(Filler::is_full) {
        let runs = M::code(simd, codings, [Run::default(); N]);
        for (filler, run) in fillers.iter_mut().zip(runs) {
            filler.push_run(run.byte, run.len)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::Codec;
    use crate::codec::tuning::Tuning;
    use crate::testing::{Rng, mutate};

    /// Enough runs for segments to go abreast, and some very long ones.
    fn many_runs(rng: &mut Rng, len: usize) -> Vec<u8> {
        let mut data: Vec<u8> = (0..len).map(|_| rng.u8(..40)).collect();
        data[len / 2..][..20_000].fill(7);
        data
    }

    #[test]
    fn a_block_is_the_same_on_any_number_of_cores() {
        let data = many_runs(&mut Rng::with_seed(1), 2_600_001);
        assert_eq!(cut(&sort(&data, Shape::Binary, &mut Vec::new())).len(), 2 * ABREAST);

        for codec in [Codec::Ranks, Codec::Bwt16] {
            let tuning = Tuning { shape: Shape::Text, ..Tuning::default() };
            let mut body = Vec::new();
            codec.encode(&data, tuning, &mut body);
            let mut shared_out = Vec::new();
            codec.encode_on(&Cores::new(3), &data, tuning, &mut shared_out);
            assert!(shared_out == body, "{codec}");

            for cores in [Cores::none(), Cores::new(3)] {
                assert!(codec.decode(&body, data.len(), &cores).unwrap() == data, "{codec}");
            }
        }
    }

    #[test]
    fn segments_abreast_survive_garbage() {
        let rng = &mut Rng::with_seed(2);
        let data = many_runs(rng, 450_000);
        assert_eq!(cut(&sort(&data, Shape::Binary, &mut Vec::new())).len(), ABREAST);

        for codec in [Codec::Ranks, Codec::Bwt16] {
            let mut body = Vec::new();
            codec.encode(&data, Tuning::default(), &mut body);
            let is_refused =
                |_: &u8| codec.decode(&mutate(rng, &body), data.len(), &Cores::new(2)).is_err();
            assert!((0..20).filter(is_refused).count() > 10, "{codec}");
        }
    }

    #[test]
    fn no_segment_outgrows_the_count_in_a_link() {
        let column = vec![0; MAX_PAGES * PAGE + 1];
        let lens: Vec<usize> = cut(&column).iter().map(|segment| segment.len()).collect();
        assert_eq!(lens, [MAX_PAGES * PAGE, 1]);
    }

    #[test]
    fn a_large_block_has_segments_for_eight_cores() {
        let column: Vec<u8> = (0..LARGE).map(|at| (at / 4) as u8).collect();
        assert_eq!(cut(&column).len(), CORES * ABREAST);
    }

    #[test]
    fn a_long_run_is_coded_as_several() {
        let lens: Vec<usize> = runs(&[5; 2100]).map(|run| run.len).collect();
        assert_eq!(lens, [1537, 563]);
    }
}
