//! An archive behind any reader that can seek.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Mutex;

use super::positioned::Store;
use crate::pool::lock;

pub struct Seekable<R> {
    reader: Mutex<R>,
    len: u64,
}

impl<R: Seek> Seekable<R> {
    pub fn new(mut reader: R) -> io::Result<Seekable<R>> {
        let len = reader.seek(SeekFrom::End(0))?;
        Ok(Seekable { reader: Mutex::new(reader), len })
    }
}

impl<R: Read + Seek + Send> Store for Seekable<R> {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        if len > 0 {
            let mut reader = lock(&self.reader);
            reader.seek(SeekFrom::Start(offset))?;
            reader.read_exact(&mut buffer[..len])?;
        }
        Ok(len)
    }

    fn len(&self) -> Option<u64> {
        Some(self.len)
    }
}
