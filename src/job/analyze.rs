//! What the selector sees in files, and what it would do with them.

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::path::PathBuf;
use std::time::Instant;

use super::analysis::{Analysis, AnalyzeOptions, CodeWord, Prediction, Trial};
use crate::block::Method;
use crate::codec::huffman::{Code, histogram};
use crate::codec::{Codec, Tuning, arith, entropy, sample};
use crate::cores::Cores;
use crate::disk::{Walk, WalkOptions};
use crate::error::ensure;
use crate::flow::{DiskFile, Location};
use crate::os::{Input, Stat};
use crate::pool::{Pending, Pool};
use crate::report::Reporter;
use crate::select::{
    self, Kind, Policy, Profile, Region, Scanner, Selector, Unsorted, append_region,
};
use crate::write::first_chunk;
use crate::{Report, Result, Settings};

/// The cells in [`Analysis::strip`].
const CELLS: usize = 48;
/// A shorter cell could not have every byte in it.
const MIN_CELL: usize = 256;
/// A cell's entropy is that of so many stretches of this length.
const CELL_STRETCHES: usize = 16;
const CELL_STRETCH: usize = 1 << 10;
/// A hole this long is left out of the figures; a shorter one counts as the zeros that it reads as.
const SKIPPED_HOLE: u64 = 1 << 20;
/// Besides what encoding takes, a thread holds a block as it was read, and sorted into kinds.
const BLOCK_COPIES: u64 = 2;

/// Analyses the files at and below `paths` in order, and hands each result to `each` until that
/// returns false. Files that cannot be read are named in the [`Report`].
pub fn analyze(
    paths: impl IntoIterator<Item = impl Into<PathBuf>>,
    options: &AnalyzeOptions,
    settings: &Settings,
    mut each: impl FnMut(Analysis) -> bool,
) -> Result<Report> {
    let reporter = Reporter::new(settings);
    let policy = options.level.policy();
    let memory_per_thread = (policy.memory_per_byte + BLOCK_COPIES) * policy.block_size as u64;
    let pool = Pool::new(settings.threads_within(0, memory_per_thread));

    let walk_options = WalkOptions::default();
    let mut walks = Vec::new();
    for path in paths {
        walks.push(Walk::new(vec![path.into()], &walk_options, &[], &reporter)?);
    }
    let mut files = walks.into_iter().flatten().filter_map(|item| match item.location {
        Location::Disk(file) => Some(*file),
        _ => None,
    });

    // Enough files are under way that a slow one leaves no thread idle.
    let max_pending = 2 * pool.threads() - 1;
    let mut pending: VecDeque<(PathBuf, Pending<Result<Analysis>>)> = VecDeque::new();
    loop {
        while pending.len() < max_pending
            && let Some(DiskFile { path: source, stat, .. }) = files.next()
        {
            let path = source.clone();
            let options = options.clone();
            pending.push_back((path, pool.submit(move || analyze_file(source, stat, &options))));
        }

        let Some((path, analysis)) = pending.pop_front() else { break };
        match analysis.wait() {
            Ok(analysis) => {
                reporter.entry(&path, analysis.size);
                if !each(analysis) {
                    break;
                }
            }
            Err(error) => reporter.failure(&path, "not analysed", &error),
        }
    }
    Ok(reporter.finish(0))
}

fn analyze_file(path: PathBuf, stat: Stat, options: &AnalyzeOptions) -> Result<Analysis> {
    let mut input = Input::open(&path, stat, false, false)?;
    let mut totals = Totals::new(options, stat.size);
    let block_size = options.level.policy().block_size;

    let mut block = Vec::new();
    loop {
        let room = block_size.saturating_sub(block.len());
        let read = (&mut input).take(room as u64).read_to_end(&mut block)?;
        if read == room {
            totals.add_block(&block)?;
            block.clear();
            continue;
        }

        match input.skip_hole()? {
            Some(len) if len < SKIPPED_HOLE => block.resize(block.len() + len as usize, 0),
            Some(len) => {
                totals.add_block(&block)?;
                block.clear();
                totals.add_hole(len);
            }
            None => break,
        }
    }

    totals.add_block(&block)?;
    Ok(totals.into_analysis(path))
}

/// Sums over the blocks of a file.
struct Totals {
    selector: Selector,
    scanner: Scanner,
    /// The bytes in a cell of the strip.
    cell: usize,
    size: u64,
    counts: [u64; 256],
    /// The bits that it takes at orders 0, 1 and 2.
    bits: [f64; 3],
    strip: Vec<f64>,
    predictions: Vec<Prediction>,
    /// The bytes of each kind that would be packed in each way.
    choices: BTreeMap<(Kind, Method), usize>,
    /// What the choices come to, if they are to be tried.
    choice_size: Option<u64>,
}

impl Totals {
    fn new(options: &AnalyzeOptions, file_size: u64) -> Totals {
        let policy = options.level.policy();
        let trial = if options.try_all { Some(Trial::default()) } else { None };
        let prediction = |&codec| Prediction { codec, size: 0, trial: trial.clone() };

        Totals {
            selector: Selector { policy, forced: None },
            scanner: Scanner::default(),
            cell: (file_size.div_ceil(CELLS as u64) as usize).max(MIN_CELL),
            size: 0,
            counts: [0; 256],
            bits: [0.0; 3],
            strip: Vec::new(),
            predictions: policy.codecs.iter().map(prediction).collect(),
            choices: BTreeMap::new(),
            choice_size: if options.try_all { Some(0) } else { None },
        }
    }

    fn add_hole(&mut self, len: u64) {
        self.size += len;
        self.scanner.skip(len);
    }

    fn add_block(&mut self, data: &[u8]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        self.size += data.len() as u64;
        self.add_entropy(data);

        let groups = sort_into_kinds(data, self.selector.policy, &mut self.scanner);
        let tuning = match groups.iter().max_by_key(|(_, group)| group.data.len()) {
            Some((kind, group)) => self.selector.tuning(kind.of_block(&group.data).shape()),
            None => Tuning::default(),
        };
        for (kind, group) in groups {
            self.add_choice(kind, group);
        }
        self.add_predictions(data, tuning)
    }

    fn add_entropy(&mut self, data: &[u8]) {
        for (sum, count) in self.counts.iter_mut().zip(histogram(data)) {
            *sum += u64::from(count);
        }
        for (order, bits) in (0..).zip(&mut self.bits) {
            *bits += arith::Model::of(data, order).data_bits;
        }
        for cell in data.chunks(self.cell) {
            let sample = sample::gather(cell, CELL_STRETCHES, CELL_STRETCH, 1);
            self.strip.push(entropy::of_counts(&histogram(&sample)));
        }
    }

    fn add_choice(&mut self, kind: Kind, Group { data, regions }: Group) {
        let kind = kind.of_block(&data);
        let size = data.len();
        let plan = self.selector.plan(kind, data, &regions);

        *self.choices.entry((kind, plan.method())).or_default() += size;
        if let Some(choice_size) = &mut self.choice_size {
            *choice_size += plan.encode().len() as u64;
        }
    }

    fn add_predictions(&mut self, data: &[u8], tuning: Tuning) -> Result<()> {
        let profile = Profile::of(data);
        for prediction in &mut self.predictions {
            prediction.size += profile.estimate(prediction.codec, tuning.effort);
            if let Some(trial) = &mut prediction.trial {
                run_trial(prediction.codec, data, tuning, trial)?;
            }
        }
        Ok(())
    }

    fn into_analysis(self, path: PathBuf) -> Analysis {
        let (kind, choice) = match self.choices.iter().max_by_key(|&(_, size)| size) {
            Some((&(kind, method), _)) => (kind.name(), method),
            None => ("empty", Method::STORE),
        };
        let data_size = self.counts.iter().sum::<u64>().max(1);

        // Cells start afresh in each block, so there may be too many.
        let merged = self.strip.len().div_ceil(CELLS).max(1);
        let mean = |cells: &[f64]| cells.iter().sum::<f64>() / cells.len() as f64;

        Analysis {
            path,
            size: self.size,
            kind,
            entropy: self.bits.map(|bits| bits / data_size as f64),
            strip: self.strip.chunks(merged).map(mean).collect(),
            predictions: self.predictions,
            choice,
            choice_size: self.choice_size,
            code: huffman_code(&self.counts),
        }
    }
}

/// Chunks of one kind.
#[derive(Default)]
struct Group {
    data: Vec<u8>,
    regions: Vec<Region>,
}

/// `data` sorted into kinds, as a writer would sort it into blocks.
fn sort_into_kinds(data: &[u8], policy: &Policy, scanner: &mut Scanner) -> BTreeMap<Kind, Group> {
    let mut chunks = Vec::new();
    let mut rest = data;
    while !rest.is_empty() {
        let (chunk, after) = rest.split_at(first_chunk(rest));
        chunks.push((chunk, scanner.chunk(rest, chunk.len())));
        rest = after;
    }
    let unsorted: Vec<Unsorted> =
        chunks.iter().map(|(data, regions)| Unsorted { data, regions }).collect();
    let kinds = select::kinds_of(&unsorted, policy);

    let mut groups = BTreeMap::<Kind, Group>::new();
    for ((chunk, regions), kind) in chunks.into_iter().zip(kinds) {
        let group = groups.entry(kind).or_default();
        for region in regions {
            append_region(&mut group.regions, region.moved_by(group.data.len() as u64));
        }
        group.data.extend(chunk);
    }
    groups
}

/// Runs `codec` both ways, and adds its size and times to `trial`.
fn run_trial(codec: Codec, data: &[u8], tuning: Tuning, trial: &mut Trial) -> Result<()> {
    let mut body = Vec::new();
    let start = Instant::now();
    codec.encode(data, tuning, &mut body);
    trial.encode += start.elapsed();
    trial.size += body.len() as u64;

    let start = Instant::now();
    let decoded = codec.decode(&body, data.len(), &Cores::none())?;
    trial.decode += start.elapsed();

    ensure!(decoded == data, "{codec} did not give it back");
    Ok(())
}

fn huffman_code(counts: &[u64; 256]) -> Vec<CodeWord> {
    /// Counts are scaled down until their sum has at most this many bits.
    const MAX_BITS: u32 = 31;

    let total: u64 = counts.iter().sum();
    let shift = (u64::BITS - total.leading_zeros()).saturating_sub(MAX_BITS);
    let mut scaled = Vec::new();
    for (byte, &count) in (0..).zip(counts) {
        if count > 0 {
            scaled.push((byte, (count >> shift).max(1) as u32));
        }
    }

    let code = Code::for_counts(&scaled);
    let mut words = Vec::new();
    for (&byte, word) in code.symbols.iter().zip(code.words()) {
        let count = counts[byte as usize];
        words.push(CodeWord { byte: byte as u8, count, bits: word.bits, length: word.length });
    }
    words
}
