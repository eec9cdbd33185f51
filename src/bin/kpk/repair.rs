//! `kpk repair`

use std::path::PathBuf;

use clap::Args;
use kraftpack::{ErrorKind, Severity, escape};

use crate::global::{Global, is_dash};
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
    if global.password_file.is_some() {
        say("repair needs no password, so --password-file has no effect");
    }

    let console = global.console();
    let settings = global.settings(&console);
    let output = args.output.as_deref();
    let report = match console.after(kraftpack::repair(&args.archive, output, &settings)) {
        // Unlike other commands, this one has no --force to advise.
        Err(error) if error.kind() == ErrorKind::Exists => {
            return Err(Failure::usage(error.to_string()));
        }
        Err(error) if error.kind() == ErrorKind::Damaged => {
            say(error);
            console.sum_up(
                "kpk extract --salvage gets out what is left. If only later snapshots are damaged, \
                 kpk add --force moves them to a file of its own and goes on.",
            );
            return Ok(Severity::Damage);
        }
        report => report?,
    };

    let archive = kraftpack::display_name(&args.archive);
    if report.bytes == 0 {
        console.sum_up(format_args!("{}: intact; there was nothing to mend", escape(&archive)));
    } else {
        let name = escape(output.unwrap_or(&archive));
        console.sum_up(format_args!("{name}: mended {}", units::size(report.bytes)));
    }
    Ok(report.severity)
}
