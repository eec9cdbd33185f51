//! `kpk create`

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use clap::Args;
use kraftpack::{
    Archive, Codec, CreateOptions, ErrorKind, Level, Metadata, Report, Settings, WalkOptions,
    Writer, escape,
};

use crate::args::{Global, is_dash};
use crate::console::Console;
use crate::outcome::{Failure, Outcome};
use crate::units::{self, parse_size};
use crate::{convert, password, user_text};

/// Less input than this is not worth a hint about recompression.
const MUCH: u64 = 64 << 10;

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk create photos.kpk ~/Pictures
  kpk create --fast --gitignore -C ~/code project.kpk project
  pg_dump shop | kpk create shop.kpk --stdin-name shop.sql")]
pub struct Create {
    /// The archive to write, or - for standard output
    archive: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    packing: Packing,
}

/// What goes into an archive.
#[derive(Args)]
pub struct Inputs {
    /// Files and folders to store; - is standard input
    #[arg(value_name = "PATH", required_unless_present_any = ["files_from", "stdin_name"])]
    paths: Vec<PathBuf>,
    /// Take paths from this folder
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Leave out what matches: `build` at any depth, `./build` only at the top
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Leave out what .gitignore files name
    #[arg(long)]
    gitignore: bool,
    /// Read more paths from this file, one a line; - is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// The paths in that file end in zero bytes, as from `find -print0`
    #[arg(long, requires = "files_from")]
    null: bool,
    /// Store what symbolic links point to
    #[arg(long)]
    dereference: bool,
    /// Do not enter other file systems
    #[arg(long)]
    one_file_system: bool,
    /// Store standard input under this name
    #[arg(long, value_name = "NAME")]
    stdin_name: Option<PathBuf>,
}

/// How it is stored.
#[derive(Args)]
pub struct Packing {
    /// fast, normal or best [default: normal]
    #[arg(long, group = "pace")]
    level: Option<Level>,
    /// The same as --level fast
    #[arg(long, group = "pace")]
    fast: bool,
    /// The same as --level best
    #[arg(long, group = "pace")]
    best: bool,
    /// Use this codec for all that it shrinks, in place of choosing
    #[arg(long, value_name = "NAME")]
    codec: Option<Codec>,
    /// Give each file blocks of its own
    #[arg(long)]
    no_solid: bool,
    /// Store repeated data again
    #[arg(long)]
    no_dedup: bool,
    /// The most data in a block, from 1K to 256M [default: the level's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    block_size: Option<u64>,
    /// Also shrink JPEG, PNG, PDF, zip, Office and gzip files; slow. On at --level best
    #[arg(long)]
    recompress: bool,
    /// Add this much parity, from which `kpk repair` can mend damage
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    recovery: Option<u8>,
    /// Encrypt contents and names with a password
    #[arg(long)]
    pub encrypt: bool,
    /// Drop owners, and clamp times to SOURCE_DATE_EPOCH (0 if unset)
    #[arg(long)]
    reproducible: bool,
    /// Decode and check the archive before it gets its name
    #[arg(long)]
    verify: bool,
    /// Replace the archive if it exists
    #[arg(short, long)]
    force: bool,
}

impl Packing {
    pub fn options(&self) -> Result<CreateOptions, Failure> {
        let mut options = CreateOptions::default();
        let level =
            self.level.or(self.fast.then_some(Level::Fast)).or(self.best.then_some(Level::Best));
        (options.level, options.codec) = (level.unwrap_or_default(), self.codec);
        (options.no_solid, options.no_dedup) = (self.no_solid, self.no_dedup);
        options.block_size = self.block_size.map(|size| size.try_into().unwrap_or(usize::MAX));
        options.reproducible = self.reproducible.then(source_date_epoch).transpose()?;
        (options.recompress, options.recovery) = (self.recompress, self.recovery);
        (options.verify, options.force) = (self.verify, self.force);
        Ok(options)
    }
}

fn parse_percent(text: &str) -> Result<u8, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|&percent| percent <= 100)
        .ok_or("expected a whole number from 0 to 100")
}

fn source_date_epoch() -> Result<i64, Failure> {
    let Some(text) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty()) else {
        return Ok(0);
    };
    let seconds = text.to_str().and_then(|text| text.trim().parse().ok());
    seconds.ok_or_else(|| Failure::usage("SOURCE_DATE_EPOCH must be a whole number of seconds"))
}

impl Inputs {
    fn listed_paths(&self) -> Result<Vec<PathBuf>, Failure> {
        let Some(list) = &self.files_from else { return Ok(Vec::new()) };
        let mut names = match self.null {
            true => user_text::read(list)?.split(|&byte| byte == 0).map(<[u8]>::to_vec).collect(),
            false => user_text::lines(list)?,
        };
        names.retain(|name| !if self.null { name } else { name.trim_ascii() }.is_empty());
        Ok(names.into_iter().map(|name| OsString::from_vec(name).into()).collect())
    }

    pub fn add_to(self, writer: &mut Writer) -> Result<(), Failure> {
        let reads_stdin = self.stdin_name.is_some() || self.paths.iter().any(|path| is_dash(path));
        if reads_stdin && self.files_from.as_deref().is_some_and(is_dash) {
            return Err(Failure::usage(
                "standard input cannot be both the list of paths and a file to store",
            ));
        }
        let mut paths = self.listed_paths()?;
        paths.extend(self.paths.into_iter().filter(|path| !is_dash(path)));
        let mut walk = WalkOptions::default();
        (walk.base, walk.exclude) = (self.directory.unwrap_or_default(), self.exclude);
        (walk.gitignore, walk.dereference, walk.one_file_system) =
            (self.gitignore, self.dereference, self.one_file_system);
        writer.add_paths(paths, &walk)?;
        if reads_stdin {
            writer.add_file(
                self.stdin_name.unwrap_or("stdin".into()),
                Metadata::default(),
                io::stdin().lock(),
            )?;
        }
        Ok(())
    }
}

/// Takes standard output for an archive alone, unless it is a terminal. A line that some library
/// printed there would spoil the archive, so from now on such lines go nowhere.
pub fn binary_stdout() -> Result<std::fs::File, Failure> {
    if io::stdout().is_terminal() {
        return Err(Failure::usage(
            "an archive cannot be written to a terminal; name a file, or redirect the output",
        ));
    }
    let out = io::stdout().as_fd().try_clone_to_owned()?;
    if let Ok(nowhere) = std::fs::File::options().write(true).open("/dev/null") {
        rustix::stdio::dup2_stdout(nowhere).map_err(io::Error::from)?;
    }
    Ok(out.into())
}

pub fn new_writer(
    archive: &Path,
    packing: &Packing,
    password_file: Option<&Path>,
    settings: &Settings,
) -> Result<Writer<'static>, Failure> {
    let mut options = packing.options()?;
    options.password =
        packing.encrypt.then(|| password::new(password_file, archive)).transpose()?;
    let options = &options;
    Ok(match is_dash(archive) {
        true => Writer::from_file(binary_stdout()?, options, settings)?,
        false => Writer::create(archive, options, settings)?,
    })
}

pub fn sum_up(console: &Console, archive: &Path, report: &Report) -> Outcome {
    let (size, packed) = (units::size(report.bytes), units::size(report.archive_bytes));
    let (entries, ratio) =
        (units::entries(report.entries), units::ratio_text(report.archive_bytes, report.bytes));
    console
        .sum_up(format_args!("{}: {entries}, {size} in {packed}, ratio {ratio}", escape(archive)));
    if report.recompressible >= (report.bytes / 4).max(MUCH) {
        let size = units::size(report.recompressible);
        console.sum_up(format_args!(
            "{size} of this is JPEG, PNG, PDF, zip or gzip, \
             which --recompress can often shrink by a fifth."
        ));
    }
    Ok(report.severity)
}

/// Whoever forgets the archive's name has named an input in its place, and must not be told to force that.
fn check_name(archive: &Path, force: bool) -> Result<(), Failure> {
    let is_stranger = || {
        let opened = Archive::open(archive, &Settings::default());
        opened.is_err_and(|error| error.kind() == ErrorKind::NotAnArchive)
    };
    let what = match archive.metadata() {
        _ if is_dash(archive) => return Ok(()),
        Ok(found) if found.is_dir() => "this is a folder",
        Ok(found) if found.is_file() && !force && is_stranger() => {
            "exists already, and is no kraftpack archive; only --force replaces it"
        }
        _ => return Ok(()),
    };
    let advice = "The archive's name comes first: kpk create ARCHIVE PATH...";
    Err(Failure::usage(format!("{}: {what}. {advice}", escape(archive))))
}

pub fn run(args: Create, global: &Global) -> Outcome {
    if global.password_file.is_some() && !args.packing.encrypt {
        return Err(Failure::usage("a password file was given, but not --encrypt"));
    }
    check_name(&args.archive, args.packing.force)?;
    let console = Console::new(global);
    let mut writer = new_writer(
        &args.archive,
        &args.packing,
        global.password_file.as_deref(),
        &global.settings(&console),
    )?;
    let report =
        console.after(args.inputs.add_to(&mut writer).and_then(|()| Ok(writer.finish()?)))?;
    let outcome = sum_up(&console, &args.archive, &report);
    if !matches!(convert::format_of(&args.archive), Ok(None)) {
        console.sum_up(
            "Whatever its name, this is a kraftpack archive; kpk convert makes tar and zip.",
        );
    }
    outcome
}
