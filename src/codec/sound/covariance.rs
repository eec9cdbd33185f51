//! The sums of products that a least-squares fit needs, for one span.
//!
//! An error costs the logarithm of its size, so one of 10 in a quiet passage matters as much as one of
//! 1000 in a loud one. Each piece of the span therefore counts in inverse proportion to its power.
//!
//! Moving both signals by one sample changes their sum of products only at the edges of the pieces.
//! So only the first row and column of a matrix take a pass over the samples, and the rest follows.

use std::hint::black_box;
use std::ops::Range;

use super::plane::{MARGIN, Plane};

/// The samples that count alike.
const PIECE: usize = 256;
/// The numbers in a vector register.
const LANES: usize = 4;
/// The sums that one pass takes: as many as there are registers for, or a few.
const MANY_LAGS: usize = 9;
const FEW_LAGS: usize = 2;

/// A span of one channel with its margins, and zeros to fill its last vector.
pub struct Signal(Vec<f64>);

impl Signal {
    #[inline(always)]
    pub fn of(plane: &Plane, span: Range<usize>) -> Signal {
        let samples = plane.around(span);
        let mut signal = vec![0.0; samples.len() + LANES];
        for (value, &sample) in signal.iter_mut().zip(samples) {
            *value = f64::from(sample);
        }
        Signal(signal)
    }
}

/// A signal from `first` samples after each sample on, and back from there: `count` in all, up to 36.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    pub signal: &'a Signal,
    pub first: usize,
    pub count: usize,
}

/// How much each piece of a span counts.
pub struct Importance {
    len: usize,
    of_pieces: Vec<f64>,
}

impl Importance {
    /// From a rough guess at each sample's error. None is taken for less than `step`.
    #[inline(always)]
    pub fn of(errors: &[i32], step: f64) -> Importance {
        let square = |error: i32| f64::from(error) * f64::from(error);
        let mut of_pieces = Vec::with_capacity(errors.len().div_ceil(PIECE));
        for piece in errors.chunks(PIECE) {
            let mut squares = [0.0; LANES];
            let (vectors, rest) = piece.as_chunks::<LANES>();
            for errors in vectors {
                for lane in 0..LANES {
                    squares[lane] += square(errors[lane]);
                }
            }
            squares[0] += rest.iter().copied().map(square).sum::<f64>();

            let power = squares.iter().sum::<f64>() / piece.len() as f64 + 1.0;
            of_pieces.push(1.0 / (step * step * power));
        }
        Importance { len: errors.len(), of_pieces }
    }

    /// The sum over all samples.
    pub fn total(&self) -> f64 {
        self.of_pieces.iter().sum::<f64>() * self.len as f64 / self.of_pieces.len() as f64
    }

    /// The sums of products of each place in `rows` with each place in `columns`, row after row.
    #[inline(always)]
    pub fn products(&self, rows: Window, columns: Window) -> Vec<f64> {
        let width = columns.count;
        let is_symmetric = std::ptr::eq(rows.signal, columns.signal);

        let first_row = self.first_products(rows, columns);
        let first_column =
            if is_symmetric { first_row.clone() } else { self.first_products(columns, rows) };

        let mut matrix = self.edge_changes(rows, columns);
        matrix[..width].copy_from_slice(&first_row[..width]);
        for row in 1..rows.count {
            let (above, below) = matrix.split_at_mut(row * width);
            below[0] = first_column[row];
            for (sum, diagonal) in below[1..width].iter_mut().zip(&above[(row - 1) * width..]) {
                *sum += diagonal;
            }
        }
        matrix
    }

    /// The sums of products of the first place in `fixed` with each place in `moving`.
    #[inline(always)]
    fn first_products(&self, fixed: Window, moving: Window) -> Vec<f64> {
        let mut weighted = vec![0.0; self.len.next_multiple_of(LANES)];
        let values = &fixed.signal.0[MARGIN + fixed.first..][..self.len];
        let pieces = weighted.chunks_mut(PIECE).zip(values.chunks(PIECE));
        for ((weighted, values), importance) in pieces.zip(&self.of_pieces) {
            for (weighted, value) in weighted.iter_mut().zip(values) {
                *weighted = value * importance;
            }
        }

        let values = &moving.signal.0[..MARGIN + moving.first + weighted.len()];
        if moving.count <= FEW_LAGS * LANES {
            lagged_products::<FEW_LAGS>(&weighted, values)
        } else {
            lagged_products::<MANY_LAGS>(&weighted, values)
        }
    }

    /// By how much each sum differs from that above it and to its left.
    #[inline(always)]
    fn edge_changes(&self, rows: Window, columns: Window) -> Vec<f64> {
        let width = columns.count;
        let mut changes = vec![0.0; rows.count * width];
        let mut backwards = vec![0.0; width];

        let mut before = 0.0;
        for (piece, &after) in self.of_pieces.iter().chain(&[0.0]).enumerate() {
            let edge = MARGIN + (piece * PIECE).min(self.len);
            for (back, value) in backwards.iter_mut().enumerate() {
                *value = (after - before) * columns.signal.0[edge + columns.first - back];
            }
            for (back, changes) in changes.chunks_exact_mut(width).enumerate() {
                let factor = rows.signal.0[edge + rows.first - back];
                for (change, value) in changes.iter_mut().zip(&backwards) {
                    *change += factor * value;
                }
            }
            before = after;
        }
        changes
    }
}

/// The sums of products of `fixed` with the end of `moving`, with what lies 1 before that, and so on,
/// for `N` times [`LANES`] lags. Those of one pass lie whole vectors apart, so that no load overlaps another.
#[inline(always)]
fn lagged_products<const N: usize>(fixed: &[f64], moving: &[f64]) -> Vec<f64> {
    let mut totals = vec![0.0; N * LANES];
    for pass in 0..LANES {
        let oldest = moving.len() - fixed.len() - pass - (N - 1) * LANES;
        let (moving, _) = moving[oldest..].as_chunks::<LANES>();

        let mut sums = [[0.0; LANES]; N];
        for (fixed, moving) in fixed.as_chunks::<LANES>().0.iter().zip(moving.array_windows::<N>())
        {
            for (sums, moving) in sums.iter_mut().zip(moving) {
                for lane in 0..LANES {
                    sums[lane] += fixed[lane] * moving[lane];
                }
            }
        }

        // Summed in plain sight, the lanes would be taken apart in the loop already.
        for (lag, lanes) in black_box(sums).iter().rev().enumerate() {
            totals[lag * LANES + pass] = lanes.iter().sum();
        }
    }
    totals
}
