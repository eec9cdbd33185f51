//! The new archive of `create` and `convert`: its format, where it goes, and the closing line.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use clap::builder::{PathBufValueParser, TypedValueParser};
use kraftpack::{CreateOptions, Format, Report, Settings, Writer, display_name, escape};

use crate::console::Console;
use crate::global::is_dash;
use crate::outcome::{Failure, say};
use crate::packing::Packing;
use crate::{password, streams, units};

/// Less input than this is not worth a hint about recompression.
const MIN_RECOMPRESSIBLE: u64 = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum OutputFormat {
    Kpk,
    Zip,
    Tar,
    #[value(name = "tar.gz", alias = "tgz")]
    TarGzip,
    #[value(name = "tar.zst", alias = "tzst")]
    TarZstd,
    #[value(name = "tar.xz", alias = "txz")]
    TarXz,
}

impl OutputFormat {
    /// The format that a file's name stands for; `None` for one that kpk does not write.
    pub fn of_name(path: &Path) -> Option<OutputFormat> {
        let name = path.to_string_lossy().to_lowercase();
        match name.rsplit_once('.').map_or("", |(_, ending)| ending) {
            "zip" => Some(OutputFormat::Zip),
            "tar" => Some(OutputFormat::Tar),
            "gz" | "tgz" => Some(OutputFormat::TarGzip),
            "zst" | "tzst" => Some(OutputFormat::TarZstd),
            "xz" | "txz" => Some(OutputFormat::TarXz),
            "bz2" | "tbz2" | "7z" | "rar" => None,
            _ => Some(OutputFormat::Kpk),
        }
    }

    /// Whether a name such as `dump.sql.gz` promises one compressed file, and no tar around it.
    pub fn is_lone_file_name(path: &Path) -> bool {
        let name = path.to_string_lossy().to_lowercase();
        let stem = [".gz", ".zst", ".xz"].iter().find_map(|ending| name.strip_suffix(ending));
        stem.is_some_and(|stem| !stem.ends_with(".tar"))
    }

    fn foreign(self) -> Option<Format> {
        match self {
            OutputFormat::Kpk => None,
            OutputFormat::Zip => Some(Format::Zip),
            OutputFormat::Tar => Some(Format::Tar),
            OutputFormat::TarGzip => Some(Format::TarGzip),
            OutputFormat::TarZstd => Some(Format::TarZstd),
            OutputFormat::TarXz => Some(Format::TarXz),
        }
    }

    /// The options for an archive of this format, all but the password. Flags that it cannot obey are
    /// refused or warned of.
    pub fn options(self, packing: &Packing) -> Result<CreateOptions, Failure> {
        let mut options = packing.options()?;
        options.format = self.foreign();
        if self == OutputFormat::Kpk {
            return Ok(options);
        }

        if packing.needs_kraftpack() {
            return Err(Failure::usage("--encrypt and --recovery need a kraftpack archive"));
        }
        for flag in packing.tuning_flags() {
            say(format_args!("{flag} has no effect on tar and zip"));
        }
        if self == OutputFormat::Tar && packing.level().is_some() {
            say("the level has no effect on plain tar, which is not compressed");
        }
        Ok(options)
    }
}

/// Parses the name of an archive that is to be written. No URL with secrets in it can be, and the
/// message that says so must not show them. So they are blanked here.
pub fn parse_name() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|path| {
        let shown = display_name(&path);
        let text = shown.to_string_lossy();
        if text.starts_with("http") || text.eq_ignore_ascii_case(&path.to_string_lossy()) {
            return shown.into_owned();
        }
        PathBuf::from(text.replacen("://", "://...@", 1))
    })
}

pub fn new_writer(
    archive: &Path,
    options: &CreateOptions,
    settings: &Settings,
) -> Result<Writer<'static>, Failure> {
    if is_dash(archive) {
        Ok(Writer::from_file(binary_stdout()?, options, settings)?)
    } else {
        Ok(Writer::create(archive, options, settings)?)
    }
}

/// Takes standard output for an archive alone, unless it is a terminal. A line that some library
/// printed there would spoil the archive, so from now on such lines go nowhere.
fn binary_stdout() -> Result<File, Failure> {
    if io::stdout().is_terminal() {
        return Err(Failure::usage(
            "an archive cannot be written to a terminal; name a file, or redirect the output",
        ));
    }
    let out = streams::output()?;
    if let Ok(nowhere) = File::options().write(true).open("/dev/null") {
        rustix::stdio::dup2_stdout(nowhere).map_err(io::Error::from)?;
    }
    Ok(out)
}

pub fn sum_up(console: &Console, archive: &Path, report: &Report) {
    let name = escape(archive);
    let entries = units::entries(report.entries);
    let size = units::size(report.bytes);
    let packed = units::size(report.archive_bytes);
    let ratio = units::ratio_text(report.archive_bytes, report.bytes);
    console.sum_up(format_args!("{name}: {entries}, {size} in {packed}, ratio {ratio}"));

    if report.recompressible >= (report.bytes / 4).max(MIN_RECOMPRESSIBLE) {
        let size = units::size(report.recompressible);
        console.sum_up(format_args!(
            "{size} of this is JPEG, PNG, PDF, zip or gzip, \
             which --recompress can often shrink by a fifth."
        ));
    }
}

/// Whoever has set a password may believe that it is in use.
pub fn mention_idle_password(console: &Console, archive: &Path) {
    if password::is_in_environment() {
        let name = escape(archive);
        console.sum_up(format_args!("KPK_PASSWORD is set, but {name} is not encrypted."));
    }
}
