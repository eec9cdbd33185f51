//! Reading the files of a catalog one after another, while other threads decode what comes next.

use std::io::{self, BufRead, Read};
use std::sync::Mutex;

use super::cache::{Bytes, Loader};
use crate::Result;
use crate::flow::read_buffered;
use crate::format::{BlockId, Content, Extent, Span, crc};
use crate::pool::lock;

/// What is known of the order in which blocks will be needed.
#[derive(Default)]
struct Forecast {
    /// In the order of their first uses.
    order: Vec<BlockId>,
    /// How many of them have been started.
    started: usize,
    /// For each block of the catalog.
    outlooks: Vec<Outlook>,
}

#[derive(Clone, Copy, Default)]
struct Outlook {
    /// Its place in the order.
    rank: usize,
    uses_to_come: usize,
}

pub struct InOrder<'a> {
    loader: Loader<'a>,
    forecast: Mutex<Forecast>,
}

impl<'a> InOrder<'a> {
    pub fn new(loader: Loader<'a>) -> InOrder<'a> {
        InOrder { loader, forecast: Mutex::default() }
    }

    /// Hears that `files` are about to be read, in about this order.
    pub fn announce(&self, files: &[&Content]) {
        let mut order = Vec::new();
        let mut outlooks = vec![Outlook::default(); self.loader.catalog.blocks.len()];
        for span in files.iter().flat_map(|file| file.spans()) {
            let outlook = &mut outlooks[span.block.index()];
            if outlook.uses_to_come == 0 {
                outlook.rank = order.len();
                order.push(span.block);
            }
            outlook.uses_to_come += 1;
        }
        *lock(&self.forecast) = Forecast { order, started: 0, outlooks };
    }

    /// Starts the blocks that follow those of `spans`, and returns the ones that this use finishes.
    fn count_uses(&self, spans: &[Span]) -> Vec<BlockId> {
        let Forecast { order, started, outlooks } = &mut *lock(&self.forecast);
        let mut finished = Vec::new();
        for span in spans {
            let Some(outlook) = outlooks.get_mut(span.block.index()) else { continue };
            let end = order.len().min(outlook.rank + 1 + self.loader.blocks_ahead());
            while *started < end {
                self.loader.start(self.loader.catalog.block(order[*started]));
                *started += 1;
            }

            if outlook.uses_to_come == 1 {
                finished.push(span.block);
            }
            outlook.uses_to_come = outlook.uses_to_come.saturating_sub(1);
        }
        finished
    }

    /// A hole has no bytes.
    fn load(&self, extent: &Extent) -> Result<Bytes> {
        let finished = self.count_uses(extent.spans());
        let bytes = match extent {
            Extent::Data(span) => self.loader.span(*span),
            Extent::Rebuilt(rebuilt) => self.loader.rebuilt(rebuilt),
            Extent::Hole(_) => Ok(Bytes::default()),
        };
        for block in finished {
            self.loader.forget(self.loader.catalog.block(block));
        }
        bytes
    }

    pub fn read<'b>(&'b self, content: &'b Content) -> impl BufRead + 'b {
        Data {
            blocks: self,
            content,
            next_extent: 0,
            current: Bytes::default(),
            crc: crc32fast::Hasher::new(),
        }
    }
}

/// The data of one file, without its holes.
struct Data<'a> {
    blocks: &'a InOrder<'a>,
    content: &'a Content,
    next_extent: usize,
    /// What is left of the last extent.
    current: Bytes,
    crc: crc32fast::Hasher,
}

impl BufRead for Data<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.current.range.is_empty() {
            let Some(extent) = self.content.extents.get(self.next_extent) else {
                self.content.check_crc(self.crc.clone().finalize())?;
                break;
            };
            self.current = self.blocks.load(extent)?;
            self.next_extent += 1;
            match extent {
                Extent::Hole(len) => crc::append_zeros(&mut self.crc, *len),
                _ => self.crc.update(self.current.as_slice()),
            }
        }
        Ok(self.current.as_slice())
    }

    fn consume(&mut self, count: usize) {
        self.current.range.start += count;
    }
}

impl Read for Data<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
