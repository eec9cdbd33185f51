//! The public way to write an archive: sources go, one after another, into the sink of its format.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::check::Check;
use super::filter::Filter;
use super::input::with_reader_source;
use super::output::{Bytes, Output, Target};
use super::replace::Replaced;
use super::volumes::{self, Made, VolumeTarget};
use crate::disk::{DiskSource, Protected, Root, Walk, WalkOptions};
use crate::error::About;
use crate::flow::{Item, Source, TakenNames};
use crate::job::transfer::copy_all;
use crate::metadata::{EntryKind, Metadata};
use crate::name::stored_name;
use crate::os::{FileId, Stat};
use crate::report::Reporter;
use crate::store::{self, NewArchive};
use crate::write::{self, ArchiveSink, CreateOptions, Framer, Previous, Written};
use crate::{Error, ErrorKind, Report, Result, Settings, Severity};

/// What messages call an archive that has no name.
const NAMELESS: &str = "-";

/// Writes one archive. Add to it, then call [`Writer::finish`]; without that, nothing is left under
/// the archive's name. After an error it can only be dropped.
///
/// A name is stored once: if a later call brings it again, that entry is left out and named in the
/// [`Report`].
///
/// An archive can also be made, and read, without a name:
///
/// ```
/// use kraftpack::{Archive, CreateOptions, Level, Metadata, Settings, Writer};
///
/// let mut options = CreateOptions::default();
/// options.level = Level::Best;
///
/// let mut bytes = Vec::new();
/// let mut writer = Writer::new(&mut bytes, &options, &Settings::default())?;
/// writer.add_file("log", Metadata::default(), "all is well\n".repeat(1000).as_bytes())?;
/// assert!(writer.finish()?.archive_bytes < 500);
///
/// let archive = Archive::from_reader(std::io::Cursor::new(bytes), &Settings::default())?;
/// assert_eq!(archive.entry("log")?.size(), 12_000);
/// # Ok::<(), kraftpack::Error>(())
/// ```
pub struct Writer<'a> {
    pub(super) output: Output<'a>,
    // Dropped after the output, whose buffer may still flush into it.
    target: Target,
    /// The archive and what it replaces: neither belongs in it.
    pub(super) own_files: Vec<FileId>,
    /// Those of the snapshot so far.
    names: TakenNames,
    /// The snapshots that have been ended before the one in the making.
    earlier_snapshots: u64,
    /// The names of the archives that have gone into it.
    originals: Vec<PathBuf>,
    /// Whether it is a new archive, no backup, and has had nothing added yet.
    pub(super) is_blank: bool,
    has_failed: bool,
    pub(super) name: PathBuf,
    pub(super) options: CreateOptions,
    pub(super) settings: Settings,
    pub(super) reporter: Arc<Reporter>,
}

impl<'a> Writer<'a> {
    /// Starts an archive that will be at `path`. It is written under a temporary name. If it replaces
    /// a file, it holds that one's lock meanwhile, and inherits its owner, mode and ACL.
    ///
    /// With the feature `remote`, `path` may be a URL of `s3://`, `gs://` or `az://`.
    pub fn create(
        path: impl AsRef<Path>,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        let path = path.as_ref();
        if volumes::is_wanted(path, options)
            || volumes::replaces_volumes(path, options, &Reporter::new(settings))?
        {
            let target = VolumeTarget::create(path, options, settings)?;
            let own_files = target.own_files.clone();
            let out = Box::new(target.output());
            let name = store::display_name(path);
            let writer =
                Writer::start(out, Target::Volumes(target.into()), &name, options, settings)?;
            return Ok(Writer { own_files, ..writer });
        }

        let new = NewArchive::create(path, options.force)?;
        let own_files = new.own_files.clone();
        let writer =
            Writer::start(Box::new(new.output()), Target::New(new), path, options, settings)?;
        Ok(Writer { own_files, ..writer })
    }

    /// Starts an archive that goes to `sink`, front to back.
    pub fn new(
        sink: impl Write + Send + 'a,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        Writer::start(Box::new(sink), Target::Stream, Path::new(NAMELESS), options, settings)
    }

    /// As [`Writer::new`], for an open file such as standard output. Should that lie among the
    /// inputs, it is left out.
    pub fn from_file(file: File, options: &CreateOptions, settings: &Settings) -> Result<Self> {
        let stat = Stat::of_file(&file).about(NAMELESS)?;
        let file = Arc::new(file);
        let out = Box::new(Arc::clone(&file));

        let mut writer =
            Writer::start(out, Target::Open(file), Path::new(NAMELESS), options, settings)?;
        if stat.kind == Some(EntryKind::File) {
            writer.own_files.push(stat.id);
        }
        Ok(writer)
    }

    fn start(
        out: Bytes<'a>,
        target: Target,
        name: &Path,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        let has_volumes = matches!(target, Target::Volumes(_));
        if options.volume_size.is_some() && !has_volumes {
            return Err(Error::invalid("volumes need a name, and cannot go into a pipe"));
        }
        if options.verify && target.readable().is_none() && !has_volumes {
            return Err(Error::invalid(
                "only an archive in a regular file can be verified as it is made",
            ));
        }
        let reporter = Arc::new(Reporter::new(settings));
        let output = Output::create(out, name, options, settings, &reporter)?;
        Ok(Writer::assemble(output, target, name, options, settings, reporter))
    }

    pub(super) fn assemble(
        output: Output<'a>,
        target: Target,
        name: &Path,
        options: &CreateOptions,
        settings: &Settings,
        reporter: Arc<Reporter>,
    ) -> Self {
        Writer {
            output,
            target,
            own_files: Vec::new(),
            names: TakenNames::default(),
            earlier_snapshots: 0,
            originals: Vec::new(),
            is_blank: true,
            has_failed: false,
            name: name.to_owned(),
            options: options.clone(),
            settings: settings.clone(),
            reporter,
        }
    }

    /// Adds `paths` and all below them. They are stored under their own names, less any leading
    /// `/`, `./` or `../`. What cannot be read is left out and named in the [`Report`].
    pub fn add_paths(
        &mut self,
        paths: impl IntoIterator<Item = impl Into<PathBuf>>,
        options: &WalkOptions,
    ) -> Result<()> {
        let mut paths: Vec<PathBuf> = paths.into_iter().map(Into::into).collect();
        let is_appending = self.output.kraftpack().and_then(ArchiveSink::previous).is_some();
        let own_files = self.own_files.clone();
        let reporter = Arc::clone(&self.reporter);

        if is_appending && options.no_recursion {
            // What a folder holds would pass for deleted.
            return Err(Error::invalid("a snapshot is added of whole folders").about(&self.name));
        }
        if is_appending {
            // A folder that is not there would otherwise pass for everything having been deleted.
            Stat::of(&options.base.join("."), true).about(&options.base)?;
            // From here on old entries count as replaced, so after a failure nothing may be committed.
            self.guarded(|writer| writer.replace(&mut paths, options))?;
        }
        if paths.iter().any(|path| stored_name(path).is_empty())
            && let Some(sink) = self.output.kraftpack()
        {
            sink.note_top();
        }

        let protected = self.protected_file(paths.len())?;
        let mut walk = Walk::new(paths, options, &own_files, &reporter)
            .inspect_err(|_| self.has_failed |= is_appending)?;
        walk.protected = protected;
        walk.use_threads(self.settings.threads_within(0, 0));
        if is_appending {
            walk.record_omissions();
        }

        if options.dereference
            && let Some(sink) = self.output.kraftpack()
        {
            sink.note_links_followed();
        }

        let mut source = DiskSource::new(walk, self.settings.mmap);
        self.guarded(|writer| writer.copy(&mut source))?;
        if let Some(previous) = self.output.kraftpack().and_then(ArchiveSink::previous) {
            previous.note_omissions(source.into_omissions());
        }
        Ok(())
    }

    /// The file that is to be replaced, if it would be a loss to find it among so many `paths`. An
    /// earlier run's output may lie among them, unless it is all there is.
    fn protected_file(&self, paths: usize) -> Result<Option<Protected>> {
        let Some(file) = self.target.replaced() else { return Ok(None) };
        let id = Stat::of_file(file).about(&self.name)?.id;

        let replaced = Replaced { file, name: &self.name, originals: &[], options: &self.options };
        if !replaced.is_earlier_output() {
            return Ok(Some(Protected { id, only_if_named: false }));
        }
        Ok(if paths == 1 { Some(Protected { id, only_if_named: true }) } else { None })
    }

    /// Has the old entries of `paths` replaced, and takes out of them those that have been deleted.
    fn replace(&mut self, paths: &mut Vec<PathBuf>, options: &WalkOptions) -> Result<()> {
        let Some(sink) = self.output.kraftpack() else { return Ok(()) };
        let known = sink.replace(paths.iter().map(|path| stored_name(path)).collect())?;

        paths.retain(|path| {
            let root = Root::new(&options.base, path.clone(), options.dereference);
            let is_deleted = known.contains(&root.name) && root.is_gone();
            if is_deleted {
                self.reporter.notice(
                    Severity::Warning,
                    path,
                    "gone, and so not in the new snapshot",
                );
            }
            !is_deleted
        });
        Ok(())
    }

    /// Reads the files that have been added so far. They otherwise wait, perhaps until
    /// [`Writer::finish`], so that similar ones can be compressed side by side.
    pub fn read_added(&mut self) -> Result<()> {
        self.guarded(|writer| writer.output.kraftpack().map_or(Ok(()), ArchiveSink::store_contents))
    }

    /// Adds a file named `name` with all that `content` yields.
    pub fn add_file(
        &mut self,
        name: impl AsRef<Path>,
        metadata: Metadata,
        content: impl Read,
    ) -> Result<()> {
        let item = Item::new(stored_name(name.as_ref()), EntryKind::File, metadata);
        write::check_item(&item).about(&name)?;
        write::check_xattrs(&item.metadata.xattrs).about(&name)?;
        self.guarded(|writer| with_reader_source(item, content, |source| writer.copy(source)))
    }

    /// Adds the entries of the archive that is called `name`.
    pub(super) fn add_source(&mut self, source: &mut dyn Source, name: &Path) -> Result<()> {
        self.originals.push(name.to_owned());
        // Of the errors that name no file, only the system's can be about the output.
        let blame =
            |error: Error| if error.kind() == ErrorKind::Io { error } else { error.about(name) };
        self.guarded(|writer| writer.copy(source).map_err(blame))
    }

    /// Whether it can take a source in which a name may come twice.
    #[cfg(feature = "convert")]
    pub(super) fn takes_repeated_names(&mut self) -> bool {
        self.output.kraftpack().is_none_or(|sink| sink.takes_repeated_names())
    }

    fn copy(&mut self, source: &mut dyn Source) -> Result<()> {
        self.is_blank = false;
        self.start_writing()?;
        if let Some(sink) = self.output.kraftpack() {
            sink.begin_source(source)?;
        }

        let mut filter =
            Filter::new(self.output.sink(), &mut self.names, self.options.reproducible);
        copy_all(source, &mut filter, &self.reporter)?;

        match self.output.kraftpack() {
            Some(sink) => sink.end_source(),
            None => Ok(()),
        }
    }

    /// Up to this call, an archive that is added to is just as it was.
    fn start_writing(&mut self) -> Result<()> {
        if let Target::Existing(appending) = &mut self.target {
            appending.start_writing(&self.reporter)?;
        }
        match self.output.kraftpack().zip(self.target.earlier_len()) {
            Some((sink, len)) => sink.load_index(len),
            None => Ok(()),
        }
    }

    pub(super) fn end_snapshot(&mut self) -> Result<()> {
        if let Some(sink) = self.output.kraftpack() {
            sink.commit()?;
        }
        self.names = TakenNames::default();
        self.earlier_snapshots += 1;
        Ok(())
    }

    /// Writes what is left and the commit. A file is then synced and given its name.
    ///
    /// A copy of another archive never replaces a file if it has met damage, nor its own original if
    /// it lacks anything.
    pub fn finish(mut self) -> Result<Report> {
        self.guarded(Writer::start_writing)?;
        self.conclude(Output::finish)
    }

    /// Whether it can still become the copy of another archive.
    pub(super) fn is_new_and_blank(&self) -> bool {
        self.is_blank && !self.has_failed && self.target.earlier_len().is_none()
    }

    /// Finishes with the `snapshots` that `write` copies from `original`. That returns the archive's length.
    pub(super) fn finish_copy(
        mut self,
        original: &Path,
        snapshots: u64,
        write: impl FnOnce(&mut Framer, &Reporter) -> Result<u64>,
    ) -> Result<Report> {
        self.originals.push(original.to_owned());
        self.earlier_snapshots = snapshots - 1;
        self.options.verify |= self.target.replaced().is_some();

        self.conclude(|mut output, reporter| {
            let sink = output.kraftpack().expect("only kraftpack takes copied blocks");
            Ok(Written { len: write(sink.framer(), reporter)?, ..Written::default() })
        })
    }

    /// Has `end` write the rest of the output, checks the archive, and gives it its name.
    fn conclude(
        self,
        end: impl FnOnce(Output<'a>, &Reporter) -> Result<Written>,
    ) -> Result<Report> {
        let Writer { output, target, name, options, settings, reporter, .. } = self;

        let mut written = end(output, &reporter).about(&name)?;
        let mut losses = Vec::new();
        if let Some(file) = target.replaced() {
            let replaced =
                Replaced { file, name: &name, originals: &self.originals, options: &options };
            replaced.check_copy(&reporter).about(&name)?;
            losses = replaced.losses(self.earlier_snapshots + 1);
        }
        let check = |store, consequence: &str| {
            let check = Check { consequence, name: &name, options: &options, settings: &settings };
            check.run(store, written.previous.as_ref(), &reporter)
        };
        if options.verify
            && let Some(file) = target.readable()
        {
            check(store::of_file(file.try_clone().about(&name)?, settings.mmap)?, "not written")?;
        }

        written.len -= target.earlier_len().unwrap_or(0);
        match target {
            Target::New(new) => new.persist(&reporter)?,
            Target::Existing(appending) => appending.keep().about(&name)?,
            Target::Volumes(volumes) => {
                let made = Made {
                    name: &name,
                    options: &options,
                    settings: &settings,
                    snapshots: self.earlier_snapshots + 1,
                    is_copy: !self.originals.is_empty(),
                };
                volumes.persist(&made, check, &reporter)?;
            }
            Target::First(first) => first.persist()?,
            Target::Open(file) => store::end_stream(&file).about(&name)?,
            Target::Stream => {}
        }

        for loss in losses {
            reporter.notice(Severity::Warning, &name, loss);
        }
        if let Some(damage) = written.previous.as_ref().and_then(Previous::damage) {
            let outcome = if written.len > 0 { "was" } else { "would be" };
            let message = format!("the snapshot {outcome} added, but {damage}");
            reporter.notice(Severity::Damage, &name, message);
        }
        let Written { recompressible, changes, len, .. } = written;
        Ok(Report { recompressible, changes, ..reporter.finish(len) })
    }

    /// A step that fails may leave half an entry behind, which must never be committed.
    pub(super) fn guarded<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.has_failed {
            return Err(
                Error::invalid("the archive cannot be finished after an error").about(&self.name)
            );
        }
        self.has_failed = true;
        let outcome = step(self).about(&self.name)?;
        self.has_failed = false;
        Ok(outcome)
    }
}

impl std::fmt::Debug for Writer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Writer").field("name", &self.name).finish_non_exhaustive()
    }
}
