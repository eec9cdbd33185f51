//! A file's data with some or all of its holes filled, for formats that cannot hold them as they are.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::fault::cut_short;
use crate::Error;
use crate::buffer::ZEROS;
use crate::flow::{Layout, read_buffered};

/// Yields exactly the wanted ranges of a file, and ends only when the data has been checked to its end.
pub struct Filled<'a> {
    data: Box<dyn BufRead + 'a>,
    stretches: std::vec::IntoIter<Stretch>,
    current: Stretch,
}

#[derive(Clone, Copy, Default)]
struct Stretch {
    len: u64,
    is_hole: bool,
}

impl<'a> Filled<'a> {
    /// `wanted` is in rising order, and each range of `layout` lies within one of its ranges.
    pub fn new(data: Box<dyn BufRead + 'a>, layout: &Layout, wanted: &[Range<u64>]) -> Filled<'a> {
        let mut stretches = Vec::new();
        let mut stored = layout.data.iter().filter(|range| !range.is_empty()).peekable();
        for outer in wanted {
            let mut at = outer.start;
            while let Some(range) = stored.next_if(|range| range.end <= outer.end) {
                stretches.push(Stretch { len: range.start - at, is_hole: true });
                stretches.push(Stretch { len: range.end - range.start, is_hole: false });
                at = range.end;
            }
            stretches.push(Stretch { len: outer.end - at, is_hole: true });
        }
        Filled { data, stretches: stretches.into_iter(), current: Stretch::default() }
    }
}

impl BufRead for Filled<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.current.len == 0 {
            match self.stretches.next() {
                Some(stretch) => self.current = stretch,
                None if self.data.fill_buf()?.is_empty() => return Ok(&[]),
                None => return Err(Error::damaged("it is longer than it says").into()),
            }
        }

        let bytes = if self.current.is_hole { &ZEROS } else { self.data.fill_buf()? };
        if bytes.is_empty() {
            return Err(cut_short().into());
        }
        let len = self.current.len.min(bytes.len() as u64) as usize;
        Ok(&bytes[..len])
    }

    fn consume(&mut self, count: usize) {
        self.current.len -= count as u64;
        if !self.current.is_hole {
            self.data.consume(count);
        }
    }
}

impl Read for Filled<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
