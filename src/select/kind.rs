//! Kinds of data, told from a glance at each chunk. Chunks of one kind share blocks.

use super::estimate::parsed_bits;
use super::{grid, sample};
use crate::codec::Shape;
use crate::codec::huffman::histogram;
use crate::entropy;
use crate::filter::{arm64, columns};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Text,
    /// Lines of `columns` fields.
    Table {
        delimiter: u8,
        columns: u8,
    },
    Binary,
    X86,
    Arm64,
    /// Records or samples of so many bytes.
    Records(u8),
    /// An image with so many bytes in a pixel, and pixels in a row.
    #[cfg_attr(not(feature = "recompress"), expect(dead_code))]
    Pixels {
        stride: u8,
        row: u32,
    },
    /// Skewed, but with no use for context: digits, hex, base64.
    Memoryless,
    /// Compressed already, but not so well that nothing is left.
    Dense,
    /// All byte values are equally likely.
    Noise,
}

/// Under this many bytes, noise cannot be told from other data.
const MIN_NOISE: usize = 512;
/// Under this many, a filter gains less than sharing a block with other files does.
const MIN_STRUCTURED: usize = 16 << 10;

const SMALL_FILE: usize = 128 << 10;

fn counts(data: &[u8], stretches: usize) -> [u32; 256] {
    let mut counts = [0; 256];
    for stretch in sample::spread(data, stretches, 256, 1) {
        stretch.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    }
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
    /// Only if `closely` does it look for the kinds that have filters.
    pub fn of(data: &[u8], closely: bool) -> Kind {
        let (glance, closely) = (counts(data, 4), closely && data.len() >= MIN_STRUCTURED);
        let is_control = |byte: &usize| !b"\t\n\x0c\r\x1b".contains(&(*byte as u8));
        let controls: u32 = (0..32).filter(is_control).map(|byte| glance[byte]).sum();
        if controls * 100 <= glance.iter().sum()
            && (glance[..128].iter().sum::<u32>() * 4 > glance.iter().sum::<u32>() * 3
                || glance[32] + glance[10] > 8)
        {
            return closely
                .then(|| table(data).or_else(|| memoryless(data, &glance)))
                .flatten()
                .unwrap_or(Kind::Text);
        }
        let is_dense = data.len() >= MIN_NOISE && distance_from_noise(&glance).0 <= 0.5;
        let plain = match is_dense.then(|| distance_from_noise(&counts(data, 32))) {
            Some((distance, chance)) if distance <= chance => Kind::Noise,
            Some((..0.4, _)) => Kind::Dense,
            _ => Kind::Binary,
        };
        let structured =
            || code(data).or_else(|| grid::stride(data).map(|stride| Kind::Records(stride as u8)));
        closely.then(structured).flatten().unwrap_or(plain)
    }

    /// Data of this kind keeps its place modulo this many bytes when it goes into a block.
    pub fn alignment(self) -> usize {
        match self {
            Kind::Records(stride) | Kind::Pixels { stride, .. } => stride.into(),
            Kind::Arm64 => 4,
            _ => 1,
        }
    }

    /// Whether its filter or model is fitted to one file, so that a large one wants its own blocks.
    pub fn is_particular(self) -> bool {
        matches!(
            self,
            Kind::Records(_) | Kind::Pixels { .. } | Kind::Table { .. } | Kind::Memoryless
        )
    }

    /// The shortest stretch that is worth taking for this kind.
    fn least_size(self) -> usize {
        if matches!(self, Kind::Table { .. }) { 256 << 10 } else { 32 << 10 }
    }

    /// The kind of a block that was filled as this kind. Small binary files go in with text.
    pub fn of_block(self, data: &[u8]) -> Kind {
        let glances = || sample::spread(data, 32, 1 << 10, 1);
        let is_mostly_binary = || {
            2 * glances().filter(|glance| Kind::of(glance, false) != Kind::Text).count()
                > glances().count()
        };
        if self == Kind::Text && is_mostly_binary() { Kind::Binary } else { self }
    }

    /// The model for it as it is, without a filter.
    pub fn shape(self) -> Shape {
        match self {
            Kind::Text | Kind::Memoryless => Shape::Text,
            Kind::Table { delimiter, columns } => Shape::Table { delimiter, columns },
            Kind::Records(stride) => {
                Shape::Records { stride: stride.into(), row: 2 * usize::from(stride) }
            }
            Kind::Pixels { stride, row } => {
                Shape::Records { stride: stride.into(), row: usize::from(stride) * row as usize }
            }
            Kind::Binary | Kind::X86 | Kind::Arm64 | Kind::Dense | Kind::Noise => Shape::Binary,
        }
    }

    /// The kind that it falls back to where there is too little of it for a filter.
    pub fn plain(self) -> Kind {
        match self {
            Kind::Table { .. } | Kind::Memoryless => Kind::Text,
            Kind::Records(_) | Kind::Pixels { .. } => Kind::Binary,
            kind => kind,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Kind::Text => "text",
            Kind::Table { .. } => "table",
            Kind::Binary => "binary",
            Kind::X86 => "x86",
            Kind::Arm64 => "arm64",
            Kind::Records(_) | Kind::Pixels { .. } => "records",
            Kind::Memoryless => "digits",
            Kind::Dense => "compressed",
            Kind::Noise => "noise",
        }
    }
}

/// Machine code, by how thick its commonest instructions lie.
fn code(data: &[u8]) -> Option<Kind> {
    let sample = sample::gather(data, 8, 512, 4);
    let is_x86 = |bytes: &&[u8; 5]| {
        matches!(
            bytes,
            [0x48 | 0x49 | 0x4c, 0x83 | 0x85 | 0x89 | 0x8b | 0x8d, ..]
                | [0xe8 | 0xe9, _, _, _, 0 | 0xff]
                | [0x0f, 0x80..0x90, _, _, 0 | 0xff]
                | [0x66 | 0xf2 | 0xf3, 0x0f, ..]
                | [0xc5, 0xf8..=0xfd, ..]
        )
    };
    if sample.array_windows().filter(is_x86).count() > sample.len() / 40 {
        return Some(Kind::X86);
    }
    let varied = |skip: usize| {
        sample
            .iter()
            .skip(skip + 3)
            .step_by(4)
            .fold(0u64, |seen, top| seen | 1 << (top >> 2))
            .count_ones()
            > 12
    };
    (0..4)
        .any(|skip| arm64::likeness(&sample, skip) > sample.len() / 4 / 2 && varied(skip))
        .then_some(Kind::Arm64)
}

/// Text that is about evenly spread over its alphabet, and does not repeat itself.
fn memoryless(data: &[u8], counts: &[u32; 256]) -> Option<Kind> {
    let is_even = entropy::of_counts(counts)
        > entropy::log2(counts.iter().filter(|&&count| count > 0).count() as f64) - 0.3;
    let repeats = || {
        let sample = sample::gather(data, 2, 2 << 10, 1);
        parsed_bits(&sample) < 0.98 * entropy::total_bits(&histogram(&sample))
    };
    (is_even && !repeats()).then_some(Kind::Memoryless)
}

/// A table, if nearly all of some lines from the middle have the same number of fields.
fn table(data: &[u8]) -> Option<Kind> {
    const LINES: usize = 16;
    let lines: Vec<&[u8]> =
        data[data.len() / 2..].split_inclusive(|&byte| byte == b'\n').skip(1).take(LINES).collect();
    let fields = |mut line: &[u8], delimiter| {
        std::iter::from_fn(|| {
            line.split_off(..columns::first_field(line, delimiter).len())
                .filter(|field| !field.is_empty())
        })
        .count()
    };
    b",\t;|".iter().filter(|_| lines.len() == LINES).find_map(|&delimiter| {
        let mut counts: Vec<usize> = lines.iter().map(|line| fields(line, delimiter)).collect();
        counts.sort_unstable();
        let is_code =
            lines.iter().filter(|line| line.starts_with(b"\t") || line.starts_with(b"  ")).count()
                > LINES / 2;
        let is_even =
            counts[2] == counts[LINES - 2] && (3..=columns::MAX_COLUMNS).contains(&counts[2]);
        (is_even && !is_code).then_some(Kind::Table { delimiter, columns: counts[2] as u8 })
    })
}

/// Evens out the kinds of a file's consecutive chunks, which are `size` bytes together. A filter
/// needs a long stretch to pay, and a chunk unlike those around it more often looks different than is.
pub fn smooth(kinds: &mut [Kind], size: usize) {
    /// The chunks that are evened out together: about a megabyte.
    const WINDOW: usize = 24;
    let windows = (kinds.len() / WINDOW).max(1);
    let len = kinds.len().div_ceil(windows).max(1);
    kinds.chunks_mut(len).for_each(|kinds| smooth_window(kinds, size));
}

fn smooth_window(kinds: &mut [Kind], size: usize) {
    let count = |kind: &Kind| kinds.iter().filter(|&other| other == kind).count();
    let leader = kinds.iter().copied().filter(|kind| kind.is_particular()).max_by_key(count);
    let leader =
        leader.filter(|kind| 5 * count(kind) >= 2 * kinds.len() && size >= kind.least_size());
    for kind in &mut *kinds {
        *kind = leader
            .filter(|leader| leader.plain() == kind.plain() || *kind == Kind::Dense)
            .unwrap_or(kind.plain());
    }
    for at in 2..kinds.len() {
        let is_spent = |kind| matches!(kind, Kind::Dense | Kind::Noise);
        if kinds[at] == kinds[at - 2] && is_spent(kinds[at]) == is_spent(kinds[at - 1]) {
            kinds[at - 1] = kinds[at];
        }
    }
    // A small file is most like its neighbours, whether or not they are text.
    if size < SMALL_FILE {
        kinds.iter_mut().filter(|kind| **kind == Kind::Binary).for_each(|kind| *kind = Kind::Text);
    }
}
