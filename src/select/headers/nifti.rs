//! NIfTI-1 and NIfTI-2: volumes, with their header in the same file. Its own length, which comes first,
//! tells the version and the byte order.

use super::chunks::Order;
use super::header::Header;
use super::pixels::Extent;
use crate::codec::layout::{Number, Sample};

/// Where the fields of one version are.
struct Version {
    header_len: u32,
    magic: &'static [u8],
    magic_at: usize,
    datatype_at: usize,
    /// The number of dimensions, and then their sizes, each of so many bytes.
    dimensions_at: usize,
    dimension_bytes: usize,
    /// Where the voxels start: a float in the first version, an integer in the second.
    start_at: usize,
}

#[rustfmt::skip]
const VERSIONS: [Version; 2] = [
    Version { header_len: 348, magic: b"n+1\0", magic_at: 344, datatype_at: 70, dimensions_at: 40, dimension_bytes: 2, start_at: 108 },
    Version { header_len: 540, magic: b"n+2\0", magic_at: 4, datatype_at: 12, dimensions_at: 16, dimension_bytes: 8, start_at: 168 },
];
const MAX_DIMENSIONS: u64 = 7;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let has_magic = |version: &&Version| {
        bytes.get(version.magic_at..).is_some_and(|rest| rest.starts_with(version.magic))
    };
    let version = VERSIONS.iter().find(has_magic)?;
    let orders = [false, true].map(|big_endian| Order { big_endian });
    let order =
        orders.into_iter().find(|order| order.u32_at(bytes, 0) == Some(version.header_len))?;

    let dimension = |index: u64| {
        let at = version.dimensions_at + index as usize * version.dimension_bytes;
        order.number_at(bytes, at, version.dimension_bytes)
    };
    let count = dimension(0).filter(|count| (2..=MAX_DIMENSIONS).contains(count))?;
    let slices =
        (3..=count).try_fold(1u64, |slices, index| slices.checked_mul(dimension(index)?))?;

    let start = if version.dimension_bytes == 2 {
        f32::from_bits(order.u32_at(bytes, version.start_at)?) as u64
    } else {
        order.number_at(bytes, version.start_at, 8)?
    };

    let (number, sample_bytes, channels) = voxel(order.u16_at(bytes, version.datatype_at)?)?;
    let sample = Sample { number, bytes: sample_bytes, big_endian: order.big_endian };
    Extent { sample, channels, width: dimension(1)?, height: dimension(2)?, slices }
        .header(start, 1)
}

/// The kind of number, its bytes, and how many of them make a voxel.
fn voxel(datatype: u16) -> Option<(Number, u8, u64)> {
    Some(match datatype {
        2 => (Number::Unsigned, 1, 1),
        4 => (Number::Signed, 2, 1),
        8 => (Number::Signed, 4, 1),
        16 => (Number::Float, 4, 1),
        32 => (Number::Float, 4, 2),
        64 => (Number::Float, 8, 1),
        128 => (Number::Unsigned, 1, 3),
        256 => (Number::Signed, 1, 1),
        512 => (Number::Unsigned, 2, 1),
        768 => (Number::Unsigned, 4, 1),
        2304 => (Number::Unsigned, 1, 4),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::headers::pixels::described;

    fn header(fields: &[(usize, &[u8])]) -> Vec<u8> {
        let mut header = vec![0; 544];
        for &(at, field) in fields {
            header[at..][..field.len()].copy_from_slice(field);
        }
        header
    }

    #[test]
    fn later_dimensions_are_more_slices() {
        let dimensions = [4, 10, 20, 3, 2].map(u16::to_be_bytes).concat();
        let header = header(&[
            (0, &348u32.to_be_bytes()),
            (40, &dimensions),
            (70, &[0, 4]),
            (108, &352f32.to_be_bytes()),
            (344, b"n+1"),
        ]);
        assert_eq!(described(parse(&header)), "352..2752 Signed2 big x1 10/20/20");
    }

    #[test]
    fn the_second_version_has_long_fields() {
        let dimensions = [2, 10, 20].map(u64::to_le_bytes).concat();
        let start = 544u64.to_le_bytes();
        let header = header(&[
            (0, &540u32.to_le_bytes()),
            (4, b"n+2"),
            (12, &[16]),
            (16, &dimensions),
            (168, &start),
        ]);
        assert_eq!(described(parse(&header)), "544..1344 Float4 little x1 10/40/0");
    }
}
