//! Floats that do not resemble their neighbours, such as the weights of a neural network.
//!
//! Most bits of such a float are noise. What can be saved lies in its exponent, which stays near that
//! of the others in its row, and in the first bits of its mantissa. There are two methods. `planes`
//! puts the exponents under Huffman codes and copies the rest, at about the speed of memory.
//! `predicted` follows the scale of each row and column, and predicts a float from those before it in
//! its row. That takes fifty times as long, and gains about one per cent.

mod curve;
mod format;
mod model;
mod planes;
mod predicted;

use std::borrow::Cow;

use super::layout::{Floats, Layout};
use super::tuning::{Effort, Shape, Tuning};
use crate::cores::Cores;
use crate::error::ensure;
use crate::format::wire::Fields;
use crate::{Result, buffer};
pub use format::Format;

/// The first byte has the format in its lowest two bits, and these above them.
const BIG_ENDIAN: u8 = 4;
const PREDICTED: u8 = 8;

pub fn encode(data: &[u8], Tuning { effort, shape }: Tuning, out: &mut Vec<u8>) {
    let (format, big_endian, columns) = match shape {
        Shape::Samples(Layout::Floats(Floats { sample, columns })) => {
            (Format::of(sample), sample.big_endian, columns as usize)
        }
        _ => (Format::Single, false, 1),
    };

    let (floats, tail) = data.split_at(data.len() - data.len() % format.bytes());
    let mut floats = Cow::Borrowed(floats);
    if big_endian {
        swap_bytes(floats.to_mut(), format);
    }

    let form_at = out.len();
    out.push(format as u8 | if big_endian { BIG_ENDIAN } else { 0 });
    out.extend(tail);
    let start = out.len();
    planes::encode(&floats, format, columns, effort, out);

    if effort == Effort::Best
        && let Some(body) = predicted::encode(&floats, format, columns)
        && body.len() < out.len() - start
    {
        out[form_at] |= PREDICTED;
        out.truncate(start);
        out.extend(body);
    }
}

pub fn decode(body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let form = fields.byte()?;
    ensure!(form < 2 * PREDICTED, "its floats have the unknown form {form}");
    let format = Format::ALL[usize::from(form % BIG_ENDIAN)];
    let tail = fields.take(size % format.bytes())?;

    let mut data = buffer::zeroed(size);
    let (floats, end) = data.split_at_mut(size - tail.len());
    end.copy_from_slice(tail);

    if form & PREDICTED == 0 {
        planes::decode(fields, format, floats, cores)?;
    } else {
        predicted::decode(fields, format, floats)?;
    }
    if form & BIG_ENDIAN != 0 {
        swap_bytes(floats, format);
    }
    Ok(data)
}

pub fn memory(body: &[u8], size: usize) -> Result<u64> {
    /// For Huffman tables.
    const LITTLE: usize = 1 << 19;

    // All segments may be decoded at once, and each holds its planes, the highest of them twice.
    let is_predicted = Fields::new(body).byte()? & PREDICTED != 0;
    let need = if is_predicted { model::MAX_MEMORY } else { 2 * size + LITTLE };
    Ok(need as u64)
}

fn swap_bytes(floats: &mut [u8], format: Format) {
    match format {
        Format::Half | Format::Brain => reverse_each::<2>(floats),
        Format::Single => reverse_each::<4>(floats),
        Format::Double => reverse_each::<8>(floats),
    }
}

fn reverse_each<const WIDTH: usize>(floats: &mut [u8]) {
    for float in floats.as_chunks_mut::<WIDTH>().0 {
        float.reverse();
    }
}

#[cfg(test)]
mod tests;
