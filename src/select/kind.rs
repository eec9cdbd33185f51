//! Kinds of data. Chunks of one kind share blocks.

use super::{entropy, sample};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Text,
    Binary,
    /// Compressed already, but not so well that nothing is left.
    Dense,
    /// All byte values are equally likely.
    Noise,
}

/// Under this many bytes, noise cannot be told from other data.
const MIN_NOISE: usize = 512;

fn counts(data: &[u8], stretches: usize) -> [u32; 256] {
    let mut counts = [0; 256];
    sample::spread(data, stretches, 256).flatten().for_each(|&byte| counts[usize::from(byte)] += 1);
    counts
}

/// How many bits a byte lie between these counts and those of as much noise, and how many chance
/// alone could put there.
fn distance_from_noise(counts: &[u32; 256]) -> (f64, f64) {
    // A sample of n bytes of noise falls short of 8 bits by 255 / (2 n ln 2), give or take 9%.
    let shortfall = 184.0 / f64::from(counts.iter().sum::<u32>());
    (8.0 - shortfall - entropy::of_counts(counts), 0.45 * shortfall)
}

impl Kind {
    pub fn of(data: &[u8]) -> Kind {
        let glance = counts(data, 4);
        let is_control = |byte: &usize| !b"\t\n\x0c\r\x1b".contains(&(*byte as u8));
        let controls: u32 = (0..32).filter(is_control).map(|byte| glance[byte]).sum();
        if controls * 100 <= glance.iter().sum() {
            return Kind::Text;
        }
        if data.len() < MIN_NOISE || distance_from_noise(&glance).0 > 0.5 {
            return Kind::Binary;
        }
        match distance_from_noise(&counts(data, 32)) {
            (distance, chance) if distance <= chance => Kind::Noise,
            (..0.4, _) => Kind::Dense,
            _ => Kind::Binary,
        }
    }
}
