//! The notes of a snapshot: what a backup needs beyond its entries. No reader of files needs them.

use std::collections::BTreeMap;

use super::bounds::NameBounds;
use super::wire::{Fields, Put};
use crate::error::ensure;
use crate::{Error, Result};

/// The tag of the section that says where stamps are.
const STAMPS: u64 = 1;
/// The tag of the empty section that says that symbolic links were followed.
const LINKS_FOLLOWED: u64 = 2;
const TIME: u64 = 3;
const LABEL: u64 = 4;
const BOUNDS: u64 = 5;
/// The tag of the empty section that says that a folder was added as `.`.
const HOLDS_TOP: u64 = 6;
const FOLLOWS: u64 = 7;

/// Notes tell of at most so many catalogs, whose longest bounds fit in a record.
const MAX_CATALOGS: usize = 1 << 18;

/// The offset of a catalog, and that of the record with its stamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StampsPlace {
    pub catalog: u64,
    pub stamps: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Notes {
    pub stamps: Vec<StampsPlace>,
    pub links_followed: bool,
    /// Whether all of the folder that the names start from is meant to be in the snapshot.
    pub holds_top: bool,
    /// When the snapshot was made, in seconds since 1970.
    pub time: Option<i64>,
    pub label: Option<String>,
    /// By the offsets of their catalogs. One that has none may hold any name.
    pub bounds: BTreeMap<u64, NameBounds>,
    /// If it starts a volume: the CRCs of the catalogs of the snapshot before, by their offsets.
    pub follows: BTreeMap<u64, u32>,
}

impl Notes {
    /// The most bytes in a label.
    pub const MAX_LABEL: usize = 255;

    /// Keeps the bounds of the snapshot's `catalogs` alone, and none if there is but one to read.
    pub fn keep_bounds_of(&mut self, catalogs: &[u64]) {
        let mut all = std::mem::take(&mut self.bounds);
        if catalogs.len() > 1 {
            let kept = catalogs.iter().filter_map(|offset| all.remove_entry(offset));
            self.bounds = kept.take(MAX_CATALOGS).collect();
        }
    }

    pub fn is_empty(&self) -> bool {
        *self == Notes::default()
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut section = Vec::new();
        for place in &self.stamps {
            section.put_varint(place.catalog);
            section.put_varint(place.stamps);
        }

        let mut payload = Vec::new();
        if !section.is_empty() {
            payload.put_varint(STAMPS);
            payload.put_bytes(&section);
        }
        if self.links_followed {
            payload.put_varint(LINKS_FOLLOWED);
            payload.put_bytes(&[]);
        }
        if let Some(time) = self.time {
            payload.put_varint(TIME);
            payload.put_bytes(&time.to_le_bytes());
        }
        if let Some(label) = &self.label {
            payload.put_varint(LABEL);
            payload.put_bytes(label.as_bytes());
        }
        if !self.bounds.is_empty() {
            payload.put_varint(BOUNDS);
            payload.put_bytes(&encode_bounds(&self.bounds));
        }
        if self.holds_top {
            payload.put_varint(HOLDS_TOP);
            payload.put_bytes(&[]);
        }
        if !self.follows.is_empty() {
            payload.put_varint(FOLLOWS);
            payload.put_bytes(&encode_crcs(&self.follows));
        }
        payload
    }

    /// Sections of an unknown tag are passed over.
    pub fn decode(payload: &[u8]) -> Result<Notes> {
        let mut notes = Notes::default();
        let mut fields = Fields::new(payload);
        while !fields.is_empty() {
            let tag = fields.varint()?;
            let mut section = Fields::new(fields.bytes()?);
            match tag {
                STAMPS => notes.stamps = decode_places(section)?,
                LINKS_FOLLOWED => notes.links_followed = true,
                TIME => notes.time = Some(i64::from_le_bytes(section.array()?)),
                LABEL => notes.label = Some(decode_label(section.rest())?),
                BOUNDS => notes.bounds = decode_bounds(section)?,
                HOLDS_TOP => notes.holds_top = true,
                FOLLOWS => notes.follows = decode_crcs(section)?,
                _ => {}
            }
        }
        Ok(notes)
    }
}

fn decode_places(mut section: Fields) -> Result<Vec<StampsPlace>> {
    let mut places = Vec::new();
    while !section.is_empty() {
        let catalog = section.varint()?;
        let stamps = section.varint()?;
        places.push(StampsPlace { catalog, stamps });
    }
    Ok(places)
}

fn encode_bounds(bounds: &BTreeMap<u64, NameBounds>) -> Vec<u8> {
    let mut section = Vec::new();
    for (&catalog, bounds) in bounds {
        section.put_varint(catalog);
        bounds.encode(&mut section);
    }
    section
}

fn decode_bounds(mut section: Fields) -> Result<BTreeMap<u64, NameBounds>> {
    let mut bounds = BTreeMap::new();
    while !section.is_empty() {
        ensure!(bounds.len() < MAX_CATALOGS, "it has too many bounds");
        bounds.insert(section.varint()?, NameBounds::decode(&mut section)?);
    }
    Ok(bounds)
}

fn encode_crcs(crcs: &BTreeMap<u64, u32>) -> Vec<u8> {
    let mut section = Vec::new();
    for (&catalog, crc) in crcs.iter().take(MAX_CATALOGS) {
        section.put_varint(catalog);
        section.extend(crc.to_le_bytes());
    }
    section
}

fn decode_crcs(mut section: Fields) -> Result<BTreeMap<u64, u32>> {
    let mut crcs = BTreeMap::new();
    while !section.is_empty() {
        ensure!(crcs.len() < MAX_CATALOGS, "it follows too many catalogs");
        crcs.insert(section.varint()?, u32::from_le_bytes(section.array()?));
    }
    Ok(crcs)
}

fn decode_label(bytes: &[u8]) -> Result<String> {
    ensure!(bytes.len() <= Notes::MAX_LABEL, "its label is too long");
    String::from_utf8(bytes.to_vec()).map_err(|_| Error::damaged("its label is not UTF-8"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_sections_are_passed_over() {
        let stamps = vec![StampsPlace { catalog: 300, stamps: 1 << 40 }];
        let bounds = [(300, NameBounds::of(&[]))].into();
        let label = Some("før".to_owned());
        let notes = Notes {
            stamps,
            links_followed: true,
            holds_top: true,
            time: Some(-5),
            label,
            follows: [(300, 7)].into(),
            bounds,
        };
        let payload = [b"\x7e\x03new", &notes.encode()[..], b"\x7f\x00"].concat();
        assert_eq!(Notes::decode(&payload).unwrap(), notes);
        assert_eq!(Notes::decode(&payload[..3]).unwrap_err().to_string(), "it ends early");
    }
}
