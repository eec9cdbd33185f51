//! Reversible transforms ahead of a codec. A filter turns bytes into one or more parts, each of
//! which is then coded as suits it.

use crate::error::ensure;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Consecutive stretches of the input.
    Split = 0x40,
}

struct Row {
    filter: Filter,
    name: &'static str,
    decode: Decode,
}

type Decode = fn(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>>;

/// In the order of their ids.
const FILTERS: &[Row] = &[Row { filter: Filter::Split, name: "split", decode: join }];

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
