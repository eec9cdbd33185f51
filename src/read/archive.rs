//! An open archive, and the snapshot that it shows.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

use super::cache::BlockCache;
use super::history::{Committed, History};
use super::naming::{SnapshotName, notes_of};
use super::records::Records;
use super::salvage::{self, Overlay};
use super::scan::{Depth, read_history};
use crate::error::{About, survivable};
use crate::flow::Packing;
use crate::format::cipher::Cipher;
use crate::format::{Catalog, Header};
use crate::pool::lock;
use crate::report::Reporter;
use crate::store::{self, Seekable, Spool, Store};
use crate::{Error, Password, Result, Settings, Severity};

/// What messages call a pipe.
const PIPE_NAME: &str = "-";

/// An archive that is open for reading. Opening reads only its header. Threads can share it.
///
/// ```
/// use kraftpack::{Archive, ExtractOptions, Settings};
///
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/good-tree.kpk");
/// # let folder = tempfile::tempdir()?;
/// # let folder = folder.path();
/// let archive = Archive::open(path, &Settings::default())?;
/// for entry in archive.select(["tree/f*"])? {
///     println!("{}", kraftpack::escape(entry?.path()));
/// }
///
/// let mut options = ExtractOptions::default();
/// options.destination = folder.into();
/// options.paths = vec!["tree/folder".into()];
/// assert!(archive.extract(&options)?.is_complete());
/// assert!(folder.join("tree/folder/copy").exists());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Archive {
    pub(super) records: Arc<Records>,
    /// The snapshot to show, if not the newest.
    pub(super) snapshot: Option<SnapshotName>,
    view: OnceLock<Result<View>>,
    /// If it stands for a file of another format, how each entry was packed there.
    pub(super) origin: Option<HashMap<Vec<u8>, Packing>>,
    /// Whether the blocks of a pipe may be dropped as they pass.
    listing_only: bool,
    /// Most archives have one catalog, and most jobs go through the catalogs more than once.
    last_catalog: Mutex<Option<(u64, Arc<Catalog>)>>,
    pub(super) cache: BlockCache,
}

/// As much of the history as it takes to show one snapshot.
struct View {
    history: History,
    /// The commit of the snapshot that is shown.
    shown: Result<Committed>,
    /// In volumes, the CRCs that the shown snapshot expects of earlier catalogs.
    follows: BTreeMap<u64, u32>,
    /// In salvage, what is shown if the last commit is lost.
    overlay: Option<Overlay>,
}

impl Archive {
    /// Opens the archive at `path`. That may be the name of a row of volumes, with or without `.001`, or
    /// with the feature `remote` a URL. The observer hears of volumes that are missing.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Archive> {
        let path = path.as_ref();
        Archive::from_store(store::open(path, settings)?, &store::display_name(path), settings)
    }

    /// Reads an archive from anything that can seek. Messages call it `name`.
    pub fn from_seekable(
        reader: impl Read + Seek + Send + 'static,
        name: impl AsRef<Path>,
        settings: &Settings,
    ) -> Result<Archive> {
        let name = name.as_ref();
        Archive::from_store(Box::new(Seekable::new(reader).about(name)?), name, settings)
    }

    /// Reads an archive from front to back, as from a pipe. What may be needed again waits in an
    /// unlinked temporary file.
    pub fn from_reader(reader: impl Read + Send + 'static, settings: &Settings) -> Result<Archive> {
        Archive::from_store(Box::new(Spool::new(reader)?), Path::new(PIPE_NAME), settings)
    }

    /// Opens a damaged archive by searching all of it for records. It needs no header, commit or
    /// parity. [`Archive::extract`] then also keeps partial files, as `NAME.damaged`.
    pub fn salvage(path: impl AsRef<Path>, settings: &Settings) -> Result<Archive> {
        let path = path.as_ref();
        let name = store::display_name(path);
        let records = salvage::open(store::open(path, settings)?, &name, settings);
        Ok(Archive::new(records.about(&name)?))
    }

    /// As [`Archive::salvage`], from a pipe. All of it is first copied to an unlinked temporary file.
    pub fn salvage_reader(
        reader: impl Read + Send + 'static,
        settings: &Settings,
    ) -> Result<Archive> {
        let store = Box::new(Spool::new(reader)?);
        Ok(Archive::new(salvage::open(store, Path::new(PIPE_NAME), settings).about(PIPE_NAME)?))
    }

    pub(crate) fn from_file(file: File, name: &Path, settings: &Settings) -> Result<Archive> {
        Archive::from_store(store::of_file(file, settings.mmap).about(name)?, name, settings)
    }

    pub(crate) fn from_store(
        store: Box<dyn Store>,
        name: &Path,
        settings: &Settings,
    ) -> Result<Archive> {
        Ok(Archive::new(Records::open(store, name, settings).about(name)?))
    }

    fn new(records: Records) -> Archive {
        Archive {
            records: Arc::new(records),
            snapshot: None,
            view: OnceLock::new(),
            origin: None,
            listing_only: false,
            last_catalog: Mutex::default(),
            cache: BlockCache::default(),
        }
    }

    #[cfg(feature = "convert")]
    pub(crate) fn with_origin(self, origin: HashMap<Vec<u8>, Packing>) -> Archive {
        Archive { origin: Some(origin), ..self }
    }

    /// Shows snapshot `number`, counted from 1, in place of the newest.
    pub fn at_snapshot(self, number: u64) -> Archive {
        self.at(SnapshotName::Number(number))
    }

    /// Shows the snapshot that `name` means in place of the newest.
    pub fn at(self, name: SnapshotName) -> Archive {
        Archive {
            snapshot: Some(name),
            view: OnceLock::new(),
            last_catalog: Mutex::default(),
            ..self
        }
    }

    /// Promises that no content will be read, so that an archive from a pipe need not be kept.
    pub fn listing_only(self) -> Archive {
        Archive { listing_only: true, ..self }
    }

    pub(crate) fn name(&self) -> &Path {
        &self.records.name
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.records.settings
    }

    /// Its length, or for a pipe how much has come so far.
    pub(crate) fn known_len(&self) -> u64 {
        self.records.store.known_len()
    }

    pub(crate) fn check_header(&self) -> Result<()> {
        self.records.check_header()
    }

    pub(crate) fn is_salvaged(&self) -> bool {
        self.records.is_salvaged()
    }

    /// Whether it is a pipe that has not been read to its end, and whose newest snapshot is wanted.
    pub(crate) fn can_stream(&self) -> bool {
        self.records.store.is_pipe() && self.view.get().is_none() && self.snapshot.is_none()
    }

    /// Whether it must be unlocked before anything but a quick check can be done.
    pub fn is_encrypted(&self) -> bool {
        self.records.header.lock.is_some()
    }

    /// Derives the key of an encrypted archive, which takes a moment.
    pub fn unlock(&self, password: &Password) -> Result<()> {
        let Records { header, settings, name, unlocked, .. } = &*self.records;
        let Some(lock) = &header.lock else { return Ok(()) };

        let cipher = Cipher::unlock(password, header, lock, settings.memory).about(name)?;
        if self.is_salvaged() {
            cipher.ignore_runs();
        }
        unlocked.get_or_init(|| Arc::new(cipher));
        Ok(())
    }

    /// Refuses a password for an archive that is not encrypted, since what is added would not be.
    pub(crate) fn unlock_for_adding(&self, password: Option<&Password>) -> Result<()> {
        let Some(password) = password else { return Ok(()) };
        self.check_header()?;
        if !self.is_encrypted() {
            let message = "it is not encrypted; convert makes an encrypted copy";
            return Err(Error::invalid(message).about(self.name()));
        }
        self.unlock(password)
    }

    /// The header and the cipher, for a writer to go on with.
    pub(crate) fn keys(&self) -> Result<(Header, Option<Arc<Cipher>>)> {
        Ok((self.records.header.clone(), self.records.cipher()?.cloned()))
    }

    /// For a pipe, this reads it to its end.
    pub(super) fn read_history(&self, depth: Depth) -> Result<History> {
        self.records.check_header()?;
        read_history(&self.records, depth, self.listing_only).about(self.name())
    }

    fn view(&self) -> Result<&View> {
        // Being locked is not remembered, since it can be mended.
        self.records.cipher()?;
        let view = self.view.get_or_init(|| self.read_view());
        view.as_ref().map_err(Clone::clone)
    }

    fn read_view(&self) -> Result<View> {
        let depth = if self.snapshot.is_some() { Depth::All } else { Depth::Newest };
        let history = self.read_history(depth)?;

        let mut overlay = None;
        if self.is_salvaged() && self.snapshot.is_none() {
            overlay = Overlay::new(&self.records, &history)?;
        }
        let shown = match &self.snapshot {
            Some(name) => name.find(&history, &self.records).cloned(),
            None => history.newest().cloned().about(self.name()),
        };

        let mut follows = BTreeMap::new();
        if let Ok(snapshot) = &shown
            && snapshot.commit.previous.is_some()
            && self.records.store.whereabouts(0..1).is_some()
        {
            follows = survivable(notes_of(snapshot, &self.records))?.unwrap_or_default().follows;
        }
        Ok(View { history, shown, follows, overlay })
    }

    /// A history that has at least the snapshot that is shown.
    pub(crate) fn history(&self) -> Result<&History> {
        Ok(&self.view()?.history)
    }

    pub(super) fn shown_commit(&self) -> Result<&Committed> {
        self.view()?.shown.as_ref().map_err(Clone::clone)
    }

    /// Whether what is shown might be another snapshot if the archive's end were whole.
    fn depends_on_newest(&self) -> bool {
        self.snapshot.as_ref().is_none_or(SnapshotName::depends_on_newest)
    }

    /// The offsets of the catalogs to show.
    pub(crate) fn catalog_offsets(&self) -> Result<&[u64]> {
        match &self.view()?.overlay {
            Some(overlay) => Ok(&overlay.catalogs),
            None => Ok(&self.shown_commit()?.commit.catalogs),
        }
    }

    /// The error to report if the newest snapshot is unfinished or cut off, and an older one is shown
    /// in its place. If a snapshot was picked by number, it is only mentioned to the observer.
    pub fn unfinished_tail(&self) -> Result<Option<Error>> {
        self.catalog_offsets()?;
        if !self.depends_on_newest()
            && let Some(tail) = self.history()?.tail()
        {
            Reporter::new(self.settings()).notice(Severity::Info, self.name(), tail.message());
        }
        self.fallback()
    }

    /// As [`Archive::unfinished_tail`], for a job that also reads the snapshot that `other` means.
    pub(crate) fn tail_that_may_hide(&self, other: &SnapshotName) -> Result<Option<Error>> {
        if other.depends_on_newest() && !self.depends_on_newest() {
            return Ok(self.history()?.tail());
        }
        self.unfinished_tail()
    }

    /// What to say if the newest snapshot was asked for, and something else is shown.
    pub(super) fn fallback(&self) -> Result<Option<Error>> {
        let View { history, overlay, .. } = self.view()?;
        let Some(tail) = history.tail().filter(|_| self.depends_on_newest()) else {
            return Ok(None);
        };

        let shown = if overlay.is_some() {
            "the latest version of every file that is left is read"
        } else if self.snapshot.is_some() {
            "what follows that one is not counted"
        } else {
            "that one is read in place of the newest"
        };
        Ok(Some(Error::damaged(format_args!("{tail}; {shown}")).about(self.name())))
    }

    /// The CRCs of the records of the catalogs to show, by their offsets.
    pub(crate) fn catalog_crcs(&self) -> Result<BTreeMap<u64, u32>> {
        let mut crcs = BTreeMap::new();
        for &offset in self.catalog_offsets()? {
            crcs.insert(offset, self.records.head(offset).about(self.name())?.crc);
        }
        Ok(crcs)
    }

    pub(crate) fn catalog(&self, offset: u64) -> Result<Arc<Catalog>> {
        let mut last = lock(&self.last_catalog);
        if let Some((last_offset, catalog)) = &*last
            && *last_offset == offset
        {
            return Ok(Arc::clone(catalog));
        }

        // The old one goes first, so that two are not held at once.
        *last = None;
        if let Some(Ok(View { follows, .. })) = self.view.get()
            && let Some(&crc) = follows.get(&offset)
        {
            self.records.check_is_followed(offset, crc)?;
        }
        let mut catalog = self.records.catalog(offset)?;
        if let Some(Ok(View { overlay: Some(overlay), .. })) = self.view.get() {
            overlay.drop_outdated(&mut catalog, offset);
        }

        let catalog = Arc::new(catalog);
        *last = Some((offset, Arc::clone(&catalog)));
        Ok(catalog)
    }
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Archive").field("name", &self.name()).finish_non_exhaustive()
    }
}
