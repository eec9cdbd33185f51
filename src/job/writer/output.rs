//! A writer's sink, in whichever format, and where its bytes go.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use super::volumes::VolumeTarget;
use crate::flow::Sink;
#[cfg(feature = "convert")]
use crate::foreign::Exporter;
use crate::report::Reporter;
use crate::store::NewArchive;
use crate::write::{Appending, ArchiveSink, CreateOptions, FirstBackup, Framer, Written};
use crate::{Result, Settings};

pub type Bytes<'a> = Box<dyn Write + Send + 'a>;

pub enum Output<'a> {
    Kraftpack(Box<ArchiveSink<'a>>),
    #[cfg(feature = "convert")]
    Foreign(Box<Exporter<Counted<Bytes<'a>>>>),
}

impl<'a> Output<'a> {
    /// Starts a new archive in `out`.
    pub fn create(
        out: Bytes<'a>,
        name: &Path,
        options: &CreateOptions,
        settings: &Settings,
        reporter: &Arc<Reporter>,
    ) -> Result<Output<'a>> {
        #[cfg(feature = "convert")]
        if let Some(format) = options.format {
            if options.password.is_some() || options.recovery.is_some_and(|percent| percent > 0) {
                let why = "only a kraftpack archive can be encrypted or have parity";
                return Err(crate::Error::invalid(why).about(name));
            }
            if options.volume_size.is_some() {
                return Err(
                    crate::Error::invalid("only a kraftpack archive has volumes").about(name)
                );
            }
            let mut exporter =
                Exporter::new(format, Counted { out, len: 0 }, options.level, settings);
            if options.reproducible.is_some() {
                exporter.make_reproducible();
            }
            return Ok(Output::Foreign(Box::new(exporter)));
        }

        options.fit(settings)?;
        let framer = Framer::create(out, name, options)?;
        let sink = ArchiveSink::new(framer, options, settings, reporter)?;
        Ok(Output::Kraftpack(Box::new(sink)))
    }

    pub fn sink(&mut self) -> &mut dyn Sink {
        match self {
            Output::Kraftpack(sink) => &mut **sink,
            #[cfg(feature = "convert")]
            Output::Foreign(exporter) => &mut **exporter,
        }
    }

    pub fn kraftpack(&mut self) -> Option<&mut ArchiveSink<'a>> {
        match self {
            Output::Kraftpack(sink) => Some(sink),
            #[cfg(feature = "convert")]
            Output::Foreign(_) => None,
        }
    }

    /// Writes all that is left.
    #[cfg_attr(not(feature = "convert"), expect(unused_variables))]
    pub fn finish(self, reporter: &Reporter) -> Result<Written> {
        match self {
            Output::Kraftpack(sink) => sink.finish(),
            #[cfg(feature = "convert")]
            Output::Foreign(exporter) => {
                Ok(Written { len: exporter.finish(reporter)?.len, ..Written::default() })
            }
        }
    }
}

/// Counts the bytes that pass through it.
#[cfg(feature = "convert")]
pub struct Counted<W> {
    pub out: W,
    pub len: u64,
}

#[cfg(feature = "convert")]
impl<W: Write> Write for Counted<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let count = self.out.write(bytes)?;
        self.len += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.out.flush()
    }
}

/// Where an archive goes.
pub enum Target {
    New(NewArchive),
    Existing(Appending),
    First(FirstBackup),
    Volumes(Box<VolumeTarget>),
    /// A file that the caller has opened.
    Open(Arc<File>),
    Stream,
}

impl Target {
    /// The file, if what is written can be read again.
    pub fn readable(&self) -> Option<&File> {
        match self {
            Target::New(new) => new.readable(),
            Target::Existing(appending) => Some(&appending.file),
            Target::First(first) => Some(first.file()),
            Target::Volumes(_) | Target::Open(_) | Target::Stream => None,
        }
    }

    /// The length of the archive that is added to.
    pub fn earlier_len(&self) -> Option<u64> {
        match self {
            Target::Existing(appending) => Some(appending.len),
            Target::Volumes(volumes) if volumes.earlier_len > 0 => Some(volumes.earlier_len),
            _ => None,
        }
    }

    /// The file that the archive will replace.
    pub fn replaced(&self) -> Option<&File> {
        match self {
            Target::New(new) => new.replaced(),
            _ => None,
        }
    }
}
