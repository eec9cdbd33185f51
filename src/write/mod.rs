//! Writing archives: walk, read and chunk, dedup, group by kind, encode, write in order.
//!
//! The calling thread makes every decision that shapes the archive, in a fixed order. Other threads
//! only compute, so their number never shows in the output.

mod batch;
mod dedup;
#[cfg(feature = "recompress")]
mod expand;
mod groups;
mod intake;
mod order;
mod output;
mod parcel;

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::About;
use crate::format::{Entry, EntryKind, Header, Metadata, Timestamp, limits};
use crate::fs::{FileId, NewArchive, Stat, Walk, WalkOptions};
use crate::pattern::stored_name;
use crate::pool::Pool;
use crate::report::Reporter;
use crate::select::Selector;
use crate::{
    Archive, Codec, Error, ErrorKind, Level, Report, Result, Settings, VerifyOptions, recompress,
    text,
};
use batch::Batch;
use groups::Groups;
use intake::Intake;
use output::Output;

const MIN_BLOCK_SIZE: usize = 1 << 10;
/// The catalog in the making, the dedup index and the read buffers, at their usual size.
const BASE_MEMORY: u64 = 24 << 20;

/// How an archive is made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CreateOptions {
    /// What a byte saved is worth in time.
    pub level: Level,
    /// Use this codec for all data that it shrinks, in place of choosing.
    pub codec: Option<Codec>,
    /// Give each file blocks of its own.
    pub no_solid: bool,
    /// Store repeated data again.
    pub no_dedup: bool,
    /// The most data in a block, from 1 KiB to 256 MiB; by default the level's.
    pub block_size: Option<usize>,
    /// Undo the compression in JPEG, PNG, PDF, zip and gzip data, and apply ours. It is always on at
    /// [`Level::Best`], given the `recompress` feature.
    pub recompress: bool,
    /// Drop owners, and store no time later than this one, in seconds since 1970.
    pub reproducible: Option<i64>,
    /// Decode and check the whole archive before it gets its name.
    pub verify: bool,
    /// Replace a file that has the archive's name.
    pub force: bool,
}

impl CreateOptions {
    /// The most that one job may expand data to; `None` if nothing is recompressed.
    fn expansion(&self, settings: &Settings) -> Option<usize> {
        let allowed = settings
            .memory
            .map_or(u64::MAX, |allowed| allowed / 8)
            .min(recompress::MAX_EXPANSION as u64);
        (cfg!(feature = "recompress") && (self.recompress || self.level.policy().recompresses))
            .then_some(allowed as usize)
    }

    /// The block size and the thread count that fit the memory allowed.
    fn fit(&self, settings: &Settings) -> Result<(usize, usize)> {
        let policy = self.level.policy();
        let mut block_size =
            limits::BLOCK_SIZE.check(self.block_size.unwrap_or(policy.block_size))?;
        if block_size < MIN_BLOCK_SIZE {
            return Err(Error::invalid(format!(
                "the block size must be at least {MIN_BLOCK_SIZE}"
            )));
        }
        if self.recompress && !cfg!(feature = "recompress") {
            return Err(recompress::not_built());
        }
        let expansion = self.expansion(settings).unwrap_or(0) as u64;
        let shared = |block_size| BASE_MEMORY + (groups::OPEN_BLOCKS + 1) * block_size as u64;
        let each = |block_size| policy.memory_per_byte * block_size as u64 + 3 * expansion;
        while let Some(allowed) =
            settings.memory.filter(|&m| m < shared(block_size) + each(block_size))
        {
            if self.block_size.is_some() || block_size <= 256 << 10 {
                let [need, allowed] =
                    [shared(block_size) + each(block_size), allowed].map(text::size);
                let message =
                    format!("encoding needs {need} of memory, and only {allowed} is allowed");
                return Err(Error::new(ErrorKind::Limit, message));
            }
            block_size /= 2;
        }
        Ok((block_size, settings.threads_within(shared(block_size), each(block_size))))
    }
}

/// Writes one archive. Add to it, then call [`Writer::finish`]; without that, nothing is left under
/// the archive's name. After an error it can only be dropped.
pub struct Writer<'a> {
    batch: Batch,
    intake: Intake<'a>,
    reporter: Arc<Reporter>,
    file: Option<NewArchive>,
    /// The archive and what it replaces: neither belongs in it.
    own_files: Vec<FileId>,
    name: PathBuf,
    /// The settings to verify with, if that was asked for.
    verify: Option<Settings>,
    failed: bool,
}

impl<'a> Writer<'a> {
    /// Starts an archive that will be at `path`. It is written under a temporary name.
    pub fn create(
        path: impl AsRef<Path>,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        let path = path.as_ref();
        let file = NewArchive::create(path, options.force)?;
        let sink = Box::new(file.file.try_clone().about(path)?);
        Writer::start(sink, path, Some(file), options, settings)
    }

    /// Starts an archive that goes to `sink`, front to back.
    pub fn new(
        sink: impl Write + 'a,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        Writer::start(Box::new(sink), Path::new("-"), None, options, settings)
    }

    /// As [`Writer::new`], for an open file such as standard output. Should that lie among the
    /// inputs, it is left out.
    pub fn from_file(file: File, options: &CreateOptions, settings: &Settings) -> Result<Self> {
        let stat = Stat::of_file(&file).about("-")?;
        let own_files = Vec::from_iter((stat.kind == Some(EntryKind::File)).then_some(stat.id));
        Ok(Writer { own_files, ..Writer::new(file, options, settings)? })
    }

    fn start(
        sink: Box<dyn Write + 'a>,
        name: &Path,
        file: Option<NewArchive>,
        options: &CreateOptions,
        settings: &Settings,
    ) -> Result<Self> {
        if options.verify && !file.as_ref().is_some_and(NewArchive::is_regular) {
            return Err(Error::invalid(
                "only an archive in a regular file can be verified as it is made",
            ));
        }
        let (block_size, threads) = options.fit(settings)?;
        let (pool, reporter) = (Arc::new(Pool::new(threads)), Arc::new(Reporter::new(settings)));
        let selector = Selector { policy: options.level.policy(), forced: options.codec };
        let mut output = Output::new(sink, name, selector, block_size, &pool, &reporter);
        output.header(&Header { no_dedup: options.no_dedup })?;
        let groups = Groups::new(output, block_size);
        Ok(Writer {
            batch: Batch::new(selector.policy.batch_size),
            intake: Intake::new(groups, options, settings, pool, &reporter),
            reporter,
            own_files: file.as_ref().map_or(Vec::new(), |file| file.own_files.clone()),
            file,
            name: name.to_owned(),
            verify: options.verify.then(|| settings.clone()),
            failed: false,
        })
    }

    /// Adds `paths` and all below them. They are stored under their own names, less any leading
    /// `/`, `./` or `../`. What cannot be read is left out and named in the [`Report`].
    pub fn add_paths(
        &mut self,
        paths: impl IntoIterator<Item = impl Into<PathBuf>>,
        options: &WalkOptions,
    ) -> Result<()> {
        let paths = paths.into_iter().map(Into::into).collect();
        let (own_files, reporter) = (self.own_files.clone(), Arc::clone(&self.reporter));
        let mut walk = Walk::new(paths, options, &own_files, &reporter)?;
        self.guarded(|writer| {
            walk.try_for_each(|found| writer.batch.add_found(found, &mut writer.intake))
        })
    }

    /// Adds a file named `name` with all that `content` yields.
    pub fn add_file(
        &mut self,
        name: impl AsRef<Path>,
        metadata: Metadata,
        mut content: impl Read,
    ) -> Result<()> {
        let entry = checked_entry(name.as_ref(), EntryKind::File, metadata).about(name)?;
        self.guarded(|writer| writer.batch.add_stream(entry, &mut content, &mut writer.intake))
    }

    /// Writes what is left and the commit. A file is then synced and given its name.
    pub fn finish(mut self) -> Result<Report> {
        self.guarded(|writer| writer.batch.flush(&mut writer.intake))?;
        let recompressible = self.intake.recompressible;
        let len = self.intake.finish()?;
        if let Some(file) = self.file {
            if let Some(settings) = &self.verify {
                verify(&file, &self.name, settings)?;
            }
            file.persist()?;
        }
        Ok(Report { recompressible, ..self.reporter.finish(len) })
    }

    /// A step that fails may leave half an entry behind, which must never be committed.
    fn guarded(&mut self, step: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if std::mem::replace(&mut self.failed, true) {
            return Err(
                Error::invalid("the archive cannot be finished after an error").about(&self.name)
            );
        }
        step(self).about(&self.name)?;
        self.failed = false;
        Ok(())
    }
}

/// An entry from a caller's data, held to the rules that the walk's entries keep by nature.
fn checked_entry(name: &Path, kind: EntryKind, metadata: Metadata) -> Result<Entry> {
    let name = stored_name(name);
    let Metadata { mode, mtime: Timestamp { nanos, .. }, owner, xattrs } = &metadata;
    for text in [&name, &owner.user, &owner.group].into_iter().chain(xattrs.iter().map(|x| &x.name))
    {
        limits::NAME.check(text.len())?;
        if text.contains(&0) {
            return Err(Error::invalid("a name holds a zero byte"));
        }
    }
    match () {
        _ if name.is_empty() => Err(Error::invalid("this is no name for an entry")),
        _ if *mode > 0o7777 => Err(Error::invalid("the mode is over 7777")),
        _ if *nanos >= 1_000_000_000 => Err(Error::invalid("the time has too many nanoseconds")),
        _ => Ok(Entry::new(name, kind, metadata)),
    }
}

fn verify(file: &NewArchive, name: &Path, settings: &Settings) -> Result<()> {
    let settings = Settings { observer: None, ..settings.clone() };
    let archive = Archive::from_file(file.file.try_clone().about(name)?, name, &settings)?;
    match archive.verify(&VerifyOptions::default())?.notices.first() {
        Some(notice) => {
            Err(Error::damaged(format!("not written, for it fails its check: {notice}"))
                .about(name))
        }
        None => Ok(()),
    }
}
