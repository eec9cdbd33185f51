//! The frame around every record: a head that checks itself, then a payload that the head checks.

use std::fmt;

use super::wire::Fields;
use super::{crc, limits};
use crate::Result;
use crate::error::ensure;

pub const MAGIC: [u8; 4] = *b"\x89KPK";
pub const HEAD_LEN: usize = 26;

/// What a record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordKind(pub u8);

impl RecordKind {
    pub const HEADER: RecordKind = RecordKind(b'H');
    pub const BLOCK: RecordKind = RecordKind(b'B');
    pub const CATALOG: RecordKind = RecordKind(b'C');
    pub const COMMIT: RecordKind = RecordKind(b'E');
    pub const PARITY: RecordKind = RecordKind(b'p');
    pub const HEADER_COPY: RecordKind = RecordKind(b'h');
    pub const NOTES: RecordKind = RecordKind(b'n');
    pub const STAMPS: RecordKind = RecordKind(b's');
    pub const INDEX: RecordKind = RecordKind(b'i');

    /// Whether a reader that does not know the kind may pass over it: lower case letters may be.
    pub fn is_skippable(self) -> bool {
        self.0.is_ascii_lowercase()
    }

    pub fn is_known(self) -> bool {
        b"HBCEphnsi".contains(&self.0)
    }

    /// How messages name the record of this kind at `offset`.
    pub fn at(self, offset: u64) -> String {
        format!("{self} at offset {offset}")
    }
}

impl fmt::Display for RecordKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            RecordKind::HEADER => f.write_str("header"),
            RecordKind::BLOCK => f.write_str("block"),
            RecordKind::CATALOG => f.write_str("catalog"),
            RecordKind::COMMIT => f.write_str("commit"),
            RecordKind::PARITY => f.write_str("parity record"),
            RecordKind::HEADER_COPY => f.write_str("copy of the header"),
            RecordKind::NOTES => f.write_str("record of notes"),
            RecordKind::STAMPS => f.write_str("record of stamps"),
            RecordKind::INDEX => f.write_str("index"),
            RecordKind(other) => write!(f, "record kind {other:#04x}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordHead {
    pub kind: RecordKind,
    /// Every byte of the payload is stored xor this.
    pub mask: u8,
    /// Where the record starts in its archive.
    pub offset: u64,
    pub len: u32,
    /// Of the payload as stored.
    pub crc: u32,
}

impl RecordHead {
    /// Frames `payload`, masking it if it holds something that a scan would take for a record.
    pub fn seal(kind: RecordKind, offset: u64, payload: &mut [u8]) -> Result<RecordHead> {
        let len = limits::PAYLOAD.check(payload.len())? as u32;
        let mask = (0..=u8::MAX).find(|&mask| !holds_head(payload, mask)).unwrap_or(0);
        apply_mask(payload, mask);
        Ok(RecordHead { kind, mask, offset, len, crc: crc::of(payload) })
    }

    /// The whole record for a small payload.
    pub fn framed(kind: RecordKind, offset: u64, mut payload: Vec<u8>) -> Result<Vec<u8>> {
        Ok([&RecordHead::seal(kind, offset, &mut payload)?.encode(), &payload[..]].concat())
    }

    /// Checks `payload` as read from the archive, and unmasks it.
    pub fn open(&self, payload: &mut [u8]) -> Result<()> {
        let found = crc::of(payload);
        apply_mask(payload, self.mask);
        ensure!(found == self.crc, "CRC {found:08x}, expected {:08x}", self.crc);
        Ok(())
    }

    /// The offset of the next record.
    pub fn end(&self) -> u64 {
        self.offset.saturating_add(HEAD_LEN as u64 + u64::from(self.len))
    }

    pub fn encode(&self) -> [u8; HEAD_LEN] {
        let mut bytes = [0; HEAD_LEN];
        bytes[..4].copy_from_slice(&MAGIC);
        bytes[4..6].copy_from_slice(&[self.kind.0, self.mask]);
        bytes[6..14].copy_from_slice(&self.offset.to_le_bytes());
        bytes[14..18].copy_from_slice(&self.len.to_le_bytes());
        bytes[18..22].copy_from_slice(&self.crc.to_le_bytes());
        let own_crc = crc::of(&bytes[..22]);
        bytes[22..].copy_from_slice(&own_crc.to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8; HEAD_LEN]) -> Result<RecordHead> {
        let mut fields = Fields::new(bytes);
        ensure!(fields.array()? == MAGIC, "no record starts here");
        let head = RecordHead {
            kind: RecordKind(fields.byte()?),
            mask: fields.byte()?,
            offset: u64::from_le_bytes(fields.array()?),
            len: u32::from_le_bytes(fields.array()?),
            crc: u32::from_le_bytes(fields.array()?),
        };
        ensure!(head.encode() == *bytes, "its head fails its CRC");
        Ok(head)
    }
}

/// The first valid head in `bytes` xor `mask`, and where it starts.
pub fn find_head(bytes: &[u8], mask: u8) -> Option<(usize, RecordHead)> {
    let magic = MAGIC.map(|byte| byte ^ mask);
    memchr::memmem::find_iter(bytes, &magic).find_map(|at| {
        let head = bytes[at..].first_chunk::<HEAD_LEN>()?.map(|byte| byte ^ mask);
        Some((at, RecordHead::decode(&head).ok()?))
    })
}

fn holds_head(payload: &[u8], mask: u8) -> bool {
    find_head(payload, mask).is_some()
}

fn apply_mask(payload: &mut [u8], mask: u8) {
    if mask != 0 {
        payload.iter_mut().for_each(|byte| *byte ^= mask);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_inside_a_payload_is_hidden_at_every_depth() {
        let mut nested = b"innermost".to_vec();
        for _ in 0..5 {
            let mut payload = nested.clone();
            let head = RecordHead::seal(RecordKind::BLOCK, 0, &mut payload).unwrap();
            assert!(!holds_head(&payload, 0));
            let record = [&head.encode(), &payload[..]].concat();
            head.open(&mut payload).unwrap();
            assert_eq!(payload, nested);
            nested = record;
        }
    }
}
