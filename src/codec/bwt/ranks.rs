//! The codec `ranks`: the classic chain of move-to-front, zero runs and a static entropy coder.
//!
//! A list holds all bytes, the most recent first. A byte is coded as its rank in that list, and then
//! moves to the front. The rest of its run would be ranks of zero, so the run's length is coded in
//! their place. Both numbers go by their buckets, under tables that are counted over the whole block
//! and stored in it. Which table applies depends on how large the last ranks and lengths were.
//!
//! Nothing is learnt while decoding, which makes this the fastest of the block-sorting codecs.

use super::segments::{self, Coding, LENGTHS, Mean, Run, RunModel, Walks};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::{Lanes, Simd, all};
use crate::codec::rans::{Buckets, SLOTS, SYMBOLS, SymbolCoder};
use crate::codec::tuning::Tuning;
use crate::cores::Cores;
use crate::error::ensure;
use crate::format::wire::Fields;

static RANKS: Buckets = Buckets::new(0, [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 5, 6, 7]);

/// The tables for ranks come first, then those for lengths.
const RANK_TABLES: usize = 16 * 4;
const TABLES: usize = RANK_TABLES + 16 * 4;
/// A table stores the square root of each count, which is as exact as chance allows. Counts are
/// scaled down until no root is larger than this.
const MAX_ROOT: u64 = 255;

type Counts = [u32; SYMBOLS];
type Roots = [u64; SYMBOLS];

/// All bytes, the most recent first.
struct Recency([u8; 256]);

impl Recency {
    /// So many ranks are moved as one number, and most ranks are among them.
    const FRONT: usize = size_of::<u128>();

    #[inline(always)]
    fn rank_of(&self, byte: u8) -> usize {
        self.0.iter().position(|&other| other == byte).expect("the list has every byte")
    }

    /// Moves the byte of this rank to the front, and returns it.
    #[inline(always)]
    fn promote(&mut self, rank: u8) -> u8 {
        let rank = usize::from(rank);
        let byte = self.0[rank];

        if rank < Self::FRONT {
            let front = &mut self.0.as_chunks_mut().0[0];
            let old = u128::from_le_bytes(*front);
            let unmoved = !0xff << (8 * rank);
            *front = ((old << 8 | u128::from(byte)) & !unmoved | old & unmoved).to_le_bytes();
        } else {
            self.0.copy_within(..rank, 1);
            self.0[0] = byte;
        }
        byte
    }
}

/// What picks the tables for the next run.
struct History {
    recency: Recency,
    ranks: Mean,
    last_length: usize,
    /// For each byte, how long its runs have been.
    lengths: [Mean; 256],
}

impl History {
    fn new() -> History {
        History {
            recency: Recency(std::array::from_fn(|byte| byte as u8)),
            ranks: Mean::default(),
            last_length: 0,
            lengths: [Mean::default(); 256],
        }
    }

    #[inline(always)]
    fn rank_table(&self) -> usize {
        4 * self.ranks.level(16) + self.last_length.min(3)
    }

    #[inline(always)]
    fn length_table(&self, byte: u8) -> usize {
        let own = self.lengths[usize::from(byte)].level(32).min(15);
        RANK_TABLES + 4 * own + self.ranks.level(8).min(3)
    }

    /// Takes in the bucket of a run's length.
    #[inline(always)]
    fn end_run(&mut self, byte: u8, length: usize) {
        self.last_length = length;
        self.lengths[usize::from(byte)].take_in(length);
    }
}

struct Model<'a> {
    /// The ends of each table's symbols.
    tables: &'a [Lanes; TABLES],
    history: History,
}

impl RunModel for Model<'_> {
    #[inline(always)]
    fn code<const N: usize, C: SymbolCoder>(
        simd: Simd,
        segments: &mut [Coding<Self, C>; N],
        mut runs: [Run; N],
    ) -> [Run; N] {
        for (Coding { model, coder }, run) in segments.iter_mut().zip(&mut runs) {
            let rank = if C::IS_ENCODER { model.history.recency.rank_of(run.byte) } else { 0 };
            let table = &model.tables[model.history.rank_table()];
            let bucket = coder.symbol(simd, table, RANKS.of(rank));
            let rank = RANKS.code_within(coder, bucket, rank);
            coder.refill();

            run.byte = model.history.recency.promote(rank as u8);
            model.history.ranks.take_in(bucket);
        }

        for (Coding { model, coder }, run) in segments.iter_mut().zip(&mut runs) {
            let table = &model.tables[model.history.length_table(run.byte)];
            let bucket = coder.symbol(simd, table, LENGTHS.of(run.len));
            run.len = LENGTHS.code_within(coder, bucket, run.len);
            coder.refill();

            model.history.end_run(run.byte, bucket);
        }
        runs
    }
}

/// How often each table is asked for each symbol.
fn count(segments: &[&[u8]]) -> [Counts; TABLES] {
    let mut counts = [[0; SYMBOLS]; TABLES];
    for segment in segments {
        let mut history = History::new();
        for Run { byte, len } in segments::runs(segment) {
            let rank = history.recency.rank_of(byte);
            counts[history.rank_table()][RANKS.of(rank)] += 1;
            history.recency.promote(rank as u8);
            history.ranks.take_in(RANKS.of(rank));

            counts[history.length_table(byte)][LENGTHS.of(len)] += 1;
            history.end_run(byte, LENGTHS.of(len));
        }
    }
    counts
}

fn roots_of(counts: Counts) -> Roots {
    let most = u64::from(counts.into_iter().fold(0, u32::max));
    let divisor = most.div_ceil(MAX_ROOT * MAX_ROOT).max(1);
    counts.map(|count| u64::from(count).div_ceil(divisor).isqrt())
}

/// Each symbol gets one slot, and the others are shared out by the squares of `roots`.
fn ends_of(roots: &Roots) -> Lanes {
    let shared = SLOTS as u64 - SYMBOLS as u64;
    let total: u64 = roots.iter().map(|root| root * root).sum();

    let mut ends = all(SLOTS);
    let mut sum = 0;
    for (symbol, root) in roots[..SYMBOLS - 1].iter().enumerate() {
        sum += root * root;
        ends.0[symbol] = (sum * shared / total.max(1)) as i16 + symbol as i16 + 1;
    }
    ends
}

fn write_tables(tables: &[Roots; TABLES], out: &mut Vec<u8>) {
    let mut bits = BitWriter::new(out);
    for roots in tables {
        let is_used = roots.iter().any(|&root| root > 0);
        bits.put(is_used.into(), 1);
        if is_used {
            for root in roots {
                bits.put_gamma(root + 1);
            }
        }
    }
    bits.finish();
}

fn read_tables(bits: &mut BitReader) -> Result<[Roots; TABLES]> {
    let mut tables = [[0; SYMBOLS]; TABLES];
    for roots in &mut tables {
        if bits.get(1) == 1 {
            for root in roots {
                *root = bits.gamma()? - 1;
                ensure!(*root <= MAX_ROOT, "a weight is too large");
            }
        }
    }
    Ok(tables)
}

pub fn encode(data: &[u8], tuning: Tuning, cores: &Cores, out: &mut Vec<u8>) {
    let column = segments::sort(data, tuning.shape, out);
    let segments = segments::cut(&column);

    let roots = count(&segments).map(roots_of);
    write_tables(&roots, out);

    let tables = &roots.each_ref().map(ends_of);
    segments::encode(&segments, || Model { tables, history: History::new() }, cores, out);
}

pub fn decode(body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let walks = Walks::read(&mut fields, size)?;

    let mut bits = BitReader::new(fields.rest());
    let tables = &read_tables(&mut bits)?.each_ref().map(ends_of);

    let new_model = || Model { tables, history: History::new() };
    segments::decode(walks, Fields::new(bits.rest()?), size, new_model, cores)
}

pub fn memory(_body: &[u8], size: usize) -> Result<u64> {
    Ok(segments::memory(size, 0))
}
