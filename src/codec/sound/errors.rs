//! Coding the errors of a predictor, under the size of those just before them.
//!
//! Two running means follow the errors, one quickly and one slowly. Together they give a scale. An
//! error divided by that scale falls into one of 16 buckets, which is coded with rANS; its place in the
//! bucket is as good as noise, and is stored as plain bits. How likely each bucket is, is counted under
//! the rest of the scale and under whether the errors are rising or falling.
//!
//! Errors go in groups of four, which share their context and take turns at two rANS coders. A processor
//! then works on several at once.

use super::pcm::{unzigzag, zigzag};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter, MAX_BITS};
use crate::codec::cpu::{Lanes, Simd, vectorised};
use crate::codec::rans::{self, Buckets, SLOTS, SYMBOLS, SymbolCoder};

pub const LANES: usize = 2;
/// The errors that share a context, and lie between two refills of the coders.
const GROUP: usize = 2 * LANES;

static BUCKETS: Buckets = Buckets::new(0, [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 3, 4, 4]);
/// The last bucket has all numbers from its first on. A gamma code counts what its bits cannot.
const ESCAPE: usize = SYMBOLS - 1;
const FIRST_ESCAPED: u32 = BUCKETS.first_of(ESCAPE) as u32;

/// The means have so many bits after the point.
const FRACTION_BITS: u32 = 8;
/// Level 0 stands for a mean of 1 / 2 to this power.
const LOWEST_OCTAVE: u32 = 5;
/// A mean moves one part in 2 to this power towards each group.
const QUICK_SHIFT: u32 = 1;
const SLOW_SHIFT: u32 = 4;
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
    /// The groups to come before the ends are worked out again.
    groups_left: u32,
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

        let mut table = Table { ends: Lanes::default(), counts, groups_left: 0 };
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
        self.groups_left = total / (8 * GROUP as u32 * SEEN);
        if total > MEMORY * SEEN {
            self.counts = self.counts.map(|count| count / 2);
        }
    }

    #[inline(always)]
    fn take_in(&mut self, buckets: [usize; GROUP]) {
        for bucket in buckets {
            self.counts[bucket % SYMBOLS] += SEEN;
        }
        self.groups_left -= 1;
        if self.groups_left == 0 {
            self.share_out();
        }
    }
}

/// The size of the zigzagged errors of late.
#[derive(Clone, Copy, Default)]
struct Means {
    quick: u64,
    slow: u64,
    /// That of the last group. It joins the others a group late, so that a decoder need not wait for it.
    waiting: u64,
}

/// What the means say of the next group.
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
    fn take_in(&mut self, numbers: [u32; GROUP]) {
        let sum: u64 = numbers.into_iter().map(u64::from).sum();
        let mean = std::mem::replace(&mut self.waiting, (sum << FRACTION_BITS) / GROUP as u64);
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
        let (groups, rest) = errors.as_chunks::<GROUP>();
        let mut last = [0; GROUP];
        last[..rest.len()].copy_from_slice(rest);

        vectorised(
            #[inline(always)]
            |_| {
                let mut means = Means::default();
                for index in 0..errors.len().div_ceil(GROUP) {
                    let group = groups.get(index).unwrap_or(&last);
                    self.encode_group(*group, &mut means, coders, bits);
                }
            },
        );
    }

    #[inline(always)]
    fn encode_group(
        &mut self,
        errors: [i32; GROUP],
        means: &mut Means,
        coders: &mut [rans::Encoder; LANES],
        bits: &mut BitWriter,
    ) {
        let Context { table, shift } = means.context();
        let table = &mut self.tables[table];

        let numbers = errors.map(zigzag);
        let buckets =
            numbers.map(|number| BUCKETS.of((number >> shift).min(FIRST_ESCAPED) as usize));
        for at in 0..GROUP {
            coders[at % LANES].stored_symbol(&table.ends, buckets[at]);
        }

        if fits_one_word(buckets, shift) {
            let mut places = 0;
            let mut count = 0;
            for at in 0..GROUP {
                let width = shift + BUCKETS.bits_of(buckets[at]);
                places = places << width | (u64::from(numbers[at]) - first_of(buckets[at], shift));
                count += width;
            }
            bits.put(places, count);
        } else {
            for at in 0..GROUP {
                write_place(
                    u64::from(numbers[at]) - first_of(buckets[at], shift),
                    buckets[at],
                    shift,
                    bits,
                );
            }
        }

        table.take_in(buckets);
        means.take_in(numbers);
    }

    pub fn decode(
        &mut self,
        coders: &mut [rans::Decoder; LANES],
        bits: &mut BitReader,
        errors: &mut [i32],
    ) -> Result<()> {
        let count = errors.len().div_ceil(GROUP);
        let (groups, rest) = errors.as_chunks_mut::<GROUP>();
        let mut last = [0; GROUP];

        vectorised(
            #[inline(always)]
            |simd| -> Result<()> {
                let mut means = Means::default();
                for index in 0..count {
                    let group = groups.get_mut(index).unwrap_or(&mut last);
                    *group = self.decode_group(simd, &mut means, coders, bits)?;
                }
                Ok(())
            },
        )?;
        rest.copy_from_slice(&last[..rest.len()]);
        Ok(())
    }

    #[inline(always)]
    fn decode_group(
        &mut self,
        simd: Simd,
        means: &mut Means,
        coders: &mut [rans::Decoder; LANES],
        bits: &mut BitReader,
    ) -> Result<[i32; GROUP]> {
        let Context { table, shift } = means.context();
        let table = &mut self.tables[table];

        let mut buckets = [0; GROUP];
        for at in 0..GROUP {
            buckets[at] = coders[at % LANES].stored_symbol(simd, &table.ends);
        }
        for coder in coders {
            coder.refill();
        }

        let mut numbers = [0; GROUP];
        if fits_one_word(buckets, shift) {
            let mut places = bits.peek();
            for at in 0..GROUP {
                let width = shift + BUCKETS.bits_of(buckets[at]);
                numbers[at] = (first_of(buckets[at], shift) + (places >> 1 >> (63 - width))) as u32;
                places <<= width;
                bits.skip(width);
            }
        } else {
            for at in 0..GROUP {
                let place = read_place(buckets[at], shift, bits)?;
                numbers[at] = first_of(buckets[at], shift).wrapping_add(place) as u32;
            }
        }

        table.take_in(buckets);
        means.take_in(numbers);
        Ok(numbers.map(unzigzag))
    }
}

/// Whether the places of a group can be written and read at once, as they nearly always can.
#[inline(always)]
fn fits_one_word(buckets: [usize; GROUP], shift: u32) -> bool {
    let widest = shift + BUCKETS.bits_of(ESCAPE - 1);
    widest <= MAX_BITS / GROUP as u32 && buckets.into_iter().fold(0, usize::max) < ESCAPE
}

#[inline(always)]
fn first_of(bucket: usize, shift: u32) -> u64 {
    (BUCKETS.first_of(bucket) as u64) << shift
}

#[inline(always)]
fn write_place(place: u64, bucket: usize, shift: u32, bits: &mut BitWriter) {
    let width = shift + BUCKETS.bits_of(bucket);
    if bucket == ESCAPE {
        bits.put_gamma((place >> width) + 1);
    }
    bits.put(place % (1 << width), width);
}

#[inline(always)]
fn read_place(bucket: usize, shift: u32, bits: &mut BitReader) -> Result<u64> {
    let width = shift + BUCKETS.bits_of(bucket);
    let high = if bucket == ESCAPE { bits.gamma()? - 1 } else { 0 };
    Ok(high << width | bits.get(width))
}
