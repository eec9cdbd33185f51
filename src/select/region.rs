//! Ranges of bytes that hold samples: a clip of sound, a picture, a tensor.

use std::ops::Range;

use crate::codec::layout::Layout;

/// All or part of one clip, picture or tensor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    /// In a file, a chunk or a block.
    pub range: Range<u64>,
    pub layout: Layout,
    /// How many bytes of its clip, picture or tensor come before it.
    pub offset: u64,
}

/// What samples are samples of. Each has blocks of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Medium {
    Sound,
    Picture,
    Floats,
}

impl Region {
    /// One that starts with its first sample.
    pub fn new(range: Range<u64>, layout: Layout) -> Region {
        Region { range, layout, offset: 0 }
    }

    pub fn len(&self) -> u64 {
        self.range.end.saturating_sub(self.range.start)
    }

    pub fn medium(&self) -> Medium {
        match self.layout {
            Layout::Sound(_) => Medium::Sound,
            Layout::Picture(_) => Medium::Picture,
            Layout::Floats(_) => Medium::Floats,
        }
    }

    /// The same, so many bytes later.
    pub fn moved_by(&self, distance: u64) -> Region {
        let start = self.range.start.saturating_add(distance);
        let end = self.range.end.saturating_add(distance);
        Region { range: start..end, ..*self }
    }

    /// What there is of it in `window`, counted from the start of that.
    pub fn within(&self, window: Range<u64>) -> Option<Region> {
        let start = self.range.start.max(window.start);
        let end = self.range.end.min(window.end);
        if start >= end {
            return None;
        }
        Some(Region {
            range: start - window.start..end - window.start,
            layout: self.layout,
            offset: self.offset + (start - self.range.start),
        })
    }

    /// Its range without the broken frames or rows at either end. That may be empty.
    pub fn whole_units(&self) -> Range<usize> {
        let unit = self.layout.unit();
        let broken = (unit - self.offset % unit) % unit;
        let start = (self.range.start + broken).min(self.range.end);
        let len = (self.range.end - start) / unit * unit;
        start as usize..(start + len) as usize
    }
}

/// Adds `region` to the end of a row of them, as part of the last if it goes on where that ends.
pub fn append_region(regions: &mut Vec<Region>, region: Region) {
    if let Some(last) = regions.last_mut()
        && last.layout == region.layout
        && last.range.end == region.range.start
        && last.offset + last.len() == region.offset
    {
        last.range.end = region.range.end;
    } else {
        regions.push(region);
    }
}
