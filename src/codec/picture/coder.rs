//! Sixteen rANS coders in vector lanes, which share one stream of 16-bit words.
//!
//! A rank is coded as a token, under the table of its context, and then as many plain bits as the
//! token leaves open. Ranks below 8 are tokens themselves; above, each doubling has four tokens.
//! The last rank in is the first one out, so the encoder notes them all and codes them backwards.

use super::forecast::Forecast;
use super::predict::Coder;
use super::tables::{CONTEXTS, SLOT_BITS, SLOTS, Slots, TOKENS, Tables};
use super::wavefront::LANES;
use crate::codec::cpu::wide::Wide;
use crate::codec::cpu::{Lanes, Simd, all, vectorised};
use crate::error::ensure;
use crate::{Result, buffer};

/// No state stays below this. An encoder starts here, so a decoder must end here.
const MIN_STATE: u32 = 1 << 16;
const ENTRIES: usize = CONTEXTS * TOKENS;

/// An entry holds the first slot of a token, their count, and the token.
const FIELD_BITS: u32 = SLOT_BITS + 1;
const TOKEN_SHIFT: u32 = 2 * FIELD_BITS;

type Word = [u8; 2];

fn pack(slots: Slots, token: usize) -> u32 {
    (token as u32) << TOKEN_SHIFT | slots.count << FIELD_BITS | slots.start
}

/// The starts and counts in `entries`.
#[inline(always)]
fn unpack(simd: Simd, entries: Wide) -> (Wide, Wide) {
    let mask = Wide::all((1 << FIELD_BITS) - 1);
    let counts = simd.wide_and(simd.wide_shr(entries, Wide::all(FIELD_BITS)), mask);
    (simd.wide_and(entries, mask), counts)
}

/// What an encoder has noted of one channel, step by step.
pub struct Notes {
    steps: Vec<Noted>,
}

#[derive(Clone, Copy)]
struct Noted {
    /// Each context times [`TOKENS`], plus the token.
    entries: Lanes,
    ranks: Lanes,
}

impl Coder for Notes {
    const IS_DECODER: bool = false;

    #[inline(always)]
    fn code(&mut self, simd: Simd, forecast: &Forecast, cells: Lanes) -> Lanes {
        let ranks = simd.and(forecast.ranks(simd, cells), simd.greater(forecast.contexts, all(0)));
        let first = simd.mul(forecast.contexts, all(TOKENS as i16));
        self.steps.push(Noted { entries: simd.add(first, tokens(simd, ranks)), ranks });
        cells
    }
}

#[inline(always)]
fn tokens(simd: Simd, ranks: Lanes) -> Lanes {
    // Halving makes the ranks positive. The top bits of a logarithm are then the token.
    let halves = simd.and(simd.shift(ranks, 1), all(i16::MAX));
    let large = simd.shift(simd.rough_log(simd.max(halves, all(1))), 6);
    simd.select(simd.greater(halves, all(3)), large, ranks)
}

/// How many plain bits follow each token.
#[inline(always)]
fn plain_bits(simd: Simd, tokens: Lanes) -> Lanes {
    simd.sub_unsigned(simd.shift(tokens, 2), all(1))
}

#[inline(always)]
fn low_bits(simd: Simd, values: Wide, bits: Wide) -> Wide {
    simd.wide_sub(values, simd.wide_shl(simd.wide_shr(values, bits), bits))
}

impl Notes {
    pub fn with_capacity(steps: usize) -> Notes {
        Notes { steps: buffer::with_capacity(steps) }
    }

    pub fn tables(&self) -> Tables {
        // In a flat area all lanes count the same token, and would wait for one another.
        let mut counts = vec![[0u32; 2]; ENTRIES];
        let slots = &mut counts[..ENTRIES];
        for noted in &self.steps {
            for (lane, &entry) in noted.entries.0.iter().enumerate() {
                slots[entry as usize % ENTRIES][lane % 2] += 1;
            }
        }
        let counts: Vec<u32> = counts.iter().map(|[even, odd]| even + odd).collect();
        Tables::of_counts(&counts)
    }
}

/// Appends the code of some channels, each with its tables.
pub fn encode(channels: &[(Notes, Tables)], out: &mut Vec<u8>) {
    /// The code is written backwards, in pieces that stay in the cache.
    const PIECE_STEPS: usize = 512;

    let mut states = Wide::all(MIN_STATE);
    let mut room = vec![[0; 2]; (2 * PIECE_STEPS + 1) * LANES];
    let mut pieces = Vec::new();

    for (notes, tables) in channels.iter().rev() {
        let mut slots = Box::new([0; ENTRIES]);
        for context in 0..tables.contexts() {
            for (token, own) in tables.slots(context).into_iter().enumerate() {
                slots[context * TOKENS + token] = pack(own, token);
            }
        }
        for steps in notes.steps.rchunks(PIECE_STEPS) {
            let start = encode_steps(steps, &slots, &mut states, &mut room);
            pieces.push(room[start..].to_vec());
        }
    }

    out.extend(states.0.iter().flat_map(|state| state.to_le_bytes()));
    for piece in pieces.iter().rev() {
        out.extend_from_slice(piece.as_flattened());
    }
}

/// Writes the words of `steps` to the end of `room`, and returns where they start.
fn encode_steps(
    steps: &[Noted],
    slots: &[u32; ENTRIES],
    all_states: &mut Wide,
    room: &mut [Word],
) -> usize {
    vectorised(
        #[inline(always)]
        |simd| {
            let mut states = *all_states;
            let mut start = room.len();

            // These do not depend on the states, and would hold them up.
            let mut entries = vec![Wide::all(0); steps.len()];
            for (found, noted) in entries.iter_mut().zip(steps) {
                for (found, &entry) in found.0.iter_mut().zip(&noted.entries.0) {
                    *found = slots[entry as usize % ENTRIES];
                }
            }

            for (noted, &entries) in steps.iter().zip(&entries).rev() {
                let tokens = simd.and(noted.entries, all(TOKENS as i16 - 1));
                let bits = simd.widen(plain_bits(simd, tokens));
                let top = simd.wide_shr(states, simd.wide_sub(Wide::all(32), bits));
                let has_room = simd.wide_greater(Wide::all(1), top);
                start -= simd.spill(&mut states, has_room, last_words(&mut room[..start]));
                let plain = low_bits(simd, simd.widen(noted.ranks), bits);
                states = simd.wide_add(simd.wide_shl(states, bits), plain);

                let (starts, counts) = unpack(simd, entries);
                let top = simd.wide_shr(states, Wide::all(32 - SLOT_BITS));
                let has_room = simd.wide_greater(counts, top);
                start -= simd.spill(&mut states, has_room, last_words(&mut room[..start]));

                let others = simd.wide_sub(Wide::all(SLOTS), counts);
                let skipped = simd.wide_mul(simd.wide_div(states, counts), others);
                states = simd.wide_add(simd.wide_add(states, starts), skipped);
            }
            *all_states = states;
            start
        },
    )
}

#[inline(always)]
fn last_words(room: &mut [Word]) -> &mut [Word; LANES] {
    room.last_chunk_mut().expect("there is room for two words a lane and step")
}

pub struct Decoder<'a> {
    states: Wide,
    /// The words that have yet to move in, and whether more were wanted than there are.
    words: &'a [Word],
    ran_out: bool,
    /// All ones in the lanes that have met no context without a table.
    found_tables: Wide,
    /// By context and slot: the token that owns it.
    owners: Box<[u8; CONTEXTS << SLOT_BITS]>,
    /// By context and token: its slots, and the token again. A row has room for any byte.
    entries: Box<[[u32; 256]; CONTEXTS]>,
}

impl<'a> Decoder<'a> {
    pub const MEMORY: usize = (CONTEXTS << SLOT_BITS) + CONTEXTS * size_of::<[u32; 256]>();

    pub fn new(code: &'a [u8]) -> Result<Decoder<'a>> {
        let (words, rest) = code.as_chunks();
        ensure!(words.len() >= 2 * LANES && rest.is_empty(), "a code of {} bytes", code.len());

        let states = Wide(std::array::from_fn(|lane| u32::from_le_bytes(code.as_chunks().0[lane])));
        let is_valid = states.0.iter().all(|&state| state >= MIN_STATE);
        ensure!(is_valid, "a code starts with too small a state");
        Ok(Decoder {
            states,
            words: &words[2 * LANES..],
            ran_out: false,
            found_tables: Wide::all(u32::MAX),
            owners: filled(0),
            entries: filled([0; 256]),
        })
    }

    /// Sets the tables for the next channel.
    pub fn set_tables(&mut self, tables: &Tables) {
        for row in self.entries.iter_mut() {
            row[..TOKENS].fill(0);
        }
        for context in 0..tables.contexts() {
            let owners = &mut self.owners[context << SLOT_BITS..];
            for (token, own) in tables.slots(context).into_iter().enumerate() {
                owners[own.start as usize..][..own.count as usize].fill(token as u8);
                self.entries[context][token] = pack(own, token);
            }
        }
    }

    #[inline(always)]
    fn refill(&mut self, simd: Simd) {
        if let Some(words) = self.words.first_chunk() {
            self.words = &self.words[simd.refill(&mut self.states, words)..];
        } else {
            let taken = simd.refill(&mut self.states, &padded(self.words));
            self.ran_out |= taken > self.words.len();
            self.words = self.words.get(taken..).unwrap_or_default();
        }
    }

    /// Fails unless the code is used up exactly.
    pub fn finish(&self) -> Result<()> {
        ensure!(self.found_tables == Wide::all(u32::MAX), "a context has no table");
        let is_used_up =
            self.words.is_empty() && !self.ran_out && self.states == Wide::all(MIN_STATE);
        ensure!(is_used_up, "its code does not end where its data does");
        Ok(())
    }
}

fn filled<T: Clone, const N: usize>(value: T) -> Box<[T; N]> {
    vec![value; N].try_into().unwrap_or_else(|_| unreachable!("the lengths are equal"))
}

#[cold]
fn padded(rest: &[Word]) -> [Word; LANES] {
    std::array::from_fn(|at| rest.get(at).copied().unwrap_or_default())
}

impl Coder for Decoder<'_> {
    const IS_DECODER: bool = true;

    #[inline(always)]
    fn code(&mut self, simd: Simd, forecast: &Forecast, _: Lanes) -> Lanes {
        let slots = simd.wide_and(self.states, Wide::all(SLOTS - 1));
        let firsts = simd.wide_shl(simd.widen(forecast.contexts), Wide::all(SLOT_BITS));
        let (owners, entries) = (&*self.owners, &*self.entries);
        let found = simd.wide_add(firsts, slots).look_up(|place| {
            let place = place as usize % (CONTEXTS << SLOT_BITS);
            entries[place >> SLOT_BITS][usize::from(owners[place])]
        });

        let (starts, counts) = unpack(simd, found);
        self.found_tables =
            simd.wide_and(self.found_tables, simd.wide_greater(counts, Wide::all(0)));
        let kept = simd.wide_mul(simd.wide_shr(self.states, Wide::all(SLOT_BITS)), counts);
        self.states = simd.wide_add(kept, simd.wide_sub(slots, starts));
        self.refill(simd);

        let tokens = simd.narrow(simd.wide_shr(found, Wide::all(TOKEN_SHIFT)));
        let bits = plain_bits(simd, tokens);
        if simd.count(bits) == 0 {
            return forecast.cells(simd, tokens);
        }

        let leading = simd.widen(simd.sub(tokens, simd.mul(bits, all(4))));
        let bits = simd.widen(bits);
        let ranks = simd.wide_add(simd.wide_shl(leading, bits), low_bits(simd, self.states, bits));
        self.states = simd.wide_shr(self.states, bits);
        self.refill(simd);

        forecast.cells(simd, simd.narrow(ranks))
    }
}
