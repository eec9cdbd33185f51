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
            let half =
                (single >> 16 & 0x8000) | ((single >> 13) % (1 << 18)).saturating_sub(112 << 10);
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
        assert!(sizes[0] < data.len() && sizes[1] < sizes[0] && sizes[2] < sizes[1], "{sizes:?}");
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
