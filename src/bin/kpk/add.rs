//! `kpk add`

use std::path::PathBuf;

use clap::Args;
use kraftpack::{Archive, Writer, escape};

use crate::args::{Global, is_dash};
use crate::console::Console;
use crate::create::{Inputs, Packing};
use crate::outcome::{Failure, Outcome};
use crate::{password, units};

#[derive(Args)]
#[command(after_help = "\
The new snapshot is the newest one, with each PATH replaced by its state on disk, deletions included.

Examples:
  kpk add backup.kpk ~/project
  kpk list backup.kpk --snapshots
  kpk extract backup.kpk --snapshot 1 -C yesterday")]
pub struct Add {
    /// The archive to add to
    archive: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    packing: Packing,
}

pub fn run(args: Add, global: &Global) -> Outcome {
    if is_dash(&args.archive) {
        return Err(Failure::usage("a snapshot can be added only to a file"));
    }
    let (console, mut options) = (Console::new(global), args.packing.options()?);
    let settings = global.settings(&console);
    if Archive::open(&args.archive, &settings)?.is_encrypted() || args.packing.encrypt {
        options.password =
            Some(password::existing(global.password_file.as_deref(), &args.archive)?);
    }
    let mut writer = Writer::append(&args.archive, &options, &settings)?;
    let report =
        console.after(args.inputs.add_to(&mut writer).and_then(|()| Ok(writer.finish()?)))?;
    console.sum_up(format_args!(
        "{}: added a snapshot in {}",
        escape(&args.archive),
        units::size(report.archive_bytes)
    ));
    Ok(report.severity)
}
