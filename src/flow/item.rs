//! One entry on its way, whatever its source.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::Method;
use crate::format::stamps::Stamp;
use crate::metadata::{EntryKind, Metadata};
use crate::name::bytes_path;
use crate::os::Stat;

#[derive(Clone, Debug)]
pub struct Item {
    /// From a source, any bytes. A sink that stores or extracts gets only safe names.
    pub name: Vec<u8>,
    pub kind: EntryKind,
    pub metadata: Metadata,
    /// Whether the source has no mode for it, so that the umask applies to the one in `metadata`.
    pub has_default_mode: bool,
    /// Whether the source has no owner for it, so that it belongs to whoever extracts it.
    pub has_default_owner: bool,
    /// Where a symbolic link points, or the first name of a hard link.
    pub target: Vec<u8>,
    /// A device's major and minor number.
    pub device: [u32; 2],
    /// The length of its content, holes included; `None` if only reading it tells.
    pub size: Option<u64>,
    /// How much of that is known to be holes.
    pub hole_bytes: u64,
    pub location: Location,
    pub packing: Packing,
    /// The stamp that it has in the archive that it is copied from.
    pub stamp: Option<Stamp>,
}

/// Where an item's content is.
#[derive(Clone, Debug)]
pub enum Location {
    /// It has none. So it is with a hard link in a tar file.
    Nowhere,
    /// In the contents of its batch, which know it by this number.
    Batch(usize),
    /// In a file, which can also be opened after its batch has gone.
    Disk(Box<DiskFile>),
}

/// A regular file, as a walk saw it.
#[derive(Clone, Debug)]
pub struct DiskFile {
    pub path: PathBuf,
    pub stat: Stat,
    /// Whether `path` may be a link to the file.
    pub follow: bool,
}

/// What a listing shows of how an item is stored. What the source does not know is `None`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Packing {
    pub packed: Option<u64>,
    pub method: Option<Method>,
    pub crc: Option<u32>,
    /// What was undone before it was packed.
    pub recompression: Option<&'static str>,
}

impl Item {
    /// An item without content.
    pub fn new(name: Vec<u8>, kind: EntryKind, metadata: Metadata) -> Item {
        Item {
            name,
            kind,
            metadata,
            has_default_mode: false,
            has_default_owner: false,
            target: Vec::new(),
            device: [0; 2],
            size: Some(0),
            hole_bytes: 0,
            location: Location::Nowhere,
            packing: Packing::default(),
            stamp: None,
        }
    }

    pub fn path(&self) -> &Path {
        bytes_path(&self.name)
    }

    pub fn has_content(&self) -> bool {
        !matches!(self.location, Location::Nowhere)
    }

    /// What it adds to a report's sum of sizes, in which a file counts once however many names it has.
    pub fn counted_size(&self, size: u64) -> u64 {
        if self.kind == EntryKind::File { size } else { 0 }
    }

    /// Its size without holes, as far as that is known.
    pub fn data_size(&self) -> u64 {
        self.size.unwrap_or(0).saturating_sub(self.hole_bytes)
    }
}

/// Where in a file its data lies. The rest is holes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    /// In rising order, apart from one another, and within the size.
    pub data: Vec<Range<u64>>,
    pub size: u64,
}

impl Layout {
    pub fn dense(size: u64) -> Layout {
        Layout { data: std::iter::once(0..size).collect(), size }
    }

    pub fn data_size(&self) -> u64 {
        self.data.iter().map(|range| range.end - range.start).sum()
    }
}
