//! The ways to begin a snapshot: in an archive that exists, in a new one, or only for show.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::output::{Output, Target};
use super::volumes::{self, VolumeTarget};
use super::writing::Writer;
use crate::error::About;
use crate::os::Stat;
use crate::report::Reporter;
use crate::store::Unfinished;
use crate::store::{self, Volumes};
use crate::write::{
    Appending, ArchiveSink, Backup, BackupOptions, CreateOptions, FirstBackup, Framer, Previous,
};
use crate::{Result, Settings};

impl Writer<'_> {
    /// Starts a new snapshot of the archive at `path`: the newest one, with each path that is added
    /// replaced by its present state. What cannot be read stays as it was. A file is not read again if
    /// its inode, size and times are as an earlier `append` saw them.
    pub fn append(
        path: impl AsRef<Path>,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        let path = path.as_ref();
        let start = Start::new(path, options, &BackupOptions::default(), settings)?;
        match volumes::to_add_to(path, options, settings)? {
            Some(old) => start.after_volumes(&old),
            None if volumes::is_wanted(path, options) => {
                Err(io::Error::from(io::ErrorKind::NotFound)).about(store::display_name(path))
            }
            None => start.append(),
        }
    }

    /// As [`Writer::append`], but makes the archive if there is none.
    ///
    /// Until it is finished, a new archive has `.unfinished` after its name. Should the process be
    /// stopped or fail, the next call takes from that file what has been compressed already.
    ///
    /// ```
    /// use kraftpack::{BackupOptions, CreateOptions, Metadata, Settings, Writer};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("backup.kpk");
    /// let mut backup = BackupOptions::default();
    /// backup.label = Some("nightly".to_owned());
    ///
    /// for (content, changed) in [("Monday", 0), ("Tuesday", 1)] {
    ///     let mut writer =
    ///         Writer::back_up(&path, &CreateOptions::default(), &backup, &Settings::default())?;
    ///     writer.add_file("day", Metadata::default(), content.as_bytes())?;
    ///     assert_eq!(writer.finish()?.changes.changed, changed);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn back_up(
        path: impl AsRef<Path>,
        options: &CreateOptions,
        backup: &BackupOptions,
        settings: &Settings,
    ) -> Result<Self> {
        let path = path.as_ref();
        let start = Start::new(path, options, backup, settings)?;

        if let Some(old) = volumes::to_add_to(path, options, settings)? {
            return start.after_volumes(&old);
        }
        if volumes::is_wanted(path, options) {
            return start.first_in_volumes();
        }

        // A link that leads nowhere may be waiting for its disk, and is no free name.
        let is_new = match Stat::of(path, false) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => true,
            found => found.map(|_| false).about(path)?,
        };
        match (is_new, backup.dry_run) {
            (true, true) => start.preview_first(),
            (true, false) => start.first(),
            (false, true) => start.preview(),
            (false, false) => start.append(),
        }
    }
}

struct Start<'a> {
    path: &'a Path,
    options: &'a CreateOptions,
    settings: &'a Settings,
    backup: Backup,
    reporter: Arc<Reporter>,
}

impl<'a> Start<'a> {
    fn new(
        path: &'a Path,
        options: &'a CreateOptions,
        backup: &BackupOptions,
        settings: &'a Settings,
    ) -> Result<Start<'a>> {
        #[cfg(feature = "convert")]
        if options.format.is_some() {
            return Err(crate::Error::invalid("only a kraftpack archive has snapshots").about(path));
        }
        options.fit(settings)?;

        let backup = Backup::begin(backup, options)?;
        Ok(Start { path, options, settings, backup, reporter: Arc::new(Reporter::new(settings)) })
    }

    fn append<'w>(self) -> Result<Writer<'w>> {
        let Start { path, options, settings, .. } = self;
        let (appending, archive) = Appending::open(path, options, settings, &self.reporter)?;
        let own_file = Stat::of_file(&appending.file).about(path)?.id;
        Unfinished::mention_stale(path, &self.reporter);

        let framer = Framer::append(&appending, &archive, path, options)?;
        let previous = Previous::new(archive, options, &self.reporter)?;
        let mut writer = self.writer(framer, Some(previous), Target::Existing(appending))?;
        writer.own_files.push(own_file);
        Ok(writer)
    }

    fn first<'w>(self) -> Result<Writer<'w>> {
        let Start { path, options, settings, .. } = self;
        let (first, resume) = FirstBackup::begin(path, options, settings, &self.reporter)?;
        let own_files = first.own_files.clone();

        let framer = Framer::first_backup(first.file(), path, options)?;
        let mut writer = self.writer(framer, None, Target::First(first))?;
        writer.own_files = own_files;
        if let Some(resume) = resume
            && let Some(sink) = writer.output.kraftpack()
        {
            sink.resume(resume);
        }
        Ok(writer)
    }

    fn after_volumes<'w>(self, old: &Volumes) -> Result<Writer<'w>> {
        let Start { path, settings, .. } = self;
        let mut options = self.options.clone();
        if options.volume_size.is_none() && !old.depot.is_remote() {
            options.volume_size = old.row.volume_size()?;
        }

        let archive = volumes::open_for_adding(old, path, &options, settings)?;
        let (framer, target) = if self.backup.options.dry_run {
            (Framer::discarding(archive.known_len(), path)?, Target::Stream)
        } else {
            let volumes = VolumeTarget::after(old, options.volume_size)?;
            let framer = Framer::after(&archive, Box::new(volumes.output()), path, &options)?;
            (framer, Target::Volumes(volumes.into()))
        };

        let follows = archive.catalog_crcs()?;
        let previous = Previous::new(archive, &options, &self.reporter)?;
        let mut writer =
            Start { options: &options, ..self }.writer(framer, Some(previous), target)?;
        writer.own_files = volumes::files_of(old)?;
        writer.sink().notes().follows = follows;
        Ok(writer)
    }

    fn first_in_volumes<'w>(self) -> Result<Writer<'w>> {
        let Start { path, options, settings, .. } = self;
        if self.backup.options.dry_run {
            return self.writer(Framer::discarding(0, path)?, None, Target::Stream);
        }

        let unforced = CreateOptions { force: false, ..options.clone() };
        let volumes = VolumeTarget::create(path, &unforced, settings)?;
        let framer = Framer::create(Box::new(volumes.output()), path, options)?;
        self.writer(framer, None, Target::Volumes(volumes.into()))
    }

    fn preview<'w>(self) -> Result<Writer<'w>> {
        let Start { path, options, settings, .. } = self;
        let archive = Appending::look(path, options, settings)?;
        let own_file = Stat::of(path, true).about(path)?.id;

        let framer = Framer::discarding(archive.known_len(), path)?;
        let previous = Previous::new(archive, options, &self.reporter)?;
        let mut writer = self.writer(framer, Some(previous), Target::Stream)?;
        writer.own_files.push(own_file);
        Ok(writer)
    }

    fn preview_first<'w>(self) -> Result<Writer<'w>> {
        // The real run would fail for want of the folder.
        let folder = self.path.with_file_name(".");
        Stat::of(&folder, true).about(self.path)?;

        let framer = Framer::discarding(0, self.path)?;
        self.writer(framer, None, Target::Stream)
    }

    fn writer<'w>(
        self,
        framer: Framer<'w>,
        previous: Option<Previous>,
        target: Target,
    ) -> Result<Writer<'w>> {
        let Start { path, mut options, settings, backup, reporter } = self;
        let unpacked;
        if backup.options.dry_run {
            unpacked = CreateOptions {
                level: crate::Level::Fast,
                reproducible: options.reproducible,
                ..CreateOptions::default()
            };
            options = &unpacked;
        }

        let mut sink = ArchiveSink::new(framer, options, settings, &reporter)?;
        sink.make_backup(backup, previous);
        let output = Output::Kraftpack(Box::new(sink));
        let mut writer = Writer::assemble(output, target, path, options, settings, reporter);
        writer.is_blank = false;
        Ok(writer)
    }
}
