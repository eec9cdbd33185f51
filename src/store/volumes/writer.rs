//! New volumes, which get their names only when all of them are whole.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::depot::{Claim, Depot, NewVolume, Volume, VolumeNumber};
use super::members::Listing;
use super::row::Row;
use crate::error::About;
use crate::format::record::MAGIC;
use crate::pool::lock;
use crate::store::positioned::Store;
use crate::{Error, ErrorKind, Result, os};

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
    replaced: Option<Arc<Row>>,
}

impl NewVolumes {
    /// Starts a new archive, in one piece if it has no volume `size`. It may `replace` one of its name.
    pub fn create(depot: Arc<dyn Depot>, size: Option<u64>, replace: bool) -> Result<NewVolumes> {
        depot.check_writable()?;
        let listing = Listing::of(&depot, false)?;
        let old_numbers = listing.row.as_ref().map_or(&[][..], Row::numbers);
        if let Some(&first) = old_numbers.first()
            && !replace
        {
            return Err(Error::new(ErrorKind::Exists, "exists already").about(depot.name(first)));
        }

        // Readers would take these for part of the new archive.
        let next = old_numbers.last().unwrap_or(&VolumeNumber::FIRST).next();
        let adjoining = listing.strangers.first().map(|it| it.number).filter(|&it| it <= next);
        if let Some(number) = adjoining.or(listing.stray()?) {
            return Err(in_the_way(&depot, number));
        }

        if let Some(old) = &listing.row {
            let is_one_piece = old_numbers == [VolumeNumber::BARE];
            let is_ours = old.start()?.starts_with(&MAGIC) || !old.faults().is_empty();
            let is_plain_replacement = is_one_piece && size.is_none();
            if !is_ours && !is_plain_replacement {
                return Err(in_the_way(&depot, old_numbers[0]));
            }
            if depot.is_remote() && size.is_some() && !is_one_piece {
                let message = "volumes in a store cannot be replaced in one step; use another name";
                return Err(Error::invalid(message).about(depot.name(old_numbers[0])));
            }
        }

        let first = if size.is_some() { VolumeNumber::FIRST } else { VolumeNumber::BARE };
        let new = NewVolumes::start(depot, first, Claim::First, size)?;
        Ok(NewVolumes { replaced: listing.row.map(Arc::new), ..new })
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
        Ok(NewVolumes { depot, state, earlier: Vec::new(), replaced: None })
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

    pub fn replaced(&self) -> Option<&Arc<Row>> {
        self.replaced.as_ref()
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

        let mut old = self.old_numbers().to_vec();
        if self.depot.is_remote() {
            // A store puts a new object in an old one's place in one step.
            old.retain(|&number| volumes.iter().all(|new| new.number != number));
        }
        let _uninterrupted = os::hold_interrupts()?;
        self.depot.replace(&old, &mut || self.publish_all(std::mem::take(&mut volumes)))
    }

    fn old_numbers(&self) -> &[VolumeNumber] {
        self.replaced.as_ref().map_or(&[], |row| row.numbers())
    }

    fn publish_all(&self, volumes: Vec<Unpublished>) -> Result<()> {
        let mut published = Vec::new();
        let publish = || {
            self.check_earlier()?;
            for Unpublished { number, volume, .. } in volumes {
                let replaces = self.old_numbers().contains(&number);
                volume.publish(replaces)?;
                if !replaces || !self.depot.is_remote() {
                    published.push(number);
                }
            }
            self.check_earlier()?;
            self.depot.sync()
        };

        let outcome = publish();
        if outcome.is_err() {
            self.take_back(&published);
        }
        outcome
    }

    /// Fails if the volume that the new ones follow has been changed or removed.
    fn check_earlier(&self) -> Result<()> {
        if let Some(last) = self.earlier.last() {
            last.store.read_at(last.len().saturating_sub(1), &mut [0])?;
        }
        Ok(())
    }

    /// Whatever stays is an unfinished snapshot, which every reader reports, or a finished one.
    fn take_back(&self, published: &[VolumeNumber]) {
        // A store may have done what it seemed to refuse, and another writer may have gone on from there.
        let Some(last) = published.last() else { return };
        let has_next = |volumes: Vec<Volume>| volumes.iter().any(|it| it.number == last.next());
        if self.depot.is_remote() && self.depot.list().map_or(true, has_next) {
            return;
        }
        for &number in published.iter().rev() {
            if self.depot.remove(number).is_err() {
                break;
            }
        }
    }
}

pub fn in_the_way(depot: &Arc<dyn Depot>, number: VolumeNumber) -> Error {
    let message = "it has the name of a volume, and is no part of this archive; move it away";
    Error::invalid(message).about(depot.name(number))
}
