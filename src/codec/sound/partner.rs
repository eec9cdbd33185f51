//! Finding the earlier channel that tells most about another. With more than two, it need not be the one
//! just before: the rear left follows the front left.

use super::pcm::Pcm;
use crate::codec::sample;

/// So many channels back are looked at.
const REACH: usize = 8;
const STRETCHES: usize = 16;
const STRETCH_FRAMES: usize = 64;

/// The partner for `channel`, which must not be the first.
pub fn choose(pcm: Pcm, frames: &[u8], channel: usize) -> usize {
    let mut best = channel - 1;
    if best == 0 {
        return best;
    }

    let own = steps(pcm, frames, channel);
    let mut most = 0.0;
    for partner in (channel.saturating_sub(REACH)..channel).rev() {
        let steps = steps(pcm, frames, partner);
        let shared = dot(&own, &steps);
        let explained = shared * shared / (dot(&steps, &steps) + 1.0);
        if explained > most {
            best = partner;
            most = explained;
        }
    }
    best
}

/// The differences between samples, in a few stretches of one channel.
fn steps(pcm: Pcm, frames: &[u8], channel: usize) -> Vec<f64> {
    let frame_bytes = pcm.frame_bytes();
    let mut steps = Vec::new();
    for stretch in sample::spread(frames, STRETCHES, STRETCH_FRAMES * frame_bytes, frame_bytes) {
        let mut samples = vec![0; stretch.len() / frame_bytes];
        pcm.unpack(stretch, channel, &mut samples);
        steps.extend(samples.array_windows().map(|&[a, b]| f64::from(b) - f64::from(a)));
    }
    steps
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
