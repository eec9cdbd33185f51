//! Channels that use few of the values in their range, as scaled and stretched ones do. A sample then
//! becomes its place among those that occur, and no code is spent on the gaps.

use super::coarse::order;
use super::raster::Raster;
use super::wavefront::Plane;
use crate::codec::entropy::log2;
use crate::codec::layout::Number;
use crate::format::wire::{Fields, Put};
use crate::{Error, Result};

const MAX_WORDS: usize = 1 << 16;

/// The word of each level.
pub struct Palette(Vec<u64>);

impl Palette {
    /// If it gains, turns the narrow words of `plane`, which are `low` and up to `span` more, into levels.
    pub fn of_narrow(plane: &mut Plane, low: i16, span: u16) -> Option<Palette> {
        let rows = plane.front.rows;
        let place = |word: i16| usize::from(word.wrapping_sub(low) as u16);

        let mut occurs = vec![false; usize::from(span) + 1];
        for y in 0..rows {
            for &word in plane.row(y) {
                occurs[place(word)] = true;
            }
        }

        let places: Vec<usize> = (0..occurs.len()).filter(|&place| occurs[place]).collect();
        if places.len() == occurs.len() {
            return None;
        }
        let mut levels = vec![0; occurs.len()];
        for (level, &place) in places.iter().enumerate() {
            levels[place] = level as u16;
        }
        if !gains(plane, &places, |word| levels[place(word)].into()) {
            return None;
        }

        for y in 0..rows {
            for word in plane.row_mut(y) {
                *word = levels[place(*word)] as i16;
            }
        }
        let word = |&place: &usize| u64::from(low.wrapping_add(place as i16) as u16);
        Some(Palette(places.iter().map(word).collect()))
    }

    /// If a channel of wide words has few different ones, and each of them often, fills `plane` with levels.
    pub fn of_wide(
        raster: &Raster,
        number: Number,
        rows: &[u8],
        channel: usize,
        plane: &mut Plane,
    ) -> Option<Palette> {
        /// A word must come this often, on average and not counting runs, to earn its entry.
        const MIN_USES: usize = 6;
        /// So few words are cheap in any case.
        const FEW: usize = 256;

        let front = plane.front;
        let mut seen = Seen::new((front.samples() / MIN_USES).clamp(1, MAX_WORDS));
        let mut changes = 0;
        for y in 0..front.rows {
            let row = plane.row_mut(y);
            for (index, at) in row.iter_mut().zip(raster.starts(channel, y)) {
                *index = seen.index(raster.word(rows, at))? as i16;
            }
            changes += row.windows(2).filter(|pair| pair[0] != pair[1]).count();
        }
        if seen.words.len() > FEW.max(changes / MIN_USES) {
            return None;
        }

        let mut sorted: Vec<usize> = (0..seen.words.len()).collect();
        sorted.sort_unstable_by_key(|&index| {
            order(seen.words[index], 8 * raster.word_bytes as u32, number)
        });
        let mut levels = vec![0; sorted.len()];
        for (level, &index) in sorted.iter().enumerate() {
            levels[index] = level as i16;
        }
        for y in 0..front.rows {
            for index in plane.row_mut(y) {
                *index = levels[usize::from(*index as u16)];
            }
        }
        Some(Palette(sorted.iter().map(|&index| seen.words[index]).collect()))
    }

    pub fn last_level(&self) -> u16 {
        (self.0.len() - 1) as u16
    }

    #[inline(always)]
    pub fn word(&self, level: u16) -> Result<u64> {
        let word = self.0.get(usize::from(level)).copied();
        word.ok_or_else(|| Error::damaged("a sample is outside its palette"))
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_varint(self.0.len() as u64);
        let mut before = 0;
        for &word in &self.0 {
            out.put_signed(word.wrapping_sub(before) as i64);
            before = word;
        }
    }

    pub fn read(fields: &mut Fields) -> Result<Palette> {
        let mut words = Vec::new();
        let mut word = 0u64;
        for _ in 0..fields.within(1..=MAX_WORDS, "the size of a palette")? {
            word = word.wrapping_add_signed(fields.signed()?);
            words.push(word);
        }
        Ok(Palette(words))
    }
}

/// Whether closing the gaps between `places` saves more than a palette costs, and enough to make up
/// for bending the scale. A sample saves the logarithm of the gap around it, unless it is in a run.
fn gains(plane: &Plane, places: &[usize], level_of: impl Fn(i16) -> usize) -> bool {
    const LOOKED_AT: usize = 1024;
    const MIN_BITS_SAVED: f64 = 0.12;
    const BITS_PER_ENTRY: f64 = 3.0;

    let front = plane.front;
    let mut saved = 0.0;
    let mut changes = 0;
    let looked_at = (0..front.samples()).step_by((front.samples() / LOOKED_AT) | 1);
    let share = front.samples() as f64 / looked_at.len() as f64;

    for at in looked_at {
        let row = plane.row(at / front.width);
        let x = at % front.width;
        if x > 0 && row[x] != row[x - 1] {
            let level = level_of(row[x]);
            let below = level.saturating_sub(1);
            let above = (level + 1).min(places.len() - 1);
            saved += log2((places[above] - places[below]) as f64 / (above - below) as f64);
            changes += 1;
        }
    }

    let each = saved / f64::from(changes.max(1));
    each > MIN_BITS_SAVED && saved * share > places.len() as f64 * (2.0 * each + BITS_PER_ENTRY)
}

/// Numbers words in the order in which they first come.
struct Seen {
    words: Vec<u64>,
    /// A hash table of indexes plus one.
    slots: Vec<u32>,
    limit: usize,
}

impl Seen {
    fn new(limit: usize) -> Seen {
        Seen { words: Vec::new(), slots: vec![0; 4 * limit.next_power_of_two()], limit }
    }

    /// `None` once there are too many words, or they collide as if on purpose.
    #[inline(always)]
    fn index(&mut self, word: u64) -> Option<u32> {
        const MAX_PROBES: usize = 64;
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

        let mask = self.slots.len() - 1;
        let home = (word.wrapping_mul(GOLDEN_RATIO) >> (mask as u64).leading_zeros()) as usize;
        for probe in 0..MAX_PROBES {
            let slot = &mut self.slots[(home + probe) & mask];
            if *slot == 0 {
                if self.words.len() == self.limit {
                    return None;
                }
                self.words.push(word);
                *slot = self.words.len() as u32;
            }
            if self.words[*slot as usize - 1] == word {
                return Some(*slot - 1);
            }
        }
        None
    }
}
