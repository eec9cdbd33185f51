//! Decoding on a thread of its own, a bounded way ahead of the reader.

use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::thread;

use crate::flow::read_buffered;
use crate::{Error, Result};

const CHUNK: usize = 256 << 10;
/// Enough for the decoder to go on while a sink works through a batch.
const CHUNKS_AHEAD: usize = 32;

enum Message {
    Chunk(Chunk),
    End(Result<()>),
}

#[derive(Default)]
struct Chunk {
    buffer: Vec<u8>,
    len: usize,
}

/// Reads what another thread feeds it. That thread's error comes after its bytes, and then stays.
pub struct Ahead {
    messages: Receiver<Message>,
    spent: Sender<Vec<u8>>,
    chunk: Chunk,
    position: usize,
    end: Option<Result<()>>,
}

/// The writing end. It fails once the reader is gone, which ends the thread.
pub struct Feed {
    messages: SyncSender<Message>,
    spent: Receiver<Vec<u8>>,
    chunk: Chunk,
}

impl Ahead {
    pub fn spawn(produce: impl FnOnce(&mut Feed) -> Result<()> + Send + 'static) -> Result<Ahead> {
        let (message_sender, messages) = sync_channel(CHUNKS_AHEAD);
        let (spent, spent_receiver) = channel();
        let mut feed =
            Feed { messages: message_sender, spent: spent_receiver, chunk: Chunk::default() };

        thread::Builder::new().spawn(move || {
            let outcome = produce(&mut feed);
            // These fail only if nobody is left to hear of it.
            let _ = feed.flush();
            let _ = feed.messages.send(Message::End(outcome));
        })?;
        Ok(Ahead { messages, spent, chunk: Chunk::default(), position: 0, end: None })
    }

    fn receive(&mut self) {
        match self.messages.recv() {
            Ok(Message::Chunk(chunk)) => {
                let spent = std::mem::replace(&mut self.chunk, chunk);
                self.position = 0;
                // The thread may have ended, and then needs no more buffers.
                let _ = self.spent.send(spent.buffer);
            }
            Ok(Message::End(outcome)) => self.end = Some(outcome),
            Err(_) => self.end = Some(Err(Error::damaged("its decoder gave up"))),
        }
    }
}

impl BufRead for Ahead {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.position == self.chunk.len {
            match &self.end {
                Some(Ok(())) => break,
                Some(Err(error)) => return Err(error.clone().into()),
                None => self.receive(),
            }
        }
        Ok(&self.chunk.buffer[self.position..self.chunk.len])
    }

    fn consume(&mut self, count: usize) {
        self.position += count;
    }
}

impl Read for Ahead {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}

impl Feed {
    /// Feeds all of `reader`.
    pub fn pour(&mut self, reader: &mut dyn Read) -> io::Result<()> {
        loop {
            let count = reader.read(self.room()?)?;
            if count == 0 {
                return Ok(());
            }
            self.chunk.len += count;
        }
    }

    /// The free part of the chunk, which is never empty.
    fn room(&mut self) -> io::Result<&mut [u8]> {
        if self.chunk.len == CHUNK {
            self.flush()?;
        }
        if self.chunk.buffer.is_empty() {
            let spent = self.spent.try_iter().find(|buffer| !buffer.is_empty());
            self.chunk.buffer = spent.unwrap_or_else(|| vec![0; CHUNK]);
        }
        Ok(&mut self.chunk.buffer[self.chunk.len..])
    }
}

impl Write for Feed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.room()?.write(bytes)?;
        self.chunk.len += count;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        let chunk = std::mem::take(&mut self.chunk);
        self.messages.send(Message::Chunk(chunk)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}
