//! The indexes of chunks, each of which follows its block into the copy.

use std::collections::HashMap;

use super::shrink::Moves;
use crate::error::{About, survivable};
use crate::format::BlockInfo;
use crate::format::index::{BlockIndex, IndexedChunk};
use crate::report::Reporter;
use crate::{Archive, Result, Severity};

/// The offset of each block's index, by that of the block.
pub struct Indexes(HashMap<u64, u64>);

impl Indexes {
    /// Sees which block each index of `archive` describes, and warns of records that a copy will lack.
    pub fn of(archive: &Archive, reporter: &Reporter) -> Result<Indexes> {
        let heads = archive.survey(archive.known_len())?;
        if let Some(kind) = heads.unknown {
            // What it holds may depend on where other records stand.
            let message = format!("{kind} is unknown here and is left out; no file needs it");
            reporter.notice(Severity::Warning, archive.name(), message);
        }

        let mut offsets = HashMap::new();
        for head in heads.indexes {
            match survivable(archive.block_index(head.offset))? {
                Ok(index) => {
                    offsets.insert(index.block.offset, head.offset);
                }
                Err(damage) => {
                    let message =
                        format!("{}; it is left out, and no file needs it", damage.message());
                    reporter.notice(Severity::Warning, archive.name(), message);
                }
            }
        }
        Ok(Indexes(offsets))
    }

    /// The chunks in the copy of the block `old`. If that is packed again by `moves`, only those are
    /// left that it has in full, since a digest would confirm a guess at what was removed.
    pub fn chunks(
        &self,
        archive: &Archive,
        old: &BlockInfo,
        moves: Option<&Moves>,
    ) -> Result<Option<Vec<IndexedChunk>>> {
        let Some(&offset) = self.0.get(&old.offset) else { return Ok(None) };
        let BlockIndex { block, chunks } = archive.block_index(offset).about(archive.name())?;
        if block.len != old.len || block.size != old.size {
            return Ok(None);
        }
        let Some(moves) = moves else { return Ok(Some(chunks)) };

        let mut moved = Vec::new();
        for chunk in chunks {
            if let Some(start) = moves.new_start(chunk.start..chunk.start + chunk.len) {
                moved.push(IndexedChunk { start, ..chunk });
            }
        }
        Ok(Some(moved))
    }
}
