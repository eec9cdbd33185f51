//! Writing one object, in parts that go up while the next ones are filled.
//!
//! An object of one part is put with the condition that its name is free. A larger one cannot be, so the
//! first volume of an added snapshot is kept that small: whoever puts it has won the names after it too.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;

use object_store::multipart::PartId;
use object_store::{Attribute, GetOptions, MultipartId, PutMode, PutOptions};

use super::network::Answer;
use super::object::{Address, is_absence};
use super::providers::Api;
use crate::error::About;
use crate::format::cipher;
use crate::os::OnInterrupt;
use crate::store::positioned::Store;
use crate::store::volumes::{Claim, NewVolume};
use crate::{Error, ErrorKind, Result};

/// S3 takes at most 10,000 parts, each but the last of at least 5 MiB. The size of the whole is not
/// known ahead, so parts grow: these make more than 5 TiB.
const MAX_PARTS: usize = 10_000;
const FIRST_PART_SIZE: usize = 8 << 20;
const PARTS_PER_DOUBLING: usize = 750;
const MAX_DOUBLINGS: usize = 7;
/// So many bytes may be on their way, or else one part.
const MAX_IN_FLIGHT: usize = 32 << 20;
/// The name of the metadata by which a writer knows its own object.
const WRITER: &str = "kpkwriter";

fn part_size(index: usize) -> usize {
    FIRST_PART_SIZE << (index / PARTS_PER_DOUBLING).min(MAX_DOUBLINGS)
}

/// An upload in parts. Unless it is completed, it is aborted, since a store charges for the parts.
struct Multipart {
    id: MultipartId,
    done: Vec<PartId>,
    in_flight: VecDeque<Answer<PartId>>,
    abort: OnInterrupt,
}

struct Occupant {
    size: u64,
    writer: Option<String>,
}

pub struct Upload {
    address: Address,
    api: Arc<dyn Api>,
    claim: Claim,
    part: Vec<u8>,
    len: u64,
    multipart: Option<Multipart>,
}

impl Upload {
    pub fn new(address: Address, api: Arc<dyn Api>, claim: Claim) -> Upload {
        Upload { address, api, claim, part: Vec::new(), len: 0, multipart: None }
    }

    fn parts_sent(&self) -> usize {
        self.multipart.as_ref().map_or(0, |it| it.done.len() + it.in_flight.len())
    }

    fn begin_parts(&self) -> Result<Multipart> {
        let Address { network, key, .. } = self.address.clone();
        let api = Arc::clone(&self.api);
        let id = network.run({
            let (api, key) = (Arc::clone(&api), key.clone());
            async move { api.create_multipart(&key).await }
        })?;

        let aborted = id.clone();
        let abort = OnInterrupt::new(move || {
            // If this fails too, only the bucket's own rules can remove the parts.
            let _ = network.run(async move { api.abort_multipart(&key, &aborted).await });
        });
        Ok(Multipart { id, done: Vec::new(), in_flight: VecDeque::new(), abort })
    }

    fn send_part(&mut self) -> Result<()> {
        let index = self.parts_sent();
        let multipart = match self.multipart.take() {
            Some(multipart) => multipart,
            None => self.begin_parts()?,
        };
        let multipart = self.multipart.insert(multipart);
        multipart.wait_for_all_but((MAX_IN_FLIGHT / part_size(index)).saturating_sub(1))?;

        let api = Arc::clone(&self.api);
        let key = self.address.key.clone();
        let id = multipart.id.clone();
        let part = std::mem::take(&mut self.part);
        let request = async move { api.put_part(&key, &id, index, part.into()).await };
        multipart.in_flight.push_back(self.address.network.start(request));
        Ok(())
    }

    /// What has the name now; `None` if nothing has.
    fn occupant(&self) -> Result<Option<Occupant>> {
        let Address { network, store, key, .. } = self.address.clone();
        let head = async move { store.get_opts(&key, GetOptions::new().with_head(true)).await };
        match network.run(head) {
            Ok(result) => {
                let writer = result.attributes.get(&Attribute::Metadata(WRITER.into()));
                Ok(Some(Occupant {
                    size: result.meta.size,
                    writer: writer.map(|it| it.to_string()),
                }))
            }
            Err(error) if is_absence(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn put_whole(&mut self, replace: bool) -> Result<()> {
        let token = format!("{:032x}", u128::from_le_bytes(cipher::random()?));
        let mode = if replace { PutMode::Overwrite } else { PutMode::Create };
        let mut options = PutOptions::from(mode);
        options.attributes.insert(Attribute::Metadata(WRITER.into()), token.clone().into());

        let api = Arc::clone(&self.api);
        let key = self.address.key.clone();
        let bytes = std::mem::take(&mut self.part);
        let put = self
            .address
            .network
            .run(async move { api.put_opts(&key, bytes.into(), options).await });

        // A put whose answer was lost may have been done all the same, and a second try then fails.
        let Err(error) = put else { return Ok(()) };
        match self.occupant() {
            Ok(Some(occupant)) if occupant.writer == Some(token) => Ok(()),
            Ok(None) if error.kind() == ErrorKind::Exists => {
                Err(io::Error::other("the store reports a conflict; try again").into())
            }
            _ => Err(error),
        }
    }

    fn complete(&mut self, multipart: Multipart, replace: bool) -> Result<()> {
        if !replace && self.occupant()?.is_some() {
            return Err(Error::new(ErrorKind::Exists, "exists already"));
        }

        let Multipart { id, done, abort, .. } = multipart;
        let api = Arc::clone(&self.api);
        let key = self.address.key.clone();
        let completed =
            self.address.network.run(async move { api.complete_multipart(&key, &id, done).await });

        // Its answer may be lost too. Nobody else writes to a name that follows one of ours.
        let has_landed =
            || self.occupant().is_ok_and(|it| it.is_some_and(|it| it.size == self.len));
        if completed.is_err() && !(self.claim == Claim::Later && has_landed()) {
            return completed.map(drop);
        }
        abort.cancel();
        Ok(())
    }
}

impl Multipart {
    fn wait_for_all_but(&mut self, count: usize) -> Result<()> {
        while self.in_flight.len() > count
            && let Some(answer) = self.in_flight.pop_front()
        {
            self.done.push(answer.wait()?);
        }
        Ok(())
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.part.len() == part_size(self.parts_sent()) {
            self.send_part().about(&self.address.name)?;
        }
        let size = part_size(self.parts_sent());
        let count = bytes.len().min(size - self.part.len());
        self.part.reserve_exact(size - self.part.len());
        self.part.extend_from_slice(&bytes[..count]);
        self.len += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewVolume for Upload {
    fn capacity(&self) -> u64 {
        match self.claim {
            Claim::FirstOfAdded => FIRST_PART_SIZE as u64,
            Claim::First | Claim::Later => {
                (0..MAX_PARTS).map(|index| part_size(index) as u64).sum()
            }
        }
    }

    /// Only a writer's first volume waits in memory.
    fn end(&mut self) -> Result<()> {
        let goes_in_parts = self.multipart.is_some() || self.claim == Claim::Later;
        if goes_in_parts && !self.part.is_empty() {
            self.send_part().about(&self.address.name)?;
        }
        match &mut self.multipart {
            Some(multipart) => multipart.wait_for_all_but(0).about(&self.address.name),
            None => Ok(()),
        }
    }

    fn read_back(&self) -> Result<Option<Arc<dyn Store>>> {
        Ok(None)
    }

    fn publish(mut self: Box<Self>, replace: bool) -> Result<()> {
        let published = match self.multipart.take() {
            Some(multipart) => self.complete(multipart, replace),
            None => self.put_whole(replace),
        };
        published.about(&self.address.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_stay_within_the_limits_of_s3_up_to_five_tebibytes() {
        let sizes = (0..MAX_PARTS).map(|index| part_size(index) as u64);
        assert!(sizes.clone().all(|size| (5 << 20..=5 << 30).contains(&size)));
        assert!(sizes.sum::<u64>() >= 5 << 40);
    }
}
