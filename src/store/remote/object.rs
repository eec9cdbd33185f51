//! Reading ranges of one object, which must not change meanwhile.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use futures_util::StreamExt;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectStore};

use super::network::{Answer, Network, has_io_kind};
use crate::error::About;
use crate::store::positioned::Store;
use crate::store::volumes::{Volume, VolumeNumber};
use crate::{Error, Result};

/// The request that finds an object fetches so much of it: enough for a header.
const START_LEN: u64 = 4 << 10;
/// A body that breaks off is asked for so many times. `object_store` resumes only those with an ETag.
const BODY_TRIES: usize = 3;
/// The search for volumes asks for so many at a time, and ends when none of them is there.
const PROBES: usize = 8;

/// Where an object is.
#[derive(Clone)]
pub struct Address {
    pub network: Arc<Network>,
    pub store: Arc<dyn ObjectStore>,
    pub key: Key,
    /// For messages.
    pub name: PathBuf,
}

/// What tells one content of an object from another.
#[derive(PartialEq, Eq)]
struct Version {
    size: u64,
    tag: Option<String>,
    /// Only where there is no tag, since the servers of one store may disagree about it.
    modified: Option<i64>,
}

struct Response {
    version: Version,
    bytes: Vec<u8>,
}

impl Address {
    fn request(&self, range: Range<u64>) -> Answer<Response> {
        let store = Arc::clone(&self.store);
        let key = self.key.clone();
        self.network.start(async move {
            let mut tries = 1;
            loop {
                let options = GetOptions::new().with_range(Some(range.clone()));
                let result = store.get_opts(&key, options).await?;
                let meta = &result.meta;
                let modified = meta.e_tag.is_none().then(|| meta.last_modified.timestamp());
                let version = Version { size: meta.size, tag: meta.e_tag.clone(), modified };

                match receive(result, (range.end - range.start) as usize).await {
                    Err(_) if tries < BODY_TRIES => tries += 1,
                    bytes => return Ok(Response { version, bytes: bytes? }),
                }
            }
        })
    }
}

/// The body, but not much more than `len` bytes of it, whatever the server sends.
async fn receive(result: object_store::GetResult, len: usize) -> object_store::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len);
    let mut body = result.into_stream();
    while bytes.len() <= len
        && let Some(part) = body.next().await
    {
        bytes.extend_from_slice(&part?);
    }
    Ok(bytes)
}

pub struct Object {
    address: Address,
    size: u64,
    /// As the first response had it.
    version: OnceLock<Version>,
    /// Its first bytes, if they came when it was found.
    start: Vec<u8>,
}

impl Object {
    /// One that a listing has shown.
    pub fn listed(address: Address, size: u64) -> Object {
        Object { address, size, version: OnceLock::new(), start: Vec::new() }
    }

    fn found(address: Address, response: Response) -> Object {
        let Response { version, bytes } = response;
        Object { address, size: version.size, version: version.into(), start: bytes }
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let range = offset..offset + buffer.len() as u64;
        // Whoever asks for the last byte alone wants to know whether the object has changed.
        if range.end <= self.start.len() as u64 && buffer.len() > 1 {
            buffer.copy_from_slice(&self.start[offset as usize..range.end as usize]);
            return Ok(());
        }

        let Response { version, bytes } = self.address.request(range).wait()?;
        let is_same =
            version.size == self.size && self.version.get().is_none_or(|first| *first == version);
        if !is_same {
            return Err(io::Error::other("it has changed while it was read").into());
        }
        self.version.get_or_init(|| version);

        if bytes.len() != buffer.len() {
            return Err(
                io::Error::other("the server sent another length than it was asked for").into()
            );
        }
        buffer.copy_from_slice(&bytes);
        Ok(())
    }
}

impl Store for Object {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.size.saturating_sub(offset).min(buffer.len() as u64) as usize;
        if len > 0 {
            self.read(offset, &mut buffer[..len]).about(&self.address.name)?;
        }
        Ok(len)
    }

    fn len(&self) -> Option<u64> {
        Some(self.size)
    }
}

/// A store that may not be listed refuses to say whether an object is there.
pub fn is_absence(error: &Error) -> bool {
    has_io_kind(error, io::ErrorKind::NotFound)
        || has_io_kind(error, io::ErrorKind::PermissionDenied)
}

/// The volumes that were found by asking for them.
pub struct Probed {
    pub volumes: Vec<Volume>,
    /// Whether the server would not say if there is one more.
    pub is_open_ended: bool,
}

/// Finds volumes where there is no listing. It is an error if the first is refused, or one before another.
pub fn probe(
    address: impl Fn(VolumeNumber) -> Result<Address>,
    named: VolumeNumber,
) -> Result<Probed> {
    let mut volumes = Vec::new();
    let mut refusals = Vec::new();
    let mut ask = |numbers: &[VolumeNumber], volumes: &mut Vec<Volume>| -> Result<bool> {
        let mut answers = Vec::new();
        for &number in numbers {
            let address = address(number)?;
            answers.push((number, address.request(0..START_LEN), address));
        }

        let count = volumes.len();
        for (number, answer, address) in answers {
            match answer.wait().about(&address.name) {
                Ok(response) => {
                    volumes
                        .push(Volume { number, store: Arc::new(Object::found(address, response)) });
                }
                Err(error) if has_io_kind(&error, io::ErrorKind::NotFound) => {}
                Err(error) if is_absence(&error) => refusals.push((number, error)),
                // Some servers answer with a page of their own for whatever they lack.
                Err(error)
                    if has_io_kind(&error, io::ErrorKind::NotSeekable) && !volumes.is_empty() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(volumes.len() > count)
    };

    let mut next = Some(VolumeNumber::FIRST);
    if named == VolumeNumber::BARE && ask(&[VolumeNumber::BARE], &mut volumes)? {
        let goes_on = ask(&[VolumeNumber::SECOND], &mut volumes)?;
        next = goes_on.then_some(VolumeNumber::SECOND.next());
    }
    while let Some(first) = next.filter(|&first| first <= VolumeNumber::LAST) {
        let numbers: Vec<_> =
            std::iter::successors(Some(first), |it| Some(it.next())).take(PROBES).collect();
        next = ask(&numbers, &mut volumes)?.then_some(numbers[PROBES - 1].next());
    }

    let last = volumes.last().map(|volume| volume.number);
    let is_needed = |number| last.is_none_or(|last| number != VolumeNumber::BARE && number < last);
    if let Some((_, error)) = refusals.iter().find(|&&(number, _)| is_needed(number)) {
        return Err(error.clone());
    }
    let is_open_ended =
        refusals.iter().any(|&(number, _)| Some(number) == last.map(VolumeNumber::next));
    Ok(Probed { volumes, is_open_ended })
}
