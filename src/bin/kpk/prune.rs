//! `kpk prune`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::tz::TimeZone;
use kraftpack::{Error, ErrorKind, PruneOptions, Pruned, PrunedSnapshot, SnapshotName, escape};

use crate::dates::{parse_snapshot, snapshot_time};
use crate::global::{Global, is_dash};
use crate::outcome::{Failure, Outcome, say};
use crate::{password, units};

#[derive(Args)]
#[command(after_help = "\
A rule of dates keeps the last snapshot of each day, week, month or year that has one, in local time, \
and every snapshot that has no date. What one rule keeps does not count for the next.

Examples:
  kpk prune backup.kpk --keep-daily 7 --keep-weekly 4 --keep-monthly 12 --dry-run
  kpk prune backup.kpk --drop 3 --drop -1
  kpk prune backup.kpk --remove id_rsa --remove '*.pem'")]
pub struct Prune {
    /// The archive to prune
    archive: PathBuf,
    /// Keep the N snapshots that were added last
    #[arg(long, value_name = "N")]
    keep_last: Option<u64>,
    /// Keep a snapshot for each of N days
    #[arg(long, value_name = "N")]
    keep_daily: Option<u64>,
    /// Keep a snapshot for each of N weeks
    #[arg(long, value_name = "N")]
    keep_weekly: Option<u64>,
    /// Keep a snapshot for each of N months
    #[arg(long, value_name = "N")]
    keep_monthly: Option<u64>,
    /// Keep a snapshot for each of N years
    #[arg(long, value_name = "N")]
    keep_yearly: Option<u64>,
    /// Drop this snapshot: a number, -1 for the newest, its label or its date
    #[arg(long, value_name = "SNAPSHOT", value_parser = parse_snapshot, allow_negative_numbers = true)]
    drop: Vec<SnapshotName>,
    /// Erase what matches from every snapshot; it matches as --exclude does
    #[arg(long, value_name = "GLOB")]
    remove: Vec<String>,
    /// Show what would be kept, dropped and removed, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Prune even if the newest snapshot has lost most of its files, or no entry would be left
    #[arg(short, long)]
    force: bool,
}

impl Prune {
    /// All but the password.
    fn options(&self) -> Result<PruneOptions, Failure> {
        let counts = [
            self.keep_last,
            self.keep_daily,
            self.keep_weekly,
            self.keep_monthly,
            self.keep_yearly,
        ];
        let has_count = counts.iter().any(Option::is_some);
        if has_count && counts.iter().flatten().all(|&count| count == 0) {
            return Err(Failure::usage("these rules would keep no snapshot"));
        }
        if !has_count && self.drop.is_empty() && self.remove.is_empty() {
            return Err(Failure::usage(
                "prune needs a rule: --keep-last, --keep-daily, --keep-weekly, --keep-monthly, \
                 --keep-yearly, --drop or --remove",
            ));
        }

        let mut options = PruneOptions::default();
        options.keep_last = self.keep_last.unwrap_or(0);
        options.keep_daily = self.keep_daily.unwrap_or(0);
        options.keep_weekly = self.keep_weekly.unwrap_or(0);
        options.keep_monthly = self.keep_monthly.unwrap_or(0);
        options.keep_yearly = self.keep_yearly.unwrap_or(0);
        options.drop = self.drop.clone();
        options.remove = self.remove.clone();
        options.dry_run = self.dry_run;
        options.force = self.force;
        Ok(options)
    }
}

pub fn run(args: Prune, global: &Global) -> Outcome {
    let path = &args.archive;
    if is_dash(path) {
        return Err(Failure::usage("prune works on files, not on pipes"));
    }
    let mut options = args.options()?;
    let console = global.console();
    let settings = global.settings(&console);
    let password_file = global.password_file.as_deref();

    if std::env::var_os("TZ").is_some() && TimeZone::try_system().is_err() {
        say("TZ names no time zone that is known here, so dates are in UTC");
    }

    // The lock is not held while a password is typed.
    let mut outcome = kraftpack::prune(path, &options, &settings);
    if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::PasswordNeeded) {
        options.password = Some(password::existing(password_file, path)?);
        outcome = kraftpack::prune(path, &options, &settings);
    }
    let pruned = console.after(outcome)?;

    let name = escape(path);
    if options.password.is_none() && password_file.is_some() {
        say(format_args!("{name}: it is not encrypted, so --password-file has no effect"));
    }
    if args.dry_run {
        print_fates(&pruned)?;
    } else if !global.quiet {
        // The archive has been replaced by now, and the status must say so.
        if let Err(error) = print_fates(&pruned)
            && error.kind() != io::ErrorKind::BrokenPipe
        {
            say(format_args!("standard output: {}", Error::from(error)));
        }
    }
    console.sum_up(format_args!("{name}: {}", summary(&pruned, &options)));
    Ok(pruned.report.severity)
}

fn print_fates(pruned: &Pruned) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    for PrunedSnapshot { number, time, label, kept_as, .. } in &pruned.snapshots {
        let fate = if kept_as.is_some() { "keep" } else { "drop" };
        let time = snapshot_time(*time);
        let why = kept_as.unwrap_or("");
        let label = escape(Path::new(label.as_deref().unwrap_or("")));
        let line = format!("{fate} {number:6}  {time:19}  {why:11}  {label}");
        writeln!(out, "{}", line.trim_end())?;
    }
    for name in &pruned.removed {
        writeln!(out, "remove {}", escape(name))?;
    }
    Ok(())
}

fn summary(pruned: &Pruned, options: &PruneOptions) -> String {
    let dropped = pruned.snapshots.iter().filter(|snapshot| snapshot.kept_as.is_none()).count();
    let all = units::count(pruned.snapshots.len() as u64, "snapshot", "snapshots");
    let names = units::count(pruned.removed.len() as u64, "name", "names");

    if options.dry_run {
        return format!("would drop {dropped} of {all}, and remove {names}; nothing was changed");
    }
    if dropped == 0 && options.remove.is_empty() {
        return "the rules keep every snapshot; nothing was changed".to_owned();
    }
    let before = units::size(pruned.report.bytes);
    let after = units::size(pruned.report.archive_bytes);
    format!("dropped {dropped} of {all}, and removed {names}; from {before} to {after}")
}
