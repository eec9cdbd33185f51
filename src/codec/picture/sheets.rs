//! What is known around the lanes, laid out so that any neighbour of all sixteen is one load.

use super::wavefront::{Cells, LAG, LANES, Place, REACH, Wavefront};
use crate::buffer;
use crate::codec::cpu::{Lanes, Simd, all};

/// Beside the lanes of a step stand copies of the rows above the first and below the last.
const HALO: usize = 4;
const STRIDE: usize = HALO + LANES + HALO;

/// Some channels, step after step. A cell's neighbours are at the same distances everywhere.
pub struct Sheets {
    cells: Vec<i16>,
    wrap: usize,
    /// The steps before the first, which hold zeros, and all steps of one sheet.
    margin: usize,
    len: usize,
}

/// How far from a cell another is.
#[derive(Clone, Copy)]
pub struct Offset(isize);

impl Offset {
    pub const HERE: Offset = Offset::to(0, 0);
    pub const LEFT: Offset = Offset::to(-1, 0);
    pub const RIGHT: Offset = Offset::to(1, 0);
    pub const ABOVE: Offset = Offset::to(0, -1);
    pub const BELOW: Offset = Offset::to(0, 1);
    pub const ABOVE_LEFT: Offset = Offset::to(-1, -1);
    pub const ABOVE_RIGHT: Offset = Offset::to(1, -1);

    /// So many columns to the right and rows down, each within [`REACH`].
    pub const fn to(right: isize, down: isize) -> Offset {
        Offset((right + down * LAG as isize) * STRIDE as isize + down)
    }

    pub fn steps_back(self, steps: usize) -> Offset {
        Offset(self.0 - (steps * STRIDE) as isize)
    }
}

impl Sheets {
    pub fn new(front: Wavefront, count: usize) -> Sheets {
        let margin = front.slice_steps().unwrap_or(0) + front.period;
        let len = Sheets::steps_in_sheet(front);
        Sheets { cells: buffer::zeroed(count * len * STRIDE), wrap: front.wrap(), margin, len }
    }

    fn steps_in_sheet(front: Wavefront) -> usize {
        front.slice_steps().unwrap_or(0) + front.steps() + 2 * front.period + REACH * LAG
    }

    pub fn memory(front: Wavefront, count: usize) -> usize {
        count * Sheets::steps_in_sheet(front) * STRIDE * size_of::<i16>()
    }

    /// `offset`, but from sheet `from` into sheet `to`.
    pub fn across(&self, offset: Offset, from: usize, to: usize) -> Offset {
        Offset(offset.0 + (to as isize - from as isize) * (self.len * STRIDE) as isize)
    }

    fn index(&self, sheet: usize, step: usize) -> usize {
        (sheet * self.len + self.margin + step) * STRIDE + HALO
    }

    #[inline(always)]
    pub fn pen(&mut self, sheet: usize) -> Pen<'_> {
        let first_row_end = self.index(sheet, self.wrap + (LANES - HALO) * LAG);
        Pen {
            at: self.index(sheet, 0),
            wrap: self.wrap * STRIDE,
            first_row_end,
            cells: &mut self.cells,
        }
    }

    /// The cells at `offset` from `N` that follow one another in a row.
    #[inline(always)]
    pub fn run<const N: usize>(&self, sheet: usize, start: Place, offset: Offset) -> [i16; N] {
        let first = self.index(sheet, start.step).wrapping_add_signed(offset.0) + start.lane;
        let cells = &self.cells[first..][..N * STRIDE];
        let mut run = [0; N];
        for (at, cell) in run.iter_mut().enumerate() {
            *cell = cells[at * STRIDE];
        }
        run
    }
}

/// Goes through one sheet, step by step.
pub struct Pen<'a> {
    cells: &'a mut [i16],
    /// The first lane of this step.
    at: usize,
    wrap: usize,
    /// Before this, the first lane has no rows above it.
    first_row_end: usize,
}

impl Pen<'_> {
    #[inline(always)]
    pub fn lanes(&self, offset: Offset) -> Lanes {
        Lanes::load(self.cells, self.at.wrapping_add_signed(offset.0))
    }

    /// The mean of two neighbours of the cells at `centre`.
    #[inline(always)]
    pub fn mean(&self, simd: Simd, centre: Offset, first: Offset, second: Offset) -> Lanes {
        simd.mean(self.lanes(Offset(centre.0 + first.0)), self.lanes(Offset(centre.0 + second.0)))
    }

    #[inline(always)]
    pub fn skip(&mut self) {
        self.at += STRIDE;
    }

    /// Writes this step, with `values` where it has samples and padding elsewhere, and moves on.
    #[inline(always)]
    pub fn put(&mut self, simd: Simd, cells: Cells, values: Lanes) {
        let values =
            cells.padded(simd, values, self.lanes(Offset::LEFT), self.lanes(Offset::ABOVE_RIGHT)).0;

        // From the halo below an earlier step to that above a later one.
        let reached = &mut self.cells[self.at - self.wrap + LANES..][..2 * self.wrap - LANES];
        let (earlier, later) = reached.split_at_mut(self.wrap - LANES);
        earlier[..HALO].copy_from_slice(&values[..HALO]);
        later[..LANES].copy_from_slice(&values);
        later[self.wrap - HALO..].copy_from_slice(&values[LANES - HALO..]);

        // The first row stands in for those above it.
        if self.at < self.first_row_end {
            self.cells[self.at - HALO..][..HALO].fill(values[0]);
        }
        self.skip();
    }
}

/// Running means over what lies to the left and above, of which only the latest steps are kept.
pub struct Trails<const N: usize> {
    left: [Lanes; N],
    /// By step: the cell above the first lane, then the lanes.
    recent: [[[i16; 1 + LANES]; N]; KEPT],
    /// The last lane of as many steps as it takes for the first to come to lie below it.
    last_lane: Vec<[i16; N]>,
    oldest: usize,
    step: usize,
}

const KEPT: usize = 2 * LAG;

impl<const N: usize> Trails<N> {
    #[inline(always)]
    pub fn new(front: Wavefront) -> Trails<N> {
        let last_lane = vec![[0; N]; front.wrap()];
        Trails {
            left: [all(0); N],
            recent: [[[0; 1 + LANES]; N]; KEPT],
            last_lane,
            oldest: 0,
            step: 0,
        }
    }

    /// The row above, so many columns to the right.
    #[inline(always)]
    fn above(&self, trail: usize, right: usize) -> Lanes {
        Lanes::load(&self.recent[(self.step + KEPT - LAG + right) % KEPT][trail], 0)
    }

    /// The means as they reach the cells of this step.
    #[inline(always)]
    pub fn means(&self, simd: Simd) -> [Lanes; N] {
        let mut means = self.left;
        for (trail, mean) in means.iter_mut().enumerate() {
            *mean = simd.mean(*mean, simd.mean(self.above(trail, 0), self.above(trail, 1)));
        }
        means
    }

    /// Moves `means` towards `values` by `rate`, out of 2^15, and goes on to the next step.
    #[inline(always)]
    pub fn put(
        &mut self,
        simd: Simd,
        cells: Cells,
        means: &[Lanes; N],
        values: &[Lanes; N],
        rate: Lanes,
    ) {
        let mut last_lane = self.last_lane[self.oldest];
        for trail in 0..N {
            let moved =
                simd.add(means[trail], simd.scale(simd.sub(values[trail], means[trail]), rate));
            self.left[trail] = cells.padded(simd, moved, self.left[trail], self.above(trail, 1));

            let recent = &mut self.recent[self.step % KEPT][trail];
            recent[0] = last_lane[trail];
            recent[1..].copy_from_slice(&self.left[trail].0);
            last_lane[trail] = self.left[trail].0[LANES - 1];
        }

        self.last_lane[self.oldest] = last_lane;
        self.oldest = if self.oldest + 1 == self.last_lane.len() { 0 } else { self.oldest + 1 };
        self.step += 1;
    }
}
