//! The first record: the format's version and the features in use.

use super::limits;
use super::wire::{Fields, Put};
use crate::{Error, Result};

/// No catalog names a block that an earlier one names, so a reader of a pipe can drop them.
const NO_DEDUP: u64 = 1;
const ENCRYPTED: u64 = 2;
/// Every commit holds the number of its snapshot, since some have been dropped.
const NUMBERED: u64 = 4;
const KNOWN_FEATURES: u64 = NO_DEDUP | ENCRYPTED | NUMBERED;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub no_dedup: bool,
    pub numbered: bool,
    pub lock: Option<Lock>,
}

/// How a password becomes an archive's key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lock {
    /// Argon2id's costs: KiB of memory, passes and lanes.
    pub costs: [u32; 3],
    pub salt: [u8; 16],
    /// Tells a wrong password from damage.
    pub check: [u8; 16],
}

impl Header {
    pub const VERSION: u64 = 1;

    pub fn encode(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        payload.put_varint(Header::VERSION);
        payload.put_varint(
            u64::from(self.no_dedup) * NO_DEDUP
                + u64::from(self.lock.is_some()) * ENCRYPTED
                + u64::from(self.numbered) * NUMBERED,
        );
        if let Some(Lock { costs, salt, check }) = &self.lock {
            costs.iter().for_each(|&cost| payload.put_varint(cost.into()));
            payload.extend(salt.iter().chain(check));
        }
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
        let lock = (features & ENCRYPTED != 0).then(|| Lock::decode(&mut fields)).transpose()?;
        fields.finish()?;
        Ok(Header { no_dedup: features & NO_DEDUP != 0, numbered: features & NUMBERED != 0, lock })
    }
}

impl Lock {
    fn decode(fields: &mut Fields) -> Result<Lock> {
        let mut cost = |limit| fields.limited(limit).map(|cost| cost as u32);
        let costs =
            [cost(limits::KEY_MEMORY)?, cost(limits::KEY_PASSES)?, cost(limits::KEY_LANES)?];
        Ok(Lock { costs, salt: fields.array()?, check: fields.array()? })
    }
}
