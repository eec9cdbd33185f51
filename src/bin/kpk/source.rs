//! Opening the archive that a command reads, whatever its format and wherever it comes from.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use kraftpack::{
    Archive, Error, ErrorKind, Foreign, Password, Settings, SnapshotName, display_name, escape,
};

use crate::console::Console;
use crate::dates::parse_snapshot;
use crate::global::{Global, is_dash};
use crate::outcome::{Failure, say};
use crate::password;
use crate::stdin::StdinUses;

const MAGIC: &[u8] = b"\x89KPK";

#[derive(Args)]
pub struct Source {
    /// A kraftpack, tar, zip or 7z file, one compressed file, a URL of one, or - for standard input
    pub archive: PathBuf,
    /// Read this snapshot: a number, -2 for the one before the newest, a label, or a date for the
    /// last one made by then [default: the newest]
    #[arg(long, value_parser = parse_snapshot, allow_negative_numbers = true)]
    snapshot: Option<SnapshotName>,
    /// The code page of names in a zip or tar file, such as cp866 or shift_jis [default: a guess]
    #[arg(long, value_name = "NAME")]
    names_encoding: Option<String>,
}

/// How much of an archive a command needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Full,
    /// The contents of some entries.
    Picked,
    Names,
    StoredBytes,
    Salvage,
}

#[expect(clippy::large_enum_variant, reason = "a command has just one")]
pub enum Input {
    Native(Archive),
    Foreign(Foreign),
}

impl Source {
    pub fn new(archive: PathBuf) -> Source {
        Source { archive, snapshot: None, names_encoding: None }
    }

    /// Opens the archive for a command that has no other use for standard input or a password.
    pub fn open(
        &self,
        access: Access,
        global: &Global,
        console: &Arc<Console>,
    ) -> Result<Input, Failure> {
        let mut stdin = StdinUses::default();
        stdin.claim_for_file(Some(&self.archive), "the archive")?;
        stdin.claim_for_file(global.password_file.as_deref(), "the password file")?;

        let input = self.input(access, global, console)?;
        let is_encrypted = match &input {
            Input::Native(archive) => archive.is_encrypted(),
            Input::Foreign(foreign) => foreign.is_encrypted(),
        };
        if !is_encrypted && global.password_file.is_some() {
            self.warn("it is not encrypted, so --password-file has no effect");
        }
        Ok(input)
    }

    pub fn input(
        &self,
        access: Access,
        global: &Global,
        console: &Arc<Console>,
    ) -> Result<Input, Failure> {
        let settings = global.settings(console);
        let input = match self.pipe()? {
            Some(pipe) => self.recognise_pipe(pipe, access, &settings)?,
            None => self.recognise_file(access, &settings)?,
        };
        Ok(match input {
            Input::Native(archive) => Input::Native(self.prepare_native(archive, access, global)?),
            Input::Foreign(foreign) => {
                Input::Foreign(self.prepare_foreign(foreign, access, global)?)
            }
        })
    }

    /// What to call the archive in messages.
    pub fn name(&self) -> Cow<'_, Path> {
        display_name(&self.archive)
    }

    fn warn(&self, message: &str) {
        say(format_args!("{}: {message}", escape(&self.name())));
    }

    fn named(&self, error: io::Error) -> Failure {
        Failure::usage(format!("{}: {}", escape(&self.name()), Error::from(error)))
    }

    fn password(&self, global: &Global) -> Result<Password, Failure> {
        password::existing(global.password_file.as_deref(), &self.name())
    }

    fn prepare_native(
        &self,
        archive: Archive,
        access: Access,
        global: &Global,
    ) -> Result<Archive, Failure> {
        if self.names_encoding.is_some() {
            self.warn("its names are stored exactly, so --names-encoding has no effect");
        }
        let needs_password = access != Access::StoredBytes || global.password_file.is_some();
        if archive.is_encrypted() && needs_password {
            archive.unlock(&self.password(global)?)?;
        }
        Ok(match &self.snapshot {
            Some(name) => archive.at(name.clone()),
            None => archive,
        })
    }

    fn prepare_foreign(
        &self,
        mut foreign: Foreign,
        access: Access,
        global: &Global,
    ) -> Result<Foreign, Failure> {
        let only_one = [SnapshotName::Number(1), SnapshotName::FromNewest(1)];
        if self.snapshot.as_ref().is_some_and(|name| !only_one.contains(name)) {
            let message = format!("{} files have no snapshots", foreign.format_name());
            return Err(Failure::usage(format!("{}: {message}", escape(&self.name()))));
        }
        if let Some(encoding) = &self.names_encoding {
            foreign.set_names_encoding(encoding)?;
        }

        let needs_password =
            access != Access::Names || foreign.hides_names() || global.password_file.is_some();
        if foreign.is_encrypted() && needs_password {
            // Some members may be plain. The job says so if one that it picks is not.
            let may_do_without = access == Access::Picked
                && !foreign.hides_names()
                && global.password_file.is_none();
            match self.password(global) {
                Ok(password) => foreign.unlock(&password)?,
                Err(_) if may_do_without => {}
                Err(failure) => return Err(failure),
            }
        }
        Ok(foreign)
    }

    /// `None` if the archive is a file.
    fn pipe(&self) -> Result<Option<Box<dyn Read + Send>>, Failure> {
        if is_dash(&self.archive) {
            if io::stdin().is_terminal() {
                let message = "an archive cannot be read from a terminal; name it, or pipe it in";
                return Err(Failure::usage(message));
            }
            return Ok(Some(Box::new(io::stdin())));
        }
        if self.archive.metadata().is_ok_and(|file| file.file_type().is_fifo()) {
            let file = File::open(&self.archive).map_err(|error| self.named(error))?;
            return Ok(Some(Box::new(file)));
        }
        Ok(None)
    }

    fn recognise_file(&self, access: Access, settings: &Settings) -> Result<Input, Failure> {
        let path = &self.archive;
        let recognised = match Archive::open(path, settings) {
            Err(error) if error.kind() == ErrorKind::NotAnArchive => {
                Foreign::open(path).map(Input::Foreign)
            }
            archive => archive.map(Input::Native),
        };
        if access == Access::Salvage && !matches!(recognised, Ok(Input::Foreign(_))) {
            match Archive::salvage(path, settings) {
                // What kept it from being read as another format then says more.
                Err(error) if error.kind() == ErrorKind::NotAnArchive && recognised.is_err() => {}
                salvaged => return Ok(Input::Native(salvaged?)),
            }
        }
        Ok(recognised?)
    }

    fn recognise_pipe(
        &self,
        mut pipe: Box<dyn Read + Send>,
        access: Access,
        settings: &Settings,
    ) -> Result<Input, Failure> {
        let mut start = Vec::new();
        let read = pipe.by_ref().take(MAGIC.len() as u64).read_to_end(&mut start);
        read.map_err(|error| self.named(error))?;

        // One wrong byte in the magic is damage, and no other format.
        let right_bytes = start.iter().zip(MAGIC).filter(|(found, ours)| found == ours).count();
        let is_ours = right_bytes + 1 >= MAGIC.len();

        let pipe = io::Cursor::new(start).chain(pipe);
        Ok(if access == Access::Salvage {
            Input::Native(Archive::salvage_reader(pipe, settings)?)
        } else if is_ours {
            Input::Native(Archive::from_reader(pipe, settings)?)
        } else {
            Input::Foreign(Foreign::from_reader(pipe)?)
        })
    }
}
