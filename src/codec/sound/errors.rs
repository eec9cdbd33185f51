//! Coding the errors of a predictor, under the size of those just before them.
//!
//! Two running means follow the errors, one quickly and one slowly. Together they give a scale. An
//! error divided by that scale falls into one of 16 buckets, which is coded with rANS; its place in the
//! bucket is as good as noise, and is stored as plain bits. How likely each bucket is, is counted under
//! the rest of the scale and under whether the errors are rising or falling.
//!
//! Errors go in pairs, which share their context and use a rANS coder each. A processor then works on
//! both at once.

use super::pcm::{unzigzag, zigzag};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::cpu::{Lanes, vectorised};
use crate::codec::rans::{self, Buckets, SLOTS, SYMBOLS, SymbolCoder};

pub const LANES: usize = 2;
/// The errors between two refills of the coders.
const GROUP: usize = 2 * LANES;

static BUCKETS: Buckets = Buckets::new(0, [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 3, 4, 0]);
/// The last bucket has all numbers from its first on.
const ESCAPE: usize = SYMBOLS - 1;
/// A place in it has so many plain bits, and the rest in a gamma code.
const ESCAPE_BITS: u32 = 4;

/// The means have so many bits after the point.
const FRACTION_BITS: u32 = 8;
/// Level 0 stands for a mean of 1 / 2 to this power.
const LOWEST_OCTAVE: u32 = 5;
/// A mean moves one part in 2 to this power towards each pair.
const QUICK_SHIFT: u32 = 2;
const SLOW_SHIFT: u32 = 5;
/// A level is a logarithm of a mean, in so many steps for each doubling.
const STEPS: usize = 4;
/// From this level on, which is a mean of 4, errors are shifted right until their mean is below 8.
const FIRST_SHIFTED: usize = (LOWEST_OCTAVE as usize + 2) * STEPS;
const LEVELS: usize = FIRST_SHIFTED + STEPS;
/// How many levels the scale may lie from that of the slow mean: 4 below, to 3 above.
const TRENDS: usize = 8;

/// What one symbol adds to a count. Counts start at a guess, which needs finer parts.
const SEEN: u32 = 64;
/// That guess is worth so many symbols.
const GUESSED: u32 = 64;
/// Counts are halved when they stand for more symbols than this.
const MEMORY: u32 = 4096;

/// How often each bucket has come in one context.
#[derive(Clone, Copy)]
struct Table {
    ends: Lanes,
    counts: [u32; SYMBOLS],
    /// The pairs to come before the ends are worked out again.
    pairs_left: u32,
}

impl Table {
    /// For numbers that fall off geometrically, with the mean that `level` stands for.
    fn new(level: usize) -> Table {
        let mean = ((STEPS + level % STEPS) << (level / STEPS)) as u32;
        let one = (STEPS << LOWEST_OCTAVE) as u32;

        let mut counts = [0; SYMBOLS];
        let mut left = GUESSED * SEEN;
        for number in 0..BUCKETS.first_of(ESCAPE) {
            let share = left * one / (mean + one);
            counts[BUCKETS.of(number)] += share;
            left -= share;
        }
        counts[ESCAPE] = left;

        let mut table = Table { ends: Lanes::default(), counts, pairs_left: 0 };
        table.share_out();
        table
    }

    /// Shares out the slots by the counts, and lets old symbols fade.
    #[inline(never)]
    fn share_out(&mut self) {
        const SHARED_SLOTS: u64 = SLOTS as u64 - SYMBOLS as u64;

        let total: u32 = self.counts.iter().sum();
        let scale = (SHARED_SLOTS << 32) / u64::from(total);
        let mut below = 0;
        for (symbol, (end, &count)) in self.ends.0.iter_mut().zip(&self.counts).enumerate() {
            below += u64::from(count);
            *end = ((below * scale) >> 32) as i16 + symbol as i16 + 1;
        }
        self.ends.0[ESCAPE] = SLOTS;

        // By then the counts have grown by an eighth.
        self.pairs_left = total / (8 * LANES as u32 * SEEN);
        if total > MEMORY * SEEN {
            self.counts = self.counts.map(|count| count / 2);
        }
    }

    #[inline(always)]
    fn take_in(&mut self, buckets: [usize; LANES]) {
        for bucket in buckets {
            self.counts[bucket % SYMBOLS] += SEEN;
        }
        self.pairs_left -= 1;
        if self.pairs_left == 0 {
            self.share_out();
        }
    }
}

/// The size of the zigzagged errors of late.
#[derive(Clone, Copy, Default)]
struct Means {
    quick: u64,
    slow: u64,
}

/// What the means say of the next pair.
struct Context {
    table: usize,
    shift: u32,
}

impl Means {
    #[inline(always)]
    fn context(self) -> Context {
        let level = level_of((self.quick + self.slow) / 2);
        let shift = level.saturating_sub(FIRST_SHIFTED) / STEPS;
        let trend = (level + TRENDS / 2).saturating_sub(level_of(self.slow)).min(TRENDS - 1);
        Context { table: (level - shift * STEPS) * TRENDS + trend, shift: shift as u32 }
    }

    #[inline(always)]
    fn take_in(&mut self, numbers: [u32; LANES]) {
        let mean = (u64::from(numbers[0]) + u64::from(numbers[1])) << (FRACTION_BITS - 1);
        self.quick = self.quick - (self.quick >> QUICK_SHIFT) + (mean >> QUICK_SHIFT);
        self.slow = self.slow - (self.slow >> SLOW_SHIFT) + (mean >> SLOW_SHIFT);
    }
}

/// 0 for a mean of 0, and [`STEPS`] more for each doubling from 1/32 on.
#[inline(always)]
fn level_of(mean: u64) -> usize {
    const LEAST_BITS: u32 = FRACTION_BITS - LOWEST_OCTAVE;

    let raised = mean + (1 << LEAST_BITS);
    let top = raised.ilog2();
    (top - LEAST_BITS) as usize * STEPS + (raised >> (top - STEPS.ilog2())) as usize % STEPS
}

/// What has been learnt of the errors of a segment.
pub struct Model {
    tables: Box<[Table; LEVELS * TRENDS]>,
}

impl Model {
    pub fn new() -> Model {
        let mut tables = Box::new([Table::new(0); LEVELS * TRENDS]);
        for (level, tables) in tables.chunks_exact_mut(TRENDS).enumerate() {
            tables.fill(Table::new(level));
        }
        Model { tables }
    }

    pub fn encode(
        &mut self,
        errors: &[i32],
        coders: &mut [rans::Encoder; LANES],
        bits: &mut BitWriter,
    ) {
        vectorised(
            #[inline(always)]
            |simd| {
                let (groups, rest) = errors.as_chunks::<GROUP>();
                let mut last = [0; GROUP];
                last[..rest.len()].copy_from_slice(rest);

                let mut means = Means::default();
                for index in 0..errors.len().div_ceil(GROUP) {
                    let group = groups.get(index).unwrap_or(&last);
                    for pair in group.as_chunks::<LANES>().0 {
                        let Context { table, shift } = means.context();
                        let table = &mut self.tables[table];

                        let numbers = pair.map(zigzag);
                        let mut buckets = [0; LANES];
                        for lane in 0..LANES {
                            buckets[lane] = write_place(numbers[lane], shift, bits);
                            coders[lane].symbol(simd, &table.ends, buckets[lane]);
                        }
                        table.take_in(buckets);
                        means.take_in(numbers);
                    }
                }
            },
        );
    }

    pub fn decode(
        &mut self,
        coders: &mut [rans::Decoder; LANES],
        bits: &mut BitReader,
        errors: &mut [i32],
    ) -> Result<()> {
        vectorised(
            #[inline(always)]
            |simd| {
                let count = errors.len().div_ceil(GROUP);
                let (groups, rest) = errors.as_chunks_mut::<GROUP>();
                let mut last = [0; GROUP];

                let mut means = Means::default();
                for index in 0..count {
                    let group = groups.get_mut(index).unwrap_or(&mut last);
                    for pair in group.as_chunks_mut::<LANES>().0 {
                        let Context { table, shift } = means.context();
                        let table = &mut self.tables[table];

                        let mut numbers = [0; LANES];
                        let mut buckets = [0; LANES];
                        for lane in 0..LANES {
                            buckets[lane] = coders[lane].symbol(simd, &table.ends, 0);
                            numbers[lane] = read_place(buckets[lane], shift, bits)?;
                        }
                        table.take_in(buckets);
                        means.take_in(numbers);
                        *pair = numbers.map(unzigzag);
                    }
                    for coder in coders.iter_mut() {
                        coder.refill();
                    }
                }
                rest.copy_from_slice(&last[..rest.len()]);
                Ok(())
            },
        )
    }
}

/// Writes where in its bucket `number` lies, and returns that bucket.
#[inline(always)]
fn write_place(number: u32, shift: u32, bits: &mut BitWriter) -> usize {
    let number = u64::from(number);
    let bucket = BUCKETS.of((number >> shift).min(BUCKETS.first_of(ESCAPE) as u64) as usize);
    let place = number - ((BUCKETS.first_of(bucket) as u64) << shift);
    if bucket == ESCAPE {
        bits.put_gamma((place >> shift >> ESCAPE_BITS) + 1);
        bits.put(place % (1 << (shift + ESCAPE_BITS)), shift + ESCAPE_BITS);
    } else {
        bits.put(place, shift + BUCKETS.bits_of(bucket));
    }
    bucket
}

#[inline(always)]
fn read_place(bucket: usize, shift: u32, bits: &mut BitReader) -> Result<u32> {
    let place = if bucket == ESCAPE {
        (bits.gamma()? - 1) << (shift + ESCAPE_BITS) | bits.get(shift + ESCAPE_BITS)
    } else {
        bits.get(shift + BUCKETS.bits_of(bucket))
    };
    Ok(place.wrapping_add((BUCKETS.first_of(bucket) as u64) << shift) as u32)
}
