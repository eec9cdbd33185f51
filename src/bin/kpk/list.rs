//! `kpk list`

use std::cmp::Reverse;
use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use kraftpack::{EntryKind, ListOptions, Listed, escape};
use serde_json::json;

use crate::global::Global;
use crate::outcome::{Failure, Outcome, say};
use crate::source::{Access, Input, Source};
use crate::table::{self, Table};
use crate::{history, json};

const BUFFER: usize = 64 << 10;

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk list photos.kpk
  kpk list project.kpk '*.rs' --sort size
  kpk list backup.kpk --snapshots
  kpk list backup.kpk notes/todo.txt --versions
  kpk list project.kpk --json | jq -r 'select(.ratio > 0.9).path'")]
pub struct List {
    #[command(flatten)]
    source: Source,
    /// Entries, folders or globs to list [default: all]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, conflicts_with_all = ["names", "null"])]
    json: bool,
    /// Print names alone
    #[arg(long)]
    names: bool,
    /// End each name with a zero byte, and escape nothing
    #[arg(long, requires = "names")]
    null: bool,
    /// Sort by this [default: the stored order]
    #[arg(long, value_name = "KEY")]
    sort: Option<Key>,
    /// List the snapshots in place of the entries
    #[arg(long, conflicts_with_all = ["paths", "names", "sort", "snapshot"])]
    snapshots: bool,
    /// List each snapshot in which PATH changed
    #[arg(long, requires = "paths", conflicts_with_all = ["snapshots", "names", "sort", "snapshot"])]
    versions: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Key {
    Name,
    /// Largest first
    Size,
    /// Best first
    Ratio,
}

pub fn run(args: List, global: &Global) -> Outcome {
    let console = global.console();
    let input = args.source.open(Access::Names, global, &console)?;
    if args.snapshots {
        return history::snapshots(input, args.json, global);
    }
    if args.versions {
        return history::versions(input, &args.source.name(), &args.paths, args.json);
    }

    let mut options = ListOptions::default();
    options.paths = args.paths.clone();
    options.crc32 = args.json;

    let out = BufWriter::with_capacity(BUFFER, io::stdout().lock());
    let mut printer = Printer { args: &args, out, table: Table::new() };
    let mut unsorted = Vec::new();
    let mut repeats = Repeats::default();
    let hides_repeats = args.names && matches!(input, Input::Foreign(_));
    let take = |entry: Listed| {
        if hides_repeats && repeats.is_repeat(&entry) {
            return Ok(());
        }
        if args.sort.is_none() {
            return printer.print(&entry);
        }
        unsorted.push(entry);
        Ok(())
    };
    let report = match input {
        Input::Native(archive) => archive.listing_only().list(&options, take),
        Input::Foreign(foreign) => foreign.list(&options, &global.settings(&console), take),
    };
    let report = report.map_err(Failure::of_printing)?;

    if let Some(key) = args.sort {
        for entry in sorted(unsorted, key) {
            printer.print(&entry)?;
        }
    }
    printer.finish()?;
    Ok(report.severity)
}

/// Keeps a list of names alone free of repeats, since scripts go through it name by name.
#[derive(Default)]
struct Repeats {
    hashes: HashSet<u64>,
    hasher: RandomState,
}

impl Repeats {
    fn is_repeat(&mut self, entry: &Listed) -> bool {
        let is_repeat = !self.hashes.insert(self.hasher.hash_one(entry.path().as_os_str()));
        if is_repeat && entry.kind() != EntryKind::Directory {
            say(format_args!("{}: it is in the archive more than once", escape(entry.path())));
        }
        is_repeat
    }
}

fn sorted(mut entries: Vec<Listed>, key: Key) -> Vec<Listed> {
    let ratio = |entry: &Listed| table::ratio(entry).unwrap_or(f64::INFINITY);
    match key {
        Key::Name => entries.sort_by(|a, b| a.path().as_os_str().cmp(b.path().as_os_str())),
        Key::Size => entries.sort_by_key(|entry| Reverse(entry.size())),
        Key::Ratio => entries.sort_by(|a, b| ratio(a).total_cmp(&ratio(b))),
    }
    entries
}

struct Printer<'a, W> {
    args: &'a List,
    out: W,
    table: Table,
}

impl<W: Write> Printer<'_, W> {
    fn print(&mut self, entry: &Listed) -> io::Result<()> {
        let out = &mut self.out;
        if self.args.json {
            print_json(out, entry)
        } else if self.args.null {
            out.write_all(entry.path().as_os_str().as_encoded_bytes())?;
            out.write_all(b"\0")
        } else if self.args.names {
            writeln!(out, "{}", escape(entry.path()))
        } else {
            self.table.print_row(out, entry)
        }
    }

    fn finish(mut self) -> io::Result<()> {
        if !self.args.json && !self.args.names {
            self.table.print_total(&mut self.out)?;
        }
        self.out.flush()
    }
}

fn print_json(out: &mut impl Write, entry: &Listed) -> io::Result<()> {
    let metadata = entry.metadata();
    let fields = json!({
        "type": json::type_name(entry.kind()),
        "size": entry.size(),
        "packed": entry.packed(),
        "ratio": table::ratio(entry),
        "codec": entry.method().map(|method| method.codec_name()),
        "filter": entry.method().and_then(|method| method.filter_name()),
        "recompressed": entry.recompression(),
        "crc32": entry.crc32().map(|crc| format!("{crc:08x}")),
        "mode": metadata.mode,
        "mtime": metadata.mtime.seconds,
        "mtime_nsec": metadata.mtime.nanos,
        "target": null,
    });

    let mut object = json::merged(json::named("path", entry.path()), fields);
    if let Some(target) = entry.target() {
        object.extend(json::named("target", target));
    }
    json::print(out, object)
}
