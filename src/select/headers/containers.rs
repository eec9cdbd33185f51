//! Where the stored members of a tar or a zip begin.
//!
//! They are found by searching for the magic number of a member's header. Following sizes from one
//! to the next would fail on a zip that was written to a pipe, and would stop at the first damage.

use memchr::memmem;

const TAR_BLOCK: usize = 512;
const ZIP_HEADER: usize = 30;
const ZIP_METHOD_AT: usize = 8;
const ZIP_NAME_LEN_AT: usize = 26;
const ZIP_EXTRA_LEN_AT: usize = 28;
const ZIP_STORED: usize = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Container {
    Tar,
    Zip,
}

pub struct Member {
    /// Where its header starts, and so where the member before has ended.
    pub header: usize,
    /// Where its content starts, unless that is compressed.
    pub content: Option<usize>,
}

impl Container {
    /// The one that `bytes` are the start of.
    pub fn at(bytes: &[u8]) -> Option<Container> {
        [Container::Tar, Container::Zip].into_iter().find(|container| {
            let from_magic = bytes.get(container.magic_at()..).unwrap_or_default();
            from_magic.starts_with(container.magic())
        })
    }

    fn magic(self) -> &'static [u8] {
        match self {
            Container::Tar => b"ustar",
            Container::Zip => b"PK\x03\x04",
        }
    }

    fn magic_at(self) -> usize {
        match self {
            Container::Tar => 257,
            Container::Zip => 0,
        }
    }

    /// The members whose headers start in the first `len` of `bytes`.
    pub fn members(self, bytes: &[u8], len: usize) -> impl Iterator<Item = Member> {
        let from_magic = bytes.get(self.magic_at()..).unwrap_or_default();
        let searched = &from_magic[..from_magic.len().min(len + self.magic().len() - 1)];

        memmem::find_iter(searched, self.magic()).map(move |header| {
            let header_len = match self {
                Container::Tar => Some(TAR_BLOCK),
                Container::Zip => stored_header_len(&bytes[header..]),
            };
            Member { header, content: header_len.map(|len| header + len) }
        })
    }
}

fn stored_header_len(header: &[u8]) -> Option<usize> {
    let header: &[u8; ZIP_HEADER] = header.first_chunk()?;
    let number = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));

    if number(ZIP_METHOD_AT) != ZIP_STORED {
        return None;
    }
    Some(ZIP_HEADER + number(ZIP_NAME_LEN_AT) + number(ZIP_EXTRA_LEN_AT))
}
