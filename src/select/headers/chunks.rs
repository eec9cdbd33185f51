//! The chunks that WAV, SoundFont and AIFF files are made of. Each has a name of four letters, a length
//! and a body, which is padded to an even length.

/// A file starts with the name and length of one chunk that holds all others, and the name of its form.
const FILE_HEADER: usize = 12;
const CHUNK_HEADER: usize = 8;
/// Samples come early, if at all. This keeps a file of empty chunks from taking time.
const MAX_CHUNKS: usize = 256;

pub struct Chunk<'a> {
    pub name: &'a [u8; 4],
    /// Where its body starts in the file.
    pub start: u64,
    pub len: u32,
    /// As much of its body as is at hand.
    pub body: &'a [u8],
}

/// The fields of a file, in its byte order.
#[derive(Clone, Copy)]
pub struct Order {
    pub big_endian: bool,
}

impl Order {
    pub fn u16_at(self, bytes: &[u8], at: usize) -> Option<u16> {
        let field = *bytes.get(at..)?.first_chunk()?;
        Some(if self.big_endian { u16::from_be_bytes(field) } else { u16::from_le_bytes(field) })
    }

    /// An unsigned field of `len` bytes, up to 8.
    pub fn number_at(self, bytes: &[u8], at: usize, len: usize) -> Option<u64> {
        let field = bytes.get(at..)?.get(..len)?.iter();
        let push = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        Some(if self.big_endian { field.fold(0, push) } else { field.rfold(0, push) })
    }

    pub fn u32_at(self, bytes: &[u8], at: usize) -> Option<u32> {
        let field = *bytes.get(at..)?.first_chunk()?;
        Some(if self.big_endian { u32::from_be_bytes(field) } else { u32::from_le_bytes(field) })
    }
}

/// The name of the outermost chunk, and that of its form.
pub fn names(file: &[u8]) -> Option<(&[u8], &[u8])> {
    let header = file.get(..FILE_HEADER)?;
    Some((&header[..4], &header[CHUNK_HEADER..]))
}

/// The chunks inside the outermost one, as far as they start in `file`.
pub fn chunks(file: &[u8], order: Order) -> impl Iterator<Item = Chunk<'_>> {
    let chunk_at = move |at: u64| {
        let bytes = file.get(usize::try_from(at).ok()?..)?;
        let len = order.u32_at(bytes, 4)?;
        let rest = &bytes[CHUNK_HEADER..];
        Some(Chunk {
            name: bytes.first_chunk()?,
            start: at + CHUNK_HEADER as u64,
            len,
            body: rest.get(..len as usize).unwrap_or(rest),
        })
    };
    let next =
        move |chunk: &Chunk| chunk_at(chunk.start + u64::from(chunk.len).next_multiple_of(2));
    std::iter::successors(chunk_at(FILE_HEADER as u64), next).take(MAX_CHUNKS)
}

/// A file of these chunks. The length of the outermost one is left at 0, since no parser needs it.
#[cfg(test)]
pub fn file_of(names: &[u8; 8], order: Order, chunks: &[(&[u8; 4], &[u8])]) -> Vec<u8> {
    let mut file = [&names[..4], &[0; 4], &names[4..]].concat();
    for &(name, body) in chunks {
        let len = body.len() as u32;
        file.extend(name);
        file.extend(if order.big_endian { len.to_be_bytes() } else { len.to_le_bytes() });
        file.extend(body);
        file.resize(file.len().next_multiple_of(2), 0);
    }
    file
}
