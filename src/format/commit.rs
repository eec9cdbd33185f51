//! The last record of a snapshot: which catalogs make it up.

use std::collections::HashSet;

use super::wire::{Fields, Put};
use crate::Result;
use crate::error::ensure;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Commit {
    /// The offset of the commit before this one.
    pub previous: Option<u64>,
    /// The offsets of the snapshot's catalogs, in the order of their entries.
    pub catalogs: Vec<u64>,
    /// The percentage of parity that it was written with, for the next snapshot to keep.
    pub recovery: u8,
    /// In an encrypted archive, what authenticates it.
    pub seal: Vec<u8>,
    /// That of its snapshot, if the header says that commits hold one.
    pub number: Option<u64>,
}

impl Commit {
    /// The payload ends in its own length, so that it can be found from the end of the file.
    pub const TRAILER_LEN: usize = 4;

    /// So far below the largest integer that counting on from it cannot overflow.
    const MAX_NUMBER: u64 = 1 << 62;

    /// The fields that the seal covers.
    pub fn fields(&self) -> Vec<u8> {
        let mut fields = self.fields_before_seal();
        if let Some(number) = self.number {
            fields.put_varint(number);
        }
        fields
    }

    /// The commit to start the next snapshot from, if this one stands at `offset`.
    pub fn next(&self, offset: u64) -> Commit {
        Commit {
            previous: Some(offset),
            recovery: self.recovery,
            number: self.number.map(|number| number + 1),
            ..Commit::default()
        }
    }

    fn fields_before_seal(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        payload.put_varint(self.previous.unwrap_or(0));
        payload.put_varint(self.catalogs.len() as u64);
        self.catalogs.iter().for_each(|&offset| payload.put_varint(offset));
        payload.put_varint(self.recovery.into());
        payload
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut payload = self.fields_before_seal();
        payload.put_bytes(&self.seal);
        if let Some(number) = self.number {
            payload.put_varint(number);
        }
        let len = (payload.len() + Commit::TRAILER_LEN) as u32;
        payload.extend(len.to_le_bytes());
        payload
    }

    /// Decodes the commit at `offset`. All that it names lies before it, so a chain always ends.
    pub fn decode(payload: &[u8], offset: u64) -> Result<Commit> {
        let mut fields = Fields::new(payload);
        let previous = fields.varint()?;
        ensure!(previous < offset, "it names a later commit");
        let mut catalogs = Vec::new();
        let mut seen = HashSet::new();
        for _ in 0..fields.varint()? {
            let catalog = fields.varint()?;
            ensure!(catalog < offset, "it names a later catalog");
            ensure!(seen.insert(catalog), "it names a catalog twice");
            catalogs.push(catalog);
        }
        let recovery = fields.below(101, "the percentage of parity")? as u8;
        let seal = fields.bytes()?.to_vec();

        let rest = fields.rest();
        let mut fields = Fields::new(rest);
        let mut number = None;
        if rest.len() > Commit::TRAILER_LEN {
            let stated = fields.varint()?;
            ensure!((1..Commit::MAX_NUMBER).contains(&stated), "its number is out of range");
            number = Some(stated);
        }

        let len = u32::from_le_bytes(fields.array()?);
        ensure!(len as usize == payload.len(), "its two lengths differ");
        fields.finish()?;

        let previous = (previous != 0).then_some(previous);
        Ok(Commit { previous, catalogs, recovery, seal, number })
    }
}
