//! The table of filters: their names and decoders.

use super::filtered::Filter;
use super::{arm64, columns, mp3, records, regions, repeats, sequences, text, x86};
use crate::error::ensure;
use crate::{Error, Result};

struct Row {
    filter: Filter,
    name: &'static str,
    decode: Decode,
}

type Decode = fn(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>>;

/// In the order of their ids.
const FILTERS: &[Row] = &[
    Row { filter: Filter::Split, name: "split", decode: join },
    Row { filter: Filter::Repeats, name: "repeats", decode: repeats::decode },
    Row { filter: Filter::X86, name: "x86", decode: x86::decode },
    Row { filter: Filter::Arm64, name: "arm64", decode: arm64::decode },
    Row { filter: Filter::Records, name: "records", decode: records::decode },
    Row { filter: Filter::Columns, name: "columns", decode: columns::decode },
    Row { filter: Filter::Regions, name: "regions", decode: regions::decode },
    Row { filter: Filter::Mp3, name: "mp3", decode: mp3::decode },
    Row { filter: Filter::Text, name: "text", decode: text::decode },
    Row { filter: Filter::Sequences, name: "sequences", decode: sequences::decode },
];

impl Filter {
    pub fn from_id(id: u8) -> Result<Filter> {
        let row = FILTERS.iter().find(|row| row.filter as u8 == id);
        row.map(|row| row.filter).ok_or_else(|| Error::newer(format_args!("filter {id}")))
    }

    fn row(self) -> &'static Row {
        &FILTERS[self as usize - Filter::Split as usize]
    }

    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// The input that gave `parts`. It is at most about `size` bytes, whatever they hold.
    pub fn decode(self, params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>> {
        (self.row().decode)(params, parts, size)
    }
}

fn join(params: &[u8], parts: Vec<Vec<u8>>, _size: usize) -> Result<Vec<u8>> {
    ensure!(params.is_empty(), "the split filter has parameters");
    Ok(parts.concat())
}

#[cfg(test)]
mod tests {
    use super::records::{Layout, Predictor, Term};
    use super::*;
    use crate::filter::filtered::Filtered;
    use crate::testing::{Rng, mutate, sample};

    fn stretches(rng: &mut Rng, size: usize) -> Vec<regions::Stretch> {
        let mut stretches = Vec::new();
        let mut start = 0;
        while start < size {
            let end = rng.usize(start..=size);
            stretches.push(regions::Stretch { range: start..end, part: rng.usize(..4) });
            start = end;
        }
        stretches
    }

    fn every_filter(rng: &mut Rng, data: &[u8]) -> [Filtered; 9] {
        let width = rng.usize(1..=8);
        let terms = (0..rng.u8(..5))
            .map(|_| Term { distance: rng.usize(1..50), weight: rng.i16(..) })
            .collect();
        let layout =
            Layout { skip: rng.usize(..9), width, fields: rng.usize(1..5), big_endian: rng.bool() };
        let delimiter = rng.choice([b',', b' ', 0, b'"', b'\n']).unwrap();
        [
            repeats::encode(data, rng.usize(4..200)),
            regions::encode(data, &stretches(rng, data.len())),
            mp3::encode(data, &mp3::find_frames(data)),
            text::encode(data),
            sequences::encode(data),
            x86::encode(data),
            arm64::encode(data),
            records::encode(data, &layout, &Predictor(terms)),
            columns::encode(data, delimiter, rng.usize(1..9)),
        ]
    }

    #[test]
    fn every_filter_reverses_any_input_and_survives_garbage() {
        for seed in 0..400 {
            let rng = &mut Rng::with_seed(seed);
            let data = sample(rng, 8000);
            for Filtered { filter, params, parts } in every_filter(rng, &data) {
                assert!(
                    filter.decode(&params, parts.clone(), data.len()).unwrap() == data,
                    "{filter:?}, seed {seed}"
                );
                assert!(parts.iter().map(Vec::len).sum::<usize>() <= 2 * data.len() + 1024);
                for _ in 0..10 {
                    let mut damaged = |bytes: &Vec<u8>| {
                        if rng.bool() { mutate(rng, bytes) } else { bytes.clone() }
                    };
                    let (params, parts) = (damaged(&params), parts.iter().map(damaged).collect());
                    let size = if rng.bool() { data.len() } else { rng.usize(..9000) };
                    assert!(
                        filter.decode(&params, parts, size).map_or(0, |data| data.len()) < 20_000
                    );
                }
            }
        }
    }
}
