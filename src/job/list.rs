//! Listing: any source into a function that is told of each entry.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use super::route::Route;
use super::transfer::Transfer;
use crate::flow::{Contents, Demands, Item, Sink, Source, Want, read_through};
use crate::format::crc;
use crate::metadata::{EntryKind, Metadata};
use crate::name::bytes_path;
use crate::read::ArchiveSource;
use crate::report::Reporter;
use crate::{Archive, Method, Report, Result};

/// What [`Archive::list`] lists.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ListOptions {
    /// As for [`Archive::select`]; everything if empty.
    pub paths: Vec<PathBuf>,
    /// Work out the CRCs that the format does not store, by reading the files.
    pub crc32: bool,
}

/// One line of a listing, from an archive of any format.
#[derive(Clone, Debug)]
pub struct Listed(Item);

impl Listed {
    /// Its name. It may hold any bytes, and in an archive from a stranger also `..`.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Its type.
    pub fn kind(&self) -> EntryKind {
        self.0.kind
    }

    /// Its mode, time, owner and attributes.
    pub fn metadata(&self) -> &Metadata {
        &self.0.metadata
    }

    /// The length of its content, holes included.
    pub fn size(&self) -> u64 {
        self.0.size.unwrap_or(0)
    }

    /// What it takes in the archive; `None` where the format does not tell.
    pub fn packed(&self) -> Option<u64> {
        if self.0.has_content() { self.0.packing.packed } else { Some(0) }
    }

    /// How most of its content is packed; `None` if it has none.
    pub fn method(&self) -> Option<Method> {
        self.0.packing.method
    }

    /// What was undone before it was packed, if it was recompressed: `deflate`, `jpeg` or `png`.
    pub fn recompression(&self) -> Option<&'static str> {
        self.0.packing.recompression
    }

    /// The CRC-32 of its content, as zip and gzip compute it, if that is known.
    pub fn crc32(&self) -> Option<u32> {
        self.0.packing.crc
    }

    /// Where a symbolic link points, or the first name of a hard link.
    pub fn target(&self) -> Option<&Path> {
        self.kind().has_target().then(|| bytes_path(&self.0.target))
    }

    /// A device's major and minor number.
    pub fn device(&self) -> Option<[u32; 2]> {
        self.kind().is_device().then_some(self.0.device)
    }

    #[cfg(feature = "convert")]
    pub(super) fn hole_bytes(&self) -> u64 {
        self.0.hole_bytes
    }
}

impl Archive {
    /// Shows `each` the entries in their stored order, until it fails. Damage goes into the [`Report`].
    pub fn list(
        &self,
        options: &ListOptions,
        mut each: impl FnMut(Listed) -> io::Result<()>,
    ) -> Result<Report> {
        let reporter = Reporter::new(self.settings());
        let mut source = ArchiveSource::shown(self)?.with_packing();
        list(&mut source, self.name(), &options.paths, Want::Entries, &mut each, &reporter)
            .map_err(|error| self.with_last_sighting(error))?;
        Ok(reporter.finish(self.known_len()))
    }
}

/// With [`Want::Contents`], the CRCs that `source` lacks are worked out.
pub fn list(
    source: &mut dyn Source,
    archive: &Path,
    paths: &[PathBuf],
    want: Want,
    each: &mut dyn FnMut(Listed) -> io::Result<()>,
    reporter: &Reporter,
) -> Result<()> {
    let mut transfer = Transfer::new(Route::picking(paths)?, reporter).named(archive);
    transfer.want = want;
    let mut lister = Lister { each, want, measured: HashMap::new(), hasher: RandomState::new() };
    transfer.run(source, &mut lister)
}

#[derive(Clone, Copy)]
struct Measures {
    size: u64,
    crc: u32,
}

struct Lister<'a> {
    each: &'a mut dyn FnMut(Listed) -> io::Result<()>,
    want: Want,
    /// For the hard links that may follow, by the hashes of the names.
    measured: HashMap<u64, Measures>,
    hasher: RandomState,
}

impl Lister<'_> {
    /// What only reading tells of `item`, if that is wanted.
    fn measure(&mut self, item: &Item, contents: &dyn Contents) -> Result<Option<Measures>> {
        if item.kind == EntryKind::HardLink && !item.has_content() {
            return Ok(self.measured.get(&self.hasher.hash_one(&item.target)).copied());
        }
        let lacks_crc = self.want == Want::Contents && item.packing.crc.is_none();
        if !item.has_content() || !(lacks_crc || item.size.is_none()) {
            return Ok(None);
        }

        let mut hasher = crc32fast::Hasher::new();
        let mut end = 0;
        let size = read_through(contents.open(item)?, |piece| {
            crc::append_zeros(&mut hasher, piece.at - end);
            hasher.update(piece.bytes);
            end = piece.at + piece.bytes.len() as u64;
            Ok(())
        })??;
        crc::append_zeros(&mut hasher, size - end);

        let measures = Measures { size, crc: hasher.finalize() };
        self.measured.insert(self.hasher.hash_one(&item.name), measures);
        Ok(Some(measures))
    }
}

impl Sink for Lister<'_> {
    fn demands(&self) -> Demands {
        Demands { only_looks: true, own_progress: true, takes_repeats: true, ..Demands::default() }
    }

    fn put(
        &mut self,
        items: Vec<Item>,
        contents: &dyn Contents,
        reporter: &Reporter,
    ) -> Result<()> {
        for mut item in items {
            match self.measure(&item, contents) {
                Ok(None) => {}
                Ok(Some(Measures { size, crc })) => {
                    item.size = Some(size);
                    item.packing.crc = Some(crc);
                }
                Err(error) if error.is_confined() => {
                    reporter.failure(item.path(), "cannot be read", &error);
                }
                Err(error) => return Err(error),
            }
            reporter.count(item.counted_size(item.size.unwrap_or(0)));
            (self.each)(Listed(item))?;
        }
        Ok(())
    }
}
