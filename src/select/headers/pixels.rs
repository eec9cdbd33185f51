//! What the headers of pictures have in common.

use super::header::Header;
use crate::codec::layout::{Layout, Number, Picture, Sample};
use crate::codec::picture;

/// Rows of pixels, as a header tells them.
#[derive(Clone, Copy)]
pub struct Extent {
    pub sample: Sample,
    pub channels: u64,
    pub width: u64,
    pub height: u64,
    /// How many such pictures follow one another.
    pub slices: u64,
}

impl Extent {
    /// One picture of unsigned bytes.
    pub fn of_bytes(channels: u64, width: u64, height: u64) -> Extent {
        let sample = Sample { number: Number::Unsigned, bytes: 1, big_endian: false };
        Extent { sample, channels, width, height, slices: 1 }
    }

    /// Its layout, with each row padded to a multiple of `alignment` bytes, if the codec can follow it.
    pub fn picture(self, alignment: u64) -> Option<Picture> {
        let pixel_bytes = self.channels.checked_mul(self.sample.bytes.into())?;
        let row_bytes = self.width.checked_mul(pixel_bytes)?.checked_next_multiple_of(alignment)?;
        let picture = Picture {
            sample: self.sample,
            channels: self.channels.try_into().ok()?,
            width: self.width.try_into().ok()?,
            row_bytes: row_bytes.try_into().ok()?,
            slice_rows: if self.slices > 1 { self.height.try_into().ok()? } else { 0 },
        };
        if picture::is_within_limits(picture) { Some(picture) } else { None }
    }

    /// The header for such rows from `start` on.
    pub fn header(self, start: u64, alignment: u64) -> Option<Header> {
        let picture = self.picture(alignment)?;
        let len = self.height.checked_mul(self.slices)?.checked_mul(picture.row_bytes.into())?;
        Some(Header::of(start..start.checked_add(len)?, Layout::Picture(picture)))
    }
}

/// The one region of `header` as text, for tests: its range, sample, channels, width, row and slice.
#[cfg(test)]
pub fn described(header: Option<Header>) -> String {
    let Some([region]) = header.as_ref().map(|header| &header.regions[..]) else {
        return "none".into();
    };
    let Layout::Picture(Picture { sample, channels, width, row_bytes, slice_rows }) = region.layout
    else {
        return "no picture".into();
    };
    let order = if sample.big_endian { "big" } else { "little" };
    format!(
        "{:?} {:?}{} {order} x{channels} {width}/{row_bytes}/{slice_rows}",
        region.range, sample.number, sample.bytes
    )
}
