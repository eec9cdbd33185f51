//! `kpk repair`

use std::path::PathBuf;

use clap::Args;
use kraftpack::{ErrorKind, Severity, escape};

use crate::args::{Global, is_dash};
use crate::console::Console;
use crate::outcome::{Failure, Outcome, say};
use crate::units;

#[derive(Args)]
#[command(after_help = "\
It needs an archive that was made with --recovery, and no password.

Examples:
  kpk repair backup.kpk
  kpk repair /mnt/old-disk/backup.kpk -o backup.kpk")]
pub struct Repair {
    /// The archive to mend
    archive: PathBuf,
    /// Write the mended archive here [default: in its place, once it is whole]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub fn run(args: Repair, global: &Global) -> Outcome {
    if is_dash(&args.archive) || args.output.as_deref().is_some_and(is_dash) {
        return Err(Failure::usage("repair works on files, not on pipes"));
    }
    let console = Console::new(global);
    match console.after(kraftpack::repair(
        &args.archive,
        args.output.as_deref(),
        &global.settings(&console),
    )) {
        Ok(report) if report.bytes == 0 => console
            .sum_up(format_args!("{}: intact; there was nothing to mend", escape(&args.archive))),
        Ok(report) => console.sum_up(format_args!(
            "{}: mended {}",
            escape(args.output.as_ref().unwrap_or(&args.archive)),
            units::size(report.bytes)
        )),
        Err(error) if error.kind() == ErrorKind::Exists => {
            return Err(Failure::usage(error.to_string()));
        }
        Err(error) if error.kind() == ErrorKind::Damaged => {
            say(format_args!("{error}; kpk extract --salvage gets out what is left"));
            return Ok(Severity::Damage);
        }
        Err(error) => return Err(error.into()),
    }
    Ok(Severity::Info)
}
