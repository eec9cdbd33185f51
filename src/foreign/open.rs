//! An archive of another format, open for reading.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::compressed::{Compression, LoneSource};
use super::input::Input;
use super::names::NameEncoding;
use super::recognise::{Content, recognise};
use super::sevenz::SevenZipSource;
use super::tar::TarSource;
use super::zip::ZipSource;
use crate::error::About;
use crate::flow::Source;
use crate::store::{self, Store};
use crate::{Password, Result, Settings};

/// A tar, zip or 7z file, or one compressed file, open for reading. Its format is told from its content.
pub struct Foreign {
    name: PathBuf,
    content: Content,
    encoding: Option<NameEncoding>,
}

impl Foreign {
    /// Opens a zip or 7z file, a tar file, or a lone compressed file. The compression of the last two may
    /// be gzip, zstd, xz, bzip2, lz4, lzma or that of `compress`. The other parts of a split file are
    /// found beside it. With the feature `remote`, `path` may be a URL.
    pub fn open(path: impl AsRef<Path>) -> Result<Foreign> {
        let path = path.as_ref();
        let name = store::display_name(path);
        Foreign::new(Input::open(path).about(&name)?, &name)
    }

    /// As [`Foreign::open`], from a pipe. A zip or 7z file is first copied to an unlinked temporary file.
    pub fn from_reader(reader: impl Read + Send + 'static) -> Result<Foreign> {
        let name = Path::new("-");
        Foreign::new(Input::pipe(reader, name), name)
    }

    pub(crate) fn from_file(file: File, name: &Path) -> Result<Foreign> {
        Foreign::new(Input::of_file(file, name).about(name)?, name)
    }

    pub(crate) fn from_store(store: Box<dyn Store>, name: &Path) -> Result<Foreign> {
        Foreign::new(Input::of_store(store, name), name)
    }

    fn new(input: Input, name: &Path) -> Result<Foreign> {
        let content = recognise(input, name).about(name)?;
        Ok(Foreign { name: name.to_owned(), content, encoding: None })
    }

    /// What it is, such as `zip`, `7z`, `tar`, `tar.gz`, or `gzip` for a lone compressed file.
    pub fn format_name(&self) -> &'static str {
        match &self.content {
            Content::Tar(_, compression) => compression.map_or("tar", Compression::tar_name),
            Content::Lone(_, compression) => compression.name(),
            Content::Zip(_) => "zip",
            Content::SevenZip(_) => "7z",
        }
    }

    /// Whether some of it can be read only after [`Foreign::unlock`].
    pub fn is_encrypted(&self) -> bool {
        match &self.content {
            Content::Zip(archive) => archive.is_encrypted(),
            Content::SevenZip(file) => file.is_encrypted(),
            Content::Tar(..) | Content::Lone(..) => false,
        }
    }

    /// Whether not even its names can be listed before [`Foreign::unlock`].
    pub fn hides_names(&self) -> bool {
        matches!(&self.content, Content::SevenZip(file) if file.hides_names())
    }

    /// Checks the password and keeps it for reading. If nothing is encrypted, any password will do.
    pub fn unlock(&mut self, password: &Password) -> Result<()> {
        let unlocked = match &mut self.content {
            Content::Zip(archive) => archive.unlock(password, self.encoding),
            Content::SevenZip(file) => file.unlock(password),
            Content::Tar(..) | Content::Lone(..) => Ok(()),
        };
        unlocked.about(&self.name)
    }

    /// Sets the code page of names that are not marked as UTF-8, such as `cp866`, `gbk` or `shift_jis`.
    /// Without this, it is guessed for zip, and tar keeps its bytes.
    pub fn set_names_encoding(&mut self, name: &str) -> Result<()> {
        self.encoding = Some(NameEncoding::named(name)?);
        Ok(())
    }

    pub(crate) fn name(&self) -> &Path {
        &self.name
    }

    /// The length of the file, or of all its parts; `None` for a pipe.
    pub(crate) fn len(&self) -> Option<u64> {
        match &self.content {
            Content::Tar(input, _) | Content::Lone(input, _) => input.len(),
            Content::Zip(archive) => Some(archive.parts.len()),
            Content::SevenZip(file) => Some(file.len()),
        }
    }

    /// Damage comes as notices, on every pass. A locked file can be listed if its names are plain.
    pub(crate) fn into_source(self, settings: &Settings) -> Result<Box<dyn Source + Send>> {
        let Foreign { name, content, encoding } = self;
        Ok(match content {
            Content::Tar(input, compression) => {
                Box::new(TarSource::new(input, &name, compression, encoding, settings))
            }
            Content::Lone(input, compression) => {
                Box::new(LoneSource::new(input, &name, compression, settings))
            }
            Content::Zip(archive) => {
                Box::new(ZipSource::new(archive, &name, encoding, settings).about(&name)?)
            }
            Content::SevenZip(file) => Box::new(
                SevenZipSource::new(*file, &name, encoding.is_some(), settings).about(&name)?,
            ),
        })
    }
}

impl fmt::Debug for Foreign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Foreign").field("name", &self.name).finish_non_exhaustive()
    }
}
