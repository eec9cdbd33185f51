//! Finding content that earlier snapshots hold already.
//!
//! No index of chunks is stored, since every archive would pay for it. The catalogs have each file's
//! size and CRC, which point to likely copies; those are decoded and compared. For a large file that
//! has changed, its likely forerunners are decoded and their chunks put in the dedup index.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use super::dedup::MAX_CHUNK;
use super::intake::{Draft, Intake};
use super::parcel::Source;
use super::previous::{Old, Previous};
use crate::format::{Extent, Span};
use crate::{Archive, Entry, EntryReader, Result};

/// A new file with no namesake is compared with so many old ones, the nearest in size.
const FORERUNNERS: usize = 4;
/// A smaller new file is not worth decoding strangers for.
const MIN_STRANGER: u64 = 1 << 20;

/// The distinct contents of all snapshots, by size and CRC.
#[derive(Default)]
pub struct Reuse {
    contents: Option<BTreeMap<(u64, u32), Old>>,
    indexed: HashSet<(u64, u32)>,
}

fn all_contents(archive: &Archive) -> Result<BTreeMap<(u64, u32), Old>> {
    let (mut contents, mut seen) = (BTreeMap::new(), HashSet::new());
    for offset in archive
        .commits()?
        .iter()
        .rev()
        .flat_map(|(_, commit)| &commit.catalogs)
        .filter(|&offset| seen.insert(offset))
    {
        let catalog = archive.catalog(*offset)?;
        let new = catalog.entries.iter().filter(|entry| {
            entry.content.size > 0
                && !contents.contains_key(&(entry.content.size, entry.content.crc))
        });
        // Only what is new in it is held on to, since most of each snapshot is as in the next.
        let catalog = Arc::new(crate::format::Catalog {
            blocks: catalog.blocks.clone(),
            entries: new.cloned().collect(),
        });
        for (place, entry) in catalog.entries.iter().enumerate() {
            contents.insert(
                (entry.content.size, entry.content.crc),
                Old { catalog: Arc::clone(&catalog), place },
            );
        }
    }
    Ok(contents)
}

fn reader<'a>(archive: &'a Archive, old: &Old) -> EntryReader<'a> {
    let mut reader = archive.read(&Entry::at(Arc::clone(&old.catalog), old.place));
    reader.read_ahead(u64::MAX);
    reader
}

/// Hands all of `source` to `take`, for as long as that returns true. False if it did not get to the end.
fn scan(source: &Source, mut take: impl FnMut(&[u8]) -> bool) -> bool {
    let mut run = || {
        let (mut data, mut buffer) = (source.open()?, vec![0; source.size().min(1 << 20) as usize]);
        let mut left = source.size();
        while left > 0 {
            let bytes = &mut buffer[..left.min(1 << 20) as usize];
            data.read_exact(bytes)?;
            left -= bytes.len() as u64;
            if !take(bytes) {
                return Ok(false);
            }
        }
        io::Result::Ok(source.is_unchanged())
    };
    run().unwrap_or(false)
}

impl Reuse {
    /// Gives `draft` the content of an old file that is the same as `source`, and returns whether
    /// there was one. Old data that is damaged counts as not being there.
    pub fn take_copy(
        &mut self,
        previous: &Previous,
        source: &Source,
        draft: &mut Draft,
        intake: &mut Intake,
    ) -> Result<bool> {
        let contents = match &mut self.contents {
            Some(contents) => contents,
            none => none.insert(all_contents(&previous.archive)?),
        };
        let (size, mut crc) = (source.size(), crc32fast::Hasher::new());
        let is_likely = contents.range((size, 0)..=(size, u32::MAX)).next().is_some()
            && scan(source, |bytes| {
                crc.update(bytes);
                true
            });
        let Some(old) = contents.get(&(size, crc.finalize())).filter(|_| is_likely) else {
            return Ok(false);
        };
        let (mut stored, mut buffer) = (reader(&previous.archive, old), Vec::new());
        let is_same = scan(source, |bytes| {
            buffer.resize(bytes.len(), 0);
            stored.read_exact(&mut buffer).is_ok() && buffer == bytes
        });
        Ok(is_same && intake.take_old(old, source, draft))
    }

    /// Indexes the chunks of the old files that one of this name and size may have come from.
    pub fn index_forerunners(
        &mut self,
        previous: &Previous,
        name: &[u8],
        size: u64,
        intake: &mut Intake,
    ) {
        let namesake =
            previous.replaced.get(name).filter(|old| old.entry().content.size > MAX_CHUNK as u64);
        let is_stranger = namesake.is_none() && size >= MIN_STRANGER;
        let near = self
            .contents
            .iter()
            .filter(|_| is_stranger)
            .flat_map(|contents| contents.range((size / 2, 0)..(size.saturating_mul(2), 0)));
        let mut near: Vec<&Old> = near.map(|(_, old)| old).collect();
        near.sort_by_key(|old| old.entry().content.size.abs_diff(size));
        for old in namesake.into_iter().chain(near.into_iter().take(FORERUNNERS)) {
            if self.indexed.insert((old.entry().content.size, old.entry().content.crc)) {
                // What cannot be read is stored anew.
                let _ = index(&previous.archive, old, intake);
            }
        }
    }
}

/// Cuts each run of plain data in `old` as it was cut when it was stored.
fn index(archive: &Archive, old: &Old, intake: &mut Intake) -> io::Result<()> {
    let (content, mut reader) =
        (intake.output().adopt(&old.catalog, &old.entry().content), reader(archive, old));
    let spans = content.placed().filter_map(|(start, extent)| {
        if let Extent::Data(span) = extent { Some((start, *span)) } else { None }
    });
    for run in spans.collect::<Vec<(u64, Span)>>().chunk_by(|a, b| a.0 + u64::from(a.1.len) == b.0)
    {
        let mut position = reader.seek(SeekFrom::Start(run[0].0))?;
        let len = run.iter().map(|(_, span)| u64::from(span.len)).sum();
        intake.index_chunks(&mut (&mut reader).take(len), |len| {
            let (start, span) = run[run.partition_point(|(start, _)| *start <= position) - 1];
            let skip = (position - start) as u32;
            position += u64::from(len);
            (skip + len <= span.len).then_some(Span { offset: span.offset + skip, len, ..span })
        })?;
    }
    Ok(())
}
