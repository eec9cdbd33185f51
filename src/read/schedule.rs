//! Getting the contents of many entries out of their blocks, on all cores.
//!
//! The work goes by block and not by file: each block is decoded once, and its bytes are handed to
//! every file that uses them. A file that spans blocks therefore arrives in parts, in any order, and
//! its CRC is added up from theirs. Recompressed extents come last, when their blocks are at hand.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use super::blocks::{Blocks, Decoded};
use super::records::record_range;
use crate::error::survivable;
use crate::flow::{Piece, Receiver, Worker};
use crate::format::{BlockId, BlockInfo, Catalog, Content, Extent, Rebuilt, Span, crc};
use crate::pool::{Monitor, in_runs_with, on_threads};
use crate::{Codec, Error, Result};

/// A decoded block is shared out among the threads in runs of this many files.
const FILES_IN_RUN: usize = 64;
/// So many blocks at the end go slowest first, so that the threads end together. The rest keep their
/// order in the archive, which is what disks read fastest.
const LAST_BLOCKS: usize = 16;
/// Recipes go largest first, but those whose sizes differ by less than this keep their order.
const RECIPE_SIZE_STEP: u64 = 1 << 20;

/// A span, and where it goes.
struct Use {
    span: Span,
    /// The file's place in the list, or [`NO_FILE`] for part of a recipe.
    file: u32,
    at: u64,
}

/// It sorts after every file.
const NO_FILE: u32 = u32::MAX;

/// A recompressed extent, and where it goes.
struct Rebuild<'a> {
    rebuilt: &'a Rebuilt,
    file: usize,
    at: u64,
}

/// What has come of one file so far.
struct Tally {
    /// How many spans and recompressed extents it has.
    parts: usize,
    missing: AtomicUsize,
    crc: AtomicU32,
    failure: OnceLock<Error>,
}

/// All that must be done for a list of files.
#[derive(Default)]
struct Plan<'a> {
    /// In the order of their blocks, and within each of their files.
    uses: Vec<Use>,
    rebuilds: Vec<Rebuild<'a>>,
    /// The blocks that hold recipes.
    recipe_blocks: Vec<BlockId>,
    /// The files that use no block.
    blank_files: Vec<usize>,
    tallies: Vec<Tally>,
}

impl<'a> Plan<'a> {
    fn new(files: &[&'a Content]) -> Plan<'a> {
        let mut plan = Plan::default();
        for content in files {
            plan.add(content);
        }

        plan.recipe_blocks.sort_unstable();
        plan.recipe_blocks.dedup();
        for &block in &plan.recipe_blocks {
            plan.uses.push(Use { span: Span { block, offset: 0, len: 0 }, file: NO_FILE, at: 0 });
        }

        plan.uses.sort_by_key(|used| used.span.block);
        plan.rebuilds.sort_by_key(|rebuild| Reverse(rebuild.rebuilt.len / RECIPE_SIZE_STEP));
        plan
    }

    fn add(&mut self, content: &'a Content) {
        let file = self.tallies.len();
        let mut parts = 0;
        let mut crc_of_holes = 0;
        for (at, extent) in content.placed() {
            match extent {
                Extent::Data(span) => {
                    self.uses.push(Use { span: *span, file: file as u32, at });
                    parts += 1;
                }
                Extent::Rebuilt(rebuilt) => {
                    self.rebuilds.push(Rebuild { rebuilt, file, at });
                    self.recipe_blocks.extend(rebuilt.spans.iter().map(|span| span.block));
                    parts += 1;
                }
                Extent::Hole(len) => {
                    crc_of_holes ^= crc::shift(crc::of_zeros(*len), content.size - at - len);
                }
            }
        }

        if parts == 0 {
            self.blank_files.push(file);
        }
        self.tallies.push(Tally {
            parts,
            missing: AtomicUsize::new(parts),
            crc: AtomicU32::new(crc_of_holes),
            failure: OnceLock::new(),
        });
    }

    fn first_tasks(&self, catalog: &Catalog) -> VecDeque<Task<'_>> {
        let mut by_block: Vec<&[Use]> =
            self.uses.chunk_by(|a, b| a.span.block == b.span.block).collect();
        let last = by_block.len().saturating_sub(LAST_BLOCKS);
        by_block[last..].sort_by_key(|uses| Reverse(effort(catalog.block(uses[0].span.block))));

        let decodes = by_block.into_iter().map(Task::Decode);
        decodes.chain(self.blank_files.chunks(FILES_IN_RUN).map(Task::Blank)).collect()
    }
}

/// About how long a block takes to decode, in no particular unit.
fn effort(block: &BlockInfo) -> u64 {
    let size = f64::from(block.size.max(1));
    let ratio = f64::from(block.len) / size;
    let per_byte = Codec::from_id(block.codec).map_or(0.0, |codec| codec.nanos_per_byte(ratio));
    (size * (1.0 + per_byte)) as u64
}

enum Task<'a> {
    Decode(&'a [Use]),
    Deliver(Result<Decoded>, &'a [Use]),
    Blank(&'a [usize]),
}

#[derive(Default)]
struct Tasks<'a> {
    /// Deliveries go to the front, so no block is decoded while another waits in memory.
    queue: VecDeque<Task<'a>>,
    decoding: usize,
}

/// Counts a block as being decoded for as long as it lives, even through a panic.
struct Decoding<'a, 'b>(&'a Monitor<Tasks<'b>>);

impl Drop for Decoding<'_, '_> {
    fn drop(&mut self) {
        self.0.update(|tasks| tasks.decoding -= 1);
    }
}

struct Schedule<'a> {
    blocks: &'a Blocks<'a>,
    catalog: &'a Catalog,
    files: &'a [&'a Content],
    tallies: &'a [Tally],
    tasks: Monitor<Tasks<'a>>,
}

/// Hands the contents of `files`, which are of `catalog`, to `receiver`.
pub fn run(
    blocks: &Blocks,
    catalog: &Catalog,
    files: &[&Content],
    threads: usize,
    receiver: &dyn Receiver,
) -> Result<()> {
    let plan = Plan::new(files);
    let queue = plan.first_tasks(catalog);
    blocks.records.store.announce(&mut queue.iter().filter_map(|task| match task {
        Task::Decode(uses) => Some(record_range(catalog.block(uses[0].span.block))),
        _ => None,
    }));
    let useful_threads = threads.min(queue.len() + files.len() / FILES_IN_RUN);

    let schedule =
        Schedule { blocks, catalog, files, tallies: &plan.tallies, tasks: Monitor::default() };
    schedule.tasks.update(|tasks| tasks.queue = queue);

    for &block in &plan.recipe_blocks {
        blocks.pin(catalog.block(block));
    }
    on_threads(useful_threads, || schedule.work(receiver.worker().as_mut()))?;

    let new_worker = || receiver.worker();
    in_runs_with(threads, &plan.rebuilds, 1, new_worker, |worker, rebuilds| {
        schedule.rebuild(worker.as_mut(), &rebuilds[0])
    })?;
    for &block in &plan.recipe_blocks {
        blocks.unpin(catalog.block(block));
    }
    Ok(())
}

fn is_same_file(a: &Use, b: &Use) -> bool {
    a.file == b.file
}

impl<'a> Schedule<'a> {
    fn work(&self, worker: &mut dyn Worker) -> Result<()> {
        while let Some(task) = self.next_task() {
            if let Err(error) = self.perform(worker, task) {
                self.tasks.update(|tasks| tasks.queue.clear());
                return Err(error);
            }
        }
        Ok(())
    }

    fn next_task(&self) -> Option<Task<'a>> {
        let mut tasks = self.tasks.when(|tasks| !tasks.queue.is_empty() || tasks.decoding == 0);
        let task = tasks.queue.pop_front()?;
        if matches!(task, Task::Decode(_)) {
            tasks.decoding += 1;
        }
        Some(task)
    }

    fn perform(&self, worker: &mut dyn Worker, task: Task<'a>) -> Result<()> {
        match task {
            Task::Decode(uses) => self.decode(uses)?,
            Task::Deliver(data, uses) => {
                let _claim = self.blocks.records.cores.claim();
                for uses in uses.chunk_by(is_same_file) {
                    self.deliver(worker, &data, uses)?;
                }
            }
            Task::Blank(files) => {
                for &file in files {
                    self.hand_over(worker, file, &[], 0)?;
                }
            }
        }
        Ok(())
    }

    /// Decodes the block of `uses`, and queues its deliveries.
    fn decode(&self, uses: &'a [Use]) -> Result<()> {
        let _decoding = Decoding(&self.tasks);
        let block = self.catalog.block(uses[0].span.block);
        let mut data = survivable(self.blocks.load(block))?;
        if data.is_err()
            && let Some(doubtful) = self.blocks.records.damaged_block(block)
        {
            data = Ok(Decoded::new(doubtful));
        }

        let mut uses = &uses[..uses.partition_point(|used| used.file != NO_FILE)];
        self.tasks.update(|tasks| {
            while !uses.is_empty() {
                let last_files = uses.chunk_by(is_same_file).rev().take(FILES_IN_RUN);
                let run_len: usize = last_files.map(<[Use]>::len).sum();
                let (rest, run) = uses.split_at(uses.len() - run_len);
                tasks.queue.push_front(Task::Deliver(data.clone(), run));
                uses = rest;
            }
        });
        Ok(())
    }

    /// Gives one file what one block holds of it.
    fn deliver(&self, worker: &mut dyn Worker, data: &Result<Decoded>, uses: &[Use]) -> Result<()> {
        let file = uses[0].file as usize;
        let mut pieces = Vec::new();
        match data {
            Ok(data) => {
                for used in uses {
                    pieces.push(Piece { at: used.at, bytes: &data[used.span.range()] });
                }
            }
            Err(error) => self.fail(file, error),
        }
        self.hand_over(worker, file, &pieces, uses.len())
    }

    fn rebuild(&self, worker: &mut dyn Worker, rebuild: &Rebuild) -> Result<()> {
        let &Rebuild { rebuilt, file, at } = rebuild;
        let recipe = || self.blocks.gather(self.catalog, &rebuilt.spans);
        match survivable(self.blocks.records.rebuild(rebuilt, recipe))? {
            Ok(bytes) => self.hand_over(worker, file, &[Piece { at, bytes: &bytes }], 1),
            Err(error) => {
                self.fail(file, &error);
                self.hand_over(worker, file, &[], 1)
            }
        }
    }

    fn fail(&self, file: usize, error: &Error) {
        self.tallies[file].failure.get_or_init(|| error.clone());
    }

    /// Hands over what so many `parts` of a file came to, and ends the file if they were its last.
    fn hand_over(
        &self,
        worker: &mut dyn Worker,
        file: usize,
        pieces: &[Piece],
        parts: usize,
    ) -> Result<()> {
        let size = self.files[file].size;
        let tally = &self.tallies[file];
        for Piece { at, bytes } in pieces {
            let following = size - at - bytes.len() as u64;
            tally.crc.fetch_xor(crc::shift(crc::of(bytes), following), Ordering::AcqRel);
        }

        if parts == tally.parts && self.verdict(file).is_ok() {
            return worker.whole(file, pieces, size);
        }
        if !pieces.is_empty() {
            worker.part(file, pieces)?;
        }
        if tally.missing.fetch_sub(parts, Ordering::AcqRel) == parts {
            worker.end(file, self.verdict(file))?;
        }
        Ok(())
    }

    /// The size of a file all of whose parts have come, if it is intact.
    fn verdict(&self, file: usize) -> Result<u64> {
        let content = self.files[file];
        let tally = &self.tallies[file];
        let checked = match tally.failure.get() {
            Some(failure) => Err(failure.clone()),
            None => content.check_crc(tally.crc.load(Ordering::Acquire)),
        };
        if checked.is_err() && self.blocks.records.is_salvaged() {
            return Err(self.losses(content));
        }
        checked.map(|()| content.size)
    }

    /// Names the bytes of a damaged file that lay in bad blocks, or else all of them.
    fn losses(&self, content: &Content) -> Error {
        let is_bad = |span: &Span| {
            let verdict = self.blocks.verdict(self.catalog.block(span.block).offset);
            matches!(verdict, Some(Err(_)))
        };
        let mut lost = content.ranges(|extent| extent.spans().iter().any(is_bad));
        if lost.is_empty() {
            lost.push(0..content.size);
        }

        let show = |range: &Range<u64>| format!("{}-{}", range.start, range.end.saturating_sub(1));
        let lost: Vec<String> = lost.iter().map(show).collect();
        Error::damaged(format_args!("bytes {} are lost", lost.join(", ")))
    }
}
