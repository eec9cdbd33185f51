//! The bytes of a batch's items.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::item::{Item, Layout};
use crate::error::ensure;
use crate::metadata::Xattr;
use crate::pool::in_runs_with;
use crate::{Error, Result};

/// Threads take small items in runs of this many, so that each mostly stays in one folder.
const RUN: usize = 32;
/// An item of this size is worth a turn of its own.
const LARGE: u64 = 256 << 10;

/// An item's content, ready to be read.
pub struct Opened<'a> {
    /// `None` if only reading tells the size.
    pub layout: Option<Layout>,
    /// Attributes that show only once a file is open. They add to the item's.
    pub xattrs: Vec<Xattr>,
    /// The layout's data without its holes: exactly that much, or an error. Checksums count only if it
    /// is read until it is empty. Its errors convert to [`Error`] with their kind intact.
    pub data: Box<dyn BufRead + 'a>,
}

/// Some bytes of a file, and where in it they belong.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    pub at: u64,
    pub bytes: &'a [u8],
}

impl Piece<'_> {
    pub fn total_len(pieces: &[Piece]) -> u64 {
        pieces.iter().map(|piece| piece.bytes.len() as u64).sum()
    }
}

/// Gives the content of the items of one batch, each at most once.
///
/// A failure that [is confined](Error::is_confined) costs the one item. Any other ends the job.
pub trait Contents: Sync {
    /// Opens `item`, on any thread.
    fn open(&self, item: &Item) -> Result<Opened<'_>>;

    /// The bytes of `range`, with holes as zeros, if they can be had without reading what is before
    /// them. Its errors name the item.
    fn open_range(
        &self,
        _item: &Item,
        _range: &Range<u64>,
    ) -> Result<Option<Box<dyn BufRead + '_>>> {
        Ok(None)
    }

    /// The size of an item that has none yet, if it can be read once more to find that out.
    #[cfg(feature = "convert")]
    fn measure(&self, _item: &Item) -> Result<Option<u64>> {
        Ok(None)
    }

    /// Hears, in a pass for entries alone, that the next pass will read `items`. It may refuse that.
    fn foresee(&self, _items: &[&Item]) -> Result<()> {
        Ok(())
    }

    /// Hears that `items` are about to be opened, in about this order, so that it can work ahead.
    fn announce(&self, _items: &[&Item]) {}

    /// The most threads that may read at once, within the memory allowed.
    fn max_threads(&self) -> usize {
        usize::MAX
    }

    /// Hands the contents of `items` to `receiver`, on up to `threads` threads.
    fn deliver(&self, items: &[&Item], threads: usize, receiver: &dyn Receiver) -> Result<()> {
        let is_large = |place: &usize| items[*place].size.is_none_or(|size| size >= LARGE);
        let (large, small): (Vec<usize>, Vec<usize>) = (0..items.len()).partition(is_large);
        let runs: Vec<&[usize]> = large.chunks(1).chain(small.chunks(RUN)).collect();

        let threads = threads.min(self.max_threads());
        let new_worker = || receiver.worker();
        in_runs_with(threads, &runs, 1, new_worker, |worker, runs| {
            for &place in runs[0] {
                hand_over(self.open(items[place]), place, worker.as_mut())?;
            }
            Ok(())
        })
    }
}

/// Takes contents in pieces, from many threads.
pub trait Receiver: Sync {
    /// What one thread hands its pieces to.
    fn worker(&self) -> Box<dyn Worker + '_>;
}

/// An item is known here by its place in the list that is being delivered. The parts of one item may
/// go to several workers. An error from any of these methods ends the job.
pub trait Worker {
    /// Takes some of an item, not yet checked.
    fn part(&mut self, place: usize, pieces: &[Piece]) -> Result<()>;

    /// Hears that all of an item has come, with its size if it is intact.
    fn end(&mut self, place: usize, verdict: Result<u64>) -> Result<()>;

    /// Takes all of an item at once, checked.
    fn whole(&mut self, place: usize, pieces: &[Piece], size: u64) -> Result<()> {
        self.part(place, pieces)?;
        self.end(place, Ok(size))
    }
}

/// Reads one item to its end, for `worker`.
fn hand_over(opened: Result<Opened>, place: usize, worker: &mut dyn Worker) -> Result<()> {
    let verdict = match opened {
        Ok(opened) => read_through(opened, |piece| worker.part(place, &[piece]))?,
        Err(error) => Err(error),
    };
    match verdict {
        Err(error) if !error.is_confined() => Err(error),
        verdict => worker.end(place, verdict),
    }
}

/// Gives each piece of `opened` to `take`. The outer error is from `take`, the inner from reading.
pub fn read_through(
    opened: Opened,
    mut take: impl FnMut(Piece) -> Result<()>,
) -> Result<Result<u64>> {
    let Opened { layout, mut data, .. } = opened;
    let endless = Layout::dense(u64::MAX);

    for range in &layout.as_ref().unwrap_or(&endless).data {
        let mut at = range.start;
        while at < range.end {
            let bytes = match data.fill_buf() {
                Ok([]) if layout.is_none() => return Ok(Ok(at)),
                Ok([]) => return Ok(Err(Error::damaged("it is cut short"))),
                Ok(bytes) => bytes,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Ok(Err(error.into())),
            };
            let len = (range.end - at).min(bytes.len() as u64) as usize;
            take(Piece { at, bytes: &bytes[..len] })?;
            data.consume(len);
            at += len as u64;
        }
    }

    let size = layout.map_or(u64::MAX, |layout| layout.size);
    Ok(check_end(&mut data).map(|()| size))
}

fn check_end(data: &mut dyn BufRead) -> Result<()> {
    ensure!(data.fill_buf()?.is_empty(), "it is longer than it says");
    Ok(())
}

/// [`Read::read`] for a reader whose real work is in its [`BufRead`].
pub fn read_buffered(reader: &mut impl BufRead, buffer: &mut [u8]) -> io::Result<usize> {
    let count = reader.fill_buf()?.read(buffer)?;
    reader.consume(count);
    Ok(count)
}
