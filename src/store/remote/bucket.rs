//! The volumes of an archive in an object store.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use object_store::list::PaginatedListOptions;
use object_store::path::Path as Key;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::network::{Network, has_io_kind};
use super::object::{Address, Object, probe};
use super::providers::{Client, Provider};
use super::upload::Upload;
use crate::error::About;
use crate::store::volumes::{Claim, Depot, NewVolume, Volume, VolumeNumber};
use crate::{Error, Result};

/// While a part goes up, nothing comes down. So a writer puts up with silence for this much longer.
const UPLOAD_PATIENCE: u32 = 15;

pub struct Bucket {
    provider: Provider,
    network: Arc<Network>,
    name: String,
    /// The archive's URL and its key, without the ending of a volume.
    url: String,
    key: String,
    named: VolumeNumber,
    reader: Client,
    writer: OnceLock<Result<Client>>,
}

impl Bucket {
    pub fn new(provider: Provider, url: &str) -> Result<Bucket> {
        let stem = url.strip_suffix(&VolumeNumber::FIRST.ending());
        let named = if stem.is_some() { VolumeNumber::FIRST } else { VolumeNumber::BARE };
        let url = stem.unwrap_or(url);

        let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
        let (name, key) = rest.split_once('/').unwrap_or((rest, ""));
        let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || b".-_$".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_in_name) {
            let message = "expected a bucket's name after //; credentials go in the environment";
            return Err(Error::invalid(message));
        }
        if key.is_empty() || !Key::parse(key).is_ok_and(|parsed| parsed.as_ref() == key) {
            return Err(Error::invalid("expected an object's name after the bucket's"));
        }

        let network = Network::new()?;
        Ok(Bucket {
            provider,
            reader: provider.connect(name, network.timeout)?,
            writer: OnceLock::new(),
            network,
            name: name.to_owned(),
            url: url.to_owned(),
            key: key.to_owned(),
            named,
        })
    }

    fn address(&self, number: VolumeNumber) -> Result<Address> {
        let key = Key::parse(format!("{}{}", self.key, number.ending())).map_err(Error::invalid)?;
        let store = Arc::clone(&self.reader.api) as Arc<dyn ObjectStore>;
        Ok(Address { network: Arc::clone(&self.network), store, key, name: self.name(number) })
    }

    /// All objects whose keys start with the archive's.
    fn listing(&self) -> Result<Vec<ObjectMeta>> {
        let api = Arc::clone(&self.reader.api);
        let prefix = self.key.clone();
        self.network.run(async move {
            let mut objects = Vec::new();
            let mut options =
                PaginatedListOptions { delimiter: Some("/".into()), ..Default::default() };
            loop {
                let page = api.list_paginated(Some(&prefix), options.clone()).await?;
                objects.extend(page.result.objects);
                if page.page_token.is_none() || page.page_token == options.page_token {
                    return Ok(objects);
                }
                options.page_token = page.page_token;
            }
        })
    }

    fn with_advice(&self, error: Error) -> Error {
        if self.reader.is_signed || !has_io_kind(&error, io::ErrorKind::PermissionDenied) {
            return error;
        }
        let message = format!("{}; the environment holds no credentials", error.message());
        io::Error::new(io::ErrorKind::PermissionDenied, message).into()
    }
}

impl Depot for Bucket {
    fn name(&self, number: VolumeNumber) -> PathBuf {
        PathBuf::from(format!("{}{}", self.url, number.ending()))
    }

    fn list(&self) -> Result<Vec<Volume>> {
        let objects = match self.listing() {
            Err(error) if has_io_kind(&error, io::ErrorKind::PermissionDenied) => {
                let found = probe(|number| self.address(number), self.named);
                let found = found.map_err(|error| self.with_advice(error));
                return Ok(found.about(self.name(self.named))?.volumes);
            }
            listed => listed.about(self.name(self.named))?,
        };

        let mut volumes = Vec::new();
        for ObjectMeta { location, size, .. } in objects {
            let ending = location.as_ref().strip_prefix(&self.key);
            if let Some(number) =
                ending.and_then(|ending| VolumeNumber::of_ending(ending.as_bytes()))
            {
                let store = Arc::new(Object::listed(self.address(number)?, size));
                volumes.push(Volume { number, store });
            }
        }
        volumes.sort_by_key(|volume| volume.number);
        Ok(volumes)
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(&self, number: VolumeNumber, claim: Claim) -> Result<Box<dyn NewVolume>> {
        let connect = || self.provider.connect(&self.name, UPLOAD_PATIENCE * self.network.timeout);
        let writer = self.writer.get_or_init(connect).clone()?;
        Ok(Box::new(Upload::new(self.address(number)?, writer.api, claim)))
    }

    fn remove(&self, number: VolumeNumber) -> Result<()> {
        let Address { network, store, key, name } = self.address(number)?;
        network.run(async move { store.delete(&key).await }).about(name)
    }

    fn replace(&self, old: &[VolumeNumber], publish: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        publish()?;
        for &number in old {
            let what =
                "the new archive is in place, but this volume of the old one must still be removed";
            self.remove(number).map_err(|error| error.within(what))?;
        }
        Ok(())
    }
}
