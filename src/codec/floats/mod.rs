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
mod tests {
    use super::*;
    use crate::codec::layout::{Number, Sample};
    use crate::testing::{Rng, mutate, sample};

    const EFFORTS: [Effort; 3] = [Effort::Quick, Effort::Normal, Effort::Best];

    fn tuning(format: Format, big_endian: bool, columns: u32, effort: Effort) -> Tuning {
        let number = if format == Format::Brain { Number::BrainFloat } else { Number::Float };
        let sample = Sample { number, bytes: format.bytes() as u8, big_endian };
        Tuning { effort, shape: Shape::Samples(Layout::Floats(Floats { sample, columns })) }
    }

    fn bell(rng: &mut Rng) -> f64 {
        (0..6).map(|_| rng.f64() - 0.5).sum()
    }

    /// Rows of unlike scales, each of which also follows a common pattern to some degree.
    fn matrix(rng: &mut Rng, format: Format, rows: usize, columns: usize) -> Vec<u8> {
        let pattern: Vec<f64> = (0..columns).map(|_| bell(rng)).collect();
        let mut data = Vec::new();
        for _ in 0..rows {
            let scale = 0.02 * f64::from(1 << rng.u8(..4));
            let degree = 2.0 * bell(rng);
            for common in &pattern {
                let value = scale * (bell(rng) + degree * common);
                let single = (value as f32).to_bits();
                let half = (single >> 16 & 0x8000)
                    | ((single >> 13) % (1 << 18)).saturating_sub(112 << 10);
                let word = match format {
                    Format::Half => half.into(),
                    Format::Brain => u64::from(single >> 16),
                    Format::Single => single.into(),
                    Format::Double => value.to_bits(),
                };
                data.extend(&word.to_le_bytes()[..format.bytes()]);
            }
        }
        data
    }

    fn round_trip(data: &[u8], tuning: Tuning) -> Vec<u8> {
        let mut body = Vec::new();
        encode(data, tuning, &mut body);
        assert!(decode(&body, data.len(), &Cores::none()).unwrap() == data, "{tuning:?}");
        body
    }

    #[test]
    fn each_effort_gains_on_the_last_in_every_format_and_byte_order() {
        for format in Format::ALL {
            let data = matrix(&mut Rng::with_seed(1), format, 600, 100);
            let mut swapped = data.clone();
            swap_bytes(&mut swapped, format);

            let sizes =
                EFFORTS.map(|effort| round_trip(&data, tuning(format, false, 100, effort)).len());
            let [quick, normal, best] = sizes;
            assert!(quick < data.len() && best < normal, "{format:?}: {sizes:?}");
            assert!(
                normal < quick || (normal == quick && format == Format::Double),
                "{format:?}: {sizes:?}"
            );
            for (effort, size) in EFFORTS.into_iter().zip(sizes) {
                assert_eq!(round_trip(&swapped, tuning(format, true, 100, effort)).len(), size);
            }
        }
    }

    #[test]
    fn segments_and_groups_of_columns_may_end_anywhere() {
        let mut data = matrix(&mut Rng::with_seed(2), Format::Half, 270, 1100);
        data.truncate(data.len() - 333);
        for effort in EFFORTS {
            round_trip(&data, tuning(Format::Half, false, 1100, effort));
        }
    }

    #[test]
    fn any_bytes_come_back_under_the_model() {
        for seed in 0..120 {
            let rng = &mut Rng::with_seed(seed);
            let format = Format::ALL[seed as usize % 4];
            let mut data = matrix(rng, format, 30, 20);
            data.extend(sample(rng, 6000));
            data.extend([0xff; 64]);
            data.truncate(data.len() / 8 * 8);

            let columns = rng.choice([0, 1, 8, 20, 700, usize::MAX]).unwrap();
            let body = predicted::encode(&data, format, columns).unwrap();
            let mut decoded = vec![0; data.len()];
            predicted::decode(Fields::new(&body), format, &mut decoded).unwrap();
            assert!(decoded == data, "seed {seed}");
        }
    }

    #[test]
    fn garbage_is_refused_or_has_the_right_size() {
        let mut refused = 0;
        for seed in 0..24 {
            let rng = &mut Rng::with_seed(seed);
            let format = Format::ALL[seed as usize % 4];
            let effort = EFFORTS[seed as usize % 3];
            let rows = if effort == Effort::Best { 30 } else { 200 };
            let data = matrix(rng, format, rows, 100);
            let body = round_trip(&data, tuning(format, false, 100, effort));

            for _ in 0..100 {
                match decode(&mutate(rng, &body), data.len(), &Cores::none()) {
                    Ok(decoded) => assert_eq!(decoded.len(), data.len()),
                    Err(_) => refused += 1,
                }
            }
        }
        assert!(refused > 1200, "only {refused}");
    }
}
