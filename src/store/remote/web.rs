//! Archives on a web server, which can only be read.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use base64::Engine;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use object_store::client::{HttpClient, HttpConnector, ReqwestConnector};
use object_store::http::HttpBuilder;
use object_store::path::Path as Key;
use object_store::{ClientOptions, GetOptions, HeaderMap, HeaderValue};
use percent_encoding::percent_decode_str;
use url::Url;

use super::network::{Network, is_for_want_of_ranges};
use super::object::{Address, is_absence, probe};
use crate::address::display_name;
use crate::error::About;
use crate::format::RecordHead;
use crate::store::volumes::{Claim, Depot, NewVolume, Volume, VolumeNumber};
use crate::{Error, Result};

/// Gives all volumes one pool of connections.
#[derive(Clone, Debug)]
struct SharedClient(HttpClient);

impl HttpConnector for SharedClient {
    fn connect(&self, _options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(self.0.clone())
    }
}

pub struct Site {
    network: Arc<Network>,
    client: SharedClient,
    /// Without user, password and the ending of a volume.
    url: Url,
    named: VolumeNumber,
    is_open_ended: AtomicBool,
}

impl Site {
    pub fn new(text: &str) -> Result<Site> {
        let mut url =
            Url::parse(text).map_err(|why| Error::invalid(format!("this is no URL: {why}")))?;
        let network = Network::new()?;
        let options = ClientOptions::new()
            .with_allow_http(url.scheme() == "http")
            .with_timeout_disabled()
            .with_read_timeout(network.timeout)
            .with_default_headers(take_authorization(&mut url));

        // A system that has no certificates can still speak plain HTTP.
        let connect = |options: &ClientOptions| ReqwestConnector::default().connect(options);
        let client =
            connect(&options).or_else(|_| connect(&options.with_no_system_certificates(true)));
        let client = client.map_err(|_| io::Error::other("no client for HTTP can be set up"))?;

        let mut named = VolumeNumber::BARE;
        if let Some(stem) =
            url.path().strip_suffix(&VolumeNumber::FIRST.ending()).map(str::to_owned)
        {
            url.set_path(&stem);
            named = VolumeNumber::FIRST;
        }
        Ok(Site {
            network,
            client: SharedClient(client),
            url,
            named,
            is_open_ended: AtomicBool::new(false),
        })
    }

    fn url_of(&self, number: VolumeNumber) -> Url {
        let mut url = self.url.clone();
        url.set_path(&format!("{}{}", self.url.path(), number.ending()));
        url
    }

    /// The whole URL is the store's, and the key is empty, so that a signed one stays exactly as it is.
    fn address(&self, number: VolumeNumber) -> Result<Address> {
        let store = HttpBuilder::new()
            .with_url(self.url_of(number))
            .with_http_connector(self.client.clone())
            .with_retry(Network::retries(self.network.timeout))
            .build()
            .map_err(|_| Error::invalid("this is no URL"))?;

        let network = Arc::clone(&self.network);
        Ok(Address {
            network,
            store: Arc::new(store),
            key: Key::default(),
            name: self.name(number),
        })
    }

    fn read_only(&self) -> Error {
        Error::invalid("a web server can only be read; write to s3://, gs:// or az://")
            .about(self.name(self.named))
    }
}

/// Moves the user and the password of `url` into a header.
fn take_authorization(url: &mut Url) -> HeaderMap {
    let mut headers = HeaderMap::new();
    if url.username().is_empty() && url.password().is_none() {
        return headers;
    }

    let pair = format!("{}:{}", url.username(), url.password().unwrap_or(""));
    let pair: Vec<u8> = percent_decode_str(&pair).collect();
    let encoded = base64::engine::general_purpose::STANDARD.encode(pair);
    if let Ok(mut value) = HeaderValue::from_str(&format!("Basic {encoded}")) {
        value.set_sensitive(true);
        headers.insert("authorization", value);
    }

    // These fail only for a URL without a host.
    let _ = url.set_username("");
    let _ = url.set_password(None);
    headers
}

impl Depot for Site {
    fn name(&self, number: VolumeNumber) -> PathBuf {
        display_name(Path::new(self.url_of(number).as_str())).into_owned()
    }

    fn list(&self) -> Result<Vec<Volume>> {
        let probed = probe(|number| self.address(number), self.named)?;
        self.is_open_ended.store(probed.is_open_ended, Ordering::Relaxed);
        Ok(probed.volumes)
    }

    fn may_hide_volumes(&self) -> bool {
        self.is_open_ended.load(Ordering::Relaxed)
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn check_writable(&self) -> Result<()> {
        Err(self.read_only())
    }

    fn start(&self, _number: VolumeNumber, _claim: Claim) -> Result<Box<dyn NewVolume>> {
        Err(self.read_only())
    }

    fn remove(&self, _number: VolumeNumber) -> Result<()> {
        Err(self.read_only())
    }

    fn replace(
        &self,
        _old: &[VolumeNumber],
        _publish: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        Err(self.read_only())
    }
}

type Body = BoxStream<'static, object_store::Result<Vec<u8>>>;

/// All volumes one after another, from a server that sends no ranges.
struct Download {
    site: Site,
    number: VolumeNumber,
    /// `None` after the last volume.
    body: Option<Body>,
    received: io::Cursor<Vec<u8>>,
    /// All that has been received.
    len: u64,
}

pub fn download(url: &Path) -> Result<impl Read + Send + 'static> {
    let site = Site::new(&url.to_string_lossy()).about(display_name(url))?;
    let mut download =
        Download { number: site.named, site, body: None, received: io::Cursor::default(), len: 0 };

    match download.begin() {
        Err(error) if is_absence(&error) && download.number == VolumeNumber::BARE => {
            download.number = VolumeNumber::FIRST;
            download.begin()?;
        }
        begun => begun?,
    }
    Ok(download)
}

impl Download {
    fn begin(&mut self) -> Result<()> {
        let Address { network, store, key, name } = self.site.address(self.number)?;
        let result = network.run(async move { store.get_opts(&key, GetOptions::new()).await });
        let parts = result.about(name)?.into_stream();
        self.body = Some(parts.map(|part| part.map(Vec::from)).boxed());
        Ok(())
    }

    /// Receives more of the current volume, and returns whether there was any.
    fn receive(&mut self) -> Result<bool> {
        let Some(mut body) = self.body.take() else { return Ok(false) };
        let next = self.site.network.run(async move {
            let part = body.next().await.transpose()?;
            Ok(part.map(|part| (part, body)))
        });

        // It can be taken up again only by a range.
        let broken_off =
            || io::Error::other("the download broke off, and the server sends no ranges").into();
        let next =
            next.map_err(|error| if is_for_want_of_ranges(&error) { broken_off() } else { error });
        let Some((part, body)) = next.about(self.site.name(self.number))? else { return Ok(false) };
        self.len += part.len() as u64;
        self.received = io::Cursor::new(part);
        self.body = Some(body);
        Ok(true)
    }

    fn go_to_next_volume(&mut self) -> Result<()> {
        let was_bare = self.number == VolumeNumber::BARE;
        self.number = self.number.next();
        match self.begin() {
            Err(error) if is_absence(&error) => return Ok(()),
            begun => begun?,
        }

        // What was added to a whole archive starts with the next record. Anything else is no part of it.
        let start = self.len;
        let is_other = |head| RecordHead::decode(head).map_or(true, |head| head.offset != start);
        let is_stray = was_bare
            && self.receive()?
            && self.received.get_ref().first_chunk().is_some_and(is_other);
        if is_stray || self.number > VolumeNumber::LAST {
            self.body = None;
            self.received = io::Cursor::default();
        }
        Ok(())
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.received.read(buffer)?;
            if count > 0 || buffer.is_empty() || self.body.is_none() {
                return Ok(count);
            }
            if !self.receive()? {
                self.go_to_next_volume()?;
            }
        }
    }
}
