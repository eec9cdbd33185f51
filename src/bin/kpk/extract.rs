//! `kpk extract`

use std::path::PathBuf;

use clap::Args;
use kraftpack::{ErrorKind, Existing, ExtractOptions, Severity, escape};

use crate::global::Global;
use crate::outcome::{Failure, Outcome};
use crate::source::{Access, Input, Source};
use crate::units::{self, parse_size};

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk extract photos.kpk -C restored
  kpk extract project.kpk project/src '*.md' --strip-components 1
  ssh host cat backup.kpk | kpk extract - --skip-existing")]
pub struct Extract {
    #[command(flatten)]
    source: Source,
    /// Entries, folders or globs to extract [default: all]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Extract into this folder, which is made if need be
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long, conflicts_with = "skip_existing")]
    overwrite: bool,
    /// Keep files that exist, without a word
    #[arg(long)]
    skip_existing: bool,
    /// Drop this many leading folders from each name
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
    /// Leave out what matches: `build` at any depth, `./build` only at the top
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Do not restore owners, even as root
    #[arg(long)]
    no_same_owner: bool,
    /// Refuse an archive that holds more data than this
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_size: Option<u64>,
    /// Search a damaged archive for all that is left; partial files become NAME.damaged
    #[arg(long)]
    salvage: bool,
}

impl Extract {
    fn options(&self) -> ExtractOptions {
        let mut options = ExtractOptions::default();
        options.destination = self.directory.clone().unwrap_or_default();
        options.paths = self.paths.clone();
        options.exclude = self.exclude.clone();
        options.strip_components = self.strip_components;
        options.no_same_owner = self.no_same_owner;
        options.max_size = self.max_size;
        options.keep_damaged = self.salvage;
        if self.overwrite {
            options.existing = Existing::Overwrite;
        } else if self.skip_existing {
            options.existing = Existing::Skip;
        }
        options
    }
}

pub fn run(args: Extract, global: &Global) -> Outcome {
    let options = args.options();
    let console = global.console();
    let access = if args.salvage {
        Access::Salvage
    } else if args.paths.is_empty() {
        Access::Full
    } else {
        Access::Picked
    };
    let input = args.source.open(access, global, &console)?;

    let is_native = matches!(input, Input::Native(_));
    let outcome = console.after(match input {
        Input::Native(archive) => archive.extract(&options),
        Input::Foreign(foreign) => foreign.extract(&options, &global.settings(&console)),
    });
    let may_mean_folder = args.paths.len() == 1 && args.directory.is_none();
    let report = match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound && may_mean_folder => {
            return Err(Failure::usage(format!("{error}; to extract into a folder, use -C")));
        }
        report => report?,
    };

    let entries = units::entries(report.entries);
    let size = units::size(report.bytes);
    console.sum_up(format_args!("{}: extracted {entries}, {size}", escape(&args.source.name())));

    if report.notices.iter().any(|notice| notice.message.starts_with("exists")) {
        console.sum_up(
            "Use --overwrite to replace files that exist, or --skip-existing to keep them.",
        );
    }
    if report.severity == Severity::Damage && !args.salvage {
        console.sum_up(if is_native {
            "The archive is damaged. Try kpk repair, or kpk extract --salvage."
        } else {
            "The archive is damaged. kpk extract --salvage also keeps the parts of damaged files."
        });
    }
    Ok(report.severity)
}
