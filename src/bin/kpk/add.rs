//! `kpk add`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use kraftpack::{
    Archive, BackupOptions, ChangeCounts, ErrorKind, Foreign, Password, Report, Settings,
    SnapshotName, Writer, escape,
};
use serde_json::json;

use crate::global::{Global, is_dash};
use crate::inputs::Inputs;
use crate::outcome::{Failure, Outcome, say};
use crate::output::OutputFormat;
use crate::packing::Packing;
use crate::stdin::StdinUses;
use crate::{dates, json, output, password, units};

#[derive(Args)]
#[command(mut_arg("verify", |arg| arg.help(
    "Read every file, check the whole archive, and store afresh what is damaged in it"
)))]
#[command(mut_arg("force", |arg| arg.help(
    "Go on after a damaged end that repair cannot mend; what is cut off is kept in a file"
)))]
#[command(after_help = "\
The new snapshot is the newest one, with each PATH replaced by its state on disk, deletions
included. What cannot be read stays as it was. If there is no archive yet it is made, and if that
is interrupted, the same command goes on from what has been compressed.

Examples:
  kpk add backup.kpk ~/project --encrypt --recovery 5
  kpk add backup.kpk ~/project --label before-upgrade
  kpk list backup.kpk --snapshots
  kpk extract backup.kpk --snapshot 1 -C yesterday")]
pub struct Add {
    /// The archive to add to, or to make
    #[arg(value_parser = output::parse_name())]
    archive: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    /// A name for the snapshot
    #[arg(long, value_name = "TEXT", value_parser = parse_label, conflicts_with = "reproducible")]
    label: Option<String>,
    /// The snapshot's date, such as '2026-03-01 14:30' [default: now]
    #[arg(long, value_name = "DATE", value_parser = dates::parse_time, conflicts_with = "reproducible")]
    time: Option<i64>,
    /// Read every file, also those whose size and times are as before
    #[arg(long)]
    reread: bool,
    /// Only count the changes, and write nothing
    #[arg(long, conflicts_with = "verify")]
    dry_run: bool,
    /// Print the counts as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    packing: Packing,
}

pub fn run(args: Add, global: &Global) -> Outcome {
    if is_dash(&args.archive) {
        return Err(Failure::usage("a snapshot can be added only to a file"));
    }
    let password_file = global.password_file.as_deref();
    let mut stdin = StdinUses::default();
    stdin.claim_for_file(password_file, "the password file")?;
    args.inputs.claim_stdin(&mut stdin)?;

    let console = global.console();
    let settings = global.settings(&console);
    let mut options = args.packing.options()?;
    let is_new = is_free(&args.archive);
    if is_new {
        check_name(&args.archive)?;
        options.password = new_password(&args, password_file)?;
    } else {
        options.password = existing_password(&args, password_file, &settings)?;
    }

    let mut backup = BackupOptions::default();
    backup.time = if options.reproducible.is_some() { None } else { args.time.or_else(now) };
    backup.label = args.label;
    backup.reread = args.reread;
    backup.dry_run = args.dry_run;

    let mut writer = Writer::back_up(&args.archive, &options, &backup, &settings)?;
    let added = args.inputs.add_to(&mut writer);
    let report = console.after(added.and_then(|()| Ok(writer.finish()?)))?;

    if args.json {
        print_json(&args.archive, is_new, &backup, &report)?;
    } else {
        console.sum_up(summary(&args.archive, is_new, &backup, &report));
    }
    warn_of_losses(&args.archive, report.changes);
    if options.password.is_none() && !is_new {
        output::mention_idle_password(&console, &args.archive);
    }
    Ok(report.severity)
}

/// Whether nothing has this name: no file or link, no volume and no object.
fn is_free(archive: &Path) -> bool {
    let is_not_found = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
    let open = || Archive::open(archive, &Settings::default());
    archive.symlink_metadata().is_err_and(|error| is_not_found(&error))
        && open().is_err_and(|error| error.io_error().is_some_and(is_not_found))
}

fn parse_label(text: &str) -> kraftpack::Result<String> {
    SnapshotName::check_label(text)?;
    Ok(text.to_owned())
}

fn now() -> Option<i64> {
    Some(SystemTime::UNIX_EPOCH.elapsed().ok()?.as_secs() as i64)
}

/// The name of a new archive must not promise another format.
fn check_name(archive: &Path) -> Result<(), Failure> {
    if OutputFormat::of_name(archive) == Some(OutputFormat::Kpk) {
        return Ok(());
    }
    Err(Failure::usage(format!(
        "{}: No such file, and only a kraftpack archive has snapshots; \
         kpk create --format kpk makes one under any name",
        escape(archive)
    )))
}

fn new_password(args: &Add, file: Option<&Path>) -> Result<Option<Password>, Failure> {
    if args.packing.encrypt {
        return Ok(Some(password::new(file, &args.archive)?));
    }
    if file.is_some() {
        let name = escape(&args.archive);
        let message =
            format!("{name}: it is new, and a password file was given, but not --encrypt");
        return Err(Failure::usage(message));
    }
    // A nightly job makes a new archive on the night that its disk is not mounted.
    if password::is_in_environment() {
        let name = escape(&args.archive);
        say(format_args!("{name}: it is new, and not encrypted, although KPK_PASSWORD is set"));
    }
    Ok(None)
}

fn existing_password(
    args: &Add,
    file: Option<&Path>,
    settings: &Settings,
) -> Result<Option<Password>, Failure> {
    if is_encrypted(&args.archive, settings)? || args.packing.encrypt {
        return Ok(Some(password::existing(file, &args.archive)?));
    }
    if file.is_some() {
        let name = escape(&args.archive);
        say(format_args!("{name}: it is not encrypted, so --password-file has no effect"));
    }
    Ok(None)
}

/// An empty mount point looks like a folder from which all has been deleted.
fn warn_of_losses(archive: &Path, changes: ChangeCounts) {
    /// Fewer files are deleted every day.
    const MIN_DELETED: u64 = 10;

    let ChangeCounts { new, changed, deleted, unchanged, .. } = changes;
    let left = new + changed + unchanged;
    if deleted >= MIN_DELETED && deleted > left {
        let name = escape(archive);
        say(format_args!(
            "{name}: {deleted} files are gone, and only {left} are left; is a disk not mounted?"
        ));
    }
}

fn summary(archive: &Path, is_new: bool, backup: &BackupOptions, report: &Report) -> String {
    let size = units::size(report.archive_bytes);
    let outcome = match (is_new, backup.dry_run) {
        (true, true) => "would be made".to_owned(),
        (true, false) => format!("made with a first snapshot in {size}"),
        (false, true) => "would get a snapshot".to_owned(),
        (false, false) => format!("added a snapshot in {size}"),
    };
    let ChangeCounts { new, changed, deleted, unchanged, .. } = report.changes;
    let counts = format!("{new} new, {changed} changed, {deleted} deleted, {unchanged} unchanged");
    format!("{}: {outcome}; files: {counts}", escape(archive))
}

fn print_json(
    archive: &Path,
    is_new: bool,
    backup: &BackupOptions,
    report: &Report,
) -> io::Result<()> {
    let fields = json!({
        "created": is_new,
        "dry_run": backup.dry_run,
        "time": backup.time,
        "label": backup.label,
        "new": report.changes.new,
        "changed": report.changes.changed,
        "deleted": report.changes.deleted,
        "unchanged": report.changes.unchanged,
        "added": report.archive_bytes,
    });
    let mut out = io::stdout().lock();
    json::print(&mut out, json::merged(json::named("archive", archive), fields))?;
    out.flush()
}

fn is_encrypted(path: &Path, settings: &Settings) -> Result<bool, Failure> {
    let error = match Archive::open(path, settings) {
        Ok(archive) => return Ok(archive.is_encrypted()),
        Err(error) => error,
    };
    if error.kind() == ErrorKind::NotAnArchive
        && let Ok(foreign) = Foreign::open(path)
    {
        return Err(Failure::usage(format!(
            "{}: this is a {} file, and only a kraftpack archive has snapshots; \
             kpk create --format kpk makes one under any name",
            escape(path),
            foreign.format_name()
        )));
    }
    Err(error.into())
}
