//! DNA as FASTA, FASTQ and SAM files hold it. Runs of bases go to a part of their own, where line
//! ends no longer break their repeats, and the qualities of reads go to another.
//!
//! A sequence may be written from either strand: the other one is it backwards, with A for T and C
//! for G. No codec sees that as a repeat. So each run is turned the way in which its short words,
//! the k-mers, have come before. Runs that are turned one after the other are turned as a whole,
//! which keeps the lines of a chromosome in order.

use std::ops::Range;

use super::filtered::{Filter, Filtered, exactly};
use crate::codec::window::{Window, hash};
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};

/// The indices of the first parts. The codes come last.
pub const TEXT: usize = 0;
pub const BASES: usize = 1;
pub const QUALITIES: usize = 2;

/// Stands in the text for each run. It counts as a base itself, so the data's own go into runs.
const MARK: u8 = 6;
/// No word has so many of these letters in a row.
const MIN_RUN: usize = 32;

/// Each run has a code. This one is for qualities; any other is 1 + 2 x the length + whether the
/// run is turned, where a length of 0 is that of the run before.
const QUALITY_CODE: usize = 0;

/// Chance hardly repeats a k-mer of this length, and a noisy read still has some without an error.
const K: u32 = 20;
/// One k-mer in 2 to this power is noted.
const SAMPLING_BITS: u32 = 4;

static IS_BASE: [bool; 256] = {
    let letters = b"ACGTNacgtn";
    let mut is_base = [false; 256];
    let mut at = 0;
    while at < letters.len() {
        is_base[letters[at] as usize] = true;
        at += 1;
    }
    is_base[MARK as usize] = true;
    is_base
};

static COMPLEMENTS: [u8; 256] = {
    let mut complements = [0; 256];
    let mut byte = 0;
    while byte < complements.len() {
        complements[byte] = match byte as u8 {
            b'A' => b'T',
            b'T' => b'A',
            b'C' => b'G',
            b'G' => b'C',
            b'a' => b't',
            b't' => b'a',
            b'c' => b'g',
            b'g' => b'c',
            other => other,
        };
        byte += 1;
    }
    complements
};

/// The first run of bases from `start` on.
fn find_run(data: &[u8], mut start: usize) -> Option<Range<usize>> {
    let is_base = |byte: &u8| IS_BASE[usize::from(*byte)];
    loop {
        start += data[start..].iter().position(is_base)?;
        let run = start..start + data[start..].iter().take_while(|byte| is_base(byte)).count();
        if run.len() >= MIN_RUN || data[run.clone()].contains(&MARK) {
            return Some(run);
        }
        start = run.end;
    }
}

/// How many bytes of `data` are in runs of bases.
pub fn count_bases(data: &[u8]) -> usize {
    let runs = std::iter::successors(find_run(data, 0), |run| find_run(data, run.end));
    runs.map(|run| run.len()).sum()
}

/// The qualities of the read at `run`: the next field in SAM, and in FASTQ the line after a `+`.
fn find_qualities(data: &[u8], run: &Range<usize>) -> Option<Range<usize>> {
    let after = &data[run.end..];
    let gap = match after {
        [b'\t', ..] => 1,
        [b'\n', b'+', name @ ..] | [b'\r', b'\n', b'+', name @ ..] => {
            let end = name.iter().position(|&byte| byte == b'\n' || byte == MARK)?;
            if name[end] == MARK {
                return None;
            }
            after.len() - name.len() + end + 1
        }
        _ => return None,
    };

    let (end, qualities) = after.get(gap..=gap + run.len())?.split_last()?;
    let is_field = end.is_ascii_whitespace() && qualities.iter().all(u8::is_ascii_graphic);
    let start = run.end + gap;
    if is_field { Some(start..start + run.len()) } else { None }
}

/// Finds out which way runs should be turned.
struct Strands {
    /// For the k-mers that were noted: some bits of their hash, and lowest, which way they stand.
    slots: Vec<u32>,
    slot_bits: u32,
    /// The last bases, two bits each, as they stand and as the other strand has them.
    forward: u64,
    backward: u64,
    /// The k-mers of the current run, each as its slot and what that would hold.
    kmers: Vec<(usize, u32)>,
    is_turned: bool,
}

impl Strands {
    fn new(size: usize) -> Strands {
        let slot_bits = (size >> SAMPLING_BITS).max(2).next_power_of_two().ilog2();
        let slots = buffer::zeroed(1 << slot_bits);
        Strands { slots, slot_bits, forward: 0, backward: 0, kmers: Vec::new(), is_turned: false }
    }

    /// Whether the next run is to be turned. Without a clear vote, it goes as the one before.
    fn should_turn(&mut self, run: &[u8]) -> bool {
        /// A single k-mer may come from a short repeat, which is not worth breaking a sequence for.
        const MIN_LEAD: i32 = 2;

        self.sample_kmers(run);
        let mut lead = 0;
        for &(slot, entry) in &self.kmers {
            match self.slots[slot] ^ entry {
                0 => lead -= 1,
                1 => lead += 1,
                _ => {}
            }
        }
        if i32::abs(lead) >= MIN_LEAD {
            self.is_turned = lead > 0;
        }

        for (slot, entry) in self.kmers.drain(..) {
            self.slots[slot] = entry ^ u32::from(self.is_turned);
        }
        self.is_turned
    }

    /// A k-mer and its turned form count as one, under the lesser of the two.
    fn sample_kmers(&mut self, run: &[u8]) {
        /// Enough for a vote, however long the run is.
        const MAX_BASES: usize = 4 << 20;

        for &base in run.iter().take(MAX_BASES) {
            // In ASCII these bits tell A, C, T and G apart, and the higher one their complements.
            let bits = u64::from(base >> 1 & 3);
            self.forward = (self.forward << 2 | bits) % (1 << (2 * K));
            self.backward = self.backward >> 2 | (bits ^ 2) << (2 * K - 2);

            let kmer = self.forward.min(self.backward);
            if hash(kmer, SAMPLING_BITS) == 0 {
                let slot = hash(kmer, SAMPLING_BITS + self.slot_bits);
                self.kmers.push((slot, (kmer as u32) << 1 | u32::from(kmer == self.forward)));
            }
        }
    }
}

enum Run {
    Bases { len: usize, is_turned: bool },
    Qualities { len: usize },
}

/// The runs that some codes tell.
struct Runs<'a> {
    codes: Fields<'a>,
    len: usize,
}

impl<'a> Runs<'a> {
    fn new(codes: &'a [u8]) -> Runs<'a> {
        Runs { codes: Fields::new(codes), len: 0 }
    }

    fn next(&mut self) -> Result<Run> {
        let code: usize = self.codes.number()?;
        if code == QUALITY_CODE {
            return Ok(Run::Qualities { len: self.len });
        }

        let len = (code - 1) / 2;
        if len > 0 {
            self.len = len;
        }
        Ok(Run::Bases { len: self.len, is_turned: (code - 1) % 2 == 1 })
    }
}

/// Turns the stretches of `bases` that `codes` say are turned. Doing it again undoes it.
fn turn_stretches(bases: &mut [u8], codes: &[u8]) -> Result<()> {
    let turn = |stretch: &mut [u8]| {
        stretch.reverse();
        for base in stretch {
            *base = COMPLEMENTS[usize::from(*base)];
        }
    };

    let mut runs = Runs::new(codes);
    let mut stretch = 0..0;
    while !runs.codes.is_empty() {
        let Run::Bases { len, is_turned } = runs.next()? else { continue };
        ensure!(len <= bases.len() - stretch.end, "a run goes past the end of the bases");

        let end = stretch.end + len;
        if is_turned {
            stretch.end = end;
        } else {
            turn(&mut bases[stretch]);
            stretch = end..end;
        }
    }
    turn(&mut bases[stretch]);
    Ok(())
}

pub fn encode(data: &[u8]) -> Filtered {
    let mut text = Vec::new();
    let mut bases = buffer::with_capacity(data.len());
    let mut qualities = Vec::new();
    let mut codes = Vec::new();

    let mut strands = Strands::new(data.len());
    let mut last_len = 0;
    let mut done = 0;
    while let Some(run) = find_run(data, done) {
        let is_turned = strands.should_turn(&data[run.clone()]);
        let new_len = if run.len() == last_len { 0 } else { run.len() };
        codes.put_varint((1 + 2 * new_len + usize::from(is_turned)) as u64);
        text.extend_from_slice(&data[done..run.start]);
        text.push(MARK);
        bases.extend_from_slice(&data[run.clone()]);
        last_len = run.len();
        done = run.end;

        if run.len() >= MIN_RUN
            && let Some(field) = find_qualities(data, &run)
        {
            codes.put_varint(QUALITY_CODE as u64);
            text.extend_from_slice(&data[done..field.start]);
            text.push(MARK);
            done = field.end;
            qualities.extend_from_slice(&data[field]);
        }
    }
    text.extend_from_slice(&data[done..]);

    turn_stretches(&mut bases, &codes).expect("the codes were made for these bases");
    let parts = vec![text, bases, qualities, codes];
    Filtered { filter: Filter::Sequences, params: Vec::new(), parts }
}

pub fn decode(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>> {
    Fields::new(params).finish()?;
    let [text, mut bases, qualities, codes] = exactly(parts)?;
    turn_stretches(&mut bases, &codes)?;

    let mut bases = Fields::new(&bases);
    let mut qualities = Fields::new(&qualities);
    let mut runs = Runs::new(&codes);
    let mut window = Window::new(size);

    let mut done = 0;
    for mark in memchr::memchr_iter(MARK, &text) {
        window.extend(&text[done..mark])?;
        match runs.next()? {
            Run::Bases { len, .. } => window.extend(bases.take(len)?)?,
            Run::Qualities { len } => window.extend(qualities.take(len)?)?,
        }
        done = mark + 1;
    }
    window.extend(&text[done..])?;

    bases.finish()?;
    qualities.finish()?;
    runs.codes.finish()?;
    Ok(window.finish())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rng, mutate};

    fn random_bases(rng: &mut Rng, len: usize) -> Vec<u8> {
        (0..len).map(|_| b"ACGT"[rng.usize(..4)]).collect()
    }

    fn turned(bases: &[u8]) -> Vec<u8> {
        bases.iter().rev().map(|&base| COMPLEMENTS[usize::from(base)]).collect()
    }

    fn wrapped(bases: &[u8], width: usize) -> Vec<u8> {
        bases.chunks(width).flat_map(|line| [line, b"\n"].concat()).collect()
    }

    #[test]
    fn the_other_strand_becomes_a_repeat_however_it_is_wrapped() {
        let genome = random_bases(&mut Rng::with_seed(1), 42_000);
        let data =
            [wrapped(&genome, 60), b">other\n".to_vec(), wrapped(&turned(&genome), 70)].concat();

        let parts = encode(&data).parts;
        assert!(memchr::memmem::find(&parts[BASES][genome.len()..], &genome[..41_000]).is_some());
        assert!(decode(&[], parts, data.len()).unwrap() == data);
    }

    #[test]
    fn qualities_are_found_in_fastq_and_in_sam() {
        let bases = "ACGT".repeat(10);
        let qualities = "@A+F".repeat(10);
        let fastq = format!("@one\r\n{bases}\r\n+one\r\n{qualities}\r\n");
        let sam = format!("two\t0\t{bases}\t{qualities}\nthree\t0\t{bases}\t*\n");

        let parts = encode((fastq + &sam).as_bytes()).parts;
        let text = b"@one\r\n\x06\r\n+one\r\n\x06\r\ntwo\t0\t\x06\t\x06\nthree\t0\t\x06\t*\n";
        assert_eq!(parts[TEXT], text);
        assert_eq!(parts[QUALITIES], qualities.repeat(2).as_bytes());
    }

    #[test]
    fn any_mixture_of_reads_and_marks_comes_back_and_survives_garbage() {
        for seed in 0..2000 {
            let rng = &mut Rng::with_seed(seed);
            let read = random_bases(rng, 80);
            let other = turned(&read);
            let pieces: [&[u8]; 10] = [
                &read,
                &other,
                &read[..33],
                &[b'F'; 80],
                b"\n",
                b"\n",
                b"\t",
                b"\n+\n",
                b"\n+",
                &[MARK],
            ];
            let data: Vec<u8> =
                (0..rng.usize(..40)).flat_map(|_| pieces[rng.usize(..10)]).copied().collect();

            let mut parts = encode(&data).parts;
            assert_eq!(decode(&[], parts.clone(), data.len()).unwrap(), data, "seed {seed}");

            let part = &mut parts[rng.usize(..4)];
            *part = mutate(rng, part);
            assert!(decode(&[], parts, data.len()).map_or(0, |out| out.len()) <= data.len());
        }
    }
}
