//! One channel of a segment, as samples or as errors.

use std::ops::Range;

/// So many zeros lie on either side of a plane, so that no filter needs a case for the edges.
pub const MARGIN: usize = 64;

pub struct Plane {
    padded: Vec<i32>,
}

impl Plane {
    pub fn zeroed(len: usize) -> Plane {
        Plane { padded: vec![0; MARGIN + len + MARGIN] }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.padded.len() - 2 * MARGIN
    }

    #[inline(always)]
    pub fn values(&self) -> &[i32] {
        &self.padded[MARGIN..MARGIN + self.len()]
    }

    #[inline(always)]
    pub fn values_mut(&mut self) -> &mut [i32] {
        let len = self.len();
        &mut self.padded[MARGIN..MARGIN + len]
    }

    /// The values of `span`, with [`MARGIN`] more before and after them.
    #[inline(always)]
    pub fn around(&self, span: Range<usize>) -> &[i32] {
        &self.padded[span.start..span.end + 2 * MARGIN]
    }

    /// As [`Plane::around`]. The margins of the plane must be left as zeros.
    #[inline(always)]
    pub fn around_mut(&mut self, span: Range<usize>) -> &mut [i32] {
        &mut self.padded[span.start..span.end + 2 * MARGIN]
    }
}
