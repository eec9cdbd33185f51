//! safetensors: the length of some JSON in eight bytes, that JSON, and then the tensors. It has an
//! object for each, such as `{"dtype":"F16","shape":[32000,256],"data_offsets":[0,16384000]}`.
//!
//! Those objects hold no others, so they are picked out by their braces. That also reads as much as
//! there is of a header that is not all at hand.

use super::header::Header;
use crate::codec::layout::{Floats, Layout, Number, Sample};
use crate::select::region::Region;

/// The format allows no longer header.
const MAX_JSON: u64 = 100_000_000;

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let (len, rest) = bytes.split_first_chunk()?;
    let start = len.len() as u64;
    let len = u64::from_le_bytes(*len);
    if len > MAX_JSON || !rest.starts_with(b"{") {
        return None;
    }

    let json = &rest[..rest.len().min(len as usize)];
    let objects = json.split(|&byte| byte == b'{').filter_map(|text| str::from_utf8(text).ok());
    let regions: Vec<Region> =
        objects.filter_map(tensor).map(|region| region.moved_by(start + len)).collect();
    if regions.is_empty() { None } else { Some(Header { regions, next: None }) }
}

/// The tensor whose object `text` starts in, if it is of floats.
fn tensor(text: &str) -> Option<Region> {
    let (object, _) = text.split_once('}')?;
    let (dtype, _) = value(object, "\"dtype\"")?.strip_prefix('"')?.split_once('"')?;
    let (number, bytes) = match dtype {
        "BF16" => (Number::BrainFloat, 2),
        "F16" => (Number::Float, 2),
        "F32" => (Number::Float, 4),
        "F64" => (Number::Float, 8),
        _ => return None,
    };
    let sample = Sample { number, bytes, big_endian: false };

    // A row holds all the inputs of one output, in a linear layer as in a convolution.
    let shape = numbers(value(object, "\"shape\"")?)?;
    let columns = shape.iter().skip(1).try_fold(1u64, |product, &n| product.checked_mul(n))?;
    let layout = Layout::Floats(Floats { sample, columns: columns.try_into().ok()? });

    let [start, end] = numbers(value(object, "\"data_offsets\"")?)?[..] else { return None };
    Some(Region::new(start..end, layout))
}

/// All from the value of `key` on.
fn value<'a>(object: &'a str, key: &str) -> Option<&'a str> {
    let (_, after) = object.split_once(key)?;
    Some(after.trim_start().strip_prefix(':')?.trim_start())
}

fn numbers(array: &str) -> Option<Vec<u64>> {
    let (numbers, _) = array.strip_prefix('[')?.split_once(']')?;
    numbers.split(',').map(|text| text.trim().parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rng, mutate};

    const JSON: &str = r#"{"__metadata__": {"dtype": "F16"},
        "ids": {"dtype": "I64", "shape": [9], "data_offsets": [0, 72]},
        "conv": {"data_offsets": [72, 612], "shape": [10, 3, 3, 3], "dtype": "BF16"},
        "lie": {"dtype":"F32","shape":[1],"data_offsets":[612,18446744073709551615]}}"#;

    fn file() -> Vec<u8> {
        [&(JSON.len() as u64).to_le_bytes(), JSON.as_bytes()].concat()
    }

    #[test]
    fn each_tensor_of_floats_is_a_region_even_if_the_header_is_not_all_there() {
        let file = file();
        let start = file.len() as u64;
        let sample = Sample { number: Number::BrainFloat, bytes: 2, big_endian: false };
        let conv =
            Region::new(start + 72..start + 612, Layout::Floats(Floats { sample, columns: 27 }));

        let regions = parse(&file).unwrap().regions;
        assert_eq!(regions[0], conv);
        assert_eq!(regions[1].range, start + 612..u64::MAX);
        assert_eq!(parse(&file[..file.len() - 9]).unwrap().regions, [conv]);
    }

    #[test]
    fn damage_adds_no_tensors() {
        let rng = &mut Rng::with_seed(1);
        for _ in 0..5000 {
            assert!(parse(&mutate(rng, &file())).unwrap_or_default().regions.len() <= 2);
        }
    }
}
