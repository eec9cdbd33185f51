//! What every store can do.

use std::io;
use std::ops::Range;
use std::sync::Arc;

/// Enough of a file's start to tell what sort of file it is.
const START_LEN: usize = 512;

/// The bytes of an archive, to be read at any position and from any thread.
pub trait Store: Send + Sync {
    /// Reads until `buffer` is full or the archive ends, and returns the bytes read.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;

    /// The archive's length; `None` for a pipe.
    fn len(&self) -> Option<u64>;

    /// The archive's length, or for a pipe how much has come so far.
    fn known_len(&self) -> u64 {
        self.len().unwrap_or(0)
    }

    /// Hears that a range will not be read again.
    fn release(&self, _range: Range<u64>) {}

    /// Hears that these ranges will be read, in about this order, and none that it heard of before.
    fn announce(&self, _ranges: &mut dyn Iterator<Item = Range<u64>>) {}

    /// Hears that a range is about to be read, in any number of steps.
    fn will_read(&self, _range: Range<u64>) {}

    /// For a message about damage: in which volumes a range lies, or what is wrong with them.
    fn whereabouts(&self, _range: Range<u64>) -> Option<String> {
        None
    }

    /// What is wrong with its volumes as such, in words.
    fn faults(&self) -> Vec<String> {
        Vec::new()
    }

    /// What could not be read so far, and was given as zeros. Only a store for salvage does that.
    fn unreadable(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    fn is_pipe(&self) -> bool {
        self.len().is_none()
    }

    fn start(&self) -> io::Result<Vec<u8>> {
        let mut start = vec![0; START_LEN];
        let len = self.read_at(0, &mut start)?;
        start.truncate(len);
        Ok(start)
    }

    /// Whether the archive has at least `len` bytes.
    fn reaches(&self, len: u64) -> io::Result<bool> {
        match self.len() {
            Some(whole) => Ok(len <= whole),
            None => Ok(len == 0 || self.read_at(len - 1, &mut [0])? == 1),
        }
    }
}

/// For a store that can be read at any position.
impl Store for Arc<dyn Store> {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        (**self).read_at(offset, buffer)
    }

    fn len(&self) -> Option<u64> {
        (**self).len()
    }

    fn faults(&self) -> Vec<String> {
        (**self).faults()
    }

    fn whereabouts(&self, range: Range<u64>) -> Option<String> {
        (**self).whereabouts(range)
    }
}
