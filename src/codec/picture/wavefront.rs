//! The order in which samples are coded, sixteen at a time.
//!
//! Each lane takes every sixteenth row, and runs [`LAG`] steps behind the lane above it, so that all
//! that lies above a sample is known when its turn comes. A lane goes straight on from one of its
//! rows to the next. Rows are padded at both ends with cells that copy a neighbour and cost nothing,
//! so that no predictor needs to know of an edge.
//!
//! ```text
//! lane 0   ...0000000000000000000000000.........(row 16)
//! lane 1       ...1111111111111111111111111.........(row 17)
//! lane 2           ...2222222222222222222222222.........(row 18)
//!          steps ─▶
//! ```

use std::array::from_fn;

use crate::buffer;
use crate::codec::cpu::{Lanes, Simd, all};

pub const LANES: usize = 16;
/// How far a predictor may look in any direction, and so how far rows are padded.
pub const REACH: usize = 3;
pub const LAG: usize = REACH + 1;
/// Columns are counted in the 16 bits of a lane.
pub const MAX_WIDTH: usize = 65_000;
pub const MAX_ROWS: usize = 32_000;

/// The first lane must run behind the last, too.
const MIN_PERIOD: usize = (LANES + 1) * LAG + REACH + 1;

/// The extent of the rows that are coded together.
#[derive(Clone, Copy)]
pub struct Wavefront {
    pub width: usize,
    pub rows: usize,
    /// The rows in a slice, which are more than [`LANES`] in a volume; else all rows.
    slice_rows: usize,
    /// The steps that a lane takes for a row.
    pub period: usize,
}

/// Where a sample is coded.
#[derive(Clone, Copy)]
pub struct Place {
    pub step: usize,
    pub lane: usize,
}

impl Wavefront {
    /// `slice_rows` is 0 for a flat picture.
    pub fn new(width: usize, rows: usize, slice_rows: usize) -> Wavefront {
        let slice_rows = if slice_rows == 0 { rows } else { slice_rows.min(rows) };
        Wavefront { width, rows, slice_rows, period: (width + 2 * REACH).max(MIN_PERIOD) }
    }

    pub fn samples(&self) -> usize {
        self.width * self.rows
    }

    /// Every slice starts in the first lane, so that a sample lies in one lane with that behind it.
    fn padded_slice_rows(&self) -> usize {
        self.slice_rows.next_multiple_of(LANES)
    }

    /// The steps from a sample to the same one in the next slice, if there is more than one slice.
    pub fn slice_steps(&self) -> Option<usize> {
        let steps = self.padded_slice_rows() / LANES * self.period;
        if self.slice_rows < self.rows { Some(steps) } else { None }
    }

    pub fn place(&self, x: usize, y: usize) -> Place {
        let padded = y / self.slice_rows * self.padded_slice_rows() + y % self.slice_rows;
        let lane = padded % LANES;
        Place { step: padded / LANES * self.period + lane * LAG + REACH + x, lane }
    }

    /// Whether a row, counted with those that pad a slice, is one of the picture.
    fn is_real(&self, padded_row: isize) -> bool {
        let Ok(padded_row) = usize::try_from(padded_row) else { return false };
        let slice = padded_row / self.padded_slice_rows();
        let row = padded_row % self.padded_slice_rows();
        row < self.slice_rows && slice * self.slice_rows + row < self.rows
    }

    /// All steps: a multiple of [`LANES`].
    pub fn steps(&self) -> usize {
        let last = self.place(0, self.rows - 1);
        let periods = (last.step - last.lane * LAG) / self.period + 1;
        (periods * self.period + (LANES - 1) * LAG).next_multiple_of(LANES)
    }

    /// The steps after which the first lane is where a lane below the last would be.
    pub fn wrap(&self) -> usize {
        self.period - LANES * LAG
    }
}

/// What kind of cell each lane is at, as masks.
#[derive(Clone, Copy)]
pub struct Cells {
    pub are_samples: Lanes,
    lead_a_row: Lanes,
}

impl Cells {
    /// `values` where lanes are at samples. The cells that lead a row copy the one above and to the
    /// right of them, and all others that to their left.
    #[inline(always)]
    pub fn padded(&self, simd: Simd, values: Lanes, left: Lanes, above_right: Lanes) -> Lanes {
        simd.select(self.are_samples, values, simd.select(self.lead_a_row, above_right, left))
    }
}

/// Follows the lanes from step to step.
pub struct Cursor {
    front: Wavefront,
    /// The places in the padded rows, as [`column`] counts them.
    columns: Lanes,
    /// The place after the last sample, and the last place of all.
    end_of_samples: Lanes,
    last_column: Lanes,
    /// The rows with those that pad a slice, and all ones where they are none of those.
    padded_rows: [isize; LANES],
    are_real_rows: Lanes,
}

/// Columns count from `i16::MIN`, so that they compare as signed.
const fn column(place: usize) -> i16 {
    place as i16 ^ i16::MIN
}

impl Cursor {
    pub fn new(front: Wavefront) -> Cursor {
        // All lanes but the first start near the end of a row above the picture.
        let padded_rows =
            from_fn(|lane| if lane == 0 { 0 } else { lane as isize - LANES as isize });
        Cursor {
            front,
            columns: Lanes(from_fn(|lane| column((front.period - lane * LAG) % front.period))),
            end_of_samples: all(column(REACH + front.width)),
            last_column: all(column(front.period - 1)),
            padded_rows,
            are_real_rows: Lanes(padded_rows.map(|row| -i16::from(front.is_real(row)))),
        }
    }

    /// The cells of this step. The cursor moves on to the next.
    #[inline(always)]
    pub fn advance(&mut self, simd: Simd) -> Cells {
        let lead_a_row = simd.greater(all(column(REACH)), self.columns);
        let before_end = simd.greater(self.end_of_samples, self.columns);
        let are_samples = simd.and(simd.xor(before_end, lead_a_row), self.are_real_rows);

        self.columns = simd.add(self.columns, all(1));
        let ends_row = simd.greater(self.columns, self.last_column);
        if simd.count(ends_row) > 0 {
            let lane = simd.first_above(simd.and(ends_row, all(1)), 0);
            self.padded_rows[lane] += LANES as isize;
            let is_real = self.front.is_real(self.padded_rows[lane]);
            self.are_real_rows =
                simd.select(ends_row, all(-i16::from(is_real)), self.are_real_rows);
            self.columns = simd.select(ends_row, all(column(0)), self.columns);
        }
        Cells { are_samples, lead_a_row }
    }
}

/// One channel as rows. Those of a lane follow one another, each at the step at which it is coded.
pub struct Plane {
    pub front: Wavefront,
    steps: usize,
    values: Vec<i16>,
}

impl Plane {
    pub fn new(front: Wavefront) -> Plane {
        let steps = front.steps();
        Plane { front, steps, values: buffer::zeroed(steps * LANES) }
    }

    pub fn memory(front: Wavefront) -> usize {
        front.steps() * size_of::<Lanes>()
    }

    fn start_of(&self, y: usize) -> usize {
        let place = self.front.place(0, y);
        place.lane * self.steps + place.step
    }

    pub fn row(&self, y: usize) -> &[i16] {
        &self.values[self.start_of(y)..][..self.front.width]
    }

    pub fn row_mut(&mut self, y: usize) -> &mut [i16] {
        let start = self.start_of(y);
        &mut self.values[start..][..self.front.width]
    }

    /// The values of sixteen steps from `first` on.
    #[inline(always)]
    pub fn steps(&self, simd: Simd, first: usize) -> [Lanes; LANES] {
        let mut lines = [all(0); LANES];
        for (lane, line) in lines.iter_mut().enumerate() {
            *line = Lanes::load(&self.values, lane * self.steps + first);
        }
        simd.transpose(&lines)
    }

    #[inline(always)]
    pub fn set_steps(&mut self, simd: Simd, first: usize, steps: &[Lanes; LANES]) {
        for (lane, line) in simd.transpose(steps).iter().enumerate() {
            self.values[lane * self.steps + first..][..LANES].copy_from_slice(&line.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::codec::cpu::vectorised;

    #[test]
    fn a_cursor_meets_every_sample_at_its_place() {
        for (width, rows, slice_rows) in
            [(1, 1, 0), (5, 16, 0), (90, 33, 0), (70, 60, 17), (3, 64, 32)]
        {
            let front = Wavefront::new(width, rows, slice_rows);
            let places = (0..width * rows).map(|at| front.place(at % width, at / width));
            let expected: BTreeSet<_> = places.map(|place| (place.step, place.lane)).collect();

            let mut met = BTreeSet::new();
            let mut cursor = Cursor::new(front);
            for step in 0..front.steps() {
                let samples = vectorised(|simd| cursor.advance(simd)).are_samples;
                met.extend(
                    (0..LANES).filter(|&lane| samples.0[lane] != 0).map(|lane| (step, lane)),
                );
            }
            assert_eq!(met, expected);
        }
    }
}
