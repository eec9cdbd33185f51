//! Decoding blocks, and cutting them into files.
//!
//! The crate gives up on a block at the first file that fails its CRC. So it is told of no CRCs, and
//! they are checked here.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;

use crc32fast::Hasher;
use sevenz_rust2::{Archive, ArchiveEntry, BlockDecoder, Coder, EncoderMethod, Password as Key};

use super::failure::from_crate;
use crate::error::ensure;
use crate::flow::read_buffered;
use crate::foreign::ahead::Ahead;
use crate::foreign::fault::{WindowLimit, cut_short};
use crate::foreign::input::BUFFER;
use crate::foreign::parts::Section;
use crate::{Error, Result};

/// Where a file's content is.
#[derive(Clone, Copy)]
pub struct Place {
    pub block: usize,
    /// Within what the block decodes to.
    pub offset: u64,
    pub size: u64,
    pub crc: Option<u32>,
    /// Whether the block ends with it.
    pub is_last: bool,
}

impl Place {
    /// Whether it has its block to itself.
    pub fn is_alone(&self) -> bool {
        self.offset == 0 && self.is_last
    }
}

pub struct Blocks {
    header: Archive,
    /// For each file; `None` if it has no content.
    places: Vec<Option<Place>>,
    section: Section,
    key: Key,
    limit: WindowLimit,
}

impl Blocks {
    pub fn new(mut header: Archive, section: Section, key: Key, limit: WindowLimit) -> Blocks {
        let mut ends = vec![0u64; header.blocks.len()];
        let mut places = Vec::new();
        for (file, block) in header.files.iter_mut().zip(&header.stream_map.file_block_index) {
            let Some(block) = block.filter(|_| file.has_stream && file.size > 0) else {
                places.push(None);
                continue;
            };
            let offset = ends[block];
            ends[block] = offset.saturating_add(file.size);

            let crc = file.has_crc.then_some(file.crc as u32);
            file.has_crc = false;
            let is_last = ends[block] >= header.blocks[block].get_unpack_size();
            places.push(Some(Place { block, offset, size: file.size, crc, is_last }));
        }
        Blocks { header, places, section, key, limit }
    }

    pub fn files(&self) -> &[ArchiveEntry] {
        &self.header.files
    }

    pub fn place(&self, file: usize) -> Option<Place> {
        *self.places.get(file)?
    }

    /// The first file of each block that is encrypted.
    pub fn first_encrypted_files(&self) -> impl Iterator<Item = Place> {
        let encrypted = (0..self.places.len()).filter(|&file| self.header.is_file_encrypted(file));
        encrypted.filter_map(|file| self.place(file)).filter(|place| place.offset == 0)
    }

    /// The name of the method that does a block's compression.
    pub fn method_name(&self, block: usize) -> &'static str {
        let name_of = |coder: &Coder| match coder.encoder_method_id() {
            EncoderMethod::ID_LZMA => Some("lzma"),
            EncoderMethod::ID_LZMA2 => Some("lzma2"),
            EncoderMethod::ID_PPMD => Some("ppmd"),
            EncoderMethod::ID_BZIP2 => Some("bzip2"),
            EncoderMethod::ID_DEFLATE => Some("deflate"),
            EncoderMethod::ID_DEFLATE64 => Some("deflate64"),
            EncoderMethod::ID_ZSTD => Some("zstd"),
            EncoderMethod::ID_LZ4 => Some("lz4"),
            EncoderMethod::ID_COPY => Some("store"),
            _ => None,
        };
        self.header.blocks[block].coders.iter().find_map(name_of).unwrap_or("unknown")
    }

    /// The most memory that the dictionaries or models of one block take.
    pub fn most_memory(&self) -> u64 {
        let blocks = self.header.blocks.iter();
        blocks.map(|block| block.coders.iter().map(memory_of).sum()).max().unwrap_or(0)
    }

    /// Writes what `block` decodes to, as far as it does.
    pub fn decode(&self, block: usize, out: &mut dyn Write) -> Result<()> {
        let size = self.header.blocks[block].get_unpack_size();
        let capacity = size.clamp(1, BUFFER as u64) as usize;
        let mut input = BufReader::with_capacity(capacity, self.section.clone());

        // On more threads, the crate would hold stretches of any length in memory.
        let threads = 1;
        let limit_kib = self.limit.lzma_kib() as usize;
        let decoder = BlockDecoder::new_with_memory_limit(
            threads,
            limit_kib,
            block,
            &self.header,
            &self.key,
            &mut input,
        );
        let decoded = decoder.for_each_entries(&mut |_, data| {
            io::copy(data, out)?;
            Ok(true)
        });
        decoded.map(drop).map_err(|failure| from_crate(failure, self.limit))
    }

    /// What `block` decodes to, from a thread of its own.
    pub fn stream(self: &Arc<Self>, block: usize) -> Result<Ahead> {
        let blocks = Arc::clone(self);
        Ahead::spawn(move |feed| blocks.decode(block, feed))
    }
}

fn memory_of(coder: &Coder) -> u64 {
    match (coder.encoder_method_id(), coder.properties()) {
        (EncoderMethod::ID_LZMA | EncoderMethod::ID_PPMD, &[_, a, b, c, d, ..]) => {
            u32::from_le_bytes([a, b, c, d]).into()
        }
        // The sizes are 4 KiB, 6 KiB, 8 KiB, 12 KiB and so on.
        (EncoderMethod::ID_LZMA2, &[step @ 0..=40, ..]) => {
            (2048 * u64::from(2 + step % 2)) << (step / 2)
        }
        _ => 0,
    }
}

pub fn check_crc(place: &Place, found: u32) -> Result<()> {
    if let Some(expected) = place.crc {
        ensure!(found == expected, "it is damaged (CRC {found:08x}, expected {expected:08x})");
    }
    Ok(())
}

/// One file, from a block's stream that stands at its start. It ends only once it has been checked.
pub struct FileData<R> {
    stream: R,
    place: Place,
    left: u64,
    crc: Hasher,
}

impl<R: BufRead> FileData<R> {
    pub fn new(stream: R, place: Place) -> FileData<R> {
        FileData { stream, place, left: place.size, crc: Hasher::new() }
    }

    fn check_end(&mut self) -> Result<()> {
        // Only the end of the stream tells of the block's own CRC.
        if self.place.is_last && self.place.crc.is_none() {
            self.stream.fill_buf().map_err(Error::from)?;
        }
        check_crc(&self.place, self.crc.clone().finalize())
    }
}

impl<R: BufRead> BufRead for FileData<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.left == 0 {
            self.check_end()?;
            return Ok(&[]);
        }
        let bytes = self.stream.fill_buf()?;
        if bytes.is_empty() {
            return Err(cut_short().into());
        }
        Ok(&bytes[..self.left.min(bytes.len() as u64) as usize])
    }

    fn consume(&mut self, count: usize) {
        // These bytes are in the buffer already, so this neither reads nor fails.
        if count > 0
            && let Ok(bytes) = self.stream.fill_buf()
        {
            self.crc.update(&bytes[..count]);
        }
        self.stream.consume(count);
        self.left -= count as u64;
    }
}

impl<R: BufRead> Read for FileData<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
