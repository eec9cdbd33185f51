//! A member's content: read, decrypted, decoded and checked.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, Read};
use std::rc::Rc;
use std::sync::Arc;

use crc32fast::Hasher;

use super::cipher::{self, AesField};
use super::member::{LOCAL_LEN, Member, flag};
use super::method;
use crate::error::ensure;
use crate::flow::read_buffered;
use crate::foreign::fault::{WindowLimit, cut_short, decoder_error, from_decoder, password_needed};
use crate::foreign::input::BUFFER;
use crate::foreign::parts::{Parts, Section};
use crate::{Error, ErrorKind, Result};

/// A local header's extra fields are seldom longer than the central one's by more than this.
const EXTRA_SLACK: usize = 64;

pub struct Content {
    pub local: Member,
    pub data: Checked,
}

pub fn open(
    parts: &Arc<Parts>,
    member: &Member,
    password: Option<&[u8]>,
    limit: WindowLimit,
) -> Result<Content> {
    // One read gets the header and all data of a small member.
    let header_len = LOCAL_LEN + member.text_len() + EXTRA_SLACK;
    let capacity = header_len + member.packed.min(BUFFER as u64) as usize;
    let section = Section::new(parts, member.offset..parts.len());
    let mut reader = BufReader::with_capacity(capacity, section);

    let local = Member::read_local(&mut reader).map_err(from_decoder)?;
    let local = local.ok_or_else(|| Error::damaged("its local header is damaged"))?;
    let start = member.offset + (LOCAL_LEN + local.text_len()) as u64;
    let end = start.saturating_add(member.packed);
    if end > member.limit {
        ensure!(parts.missing().next().is_none(), "some of it is in a part that is missing");
        return Err(Error::damaged("it overlaps another member, as those of a zip bomb do"));
    }
    let packed = reader.take(member.packed);

    let mut plain = None;
    let decoder = if member.has_flag(flag::STRONG_ENCRYPTION) {
        let message = "PKWARE's strong encryption is not supported; try 7z";
        return Err(Error::new(ErrorKind::Unsupported, message).confined());
    } else if member.has_flag(flag::ENCRYPTED) {
        let decrypted = cipher::decrypt(packed, member, password.ok_or_else(password_needed)?)?;
        let shared = plain.insert(Shared(Rc::new(RefCell::new(decrypted))));
        method::decoder(member, BufReader::with_capacity(capacity, shared.clone()), limit)?
    } else {
        method::decoder(member, packed, limit)?
    };

    let data = Checked {
        decoder,
        plain,
        limit,
        is_cut: end > parts.len(),
        left: member.size,
        expected_crc: stored_crc(member),
        crc: Hasher::new(),
        // One byte to spare lets a decoder find its end in the same call.
        buffer: vec![0; member.size.min(BUFFER as u64) as usize + 1],
        unread: 0..0,
        end: None,
    };
    Ok(Content { local, data })
}

pub fn stored_crc(member: &Member) -> Option<u32> {
    let has_crc = AesField::of(member).is_none_or(|field| field.has_crc);
    has_crc.then_some(member.crc)
}

/// Decrypted data, which must be read to its end even if the decoder stops short of it.
#[derive(Clone)]
struct Shared(Rc<RefCell<Box<dyn Read>>>);

impl Read for Shared {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}

/// Yields exactly the size of the member, or an error. It ends only once all has been checked.
pub struct Checked {
    decoder: Box<dyn Read>,
    plain: Option<Shared>,
    limit: WindowLimit,
    /// Whether the file ends within the member. What there is of it then comes before the error.
    is_cut: bool,
    left: u64,
    expected_crc: Option<u32>,
    crc: Hasher,
    buffer: Vec<u8>,
    unread: std::ops::Range<usize>,
    end: Option<Result<()>>,
}

impl Checked {
    /// Fills the buffer as far as the data goes.
    fn refill(&mut self) -> Result<()> {
        self.unread = 0..0;
        while self.unread.end < self.buffer.len() {
            let read = self.decoder.read(&mut self.buffer[self.unread.end..]);
            let count = read.map_err(|error| decoder_error(error, self.limit))?;
            if count == 0 {
                self.check_end()?;
                self.end = Some(Ok(()));
                break;
            }
            ensure!(count as u64 <= self.left, "it is longer than it says");
            self.left -= count as u64;
            self.crc.update(&self.buffer[self.unread.end..][..count]);
            self.unread.end += count;
        }
        Ok(())
    }

    fn check_end(&mut self) -> Result<()> {
        ensure!(self.left == 0 && !self.is_cut, "it is shorter than it says");
        if let Some(plain) = &mut self.plain {
            io::copy(plain, &mut io::sink()).map_err(from_decoder)?;
        }
        if let Some(expected) = self.expected_crc {
            let found = self.crc.clone().finalize();
            ensure!(found == expected, "it is damaged (CRC {found:08x}, expected {expected:08x})");
        }
        Ok(())
    }
}

impl BufRead for Checked {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unread.is_empty() && self.end.is_none() {
            match self.refill() {
                Ok(()) => {}
                Err(error) if self.is_cut && error.is_confined() => {
                    self.end = Some(Err(cut_short()))
                }
                Err(error) => {
                    self.unread = 0..0;
                    self.end = Some(Err(error));
                }
            }
        }
        if self.unread.is_empty()
            && let Some(Err(error)) = &self.end
        {
            return Err(error.clone().into());
        }
        Ok(&self.buffer[self.unread.clone()])
    }

    fn consume(&mut self, count: usize) {
        self.unread.start += count;
    }
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
