//! `kpk create`

use std::path::{Path, PathBuf};

use clap::Args;
use kraftpack::{Archive, ErrorKind, Settings, escape};

use crate::global::{Global, is_dash};
use crate::inputs::Inputs;
use crate::outcome::{Failure, Outcome, say};
use crate::output::{self, OutputFormat};
use crate::packing::Packing;
use crate::password;
use crate::stdin::StdinUses;

#[derive(Args)]
#[command(after_help = "\
ARCHIVE's name picks the format: .zip, .tar, .tar.gz, .tar.zst, .tar.xz; any other is kraftpack.

Examples:
  kpk create photos.kpk ~/Pictures
  kpk create --fast --gitignore -C ~/code project.kpk project
  kpk create for-windows.zip report
  pg_dump shop | kpk create shop.kpk --stdin-name shop.sql")]
pub struct Create {
    /// The archive to write, a URL in an object store, or - for standard output
    #[arg(value_parser = output::parse_name())]
    archive: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    /// Write this format, whatever the archive's name
    #[arg(long)]
    format: Option<OutputFormat>,
    #[command(flatten)]
    packing: Packing,
}

pub fn run(args: Create, global: &Global) -> Outcome {
    let password_file = global.password_file.as_deref();
    if password_file.is_some() && !args.packing.encrypt {
        return Err(Failure::usage("a password file was given, but not --encrypt"));
    }
    let mut stdin = StdinUses::default();
    stdin.claim_for_file(password_file, "the password file")?;
    args.inputs.claim_stdin(&mut stdin)?;

    let format = args.format.unwrap_or_else(|| format_by_name(&args.archive, &args.packing));
    check_name(&args.archive, format, args.packing.force)?;
    let mut options = format.options(&args.packing)?;
    if args.packing.encrypt {
        options.password = Some(password::new(password_file, &args.archive)?);
    }

    let console = global.console();
    let mut writer = output::new_writer(&args.archive, &options, &global.settings(&console))?;
    let added = args.inputs.add_to(&mut writer);
    let report = console.after(added.and_then(|()| Ok(writer.finish()?)))?;

    output::sum_up(&console, &args.archive, &report);
    if !args.packing.encrypt {
        output::mention_idle_password(&console, &args.archive);
    }
    Ok(report.severity)
}

/// Where the name cannot be obeyed, the archive is a kraftpack one, which kpk knows under any name.
fn format_by_name(archive: &Path, packing: &Packing) -> OutputFormat {
    let why = match OutputFormat::of_name(archive) {
        Some(OutputFormat::Kpk) => return OutputFormat::Kpk,
        Some(_) if OutputFormat::is_lone_file_name(archive) => "kpk compresses no lone files",
        Some(_) if packing.needs_kraftpack() => "only that can be encrypted or have parity",
        Some(format) => return format,
        None => "kpk does not write that format",
    };
    say(format_args!("{}: whatever its name, this is a kraftpack archive; {why}", escape(archive)));
    OutputFormat::Kpk
}

/// Whoever forgets the archive's name has named an input in its place, and must not be told to force that.
fn check_name(archive: &Path, format: OutputFormat, force: bool) -> Result<(), Failure> {
    let is_other_file = || {
        let opened = Archive::open(archive, &Settings::default());
        format == OutputFormat::Kpk
            && opened.is_err_and(|error| error.kind() == ErrorKind::NotAnArchive)
    };
    let what = match archive.metadata() {
        _ if is_dash(archive) => return Ok(()),
        Ok(found) if found.is_dir() => "this is a folder",
        Ok(found) if found.is_file() && !force && is_other_file() => {
            "exists already, and is no kraftpack archive; only --force replaces it"
        }
        _ => return Ok(()),
    };
    let advice = "The archive's name comes first: kpk create ARCHIVE PATH...";
    Err(Failure::usage(format!("{}: {what}. {advice}", escape(archive))))
}
