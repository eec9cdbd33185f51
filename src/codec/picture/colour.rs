//! The colour transform: green is added to red and blue, wrapping around.
//!
//! Predictors weigh the channels before their own, which does all that a linear transform could. What
//! they cannot undo is the wrapping in pixels from which green was taken before, as it is from those
//! of a PNG. There red and blue jump from one end of their range to the other wherever they pass green.

use super::raster::Raster;
use super::wavefront::Plane;
use crate::codec::cpu::vectorised;

pub fn applies_to(raster: &Raster) -> bool {
    raster.word_bytes == 1 && raster.channels >= 3
}

/// Whether adding green leaves fewer such jumps, in some of the rows.
pub fn gains(planes: &[Plane]) -> bool {
    const ROWS_ONE_IN: usize = 16;

    let mut saved = 0;
    for y in (0..planes[0].front.rows).step_by(ROWS_ONE_IN) {
        let green = planes[1].row(y);
        for row in [planes[0].row(y), planes[2].row(y)] {
            saved += jumps(row, green, 0) - jumps(row, green, 1);
        }
    }
    saved > 0
}

fn jumps(row: &[i16], green: &[i16], factor: i16) -> i32 {
    const MIN_JUMP: i16 = 200;

    let values = row.iter().zip(green).map(|(value, green)| (value + factor * green) & 0xff);
    values.clone().zip(values.skip(1)).map(|(a, b)| i32::from((a - b).abs() > MIN_JUMP)).sum()
}

/// Adds green times `factor`, which is 1 or -1.
pub fn add_green(planes: &mut [Plane], factor: i16) {
    let [red, green, blue, ..] = planes else { return };
    vectorised(
        #[inline(always)]
        |_| {
            for y in 0..green.front.rows {
                for row in [red.row_mut(y), blue.row_mut(y)] {
                    for (value, green) in row.iter_mut().zip(green.row(y)) {
                        *value = value.wrapping_add(green.wrapping_mul(factor)) & 0xff;
                    }
                }
            }
        },
    );
}
