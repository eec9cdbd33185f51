//! The first record: the format's version and the features in use.

use super::wire::{Fields, Put};
use crate::{Error, Result};

/// No catalog names a block that an earlier one names, so a reader of a pipe can drop them.
const NO_DEDUP: u64 = 1;
const KNOWN_FEATURES: u64 = NO_DEDUP;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub no_dedup: bool,
}

impl Header {
    pub const VERSION: u64 = 1;

    pub fn encode(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        payload.put_varint(Header::VERSION);
        payload.put_varint(if self.no_dedup { NO_DEDUP } else { 0 });
        payload
    }

    pub fn decode(payload: &[u8]) -> Result<Header> {
        let mut fields = Fields::new(payload);
        let version = fields.varint()?;
        if version != Header::VERSION {
            return Err(Error::newer(format_args!("format version {version}")));
        }
        let features = fields.varint()?;
        if features & !KNOWN_FEATURES != 0 {
            let bit = (features & !KNOWN_FEATURES).trailing_zeros();
            return Err(Error::newer(format_args!("feature {bit}")));
        }
        fields.finish()?;
        Ok(Header { no_dedup: features & NO_DEDUP != 0 })
    }
}
