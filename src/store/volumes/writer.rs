//! New volumes, which get their names only when all of them are whole.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::depot::{Claim, Depot, NewVolume, Volume, VolumeNumber};
use super::row::Row;
use crate::error::About;
use crate::pool::lock;
use crate::{Error, ErrorKind, Result};

struct Unpublished {
    number: VolumeNumber,
    volume: Box<dyn NewVolume>,
    /// How many more bytes it takes.
    room: u64,
}

struct State {
    depot: Arc<dyn Depot>,
    size: u64,
    /// The last of them is being written.
    volumes: Vec<Unpublished>,
}

impl State {
    fn start(&mut self, number: VolumeNumber, claim: Claim) -> Result<()> {
        if number > VolumeNumber::LAST {
            let message = "there would be too many volumes; make them larger";
            return Err(Error::new(ErrorKind::Limit, message).about(self.depot.name(number)));
        }
        let volume = self.depot.start(number, claim)?;
        let room = self.size.min(volume.capacity());
        self.volumes.push(Unpublished { number, volume, room });
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        loop {
            let Some(last) = self.volumes.last_mut() else { return Ok(0) };
            if last.room > 0 || bytes.is_empty() {
                let len = last.room.min(bytes.len() as u64) as usize;
                last.volume.write_all(&bytes[..len]).about(self.depot.name(last.number))?;
                last.room -= len as u64;
                return Ok(len);
            }

            last.volume.end()?;
            let next = last.number.next();
            self.start(next, Claim::Later)?;
        }
    }
}

struct Output(Arc<Mutex<State>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(lock(&self.0).write(bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct NewVolumes {
    depot: Arc<dyn Depot>,
    state: Arc<Mutex<State>>,
    /// Those that the new ones follow.
    earlier: Vec<Volume>,
    replaced: Vec<Volume>,
}

impl NewVolumes {
    /// Starts a new archive, in one piece if it has no volume `size`. It may `replace` one of its name.
    pub fn create(depot: Arc<dyn Depot>, size: Option<u64>, replace: bool) -> Result<NewVolumes> {
        depot.check_writable()?;

        // A name such as `NAME.2026`, after a gap, is not taken for a volume.
        let mut replaced: Vec<Volume> = Vec::new();
        for volume in depot.list()? {
            if volume.number
                > replaced.last().map_or(VolumeNumber::FIRST, |last| last.number.next())
            {
                break;
            }
            replaced.push(volume);
        }

        if let Some(&Volume { number: first, .. }) = replaced.first() {
            if !replace {
                return Err(
                    Error::new(ErrorKind::Exists, "exists already").about(depot.name(first))
                );
            }
            if depot.is_remote()
                && size.is_some()
                && replaced.iter().any(|old| old.number != VolumeNumber::BARE)
            {
                let message = "volumes in a store cannot be replaced in one step; use another name";
                return Err(Error::invalid(message).about(depot.name(first)));
            }
        }

        let first = if size.is_some() { VolumeNumber::FIRST } else { VolumeNumber::BARE };
        let new = NewVolumes::start(depot, first, Claim::First, size)?;
        Ok(NewVolumes { replaced, ..new })
    }

    /// Starts the volumes that follow those of `row`.
    pub fn after(depot: Arc<dyn Depot>, row: &Row, size: Option<u64>) -> Result<NewVolumes> {
        let new = NewVolumes::start(depot, row.last_number().next(), Claim::FirstOfAdded, size)?;
        Ok(NewVolumes { earlier: row.volumes(), ..new })
    }

    fn start(
        depot: Arc<dyn Depot>,
        first: VolumeNumber,
        claim: Claim,
        size: Option<u64>,
    ) -> Result<NewVolumes> {
        let size = size.unwrap_or(u64::MAX);
        let mut state = State { depot: Arc::clone(&depot), size, volumes: Vec::new() };
        state.start(first, claim)?;

        let state = Arc::new(Mutex::new(state));
        Ok(NewVolumes { depot, state, earlier: Vec::new(), replaced: Vec::new() })
    }

    pub fn depot(&self) -> &Arc<dyn Depot> {
        &self.depot
    }

    pub fn output(&self) -> impl Write + Send + 'static {
        Output(Arc::clone(&self.state))
    }

    pub fn first_name(&self) -> PathBuf {
        self.depot.name(lock(&self.state).volumes[0].number)
    }

    /// What they replace: a row of volumes, a file of the archive's own name, or both.
    pub fn replaced(&self) -> Vec<Row> {
        let rows = self.replaced.chunk_by(|a, b| b.number == a.number.next());
        rows.map(|volumes| Row::in_turn(&self.depot, volumes)).collect()
    }

    /// The whole archive, if it can be read before it is published.
    pub fn read_back(&self) -> Result<Option<Row>> {
        let mut volumes = self.earlier.clone();
        for Unpublished { number, volume, .. } in &mut lock(&self.state).volumes {
            volume.end()?;
            let Some(store) = volume.read_back()? else { return Ok(None) };
            volumes.push(Volume { number: *number, store });
        }
        Ok(Some(Row::in_turn(&self.depot, &volumes)))
    }

    /// Gives the volumes their names, from the first on. If that fails, none keeps its name.
    pub fn publish(self) -> Result<()> {
        let mut volumes = std::mem::take(&mut lock(&self.state).volumes);
        if let Some(last) = volumes.last_mut() {
            last.volume.end()?;
        }

        let mut old: Vec<VolumeNumber> = self.replaced.iter().map(|volume| volume.number).collect();
        if self.depot.is_remote() {
            // A store puts a new object in an old one's place in one step.
            old.retain(|&number| volumes.iter().all(|new| new.number != number));
        }
        self.depot.replace(&old, &mut || self.publish_all(std::mem::take(&mut volumes)))
    }

    fn publish_all(&self, volumes: Vec<Unpublished>) -> Result<()> {
        let mut published = Vec::new();
        let publish = |Unpublished { number, volume, .. }| {
            let replaces = self.replaced.iter().any(|old| old.number == number);
            volume.publish(replaces)?;
            if !replaces || !self.depot.is_remote() {
                published.push(number);
            }
            Ok(())
        };

        let outcome = volumes.into_iter().try_for_each(publish).and_then(|()| self.depot.sync());
        if outcome.is_err() {
            for &number in published.iter().rev() {
                // Whatever stays is an unfinished snapshot, which every reader reports.
                if self.depot.remove(number).is_err() {
                    break;
                }
            }
        }
        outcome
    }
}
