//! What a parser finds.

use std::ops::Range;

use crate::codec::layout::Layout;
use crate::select::region::Region;

/// Offsets count from the header's first byte, and may run past the end of the file.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub regions: Vec<Region>,
    /// Where another header may follow.
    pub next: Option<u64>,
}

impl Header {
    /// One that has a single region, and none after it.
    pub fn of(range: Range<u64>, layout: Layout) -> Header {
        Header { regions: vec![Region::new(range, layout)], next: None }
    }
}
