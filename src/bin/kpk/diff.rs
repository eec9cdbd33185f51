//! `kpk diff`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;
use kraftpack::{Change, EntryKind, Severity, SnapshotName, escape};
use serde_json::json;

use crate::dates::parse_snapshot;
use crate::global::Global;
use crate::json;
use crate::outcome::{Failure, Outcome, remember};
use crate::source::{Access, Input, Source};

#[derive(Args)]
#[command(after_help = "\
A snapshot is a number, -1 for the newest, -2 for the one before, a label, or a date for the last one
made by then. The exit status is 1 if anything differs.

Examples:
  kpk diff backup.kpk                     # the last two snapshots
  kpk diff backup.kpk 2026-03-01          # from that day to the newest
  kpk diff backup.kpk 3 7
  kpk diff backup.kpk --against ~         # from the newest to the files on disk")]
pub struct Diff {
    /// A kraftpack archive, or - for standard input
    archive: PathBuf,
    /// The snapshot to start from [default: -2, or with --against -1]
    #[arg(value_parser = parse_snapshot, allow_negative_numbers = true)]
    old: Option<SnapshotName>,
    /// The snapshot to compare it with [default: -1]
    #[arg(value_parser = parse_snapshot, allow_negative_numbers = true)]
    new: Option<SnapshotName>,
    /// Compare it with the files in this folder, which the stored names start from
    #[arg(long, value_name = "DIR", conflicts_with = "new")]
    against: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub fn run(args: Diff, global: &Global) -> Outcome {
    let console = global.console();
    let shown = if args.against.is_some() { &args.old } else { &args.new };
    let source = Source::new(args.archive.clone());
    let mut archive = match source.open(Access::Names, global, &console)? {
        Input::Native(archive) => archive,
        Input::Foreign(foreign) => {
            return Err(Failure::usage(format!(
                "{}: {} files have no snapshots; kpk verify --against compares one with a folder",
                escape(&source.name()),
                foreign.format_name()
            )));
        }
    };
    if let Some(name) = shown {
        archive = archive.at(name.clone());
    }

    let mut out = BufWriter::new(io::stdout().lock());
    let mut differs = false;
    let print = |change: Change| {
        if !std::mem::replace(&mut differs, true) {
            console.after(());
            remember(Severity::Incomplete);
        }
        print_change(&mut out, &change, args.json)
    };
    let report = match &args.against {
        Some(folder) => archive.diff_against(folder, print),
        None => archive.diff(args.old.as_ref().unwrap_or(&SnapshotName::FromNewest(2)), print),
    };
    let report = console.after(report).map_err(Failure::of_printing)?;
    out.flush()?;

    Ok(if differs { report.severity.max(Severity::Incomplete) } else { report.severity })
}

fn print_change(out: &mut impl Write, change: &Change, as_json: bool) -> io::Result<()> {
    if as_json {
        return json::print(out, json_of(change));
    }
    writeln!(out, "{:8}  {}", change.kind(), shown_name(change))
}

pub fn json_of(change: &Change) -> serde_json::Map<String, serde_json::Value> {
    let fields = json!({
        "change": change.kind().to_string(),
        "type": json::type_name(change.entry_kind()),
    });
    json::merged(json::named("path", change.path()), fields)
}

pub fn shown_name(change: &Change) -> String {
    let slash = if change.entry_kind() == EntryKind::Directory { "/" } else { "" };
    format!("{}{slash}", escape(change.path()))
}
