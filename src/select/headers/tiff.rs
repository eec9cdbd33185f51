//! TIFF and BigTIFF. The header points to a directory of tags for the first picture, which says where
//! its strips or tiles are, and points to the next directory.
//!
//! Many programs write the directory after the pixels, where in a large file it is not yet at hand. The
//! layout is then guessed from the pixels themselves.

use super::chunks::Order;
use super::header::Header;
use super::pixels::Extent;
use crate::codec::layout::{Layout, Number, Sample};
use crate::select::grid;
use crate::select::region::Region;

const IMAGE_WIDTH: u16 = 256;
const IMAGE_LENGTH: u16 = 257;
const BITS_PER_SAMPLE: u16 = 258;
const COMPRESSION: u16 = 259;
const STRIP_OFFSETS: u16 = 273;
const SAMPLES_PER_PIXEL: u16 = 277;
const STRIP_BYTE_COUNTS: u16 = 279;
const PLANAR_CONFIGURATION: u16 = 284;
const TILE_WIDTH: u16 = 322;
const TILE_OFFSETS: u16 = 324;
const TILE_BYTE_COUNTS: u16 = 325;
const SAMPLE_FORMAT: u16 = 339;

/// Directories may point in a circle, and share long lists of strips.
const MAX_DIRECTORIES: usize = 256;
const MAX_TAGS: u64 = 512;
const MAX_STRIPS: usize = 1 << 17;

#[derive(Clone, Copy)]
struct File<'a> {
    bytes: &'a [u8],
    order: Order,
    /// The bytes in an offset, and in the count of a directory's tags.
    offset_bytes: usize,
    count_bytes: usize,
}

struct Directory<'a> {
    file: File<'a>,
    entries: &'a [u8],
    next: u64,
}

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let (big_endian, offset_bytes, count_bytes) = match bytes.first_chunk()? {
        b"II*\0" => (false, 4, 2),
        b"MM\0*" => (true, 4, 2),
        b"II+\0" => (false, 8, 8),
        b"MM\0+" => (true, 8, 8),
        _ => return None,
    };
    let file = File { bytes, order: Order { big_endian }, offset_bytes, count_bytes };
    let first = file.order.number_at(bytes, offset_bytes, offset_bytes)?;
    let Some(directory) = file.directory(first) else { return guessed(file, first) };

    let mut header = Header::default();
    let mut strips_left = MAX_STRIPS;
    let directories =
        std::iter::successors(Some(directory), |directory| file.directory(directory.next));
    for directory in directories.take(MAX_DIRECTORIES) {
        header.regions.extend(directory.regions(&mut strips_left).unwrap_or_default());
    }
    if header.regions.is_empty() { None } else { Some(header) }
}

/// For the bytes between the header and a directory that is out of sight.
fn guessed(file: File, directory: u64) -> Option<Header> {
    let start = 2 * file.offset_bytes;
    let region = grid::guess_picture(file.bytes.get(start..)?)?.moved_by(start as u64);
    Some(Header::of(region.range.start..directory, region.layout))
}

impl<'a> File<'a> {
    /// A tag, a type, a count, and the values or their offset.
    fn entry_bytes(self) -> usize {
        4 + 2 * self.offset_bytes
    }

    fn directory(self, offset: u64) -> Option<Directory<'a>> {
        let bytes = self.bytes.get(usize::try_from(offset).ok()?..).filter(|_| offset > 0)?;
        let count =
            self.order.number_at(bytes, 0, self.count_bytes).filter(|&count| count <= MAX_TAGS)?;
        let (entries, rest) =
            bytes[self.count_bytes..].split_at_checked(count as usize * self.entry_bytes())?;
        Some(Directory {
            file: self,
            entries,
            next: self.order.number_at(rest, 0, self.offset_bytes)?,
        })
    }
}

impl Directory<'_> {
    /// The values of a tag of whole numbers, if they are all at hand.
    fn values(&self, tag: u16) -> Option<impl Iterator<Item = u64>> {
        let File { bytes, order, offset_bytes, .. } = self.file;
        let mut entries = self.entries.chunks(self.file.entry_bytes());
        let entry = entries.find(|entry| order.u16_at(entry, 0) == Some(tag))?;
        let width = match order.u16_at(entry, 2)? {
            3 => 2,
            4 => 4,
            16 => 8,
            _ => return None,
        };

        let len =
            usize::try_from(order.number_at(entry, 4, offset_bytes)?).ok()?.checked_mul(width)?;
        let mut values = &entry[4 + offset_bytes..];
        if len > offset_bytes {
            values =
                bytes.get(usize::try_from(order.number_at(values, 0, offset_bytes)?).ok()?..)?;
        }
        Some(
            values
                .get(..len)?
                .chunks(width)
                .filter_map(move |value| order.number_at(value, 0, width)),
        )
    }

    fn value(&self, tag: u16) -> Option<u64> {
        self.values(tag)?.next()
    }

    fn layout(&self) -> Option<Layout> {
        const UNCOMPRESSED: u64 = 1;
        const PLANAR: u64 = 2;

        let bits = self.value(BITS_PER_SAMPLE)?;
        if self.value(COMPRESSION).unwrap_or(UNCOMPRESSED) != UNCOMPRESSED
            || !bits.is_multiple_of(8)
        {
            return None;
        }
        let number = match self.value(SAMPLE_FORMAT) {
            Some(2) => Number::Signed,
            Some(3) if matches!(bits, 16 | 32 | 64) => Number::Float,
            _ => Number::Unsigned,
        };

        let is_planar = self.value(PLANAR_CONFIGURATION) == Some(PLANAR);
        let extent = Extent {
            sample: Sample {
                number,
                bytes: (bits / 8).try_into().ok()?,
                big_endian: self.file.order.big_endian,
            },
            channels: if is_planar { 1 } else { self.value(SAMPLES_PER_PIXEL).unwrap_or(1) },
            // Tiles that follow one another are one tall picture.
            width: self.value(TILE_WIDTH).or(self.value(IMAGE_WIDTH))?,
            height: self.value(IMAGE_LENGTH)?,
            slices: 1,
        };
        extent.picture(1).map(Layout::Picture)
    }

    /// One for each row of strips or tiles that follow one another.
    fn regions(&self, strips_left: &mut usize) -> Option<Vec<Region>> {
        let layout = self.layout()?;
        let starts = self.values(TILE_OFFSETS).or(self.values(STRIP_OFFSETS))?;
        let lens = self.values(TILE_BYTE_COUNTS).or(self.values(STRIP_BYTE_COUNTS))?;

        let mut regions: Vec<Region> = Vec::new();
        for (start, len) in starts.zip(lens).take(*strips_left) {
            *strips_left -= 1;
            let end = start.checked_add(len)?;
            match regions.last_mut() {
                Some(last) if last.range.end == start => last.range.end = end,
                _ => regions.push(Region::new(start..end, layout)),
            }
        }
        Some(regions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::headers::pixels::described;
    use crate::testing::Rng;

    /// A big-endian file whose one directory has these tags, each with one or two short values.
    fn tiff(tags: &[(u16, &[u16])], next: u16) -> Vec<u8> {
        let mut shorts = vec![0x4d4d, 42, 0, 8, tags.len() as u16];
        for &(tag, values) in tags {
            shorts.extend([tag, 3, 0, values.len() as u16, values[0], values[values.len() - 1]]);
        }
        shorts.extend([0, next]);
        shorts.into_iter().flat_map(u16::to_be_bytes).collect()
    }

    const PICTURE: [(u16, &[u16]); 6] = [
        (IMAGE_WIDTH, &[10]),
        (IMAGE_LENGTH, &[8]),
        (BITS_PER_SAMPLE, &[16, 16]),
        (SAMPLES_PER_PIXEL, &[2]),
        (STRIP_OFFSETS, &[200, 400]),
        (STRIP_BYTE_COUNTS, &[200, 120]),
    ];

    #[test]
    fn strips_that_follow_one_another_are_one_region() {
        assert_eq!(described(parse(&tiff(&PICTURE, 0))), "200..520 Unsigned2 big x2 10/40/0");
    }

    #[test]
    fn compressed_strips_have_no_layout() {
        assert_eq!(parse(&tiff(&[&PICTURE[..], &[(COMPRESSION, &[5])]].concat(), 0)), None);
    }

    #[test]
    fn pixels_that_the_codec_cannot_follow_have_no_layout() {
        for tag in
            [(SAMPLES_PER_PIXEL, &[5][..]), (BITS_PER_SAMPLE, &[128]), (IMAGE_WIDTH, &[65_001])]
        {
            assert_eq!(
                parse(&tiff(&[&[tag, (SAMPLE_FORMAT, &[3])], &PICTURE[..]].concat(), 0)),
                None
            );
        }
    }

    #[test]
    fn a_circle_of_directories_ends() {
        assert_eq!(parse(&tiff(&PICTURE, 8)).unwrap().regions.len(), MAX_DIRECTORIES);
    }

    #[test]
    fn without_its_directory_the_layout_is_guessed() {
        for (seed, bases) in
            [&[70.0, 125.0, 180.0][..], &[90.0, 70.0, 99.0, 180.0]].into_iter().enumerate()
        {
            let mut rng = Rng::with_seed(seed as u64);
            let mut streaks: Vec<f64> = (0..301).map(|_| 9.0 * rng.f64()).collect();
            let mut file = [*b"II*\0", 5_000_000u32.to_le_bytes()].concat();
            for y in (0..200).map(f64::from) {
                for (x, streak) in streaks.iter_mut().enumerate() {
                    *streak = 0.8 * *streak + 6.0 * rng.f64() - 3.0;
                    let light = 50.0 * (x as f64 / 19.0 + y / 23.0).sin() + *streak;
                    file.extend(bases.iter().map(|base| (base + light + 2.0 * rng.f64()) as u8));
                }
            }
            let channels = bases.len();
            let expected =
                format!("8..5000000 Unsigned1 little x{channels} 301/{}/0", 301 * channels);
            assert_eq!(described(parse(&file)), expected);
        }
    }
}
