//! One file whose content a reader yields, as a source.
//!
//! A source's contents may be opened on any thread, and a caller's reader is bound to the caller's. So
//! a short content is read at once, and a long one is passed through a channel to a second thread, on
//! which the job runs.

use std::io::{self, BufRead, Read};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::error::About;
use crate::flow::{Access, Batch, Contents, Item, Layout, Location, Opened, Source};
use crate::pool::lock;
use crate::report::Reporter;
use crate::write::MAX_BUFFERED;
use crate::{Error, Result};

const PIECE_SIZE: u64 = 1 << 20;
const PIECES_IN_CHANNEL: usize = 2;

/// Has `job` run on a source of one file, which is `item` with all that `content` yields.
pub fn with_reader_source(
    mut item: Item,
    mut content: impl Read,
    job: impl FnOnce(&mut dyn Source) -> Result<()> + Send,
) -> Result<()> {
    let path = item.path().to_owned();
    let mut start = Vec::new();
    content.by_ref().take(MAX_BUFFERED).read_to_end(&mut start).about(&path)?;

    item.location = Location::Batch(0);
    if (start.len() as u64) < MAX_BUFFERED {
        item.size = Some(start.len() as u64);
        return job(&mut OneFile::new(item, Pieces::new(start, None)));
    }

    item.size = None;
    let (sender, receiver) = sync_channel(PIECES_IN_CHANNEL);
    let mut source = OneFile::new(item, Pieces::new(start, Some(receiver)));
    std::thread::scope(|scope| {
        let running = std::thread::Builder::new().spawn_scoped(scope, move || job(&mut source))?;
        let read = send_all(content, sender).about(&path);
        let done = running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        read.and(done)
    })
}

/// Sends `content` in pieces, and then an empty one. It stops early if nobody listens any more.
fn send_all(mut content: impl Read, sender: SyncSender<Vec<u8>>) -> io::Result<()> {
    loop {
        let mut piece = Vec::with_capacity(PIECE_SIZE as usize);
        let count = content.by_ref().take(PIECE_SIZE).read_to_end(&mut piece)?;
        if sender.send(piece).is_err() || count == 0 {
            return Ok(());
        }
    }
}

/// Reads one piece, and then those that come through a channel.
struct Pieces {
    current: io::Cursor<Vec<u8>>,
    /// `None` once the last has come.
    more: Option<Receiver<Vec<u8>>>,
}

impl Pieces {
    fn new(first: Vec<u8>, more: Option<Receiver<Vec<u8>>>) -> Pieces {
        Pieces { current: io::Cursor::new(first), more }
    }
}

impl BufRead for Pieces {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.current.fill_buf()?.is_empty()
            && let Some(more) = &self.more
        {
            let piece =
                more.recv().map_err(|_| io::Error::other("it could not be read to its end"))?;
            if piece.is_empty() {
                self.more = None;
            }
            self.current = io::Cursor::new(piece);
        }
        self.current.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.current.consume(count);
    }
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

struct OneFile {
    /// `None` once it has been handed out.
    item: Option<Item>,
    content: Mutex<Option<Pieces>>,
}

impl OneFile {
    fn new(item: Item, content: Pieces) -> OneFile {
        OneFile { item: Some(item), content: Mutex::new(Some(content)) }
    }
}

impl Source for OneFile {
    fn access(&self) -> Access {
        Access::OnePass
    }

    fn next_batch(&mut self, _reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        let Some(item) = self.item.take() else { return Ok(None) };
        Ok(Some(Batch { items: vec![item], contents: Box::new(&*self) }))
    }
}

impl Contents for &OneFile {
    fn open(&self, item: &Item) -> Result<Opened<'_>> {
        let content =
            lock(&self.content).take().ok_or_else(|| Error::invalid("it has been read already"))?;
        Ok(Opened {
            layout: item.size.map(Layout::dense),
            xattrs: Vec::new(),
            data: Box::new(content),
        })
    }
}
