//! Volumes in a folder on disk.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::depot::{Claim, Depot, NewVolume, Volume, VolumeNumber};
use crate::error::About;
use crate::metadata::EntryKind;
use crate::name::{bytes_path, path_bytes};
use crate::os::{self, Cursor, Destination, Stat, Temporary};
use crate::store::positioned::Store;
use crate::{Error, ErrorKind, Result};

/// Less the umask, as for any new file.
const USUAL_MODE: u32 = 0o666;
const PRIVATE_MODE: u32 = 0o600;

pub struct Folder {
    /// Empty for the current one.
    path: PathBuf,
    /// The archive's name in it.
    stem: Vec<u8>,
    mmap: bool,
    destination: Arc<Destination>,
}

impl Folder {
    pub fn of(archive: &Path, mmap: bool) -> Result<Folder> {
        let (Some(path), Some(stem)) = (archive.parent(), archive.file_name()) else {
            return Err(Error::invalid("this is no name for a file").about(archive));
        };
        Ok(Folder {
            path: path.to_owned(),
            stem: path_bytes(stem.as_ref()).to_vec(),
            mmap,
            destination: Destination::open(&Path::new(".").join(path)).about(archive)?,
        })
    }

    fn file_name(&self, number: VolumeNumber) -> Vec<u8> {
        [&self.stem, number.ending().as_bytes()].concat()
    }

    /// The volume whose owner, mode and ACL new ones get.
    fn model(&self) -> Option<File> {
        let open = |number| {
            let path = self.name(number);
            let is_file = Stat::of(&path, true).ok()?.kind == Some(EntryKind::File);
            if is_file { File::open(path).ok() } else { None }
        };
        open(VolumeNumber::FIRST).or_else(|| open(VolumeNumber::BARE))
    }

    /// Renames without replacing anything.
    fn rename(&self, from: &[u8], to: &[u8]) -> Result<()> {
        let renamed = Cursor::new(&self.destination).find(from)?.rename(to, false);
        renamed.about(self.path.join(bytes_path(from)))
    }

    fn name_aside(&self, number: VolumeNumber) -> Vec<u8> {
        [self.file_name(number), format!(".old-{}", std::process::id()).into()].concat()
    }
}

impl Depot for Folder {
    fn name(&self, number: VolumeNumber) -> PathBuf {
        self.path.join(bytes_path(&self.file_name(number)))
    }

    fn list(&self) -> Result<Vec<Volume>> {
        let folder = Path::new(".").join(&self.path);
        let mut volumes = Vec::new();
        for name in os::list_folder(&folder).about(&folder)?.iter() {
            let Some(number) = name.strip_prefix(&self.stem[..]).and_then(VolumeNumber::of_ending)
            else {
                continue;
            };
            let path = self.name(number);
            match Stat::of(&path, true) {
                Ok(stat) if stat.kind == Some(EntryKind::File) => {
                    let store = Arc::new(ClosedFile { path, stat, mmap: self.mmap });
                    volumes.push(Volume { number, store });
                }
                Err(error) if !path.is_symlink() && error.kind() != io::ErrorKind::NotFound => {
                    return Err(error).about(path);
                }
                _ => {}
            }
        }
        volumes.sort_by_key(|volume| volume.number);
        Ok(volumes)
    }

    fn is_remote(&self) -> bool {
        false
    }

    fn start(&self, number: VolumeNumber, _claim: Claim) -> Result<Box<dyn NewVolume>> {
        let path = self.name(number);
        let name = self.file_name(number);
        let model = self.model();
        let mode = if model.is_some() { PRIVATE_MODE } else { USUAL_MODE };

        let mut cursor = Cursor::new(&self.destination);
        let (temporary, file) =
            Temporary::beside(&mut cursor, &name, |place| place.create_file(mode)).about(&path)?;
        if let Some(model) = model {
            os::inherit_access(&file, &model).about(&path)?;
        }

        let temporary_path = self.path.join(bytes_path(temporary.name()));
        Ok(Box::new(NewFile { file: Some(file), cursor, temporary, temporary_path, name, path }))
    }

    fn remove(&self, number: VolumeNumber) -> Result<()> {
        let name = self.file_name(number);
        Cursor::new(&self.destination).find(&name)?.remove().about(self.name(number))
    }

    /// Several files cannot change places in one step. So the old ones first get names of their own,
    /// under which they stay if the process is killed.
    fn replace(&self, old: &[VolumeNumber], publish: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        let mut aside = Vec::new();
        let mut outcome = Ok(());
        for &number in old {
            outcome = self.rename(&self.file_name(number), &self.name_aside(number));
            if outcome.is_err() {
                break;
            }
            aside.push(number);
        }

        if let Err(error) = outcome.and_then(|()| publish()) {
            for number in aside {
                self.rename(&self.name_aside(number), &self.file_name(number))?;
            }
            return Err(error);
        }

        let mut cursor = Cursor::new(&self.destination);
        for number in aside {
            let name = self.name_aside(number);
            cursor.find(&name)?.remove().about(self.path.join(bytes_path(&name)))?;
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.destination.sync().about(Path::new(".").join(&self.path))
    }
}

/// A volume that is opened for each read, since there may be more of them than open files are allowed.
struct ClosedFile {
    path: PathBuf,
    stat: Stat,
    mmap: bool,
}

impl ClosedFile {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let file = File::open(&self.path)?;
        let now = Stat::of_file(&file)?;
        if now.size != self.stat.size || now.mtime != self.stat.mtime {
            return Err(io::Error::other("it has changed while it was read"));
        }
        os::read_at(&file, offset, buffer, self.mmap)
    }
}

impl Store for ClosedFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.read(offset, buffer).map_err(|error| {
            // Salvage knows a bad sector by the bare answer of the system.
            if os::is_bad_sector(&error) {
                error
            } else {
                Error::from(error).about(&self.path).into()
            }
        })
    }

    fn len(&self) -> Option<u64> {
        Some(self.stat.size)
    }
}

struct NewFile {
    /// `None` once it has ended.
    file: Option<File>,
    cursor: Cursor,
    temporary: Temporary,
    temporary_path: PathBuf,
    name: Vec<u8>,
    path: PathBuf,
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(file) = &mut self.file else { return Ok(0) };
        file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewVolume for NewFile {
    fn capacity(&self) -> u64 {
        u64::MAX
    }

    fn end(&mut self) -> Result<()> {
        let Some(file) = self.file.take() else { return Ok(()) };
        file.sync_all().about(&self.path)?;
        os::close(file).about(&self.path)
    }

    fn read_back(&self) -> Result<Option<Arc<dyn Store>>> {
        let path = self.temporary_path.clone();
        let stat = Stat::of(&path, false).about(&path)?;
        Ok(Some(Arc::new(ClosedFile { path, stat, mmap: false })))
    }

    /// Nothing is ever in its way: what it replaces has been moved aside.
    fn publish(mut self: Box<Self>, _replace: bool) -> Result<()> {
        match self.temporary.persist(&mut self.cursor, &self.name, false) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::new(ErrorKind::Exists, "exists already").about(&self.path))
            }
            renamed => renamed.about(&self.path),
        }
    }
}
