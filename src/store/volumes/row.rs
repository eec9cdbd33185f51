//! Volumes as one archive.
//!
//! A volume has no header of its own. Where all are there, each starts where the one before ends.
//! Otherwise their records tell where they belong, since each holds its own offset. What no volume holds
//! is given as zeros, which fail every check, and the error then names the volume.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::depot::{Depot, Volume, VolumeNumber};
use crate::pool::lock;
use crate::store::positioned::Store;
use crate::store::search::{commit_ending_at, own_start};
use crate::{Result, escape};

/// No more is taken to be missing than so many times what is there, and this much besides. Whoever
/// checks or mends the archive goes through all of it.
const MAX_MISSING_TIMES: u64 = 16;
const MAX_MISSING_BYTES: u64 = 4 << 30;
/// A message names so many volumes.
const MAX_NAMED: usize = 8;

struct Placed {
    range: Range<u64>,
    volume: Volume,
}

pub struct Row {
    depot: Arc<dyn Depot>,
    /// In the order of their ranges, which do not overlap.
    placed: Vec<Placed>,
    /// The numbers of all that are of this archive, placed or not.
    numbers: Vec<VolumeNumber>,
    /// What is wrong with it, in words.
    faults: Vec<String>,
    /// Where the records of a volume say that it starts, once that has been asked.
    own_starts: Mutex<HashMap<usize, Option<u64>>>,
}

fn in_turn(volumes: &[Volume]) -> Vec<Placed> {
    let mut end = 0;
    let place = |volume: &Volume| {
        let start = end;
        end = volume.len().saturating_add(start);
        Placed { range: start..end, volume: volume.clone() }
    };
    volumes.iter().map(place).collect()
}

impl Row {
    /// Each of `volumes` right after the one before.
    pub fn in_turn(depot: &Arc<dyn Depot>, volumes: &[Volume]) -> Row {
        Row {
            depot: Arc::clone(depot),
            placed: in_turn(volumes),
            numbers: volumes.iter().map(|volume| volume.number).collect(),
            faults: Vec::new(),
            own_starts: Mutex::default(),
        }
    }

    /// Each of `volumes` where its records say.
    pub(super) fn by_records(depot: &Arc<dyn Depot>, volumes: Vec<Volume>) -> Result<Row> {
        let mut starts = Vec::new();
        for volume in &volumes {
            starts.push(own_start(&*volume.store)?);
        }
        place_by_neighbours(&volumes, &mut starts);

        let mut row = Row::in_turn(depot, &volumes);
        let limit =
            MAX_MISSING_TIMES.saturating_mul(row.known_len()).saturating_add(MAX_MISSING_BYTES);
        let mut located = Vec::new();
        for (volume, start) in volumes.into_iter().zip(starts) {
            match start.filter(|&start| start <= limit) {
                Some(start) => located.push(Placed { range: start..start + volume.len(), volume }),
                None => row.faults.push(format!("{} has no known place", row.name(volume.number))),
            }
        }
        located.sort_by_key(|placed| placed.range.start);

        row.placed.clear();
        for placed in located {
            row.append(placed);
        }
        if let Some(missing) = row.missing_in_words(&row.missing()) {
            row.faults.insert(0, missing);
        }
        Ok(row)
    }

    /// No writer makes an empty volume. The archive is taken to go on in it, and so to be cut short.
    pub(super) fn with_empty_ones_named(mut self) -> Row {
        let is_empty =
            |placed: &&Placed| placed.volume.len() == 0 && !placed.volume.number.is_first();
        let empty: Vec<VolumeNumber> =
            self.placed.iter().filter(is_empty).map(|it| it.volume.number).collect();
        for &number in &empty {
            self.faults.push(format!("volume {} is empty", self.name(number)));
        }

        if let Some(last) = self.placed.last_mut()
            && empty.contains(&last.volume.number)
        {
            last.range = last.range.start + 1..last.range.start + 1;
        }
        self
    }

    /// Takes a volume that starts no earlier than the others.
    fn append(&mut self, next: Placed) {
        let Some(last) = self.placed.last() else { return self.placed.push(next) };
        let last_name = self.name(last.volume.number);
        let name = self.name(next.volume.number);

        if next.range.start == last.range.start && !last.range.is_empty() {
            self.faults.push(format!("{last_name} and {name} hold the same part"));
            return;
        }
        if next.volume.number < last.volume.number {
            self.faults.push(format!("{name} is out of place: it follows {last_name}"));
        } else if next.volume.number == last.volume.number.next()
            && next.range.start != last.range.end
        {
            self.faults.push(format!("{last_name} does not end where {name} starts"));
        }

        if let Some(last) = self.placed.last_mut() {
            last.range.end = last.range.end.min(next.range.start);
        }
        self.placed.push(next);
    }

    pub fn numbers(&self) -> &[VolumeNumber] {
        &self.numbers
    }

    pub fn volumes(&self) -> Vec<Volume> {
        self.placed.iter().map(|placed| placed.volume.clone()).collect()
    }

    pub fn last_number(&self) -> VolumeNumber {
        self.numbers.last().copied().unwrap_or(VolumeNumber::FIRST)
    }

    /// The volume that starts at `offset`.
    pub fn starting_at(&self, offset: u64) -> Option<VolumeNumber> {
        let placed = self.placed.iter().find(|placed| placed.range.start == offset);
        placed.map(|placed| placed.volume.number)
    }

    /// The size of the last volume that was ended for being full, and not by the end of a snapshot.
    pub fn volume_size(&self) -> Result<Option<u64>> {
        for Placed { range, volume } in self.placed.iter().rev() {
            if commit_ending_at(self, range.end)?.is_none() {
                return Ok(Some(volume.len()));
            }
        }
        Ok(None)
    }

    fn name(&self, number: VolumeNumber) -> String {
        let path = self.depot.name(number);
        escape(path.file_name().map_or(&path, Path::new)).into_owned()
    }

    fn names(&self, numbers: &[VolumeNumber]) -> String {
        let names: Vec<String> = numbers.iter().take(MAX_NAMED).map(|&it| self.name(it)).collect();
        match numbers.len() - names.len() {
            0 => names.join(", "),
            more => format!("{} and {more} more", names.join(", ")),
        }
    }

    /// The numbers up to the last that no volume has.
    fn missing(&self) -> Vec<VolumeNumber> {
        let mut missing = Vec::new();
        let mut expected = VolumeNumber::FIRST;
        for &number in &self.numbers {
            while expected < number {
                missing.push(expected);
                expected = expected.next();
            }
            expected = number.next();
        }
        missing
    }

    fn missing_in_words(&self, missing: &[VolumeNumber]) -> Option<String> {
        match missing {
            [] => None,
            [_] => Some(format!("volume {} is missing", self.names(missing))),
            _ => Some(format!("volumes {} are missing", self.names(missing))),
        }
    }

    /// What to say of the volume at `place` if it holds what another should.
    fn misplacement(&self, place: usize) -> Option<String> {
        let Placed { range, volume } = &self.placed[place];
        let find = || own_start(&*volume.store).ok().flatten();
        let start = (*lock(&self.own_starts).entry(place).or_insert_with(find))?;
        if start == range.start {
            return None;
        }

        let name = self.name(volume.number);
        Some(match self.starting_at(start) {
            Some(other) => format!("volume {name} holds what belongs in {}", self.name(other)),
            None => format!("volume {name} does not belong in this place"),
        })
    }
}

/// Gives a volume in which no record starts the place that follows from a neighbour's.
fn place_by_neighbours(volumes: &[Volume], starts: &mut [Option<u64>]) {
    let follows = |at: usize| volumes[at].number == volumes[at - 1].number.next();
    if volumes[0].number.is_first() {
        starts[0] = starts[0].or(Some(0));
    }
    for at in (1..volumes.len()).filter(|&at| follows(at)) {
        let after_previous =
            starts[at - 1].and_then(|start| start.checked_add(volumes[at - 1].len()));
        starts[at] = starts[at].or(after_previous);
    }
    for at in (1..volumes.len()).rev().filter(|&at| follows(at)) {
        let before_next = starts[at].and_then(|start| start.checked_sub(volumes[at - 1].len()));
        starts[at - 1] = starts[at - 1].or(before_next);
    }
}

impl Store for Row {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.known_len().saturating_sub(offset).min(buffer.len() as u64) as usize;
        let mut done = 0;
        while done < len {
            let at = offset + done as u64;
            let Placed { range, volume } =
                &self.placed[self.placed.partition_point(|placed| placed.range.end <= at)];

            let is_missing = at < range.start;
            let end = if is_missing { range.start } else { range.end };
            let count = (end - at).min((len - done) as u64) as usize;
            let part = &mut buffer[done..done + count];
            if is_missing {
                part.fill(0);
            } else if volume.store.read_at(at - range.start, part)? < count {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            done += count;
        }
        Ok(len)
    }

    fn len(&self) -> Option<u64> {
        Some(self.placed.last().map_or(0, |last| last.range.end))
    }

    fn faults(&self) -> Vec<String> {
        self.faults.clone()
    }

    fn whereabouts(&self, range: Range<u64>) -> Option<String> {
        if self.numbers == [VolumeNumber::BARE] {
            return None;
        }
        if range.end > self.known_len() {
            return Some(format!("volume {} may be missing", self.name(self.last_number().next())));
        }

        let first = self.placed.partition_point(|placed| placed.range.end <= range.start);
        let end = self.placed.partition_point(|placed| placed.range.start < range.end);
        let overlap =
            |placed: &Placed| placed.range.end.min(range.end) - placed.range.start.max(range.start);
        let present: u64 = self.placed[first..end].iter().map(overlap).sum();
        if present < range.end - range.start {
            return Some(self.faults.first()?.clone());
        }

        let numbers: Vec<_> = self.placed[first..end].iter().map(|it| it.volume.number).collect();
        let misplacement = (first..end).find_map(|place| self.misplacement(place));
        Some(misplacement.unwrap_or_else(|| format!("it lies in {}", self.names(&numbers))))
    }
}
