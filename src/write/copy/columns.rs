//! Columns that are packed in runs, of which a copy packs again only those that change.

use crate::error::{About, ensure};
use crate::filter::Filter;
use crate::format::wire::Fields;
use crate::format::{RecordKind, Stream, limits};
use crate::select::Selector;
use crate::{Archive, Result, block};

struct Run {
    bytes: Vec<u8>,
    stream: Vec<u8>,
}

/// The columns of a record of the old archive.
pub struct OldColumns(Vec<Run>);

impl OldColumns {
    /// Reads the record of `kind` at `offset`, whose columns may have at most `max_size` bytes.
    pub fn read(
        archive: &Archive,
        offset: u64,
        kind: RecordKind,
        max_size: usize,
    ) -> Result<OldColumns> {
        let payload = archive.secret_payload(offset, kind)?;
        let columns = OldColumns::decode(&payload, max_size, archive.settings().memory);
        columns.map_err(|error| error.within(kind.at(offset))).about(archive.name())
    }

    fn decode(payload: &[u8], max_size: usize, memory: Option<u64>) -> Result<OldColumns> {
        let size = Stream::parse(payload)?.size;
        ensure!(size <= max_size, "it is too large");

        let mut runs = Vec::new();
        for stream in split(payload)? {
            let bytes = block::decode(&Stream::parse(stream)?, memory)?;
            runs.push(Run { bytes, stream: stream.to_vec() });
        }

        let found: usize = runs.iter().map(|run| run.bytes.len()).sum();
        ensure!(found == size, "it decodes to {found} bytes, not {size}");
        Ok(OldColumns(runs))
    }

    pub fn joined(&self) -> Vec<u8> {
        let runs: Vec<&[u8]> = self.0.iter().map(|run| &run.bytes[..]).collect();
        runs.concat()
    }

    fn stream_of(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        self.0.iter().find(|run| run.bytes == bytes).map(|run| run.stream.clone())
    }
}

/// How many entries the catalog at `offset` has. That takes decoding only its first run.
pub fn entries_in_catalog(archive: &Archive, offset: u64) -> Result<usize> {
    let payload = archive.secret_payload(offset, RecordKind::CATALOG)?;
    let first = Stream::parse(split(&payload)?.first().unwrap_or(&&[][..]))?;
    limits::CATALOG_SIZE.check(first.size)?;
    Fields::new(&block::decode(&first, archive.settings().memory)?).limited(limits::ENTRIES)
}

/// The streams that `stream` joins, or else itself.
fn split(stream: &[u8]) -> Result<Vec<&[u8]>> {
    let mut fields = Fields::new(stream);
    if fields.byte()? != Filter::Split as u8 {
        return Ok(vec![stream]);
    }
    let _size = fields.varint()?;
    ensure!(fields.bytes()?.is_empty(), "the split filter has parameters");

    let mut parts = Vec::new();
    while !fields.is_empty() {
        parts.push(fields.bytes()?);
    }
    Ok(parts)
}

/// Columns for the new archive. The first run tells where other records stand, so it is packed last.
pub struct NewColumns {
    pub runs: Vec<Vec<u8>>,
    /// Of the runs after the first; `None` if they are too small to be packed apart.
    later_streams: Option<Vec<Vec<u8>>>,
}

impl NewColumns {
    pub fn new(runs: Vec<Vec<u8>>, old: &OldColumns, selector: Selector) -> NewColumns {
        let mut later_streams = None;
        if Selector::packs_runs_apart(&runs) {
            let pack = |run: &Vec<u8>| {
                old.stream_of(run).unwrap_or_else(|| selector.pack_run(run.clone()))
            };
            later_streams = Some(runs[1..].iter().map(pack).collect());
        }
        NewColumns { runs, later_streams }
    }

    /// The record's stream, held to the limits that a reader checks.
    pub fn pack(mut self, selector: Selector) -> Result<Vec<u8>> {
        let stream = match self.later_streams {
            Some(mut streams) => {
                let size = self.runs.iter().map(Vec::len).sum();
                streams.insert(0, selector.pack_run(self.runs.swap_remove(0)));
                Stream::filtered(Filter::Split as u8, size, &[], &streams)
            }
            None => selector.pack_catalog(self.runs),
        };
        block::describe(&stream)?;
        Ok(stream)
    }
}
