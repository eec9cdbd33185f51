//! Reading archives. Everything rests on positioned reads, which a pipe gets from a spool.

mod against;
mod blocks;
mod entries;
mod extract;
mod foreign;
mod info;
mod reader;
mod scan;
mod schedule;
mod source;
mod store;
mod verify;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

pub use entries::{Entries, Entry};
pub use extract::{Existing, ExtractOptions};
pub use info::{Info, Usage};
pub use reader::EntryReader;
pub use verify::VerifyOptions;

use crate::error::About;
use crate::format::{Catalog, Commit};
use crate::pool::lock;
use crate::{Result, Settings};
use reader::BlockCache;
use scan::{Scan, Seen};
use source::{FileSource, Source, Spool};
use store::Store;

/// An archive that is open for reading. Opening reads only its header.
pub struct Archive {
    store: Arc<Store>,
    /// The commit whose entries are shown.
    commit: OnceLock<Result<Commit>>,
    /// Whether the blocks of a pipe may be dropped as they pass.
    listing_only: bool,
    /// Most archives have one catalog, and most jobs go through the catalogs more than once.
    last_catalog: Mutex<Option<(u64, Arc<Catalog>)>>,
    cache: BlockCache,
}

impl Archive {
    /// Opens the archive at `path`.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Archive> {
        let path = path.as_ref();
        Archive::from_file(File::open(path).about(path)?, path, settings)
    }

    /// Reads an archive from front to back, as from a pipe. What may be needed again waits in an
    /// unlinked temporary file.
    pub fn from_reader(reader: impl Read + Send + 'static, settings: &Settings) -> Result<Archive> {
        Archive::new(Box::new(Spool::new(reader)?), Path::new("-"), settings)
    }

    pub(crate) fn from_file(file: File, name: &Path, settings: &Settings) -> Result<Archive> {
        let source: Box<dyn Source> = match FileSource::len_of(&file).about(name)? {
            Some(len) => Box::new(FileSource { file, len, mmap: settings.mmap }),
            None => Box::new(Spool::new(file)?),
        };
        Archive::new(source, name, settings)
    }

    fn new(source: Box<dyn Source>, name: &Path, settings: &Settings) -> Result<Archive> {
        Ok(Archive {
            store: Arc::new(Store::open(source, name, settings).about(name)?),
            commit: OnceLock::new(),
            listing_only: false,
            last_catalog: Mutex::default(),
            cache: BlockCache::default(),
        })
    }

    /// Promises that no content will be read, so that an archive from a pipe need not be kept.
    pub fn listing_only(self) -> Archive {
        Archive { listing_only: true, ..self }
    }

    /// The offsets of the catalogs to show. For a pipe, this reads it to its end.
    fn catalog_offsets(&self) -> Result<&[u64]> {
        let commit = self.commit.get_or_init(|| match self.store.source.len() {
            Some(len) => self.store.last_commit(len),
            None => self.commit_of_pipe(),
        });
        commit
            .as_ref()
            .map(|commit| &commit.catalogs[..])
            .map_err(Clone::clone)
            .about(&self.store.name)
    }

    fn commit_of_pipe(&self) -> Result<Commit> {
        let (mut scan, mut last) = (Scan::new(&self.store), Commit::default());
        while let Some(seen) = scan.next()? {
            match seen {
                Seen::Block(head) if self.listing_only => self.store.release(&head),
                Seen::Commit(commit) => last = commit,
                Seen::Unfinished(error) => return Err(error),
                _ => {}
            }
        }
        Ok(last)
    }

    fn catalog(&self, offset: u64) -> Result<Arc<Catalog>> {
        let mut last = lock(&self.last_catalog);
        if let Some((_, catalog)) = last.as_ref().filter(|(at, _)| *at == offset) {
            return Ok(Arc::clone(catalog));
        }
        *last = None;
        let catalog = Arc::new(self.store.catalog(offset)?);
        *last = Some((offset, Arc::clone(&catalog)));
        Ok(catalog)
    }

    fn catalogs(&self) -> Result<impl Iterator<Item = Result<Arc<Catalog>>>> {
        Ok(self.catalog_offsets()?.iter().map(|&offset| self.catalog(offset)))
    }
}
