//! One entry, with the attributes of `zipfile.ZipInfo` where it has them.

use std::ffi::OsStr;
use std::path::Path;

use kraftpack::EntryKind;
use pyo3::prelude::*;

/// A file, folder, link or device in an archive.
#[pyclass(frozen, module = "kraftpack")]
pub struct Entry {
    pub entry: kraftpack::Entry,
    /// That of the reader that it is from.
    pub reader_id: u64,
}

#[pymethods]
impl Entry {
    /// Its name as stored, with `/` between folders and none at the end.
    #[getter]
    fn filename(&self) -> &OsStr {
        self.entry.path().as_os_str()
    }

    /// "file", "directory", "symlink", "hardlink", "fifo", "char" or "block".
    #[getter]
    fn kind(&self) -> &'static str {
        match self.entry.kind() {
            EntryKind::File => "file",
            EntryKind::Directory => "directory",
            EntryKind::Symlink => "symlink",
            EntryKind::HardLink => "hardlink",
            EntryKind::Fifo => "fifo",
            EntryKind::CharDevice => "char",
            EntryKind::BlockDevice => "block",
            _ => "other",
        }
    }

    /// The length of its content.
    #[getter]
    fn file_size(&self) -> u64 {
        self.entry.size()
    }

    /// Its share of the blocks that it is in.
    #[getter]
    fn compress_size(&self) -> u64 {
        self.entry.packed()
    }

    /// The CRC-32 of its content, if it has any.
    #[getter(CRC)]
    fn crc(&self) -> Option<u32> {
        self.entry.crc32()
    }

    /// Its permissions.
    #[getter]
    fn mode(&self) -> u32 {
        self.entry.metadata().mode
    }

    /// When it was last modified, in seconds since 1970.
    #[getter]
    fn mtime(&self) -> f64 {
        let mtime = self.entry.metadata().mtime;
        mtime.seconds as f64 + f64::from(mtime.nanos) / 1e9
    }

    /// Where a symbolic link points, or the first name of a hard link.
    #[getter]
    fn target(&self) -> Option<&OsStr> {
        self.entry.target().map(Path::as_os_str)
    }

    /// The offset of the block that holds most of it, if it has data.
    #[getter]
    fn block(&self) -> Option<u64> {
        self.entry.block()
    }

    /// Whether it is a folder.
    fn is_dir(&self) -> bool {
        self.entry.kind() == EntryKind::Directory
    }

    /// Whether it has content to read, as files and hard links do.
    fn is_file(&self) -> bool {
        self.entry.kind().has_content()
    }

    fn __repr__(&self) -> String {
        let name = kraftpack::escape(self.entry.path());
        format!("<kraftpack.Entry {name}: {}, {} bytes>", self.kind(), self.file_size())
    }
}
