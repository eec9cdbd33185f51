//! Which of the files that are named like an archive's volumes are of it.
//!
//! Readers and writers go by this one answer, so that nothing is read, or removed, for its name alone.

use std::sync::Arc;

use super::depot::{Depot, Volume, VolumeNumber};
use super::row::Row;
use crate::Result;
use crate::format::record::{HEAD_LEN, MAGIC};
use crate::format::{Commit, RecordHead, RecordKind};
use crate::store::positioned::Store;
use crate::store::search::{commit_ending_at, own_start};

pub struct Listing {
    /// The archive; `None` if there is none.
    pub row: Option<Row>,
    /// All other files with such names.
    pub strangers: Vec<Volume>,
}

impl Listing {
    /// With `wants_numbered`, a file of the archive's own name is a stranger.
    pub fn of(depot: &Arc<dyn Depot>, wants_numbered: bool) -> Result<Listing> {
        let mut volumes = depot.list()?;
        let mut strangers = Vec::new();
        let starts_with =
            |volumes: &[Volume], number| volumes.first().is_some_and(|it| it.number == number);

        // Volumes beside a whole archive may be the ones that it was joined from.
        if starts_with(&volumes, VolumeNumber::BARE) {
            if wants_numbered {
                strangers.push(volumes.remove(0));
            } else if starts_with(&volumes[1..], VolumeNumber::FIRST) {
                strangers = volumes.split_off(1);
            }
        }

        let unbroken = unbroken_count(&volumes);
        let in_turn = Row::in_turn(depot, &volumes[..unbroken]);
        let is_alone = unbroken == 1 && volumes.len() == 1 && volumes[0].len() > 0;
        let is_whole = is_alone || commit_ending_at(&in_turn, in_turn.known_len())?.is_some();
        let is_other_format =
            !is_whole && unbroken > 0 && !any_starts_with_record(&volumes[..unbroken])?;

        let count = match (is_other_format, is_whole) {
            (true, _) if volumes[0].number == VolumeNumber::BARE => 1,
            (true, _) => unbroken,
            (false, true) => member_count(&volumes, unbroken)?,
            (false, false) => member_count(&volumes, 0)?,
        };
        strangers.extend(volumes.split_off(count));

        let row = if volumes.is_empty() {
            None
        } else if is_other_format || (is_whole && count == unbroken) {
            Some(Row::in_turn(depot, &volumes).with_empty_ones_named())
        } else {
            Some(Row::by_records(depot, volumes)?.with_empty_ones_named())
        };
        Ok(Listing { row, strangers })
    }

    /// The first stranger that holds a later part of some archive.
    pub fn stray(&self) -> Result<Option<VolumeNumber>> {
        for volume in &self.strangers {
            if own_start(&*volume.store)? > Some(0) {
                return Ok(Some(volume.number));
            }
        }
        Ok(None)
    }
}

/// How many of `volumes` follow one another from the first on.
fn unbroken_count(volumes: &[Volume]) -> usize {
    if !volumes.first().is_some_and(|first| first.number.is_first()) {
        return 0;
    }
    1 + volumes.windows(2).take_while(|pair| pair[1].number == pair[0].number.next()).count()
}

fn any_starts_with_record(volumes: &[Volume]) -> Result<bool> {
    for volume in volumes {
        if volume.store.start()?.starts_with(&MAGIC) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// How many of `volumes` are of one archive, if the first `proved` are, and end in a commit.
fn member_count(volumes: &[Volume], proved: usize) -> Result<usize> {
    let mut count = proved;
    let mut has_header = proved > 0;
    let mut has_ended = proved > 0;

    for (place, volume) in volumes.iter().enumerate().skip(proved) {
        let start = own_start(&*volume.store)?;
        // Archives of their own may have such names, as `backup.001` and `backup.002`.
        let is_another_archive = has_header && start == Some(0);
        let overlaps_bare = volumes[0].number == VolumeNumber::BARE
            && place > 0
            && start.is_some_and(|start| start < volumes[0].len());
        if is_another_archive || overlaps_bare {
            break;
        }

        let follows = match place.checked_sub(1) {
            Some(before) => place == count && volume.number == volumes[before].number.next(),
            None => volume.number.is_first(),
        };
        let is_member = match start {
            Some(0) => place < unbroken_count(volumes),
            Some(_) => true,
            None => follows && (!has_ended || is_cut_record(volume)?),
        };
        if is_member {
            count = place + 1;
            has_header |= start == Some(0);
            has_ended = ends_in_commit(volume)?;
        }
    }
    Ok(count)
}

/// Whether it is too short for a record's head, and may be the start of one.
fn is_cut_record(volume: &Volume) -> Result<bool> {
    let start = volume.store.start()?;
    Ok(start.len() < HEAD_LEN && start.iter().zip(MAGIC).all(|(&found, ours)| found == ours))
}

/// Wherever the volume belongs.
fn ends_in_commit(volume: &Volume) -> Result<bool> {
    let mut trailer = [0; Commit::TRAILER_LEN];
    volume.store.read_at(volume.len().saturating_sub(trailer.len() as u64), &mut trailer)?;
    let len = HEAD_LEN as u64 + u64::from(u32::from_le_bytes(trailer));
    let Some(at) = volume.len().checked_sub(len) else { return Ok(false) };

    let mut head = [0; HEAD_LEN];
    volume.store.read_at(at, &mut head)?;
    Ok(RecordHead::decode(&head).is_ok_and(|head| head.kind == RecordKind::COMMIT))
}
