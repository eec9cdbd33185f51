//! The bytes of a tar file, front to back, with a look at the next block.

use std::io::{self, BufRead, BufReader, Read};

use super::header::{BLOCK, Header};
use crate::Result;
use crate::flow::read_buffered;
use crate::foreign::fault::cut_short;
use crate::foreign::input::{Stream, append, discard};
use crate::foreign::parts::Section;

pub enum Bytes {
    /// A plain file, in which content can be passed over without reading it.
    File(BufReader<Section>),
    Stream(Stream<'static>),
}

pub struct Blocks {
    bytes: Bytes,
    /// What was looked at and not yet consumed.
    peeked: Vec<u8>,
    position: u64,
    last_byte: u8,
}

impl Bytes {
    fn reader(&mut self) -> &mut dyn BufRead {
        match self {
            Bytes::File(reader) => reader,
            Bytes::Stream(reader) => reader,
        }
    }
}

impl Blocks {
    pub fn new(bytes: Bytes) -> Blocks {
        Blocks { bytes, peeked: Vec::with_capacity(BLOCK), position: 0, last_byte: 0 }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The byte before the position.
    pub fn last_byte(&self) -> u8 {
        self.last_byte
    }

    /// The next block, which stays to be read. At the end it is shorter, or empty.
    pub fn peek(&mut self) -> Result<&[u8]> {
        append(self.bytes.reader(), BLOCK - self.peeked.len(), &mut self.peeked)?;
        Ok(&self.peeked)
    }

    /// Reads the next block, whatever it holds.
    pub fn block(&mut self) -> Result<Header> {
        let block = *self.peek()?.first_chunk().ok_or_else(cut_short)?;
        self.consume(BLOCK);
        Ok(Header(block))
    }

    /// Appends exactly `len` bytes to `out`.
    pub fn append_to(&mut self, out: &mut Vec<u8>, len: usize) -> Result<()> {
        if append(self, len, out)? < len {
            return Err(cut_short());
        }
        Ok(())
    }

    /// Passes over exactly `len` bytes.
    pub fn skip(&mut self, len: u64) -> Result<()> {
        self.jump(len.saturating_sub(1))?;
        if len > 0 && discard(self, 1)? == 0 {
            return Err(cut_short());
        }
        Ok(())
    }

    /// As [`Blocks::skip`], perhaps without seeing the last byte.
    fn jump(&mut self, len: u64) -> Result<()> {
        let mut left = len;
        if let Bytes::File(reader) = &mut self.bytes {
            let at_hand = self.peeked.len() + reader.buffer().len();
            let passed = reader.get_mut().skip(len.saturating_sub(at_hand as u64));
            self.position += passed;
            left -= passed;
        }
        if discard(self, left)? < left {
            return Err(cut_short());
        }
        Ok(())
    }
}

impl BufRead for Blocks {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.peeked.is_empty() { self.bytes.reader().fill_buf() } else { Ok(&self.peeked) }
    }

    fn consume(&mut self, count: usize) {
        // These bytes are in a buffer already, so this neither reads nor fails.
        if count > 0
            && let Ok(bytes) = self.fill_buf()
        {
            self.last_byte = bytes[count - 1];
        }
        self.position += count as u64;
        if self.peeked.is_empty() {
            self.bytes.reader().consume(count);
        } else {
            self.peeked.drain(..count);
        }
    }
}

impl Read for Blocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
