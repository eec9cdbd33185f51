//! What an add reads of an archive: its blocks and their indexes, whatever snapshots they belong to.

use std::ops::Range;

use super::archive::Archive;
use crate::Result;
use crate::error::{About, survivable};
use crate::format::index::BlockIndex;
use crate::format::{BlockInfo, Catalog, RecordHead, RecordKind};

/// The heads of records, in their order.
#[derive(Default)]
pub struct Survey {
    pub blocks: Vec<RecordHead>,
    pub indexes: Vec<RecordHead>,
    pub has_commit: bool,
    /// Where no record could be found.
    pub gaps: Vec<Range<u64>>,
    /// The kind of the last record that means nothing to this version.
    pub unknown: Option<RecordKind>,
}

impl Archive {
    /// Reads the heads of the records that end by `end`, and passes over damage.
    pub(crate) fn survey(&self, end: u64) -> Result<Survey> {
        let mut survey = Survey::default();
        let mut offset = 0;
        while offset < end {
            let Ok(head) = survivable(self.records.head(offset)).about(self.name())? else {
                let next = self.records.next_record(offset + 1).about(self.name())?;
                survey.gaps.push(offset..next);
                offset = next;
                continue;
            };
            offset = head.end();
            if offset > end {
                break;
            }
            match head.kind {
                RecordKind::COMMIT => survey.has_commit = true,
                RecordKind::BLOCK => survey.blocks.push(head),
                RecordKind::INDEX => survey.indexes.push(head),
                kind if !kind.is_known() => survey.unknown = Some(kind),
                _ => {}
            }
        }
        Ok(survey)
    }

    pub(crate) fn head(&self, offset: u64) -> Result<RecordHead> {
        self.records.head(offset).about(self.name())
    }

    /// Checks a record's stored bytes.
    pub(crate) fn check_record(&self, head: &RecordHead) -> Result<()> {
        self.records.check(head)
    }

    pub(crate) fn decode_block(&self, block: &BlockInfo) -> Result<Vec<u8>> {
        self.records.block(block)
    }

    /// The catalog at `offset`, and the bytes that it was parsed from.
    pub(crate) fn catalog_and_columns(&self, offset: u64) -> Result<(Catalog, Vec<u8>)> {
        self.records.catalog_and_columns(offset)
    }

    /// The index whose record is at `offset`.
    pub(crate) fn block_index(&self, offset: u64) -> Result<BlockIndex> {
        let payload = self.secret_payload(offset, RecordKind::INDEX)?;
        let index = BlockIndex::decode(&payload, offset);
        index.map_err(|error| error.within(RecordKind::INDEX.at(offset))).about(self.name())
    }
}
