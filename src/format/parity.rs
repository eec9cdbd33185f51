//! Parity records, and how a group of them lies over the bytes that it protects.

use std::ops::Range;

use super::limits;
use super::record::HEAD_LEN;
use super::wire::Fields;
use crate::Result;
use crate::error::ensure;

/// The bytes that [`Group`] and a record's index take in a payload.
const FIELDS_LEN: usize = 21;
/// Each shard's CRC is in two records, half the group apart.
const COPIES: usize = 2;

/// Some records, then parity records, then perhaps a commit. The parity protects the other two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group {
    pub start: u64,
    pub data_len: u32,
    pub commit_len: u32,
    pub shard_bits: u8,
    /// The number of parity records.
    pub count: u16,
}

/// One parity record's payload.
pub struct Parity<'a> {
    pub group: Group,
    pub index: usize,
    /// For the shards that [`Group::vouched`] names.
    pub crcs: Vec<u32>,
    pub shard: &'a [u8],
}

impl Group {
    pub fn shard_len(&self) -> usize {
        1 << self.shard_bits
    }

    /// Shards lie at multiples of their length in the file, as sectors do. So the first starts with
    /// this many zeros.
    pub fn lead(&self) -> usize {
        (self.start % self.shard_len() as u64) as usize
    }

    /// Where the data and the commit lie among the shards, when those are joined.
    pub fn data(&self) -> Range<usize> {
        self.lead()..self.lead() + self.data_len as usize
    }

    pub fn commit(&self) -> Range<usize> {
        let start = self.data().end.next_multiple_of(self.shard_len());
        start..start + self.commit_len as usize
    }

    pub fn shards(&self) -> usize {
        self.commit().end.div_ceil(self.shard_len())
    }

    fn crcs_in_copy(&self) -> usize {
        self.shards().div_ceil(self.count.into())
    }

    /// The shards whose CRCs the record at `index` holds. Numbers past the last shard have the CRC 0.
    pub fn vouched(&self, index: usize) -> impl Iterator<Item = usize> + use<> {
        let (count, each) = (usize::from(self.count), self.crcs_in_copy());
        (0..COPIES)
            .map(move |copy| (index + copy * count / COPIES) % count)
            .flat_map(move |run| run * each..(run + 1) * each)
    }

    pub fn record_len(&self) -> usize {
        HEAD_LEN + FIELDS_LEN + 4 * COPIES * self.crcs_in_copy() + self.shard_len()
    }

    /// The offset of the parity record at `index`; of the commit, for the one past the last.
    pub fn offset(&self, index: usize) -> u64 {
        self.start + u64::from(self.data_len) + (index * self.record_len()) as u64
    }

    pub fn commit_offset(&self) -> u64 {
        self.offset(self.count.into())
    }
}

impl<'a> Parity<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let Group { start, data_len, commit_len, shard_bits, count } = self.group;
        let fields = [
            &start.to_le_bytes()[..],
            &data_len.to_le_bytes(),
            &commit_len.to_le_bytes(),
            &[shard_bits],
            &count.to_le_bytes(),
        ];
        let crcs: Vec<u8> = self.crcs.iter().flat_map(|crc| crc.to_le_bytes()).collect();
        [&fields.concat(), &(self.index as u16).to_le_bytes()[..], &crcs, self.shard].concat()
    }

    /// Decodes the record at `offset`.
    pub fn decode(payload: &'a [u8], offset: u64) -> Result<Parity<'a>> {
        let mut fields = Fields::new(payload);
        let group = Group {
            start: u64::from_le_bytes(fields.array()?),
            data_len: u32::from_le_bytes(fields.array()?),
            commit_len: u32::from_le_bytes(fields.array()?),
            shard_bits: fields.byte()?,
            count: u16::from_le_bytes(fields.array()?),
        };
        let index = usize::from(u16::from_le_bytes(fields.array()?));
        ensure!(
            (6..=16).contains(&group.shard_bits)
                && index < group.count.into()
                && group.start <= offset,
            "its group makes no sense"
        );
        limits::PARITY_GROUP
            .check(group.commit().end.max(usize::from(group.count) << group.shard_bits))?;
        ensure!(
            group.offset(index) == offset && group.record_len() == HEAD_LEN + payload.len(),
            "it is out of place in its group"
        );
        let crcs = group
            .vouched(index)
            .map(|_| fields.array().map(u32::from_le_bytes))
            .collect::<Result<_>>()?;
        Ok(Parity { group, index, crcs, shard: fields.rest() })
    }
}
