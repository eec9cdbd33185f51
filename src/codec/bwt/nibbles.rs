//! The codec `bwt16`: each run is three symbols out of 16, under adaptive models.
//!
//! They are the high and the low nibble of its byte, and the bucket of its length. A nibble is
//! predicted by a row that learns fast and so knows the bytes of late, by one that also forgets fast
//! and so knows the last dozen, and by the bytes of the last two runs. A length is predicted by the
//! lengths of late, by its byte, and by that byte's mean length.

use super::segments::{self, Coding, LENGTHS, Mean, Run, RunModel, Walks};
use crate::Result;
use crate::codec::cpu::{Lanes, Simd, all};
use crate::codec::rans::{SYMBOLS, SymbolCoder};
use crate::codec::sample;
use crate::codec::softmax::{Forecast, forget_and_learn, rate};
use crate::codec::tuning::Tuning;
use crate::cores::Cores;
use crate::error::ensure;
use crate::format::wire::Fields;

const NIBBLE_INPUTS: usize = 4;
const LENGTH_INPUTS: usize = 3;
const INPUTS: usize = NIBBLE_INPUTS + LENGTH_INPUTS;

/// For each row, those for nibbles first.
#[derive(Clone, Copy)]
struct Params {
    /// How fast it learns.
    rates: [u8; INPUTS],
    /// At each step it forgets 2 to this power of 2^15 parts.
    fades: [u8; INPUTS],
}

const MAX_FADE: u8 = 15;
const USUAL: Params =
    Params { rates: [130, 40, 22, 14, 12, 16, 12], fades: [11, 1, 4, 4, 1, 1, 1] };
/// For data that sorting brings little order to, such as DNA and noisy samples.
const STEADY: Params = Params { rates: [0, 24, 12, 8, 6, 8, 6], fades: [1; INPUTS] };

/// What is added to the logits of a low nibble to rule one of them out; the last rules out none.
static BARS: [Lanes; SYMBOLS + 1] = {
    let mut bars = [all(0); SYMBOLS + 1];
    let mut symbol = 0;
    while symbol < SYMBOLS {
        bars[symbol].0[symbol] = -20_000;
        symbol += 1;
    }
    bars
};
const NO_BYTE: usize = 256;

/// The rows for a byte: one for its high nibble, and after each of those one for its low nibble.
const NODES: usize = 1 + SYMBOLS;
/// Where the tables start among a model's rows.
const JUST_NOW: usize = 0;
const OF_LATE: usize = JUST_NOW + NODES;
const AFTER_FIRST: usize = OF_LATE + NODES;
const AFTER_SECOND: usize = AFTER_FIRST + 256 * NODES;
const LENGTHS_OF_LATE: usize = AFTER_SECOND + 256 * NODES;
const OF_BYTE: usize = LENGTHS_OF_LATE + 1;
const OF_MEAN: usize = OF_BYTE + 256;
const ROWS: usize = OF_MEAN + 64;

/// How a row learns and forgets.
#[derive(Clone, Copy)]
struct Step {
    rate: Lanes,
    kept: Lanes,
}

struct Model {
    rows: Box<[Lanes; ROWS]>,
    nibble_steps: [Step; NIBBLE_INPUTS],
    length_steps: [Step; LENGTH_INPUTS],
    /// The bytes of the last two runs.
    first: u8,
    second: u8,
    /// The byte that the next run will not have: `first`, unless its run was cut for being too long.
    barred: usize,
    /// For each byte, how long its runs have been.
    means: [Mean; 256],
}

impl Model {
    fn new(params: &Params) -> Model {
        let step = |input: usize| Step {
            rate: rate(params.rates[input]),
            kept: all(((1 << MAX_FADE) - (1i32 << params.fades[input])) as i16),
        };
        Model {
            rows: vec![all(0); ROWS].try_into().expect("it has that many rows"),
            nibble_steps: std::array::from_fn(step),
            length_steps: std::array::from_fn(|input| step(NIBBLE_INPUTS + input)),
            first: 0,
            second: 0,
            barred: NO_BYTE,
            means: [Mean::default(); 256],
        }
    }

    #[inline(always)]
    fn nibble_contexts(&self, node: usize) -> [usize; NIBBLE_INPUTS] {
        [
            JUST_NOW + node,
            OF_LATE + node,
            AFTER_FIRST + node * 256 + usize::from(self.first),
            AFTER_SECOND + node * 256 + usize::from(self.second),
        ]
    }

    /// What rules the barred byte out among those with this `high` nibble.
    #[inline(always)]
    fn bar(&self, high: usize) -> Lanes {
        BARS[(self.barred ^ (high * SYMBOLS)).min(SYMBOLS)]
    }

    #[inline(always)]
    fn length_contexts(&self, byte: u8) -> [usize; LENGTH_INPUTS] {
        let mean = self.means[usize::from(byte)].level(32);
        let is_back = usize::from(byte == self.second);
        [LENGTHS_OF_LATE, OF_BYTE + usize::from(byte), OF_MEAN + 2 * mean + is_back]
    }

    #[inline(always)]
    fn take_in(&mut self, byte: u8, bucket: usize) {
        self.second = self.first;
        self.first = byte;
        self.barred = if bucket == SYMBOLS - 1 { NO_BYTE } else { byte.into() };
        self.means[usize::from(byte)].take_in(bucket);
    }
}

/// Codes one symbol in each segment. All forecasts come first: they are the longest chains, and a
/// processor overlaps only what stands close together.
#[inline(always)]
fn code_symbols<const N: usize, const INPUTS: usize>(
    simd: Simd,
    segments: &mut [Coding<Model, impl SymbolCoder>; N],
    contexts: impl Fn(&Model, usize) -> [usize; INPUTS],
    bias: impl Fn(&Model, usize) -> Lanes,
    steps: impl Fn(&Model) -> &[Step; INPUTS],
    mut symbols: [usize; N],
) -> [usize; N] {
    let mut rows = [[0; INPUTS]; N];
    let mut logits = [all(0); N];
    for at in 0..N {
        let model = &segments[at].model;
        rows[at] = contexts(model, at);
        logits[at] = bias(model, at);
        for row in rows[at] {
            logits[at] = simd.add(logits[at], model.rows[row]);
        }
    }

    let forecasts = Forecast::from_logits(simd, logits);
    for at in 0..N {
        symbols[at] = forecasts[at].code(simd, &mut segments[at].coder, symbols[at]);
    }

    for at in 0..N {
        let model = &mut segments[at].model;
        let errors = forecasts[at].errors(simd, symbols[at]);
        let steps = *steps(model);
        let table = &mut *model.rows;
        for input in 0..INPUTS {
            let Step { rate, kept } = steps[input];
            forget_and_learn(simd, &mut table[rows[at][input]], errors, rate, kept);
        }
    }
    symbols
}

impl RunModel for Model {
    #[inline(always)]
    fn code<const N: usize, C: SymbolCoder>(
        simd: Simd,
        segments: &mut [Coding<Model, C>; N],
        mut runs: [Run; N],
    ) -> [Run; N] {
        let highs = code_symbols(
            simd,
            segments,
            |model, _| model.nibble_contexts(0),
            |_, _| all(0),
            |model| &model.nibble_steps,
            runs.map(|run| usize::from(run.byte) / SYMBOLS),
        );
        let lows = code_symbols(
            simd,
            segments,
            |model, at| model.nibble_contexts(1 + highs[at]),
            |model, at| model.bar(highs[at]),
            |model| &model.nibble_steps,
            runs.map(|run| usize::from(run.byte) % SYMBOLS),
        );
        for at in 0..N {
            runs[at].byte = (highs[at] * SYMBOLS + lows[at]) as u8;
            segments[at].coder.refill();
        }

        let buckets = code_symbols(
            simd,
            segments,
            |model, at| model.length_contexts(runs[at].byte),
            |_, _| all(0),
            |model| &model.length_steps,
            runs.map(|run| LENGTHS.of(run.len)),
        );
        for at in 0..N {
            let Coding { model, coder } = &mut segments[at];
            runs[at].len = LENGTHS.code_within(coder, buckets[at], runs[at].len);
            coder.refill();
            model.take_in(runs[at].byte, buckets[at]);
        }
        runs
    }
}

/// Whichever parameters do better on a sample.
fn choose_params(column: &[u8]) -> Params {
    const ONE_IN: usize = 64;
    const STRETCHES: usize = 2;
    /// Steady rates take longer to learn, which a sample holds against them by about one part in this.
    const HANDICAP: usize = 200;

    let sample = sample::gather(column, STRETCHES, column.len() / ONE_IN / STRETCHES, 1);
    let size = |params| segments::encode_one(&sample, Model::new(params)).len();
    let usual = size(&USUAL);
    if size(&STEADY) < usual + usual / HANDICAP { STEADY } else { USUAL }
}

pub fn encode(data: &[u8], tuning: Tuning, cores: &Cores, out: &mut Vec<u8>) {
    let column = segments::sort(data, tuning.shape, out);
    let params = choose_params(&column);
    out.extend(params.rates);
    out.extend(params.fades);
    segments::encode(&segments::cut(&column), || Model::new(&params), cores, out);
}

pub fn decode(body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let walks = Walks::read(&mut fields, size)?;
    let params = Params { rates: fields.array()?, fades: fields.array()? };
    ensure!(params.fades.iter().all(|&fade| fade <= MAX_FADE), "a row forgets more than it knows");
    segments::decode(walks, fields, size, || Model::new(&params), cores)
}

pub fn memory(_body: &[u8], size: usize) -> Result<u64> {
    Ok(segments::memory(size, ROWS * size_of::<Lanes>()))
}
