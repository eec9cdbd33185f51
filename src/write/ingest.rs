//! Getting contents read, cut and examined on all cores, and handing them on in order.
//!
//! Small files are read by the workers, many to a job. A large file or a stream is read by the calling
//! thread, and the workers examine its chunks meanwhile.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use super::add::Prefixes;
use super::chunk::{ChunkList, ChunkOptions, LIST_SIZE, MIN_READ, Part, Progress};
use super::dedup::Deduplicator;
use super::examine::examine;
use super::input::{Input, SparseRead, Unread};
use super::pending::{EntryIndex, PendingEntries};
use crate::flow::DiskFile;
use crate::pool::{Pending, Pool};
use crate::{Error, Result, os};

/// From this size a file is large, and a run of small ones is enough for a job.
const JOB_SIZE: u64 = LIST_SIZE as u64 / 2;
/// So many files are worth a job, however small they are.
const JOB_FILES: usize = 256;
/// Lists that may be under way for each thread but the calling one.
const LISTS_PER_WORKER: usize = 4;
/// A worker gives up on a file that turns out this much longer than it claims.
const MAX_EXCESS: u64 = 64 << 10;

pub struct Ingester<'a> {
    pub dedup: Deduplicator<'a>,
    pub options: ChunkOptions,
    pub pool: Arc<Pool>,
    under_way: VecDeque<Pending<ChunkList>>,
}

impl<'a> Ingester<'a> {
    pub fn new(dedup: Deduplicator<'a>, options: ChunkOptions, pool: Arc<Pool>) -> Ingester<'a> {
        Ingester { dedup, options, pool, under_way: VecDeque::new() }
    }

    /// Gives each of `files` its content, or leaves its entry out.
    pub fn store_all(&mut self, files: Vec<Unread>, entries: &mut PendingEntries) -> Result<()> {
        let total = files.iter().map(|file| file.input.size()).fold(0, u64::saturating_add);
        self.dedup.expect(total);

        let mut small = Vec::new();
        let mut small_size = 0;
        for file in files {
            let size = file.input.size();
            if size >= JOB_SIZE {
                self.submit_small(std::mem::take(&mut small), entries)?;
                small_size = 0;
                self.read_large(file, entries)?;
                continue;
            }

            small.push(file);
            small_size += size;
            if small.len() == JOB_FILES || small_size >= JOB_SIZE {
                self.submit_small(std::mem::take(&mut small), entries)?;
                small_size = 0;
            }
        }
        self.submit_small(small, entries)?;
        self.hand_on(0, entries)?;

        for file in self.dedup.take_too_long() {
            self.read_large(file, entries)?;
        }
        self.hand_on(0, entries)
    }

    /// Gives `entry` all that `data` yields. A failure that is confined leaves the entry out.
    pub fn store_stream(
        &mut self,
        entry: EntryIndex,
        data: &mut dyn SparseRead,
        entries: &mut PendingEntries,
    ) -> Result<()> {
        let mut list = ChunkList::default();
        if let Err(error) = self.read_through(entry, data, &mut list, entries)? {
            let error = Error::from(error);
            let path = entries[entry].entry.path().to_owned();
            if !error.is_confined() {
                return Err(error.about(path));
            }
            list.fail(entry, path, error);
        }

        list.push(entry, Part::End);
        self.submit_list(list, entries)?;
        self.hand_on(0, entries)
    }

    fn read_large(&mut self, file: Unread, entries: &mut PendingEntries) -> Result<()> {
        let Unread { entry, input } = file;
        let mut list = ChunkList::default();
        match input {
            Input::Memory(bytes) => {
                self.read_through(entry, &mut &bytes[..], &mut list, entries)??
            }
            Input::Disk(file) => match open(&file, &self.options) {
                Err(error) => list.fail(entry, file.path, error.into()),
                Ok(mut input) => match self.read_through(entry, &mut input, &mut list, entries)? {
                    Ok(()) => end_file(entry, &input, &file, &mut list),
                    Err(error) => list.fail(entry, file.path, error.into()),
                },
            },
        }

        list.push(entry, Part::End);
        self.submit_list(list, entries)
    }

    /// Reads `data` to its end, and leaves its last chunks in `list`. The inner error is from reading.
    fn read_through(
        &mut self,
        entry: EntryIndex,
        data: &mut dyn SparseRead,
        list: &mut ChunkList,
        entries: &mut PendingEntries,
    ) -> Result<io::Result<()>> {
        loop {
            let progress = match list.read_more(entry, data, &self.options) {
                Ok(progress) => progress,
                Err(error) => return Ok(Err(error)),
            };
            if list.is_full(&self.options) {
                self.submit_list(list.take_chunks(), entries)?;
            }
            if progress == Progress::Ended {
                return Ok(Ok(()));
            }
        }
    }

    fn submit_small(&mut self, files: Vec<Unread>, entries: &mut PendingEntries) -> Result<()> {
        if files.is_empty() {
            return Ok(());
        }
        let options = self.options;
        let known = self.dedup.known.prefixes();
        self.submit(move || prepare(read_small(files, &options), known, &options), entries)
    }

    fn submit_list(&mut self, list: ChunkList, entries: &mut PendingEntries) -> Result<()> {
        let options = self.options;
        let known = self.dedup.known.prefixes();
        self.submit(move || prepare(list, known, &options), entries)
    }

    fn submit(
        &mut self,
        job: impl FnOnce() -> ChunkList + Send + 'static,
        entries: &mut PendingEntries,
    ) -> Result<()> {
        self.under_way.push_back(self.pool.submit(job));
        self.hand_on(LISTS_PER_WORKER * (self.pool.threads() - 1), entries)
    }

    /// Hands lists to the next stage until only `keep` are under way.
    fn hand_on(&mut self, keep: usize, entries: &mut PendingEntries) -> Result<()> {
        while self.under_way.len() > keep
            && let Some(pending) = self.under_way.pop_front()
        {
            self.dedup.take(pending.wait(), entries)?;
        }
        Ok(())
    }
}

/// Recompresses what it can, and finds out what the chunks are.
fn prepare(mut list: ChunkList, known: Option<Arc<Prefixes>>, options: &ChunkOptions) -> ChunkList {
    #[cfg(feature = "recompress")]
    if let Some(expansion) = options.expansion {
        return super::expand::expand(list, expansion, options);
    }
    examine(&mut list, 0, None, known.as_deref(), options);
    list
}

fn open(file: &DiskFile, options: &ChunkOptions) -> io::Result<os::Input> {
    os::Input::open(&file.path, file.stat, file.follow, options.mmap)
}

/// Adds what is known of a file once it has been read.
fn end_file(entry: EntryIndex, input: &os::Input, file: &DiskFile, list: &mut ChunkList) {
    if !input.is_unchanged() {
        list.push(entry, Part::Changed(file.path.clone()));
    }

    // Last, because in /sys asking for attributes changes a file's times.
    match input.xattrs() {
        Ok(xattrs) if xattrs.is_empty() => {}
        Ok(xattrs) => list.push(entry, Part::Xattrs(xattrs)),
        Err(error) => {
            list.push(entry, Part::XattrsFailed { path: file.path.clone(), error: error.into() });
        }
    }
}

fn read_small(files: Vec<Unread>, options: &ChunkOptions) -> ChunkList {
    let size: u64 = files.iter().map(|file| file.input.size()).sum();
    let mut list = ChunkList::with_capacity(size as usize + MIN_READ);

    for Unread { entry, input } in files {
        match input {
            Input::Memory(bytes) => {
                list.bytes.extend(bytes);
                list.cut_chunks(entry, 0, options);
            }
            Input::Disk(file) => {
                let start = list.mark();
                match read_small_file(entry, &file, &mut list, options) {
                    Ok(Progress::Ended) => {}
                    Ok(Progress::More) => {
                        list.go_back_to(start);
                        list.push(entry, Part::TooLong(Input::Disk(file)));
                        continue;
                    }
                    Err(error) => {
                        list.go_back_to(start);
                        list.fail(entry, file.path, error.into());
                    }
                }
            }
        }
        list.push(entry, Part::End);
    }
    list
}

/// Stops short of the end if the file is far longer than it claims.
fn read_small_file(
    entry: EntryIndex,
    file: &DiskFile,
    list: &mut ChunkList,
    options: &ChunkOptions,
) -> io::Result<Progress> {
    let mut input = open(file, options)?;
    let limit = list.bytes.len() as u64 + file.stat.size + MAX_EXCESS;
    while list.read_more(entry, &mut input, options)? == Progress::More {
        if list.bytes.len() as u64 > limit {
            return Ok(Progress::More);
        }
    }
    end_file(entry, &input, file, list);
    Ok(Progress::Ended)
}
