//! A new archive, which gets its name only when it is whole.
//!
//! One that replaces another holds that one's lock from start to end. It is private until it has been
//! read back, then inherits the other's owner, mode and ACL, and swaps places with it. The other is
//! removed only once the swap is on the disk.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use crate::error::About;
use crate::name::path_bytes;
use crate::os::{self, Cursor, Destination, FileId, Inherited, Stat, Temporary};
use crate::pool::lock;
use crate::report::Reporter;
use crate::{EntryKind, Error, ErrorKind, Result, Severity};

/// Less the umask, as for any new file.
const USUAL_MODE: u32 = 0o666;
const PRIVATE_MODE: u32 = 0o600;
const READ_BACK_SIZE: usize = 1 << 20;

/// What has the archive's name now.
enum Occupant {
    None,
    DanglingLink,
    /// With its lock held.
    File(File),
    /// A file that the user may replace but not open, and so cannot lock.
    Unreadable,
}

/// Where an archive waits for its name.
struct Waiting {
    cursor: Cursor,
    temporary: Temporary,
    name: Vec<u8>,
    occupant: Occupant,
    /// The state of a file that is replaced, when the new one was begun.
    old_state: Option<Stat>,
}

/// An archive on its way to `path`.
pub struct NewArchive {
    path: PathBuf,
    output: Output,
    /// Itself and what it replaces: neither belongs in it.
    pub own_files: Vec<FileId>,
    /// `None` for a device or pipe, which is written to as it is.
    waiting: Option<Waiting>,
}

/// What the bytes of a [`NewArchive`] are written to.
#[derive(Clone)]
pub struct Output {
    file: Arc<File>,
    /// Of all that has been written, if that is to be read back.
    crc: Option<Arc<Mutex<crc32fast::Hasher>>>,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        if let Some(crc) = &self.crc {
            lock(crc).update(&bytes[..count]);
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewArchive {
    /// Starts an archive that may `replace` a file at `path`.
    pub fn create(path: &Path, replace: bool) -> Result<NewArchive> {
        NewArchive::open(path, replace).about(path)
    }

    /// Starts an archive that replaces the file at `path`, whose lock the caller holds by `locked`.
    pub fn replacing(path: &Path, locked: File) -> Result<NewArchive> {
        NewArchive::beside(path, Occupant::File(locked)).about(path)
    }

    fn open(path: &Path, replace: bool) -> Result<NewArchive> {
        let old = match Stat::of(path, true) {
            Ok(old) => old,
            Err(error) => {
                return match Stat::of(path, false) {
                    Ok(link) if link.kind != Some(EntryKind::Symlink) => Err(error.into()),
                    Ok(_) if replace => NewArchive::beside(path, Occupant::DanglingLink),
                    Ok(_) => Err(exists()),
                    Err(_) => NewArchive::beside(path, Occupant::None),
                };
            }
        };

        match old.kind {
            Some(EntryKind::Directory) => Err(Error::invalid("this is a folder")),
            Some(EntryKind::File | EntryKind::BlockDevice) if !replace => Err(exists()),
            Some(EntryKind::File) => match os::open_locked(path, false) {
                Ok(locked) => NewArchive::beside(path, Occupant::File(locked)),
                Err(error) if is_denied(&error) => NewArchive::beside(path, Occupant::Unreadable),
                Err(error) => Err(error),
            },
            _ => {
                let file = Arc::new(File::options().write(true).open(path)?);
                let output = Output { file, crc: None };
                Ok(NewArchive {
                    path: path.to_owned(),
                    output,
                    own_files: vec![old.id],
                    waiting: None,
                })
            }
        }
    }

    /// Makes the temporary file.
    fn beside(path: &Path, occupant: Occupant) -> Result<NewArchive> {
        let mut own_files = Vec::new();
        let mut real_path = std::path::absolute(path)?;
        let mut mode = USUAL_MODE;
        let mut crc = None;
        let old_state = match &occupant {
            Occupant::File(old) => Some(Stat::of_file(old)?),
            Occupant::Unreadable => Some(Stat::of(path, true)?),
            Occupant::None | Occupant::DanglingLink => None,
        };
        if let Some(old) = old_state {
            own_files.push(old.id);
            // Through a link, it is the file at its end that is replaced.
            real_path = path.canonicalize()?;
            mode = PRIVATE_MODE;
            crc = Some(Arc::default());
        }

        let (Some(folder), Some(name)) = (real_path.parent(), real_path.file_name()) else {
            return Err(Error::invalid("this is no name for a file"));
        };
        let name = path_bytes(name.as_ref()).to_vec();
        let mut cursor = Cursor::new(&Destination::open(folder)?);
        let (temporary, file) =
            Temporary::beside(&mut cursor, &name, |place| place.create_file(mode))?;
        own_files.push(Stat::of_file(&file)?.id);

        // Nobody may add to it while its name could still be taken back. Where there are no locks,
        // nobody can add at all.
        let _ = file.try_lock();

        Ok(NewArchive {
            path: path.to_owned(),
            output: Output { file: Arc::new(file), crc },
            own_files,
            waiting: Some(Waiting { cursor, temporary, name, occupant, old_state }),
        })
    }

    pub fn output(&self) -> Output {
        self.output.clone()
    }

    /// The file, for reading, if what was written can be read again.
    pub fn readable(&self) -> Option<&File> {
        self.waiting.as_ref().map(|_| &*self.output.file)
    }

    /// The file that it will replace.
    pub fn replaced(&self) -> Option<&File> {
        match &self.waiting.as_ref()?.occupant {
            Occupant::File(old) => Some(old),
            _ => None,
        }
    }

    /// Syncs the archive, gives it its name, and syncs that.
    pub fn persist(self, reporter: &Reporter) -> Result<()> {
        let file = &*self.output.file;
        let Some(waiting) = self.waiting else { return end_stream(file).about(&self.path) };

        self.output.read_back().about(&self.path)?;
        let loss = match &waiting.occupant {
            Occupant::File(old) => loss_of(os::inherit_access(file, old).about(&self.path)?),
            Occupant::Unreadable => {
                Some("the file that this replaced could not be read, so this is private to you")
            }
            Occupant::None | Occupant::DanglingLink => None,
        };
        file.sync_all().about(&self.path)?;
        os::flush(file).about(&self.path)?;
        waiting.take_name().about(&self.path)?;

        if let Some(loss) = loss {
            reporter.notice(Severity::Warning, &self.path, loss);
        }
        Ok(())
    }
}

/// Brings out the errors that a file which keeps its name has held back.
pub fn end_stream(file: &File) -> io::Result<()> {
    if matches!(Stat::of_file(file)?.kind, Some(EntryKind::File | EntryKind::BlockDevice)) {
        file.sync_all()?;
    }
    os::flush(file)
}

impl Output {
    fn read_back(&self) -> Result<()> {
        let Some(written) = &self.crc else { return Ok(()) };
        let mut found = crc32fast::Hasher::new();
        let mut buffer = vec![0; READ_BACK_SIZE];
        let mut offset = 0;
        while let count @ 1.. = os::read_at(&self.file, offset, &mut buffer, false)? {
            found.update(&buffer[..count]);
            offset += count as u64;
        }

        if found.finalize() != lock(written).clone().finalize() {
            let message = "not replaced, for the new file does not read back as it was written";
            return Err(io::Error::other(message).into());
        }
        Ok(())
    }
}

impl Waiting {
    fn take_name(mut self) -> Result<()> {
        let Some(old) = self.old_state else { return self.take_free_name() };
        // Not every writer heeds locks, and not every file system has them.
        let now = self.cursor.find(&self.name)?.stat()?;
        if now.id != old.id || now.size != old.size || now.mtime != old.mtime {
            return Err(Error::new(ErrorKind::Busy, "another process has written to it meanwhile"));
        }

        match self.swap() {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                self.temporary.persist(&mut self.cursor, &self.name, true)?;
                return self.cursor.destination().sync().map_err(not_durable);
            }
            swapped => swapped?,
        }

        // The temporary name is the old file's now, and goes when it is dropped.
        match self.cursor.destination().sync() {
            Ok(()) => Ok(()),
            Err(error) if self.swap().is_ok() => Err(error.into()),
            Err(error) => Err(not_durable(error)),
        }
    }

    fn swap(&mut self) -> io::Result<()> {
        self.cursor.find(self.temporary.name())?.swap_with(&self.name)
    }

    fn take_free_name(mut self) -> Result<()> {
        let replace = matches!(self.occupant, Occupant::DanglingLink);
        match self.temporary.persist(&mut self.cursor, &self.name, replace) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(exists()),
            renamed => renamed?,
        }

        let Err(error) = self.cursor.destination().sync() else { return Ok(()) };
        match self.cursor.find(&self.name)?.remove() {
            Ok(()) => Err(error.into()),
            Err(_) => Err(not_durable(error)),
        }
    }
}

fn loss_of(inherited: Inherited) -> Option<&'static str> {
    match inherited {
        Inherited::All => None,
        Inherited::NotOwner => Some("its owner could not be kept"),
        Inherited::LessAccess => {
            Some("its group or mode could not be kept, so fewer people may use it")
        }
    }
}

fn is_denied(error: &Error) -> bool {
    error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::PermissionDenied)
}

pub(super) fn not_durable(cause: io::Error) -> Error {
    Error::from(cause).within("the new archive has taken this name, but a power cut may undo that")
}

fn exists() -> Error {
    Error::new(ErrorKind::Exists, "exists already")
}
