//! Telling the layout of sound from its bytes alone.
//!
//! Read in the right layout, samples lie close to where the two before them point. Read in a wrong one,
//! a byte that is noise lands above one that is not, and the errors grow by orders of magnitude. That
//! leaves a few rivals, which differ in their lowest bytes only, and a real trial decides between them.

use super::pcm::{MAX_SAMPLE_BYTES, Pcm, unused_bits};
use super::{fitted, search};
use crate::codec::entropy::log2;
use crate::codec::layout::Sound;
use crate::codec::sample;

const CHANNELS: [usize; 5] = [1, 2, 4, 6, 8];

const STRETCHES: usize = 8;
const STRETCH_FRAMES: usize = 34;
/// Every size of sample divides this, so stretches that start at its multiples are in step.
const IN_STEP: usize = 12;

/// So many layouts get a trial, on two stretches of this many bytes. Every size of frame divides it.
const RIVALS: usize = 4;
const TRIAL_BYTES: usize = 16 * 288;

/// How some bytes are best read as sound.
#[derive(Clone, Copy)]
pub struct Guess {
    pcm: Pcm,
    /// Where the first whole sample starts.
    pub start: usize,
    /// Roughly the share of their size that second differences take.
    ratio: f64,
}

impl Guess {
    /// The layout of `data`, if it looks like sound.
    pub fn of(data: &[u8]) -> Option<Guess> {
        /// Loud and bright sound comes to about 0.85, and noise to more than 1.
        const MAX_RATIO: f64 = 0.95;

        let mut rivals = Vec::new();
        for pcm in layouts() {
            // In stereo it matters which channel is the first, since often both are nearly the same.
            let starts = if pcm.channels == 2 { pcm.frame_bytes() } else { pcm.sample_bytes };
            for start in 0..starts.min(data.len()) {
                let ratio = ratio(pcm, &data[start..]);
                if ratio < MAX_RATIO {
                    rivals.push(Guess { pcm, start, ratio });
                }
            }
        }
        rivals.sort_by(|a, b| a.ratio.total_cmp(&b.ratio));
        rivals.truncate(RIVALS);

        for guess in &mut rivals {
            guess.pcm.unsigned = is_unsigned(guess.pcm, &data[guess.start..]);
        }
        rivals.into_iter().min_by_key(|guess| trial_size(guess.pcm, &data[guess.start..]))
    }

    pub(super) fn pcm(self) -> Pcm {
        self.pcm
    }

    pub fn sound(self) -> Sound {
        self.pcm.sound()
    }
}

/// The simpler ones first. All are signed, since differences that wrap around are the same either way.
fn layouts() -> Vec<Pcm> {
    let mut layouts = Vec::new();
    for channels in CHANNELS {
        for sample_bytes in 1..=MAX_SAMPLE_BYTES {
            let pcm = Pcm { sample_bytes, big_endian: false, unsigned: false, channels };
            layouts.push(pcm);
            if sample_bytes > 1 {
                layouts.push(Pcm { big_endian: true, ..pcm });
            }
        }
    }
    layouts
}

/// Stretches of [`STRETCH_FRAMES`] from all over `data`.
fn stretches(pcm: Pcm, data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let len = (STRETCH_FRAMES * pcm.frame_bytes()).next_multiple_of(IN_STEP);
    // Short data comes in one piece.
    sample::spread(data, STRETCHES, len, IN_STEP).flat_map(move |piece| piece.chunks_exact(len))
}

fn channel_of(pcm: Pcm, stretch: &[u8], channel: usize) -> [i32; STRETCH_FRAMES] {
    let mut samples = [0; STRETCH_FRAMES];
    pcm.unpack(stretch, channel % pcm.channels, &mut samples);
    samples
}

fn ratio(pcm: Pcm, data: &[u8]) -> f64 {
    let mut bits = 0.0;
    let mut count = 0;
    for stretch in stretches(pcm, data) {
        // Two neighbouring channels stand for all, and they take turns.
        let first = channel_of(pcm, stretch, count);
        let first_bits = bits_per_sample(pcm, &first);
        let mut second_bits = first_bits;
        if pcm.channels > 1 {
            let second = channel_of(pcm, stretch, count + 1);
            let side = std::array::from_fn(|at| second[at].wrapping_sub(first[at]));
            second_bits = bits_per_sample(pcm, &second).min(bits_per_sample(pcm, &side));
        }

        bits += (first_bits + second_bits) / 2.0;
        count += 1;
    }
    if count == 0 { f64::INFINITY } else { bits / (8 * pcm.sample_bytes * count) as f64 }
}

fn bits_per_sample(pcm: Pcm, samples: &[i32; STRETCH_FRAMES]) -> f64 {
    /// An error takes about so many bits more than the logarithm of its mean size.
    const OVERHEAD: f64 = 2.4;
    /// With this added to their mean, errors that are all zero take almost none.
    const LEAST_MEAN: f64 = 0.2;

    let spare_bits = i32::BITS - 8 * pcm.sample_bytes as u32;
    let unused_bits = unused_bits(samples);
    let mut sum = 0;
    for &[first, second, third] in samples.array_windows() {
        let error = third.wrapping_sub(second).wrapping_sub(second.wrapping_sub(first));
        sum += u64::from((error << spare_bits).unsigned_abs() >> spare_bits >> unused_bits);
    }
    log2(sum as f64 / (STRETCH_FRAMES - 2) as f64 + LEAST_MEAN) + OVERHEAD
}

/// Sound swings around the middle of its range. Read with the wrong sign, it clings to both ends.
fn is_unsigned(signed: Pcm, data: &[u8]) -> bool {
    let half_way = 1 << (8 * signed.sample_bytes - 2);
    let samples: Vec<i32> =
        stretches(signed, data).flat_map(|stretch| channel_of(signed, stretch, 0)).collect();
    let far_out = samples.iter().filter(|sample| sample.unsigned_abs() > half_way).count();
    2 * far_out > samples.len()
}

fn trial_size(pcm: Pcm, data: &[u8]) -> usize {
    let sample = sample::gather(data, 2, TRIAL_BYTES, pcm.frame_bytes());
    let (frames, rest) = sample.split_at(sample.len() - sample.len() % pcm.frame_bytes());
    let mut code = Vec::new();
    fitted::encode(pcm, frames, &search::NORMAL, &mut code);
    code.len() + rest.len()
}
