//! `kpk extract`

use std::path::PathBuf;

use clap::Args;
use kraftpack::{ErrorKind, Existing, ExtractOptions, Severity, escape};

use crate::args::Global;
use crate::console::Console;
use crate::outcome::{Failure, Outcome};
use crate::source::{Access, Source};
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

pub fn run(args: Extract, global: &Global) -> Outcome {
    let mut options = ExtractOptions::default();
    (options.destination, options.paths) = (args.directory.unwrap_or_default(), args.paths);
    (options.exclude, options.strip_components) = (args.exclude, args.strip_components);
    (options.no_same_owner, options.max_size) = (args.no_same_owner, args.max_size);
    options.existing = match (args.overwrite, args.skip_existing) {
        (true, _) => Existing::Overwrite,
        (_, true) => Existing::Skip,
        _ => Existing::Report,
    };
    let console = Console::new(global);
    let access = if args.salvage { Access::Salvage } else { Access::Full };
    let may_mean_folder = options.paths.len() == 1 && options.destination.as_os_str().is_empty();
    let report = match console.after(args.source.open(access, global, &console)?.extract(&options))
    {
        Err(error) if error.kind() == ErrorKind::NotFound && may_mean_folder => {
            return Err(Failure::usage(format!("{error}; to extract into a folder, use -C")));
        }
        report => report?,
    };
    let (entries, size) = (units::entries(report.entries), units::size(report.bytes));
    console.sum_up(format_args!("{}: extracted {entries}, {size}", escape(&args.source.archive)));
    if options.existing == Existing::Report
        && report.notices.iter().any(|n| n.message.starts_with("exists"))
    {
        console.sum_up(
            "Use --overwrite to replace files that exist, or --skip-existing to keep them.",
        );
    }
    if report.severity == Severity::Damage && !args.salvage {
        console.sum_up("The archive is damaged. Try kpk repair, or kpk extract --salvage.");
    }
    Ok(report.severity)
}
