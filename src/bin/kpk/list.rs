//! `kpk list`

use std::cmp::Reverse;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use jiff::tz::TimeZone;
use kraftpack::{Entry, EntryKind, Severity, Snapshot, escape};
use serde_json::json;

use crate::args::Global;
use crate::console::Console;
use crate::outcome::{Failure, Outcome, of_tail, say};
use crate::source::{Access, Source};
use crate::{json, units};

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk list photos.kpk
  kpk list project.kpk '*.rs' --sort size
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
    let archive = args.source.open(Access::Full, global, &Console::new(global))?.listing_only();
    if args.snapshots {
        print_snapshots(&archive.snapshots()?, args.json)?;
        return of_tail(&archive);
    }
    // Where it matters, the tail also comes as an error among the entries.
    archive.unfinished_tail()?;
    let (mut severity, mut failure) = (Severity::Info, None);
    let entries = archive.select(&args.paths)?.filter_map(|entry| match entry {
        Err(error) if error.kind() == kraftpack::ErrorKind::Damaged => {
            say(error);
            severity = Severity::Damage;
            None
        }
        entry => entry.map_err(|error| failure.get_or_insert(error)).ok(),
    });
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match args.sort {
        Some(key) => print(&args, &mut out, sorted(entries.collect(), key).into_iter())?,
        None => print(&args, &mut out, entries)?,
    }
    out.flush()?;
    failure.map_or(Ok(severity), |error| Err(Failure::from(error)))
}

fn print_snapshots(snapshots: &[Snapshot], as_json: bool) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    if !as_json {
        writeln!(
            out,
            "{:>8} {:>10} {:>10} {:>14} {:>14}",
            "Snapshot", "Files", "Entries", "Size", "Added"
        )?;
    }
    for Snapshot { number, files, entries, size, added, .. } in snapshots {
        if as_json {
            let fields = json!({
                "snapshot": number,
                "files": files,
                "entries": entries,
                "size": size,
                "added": added,
            });
            json::print(out, fields)?;
        } else {
            writeln!(out, "{number:8} {files:10} {entries:10} {size:14} {added:14}")?;
        }
    }
    Ok(())
}

fn sorted(mut entries: Vec<Entry>, key: Key) -> Vec<Entry> {
    let ratio = |entry: &Entry| units::ratio(entry.packed(), entry.size()).unwrap_or(f64::INFINITY);
    match key {
        Key::Name => entries.sort_by(|a, b| a.path().as_os_str().cmp(b.path().as_os_str())),
        Key::Size => entries.sort_by_key(|entry| Reverse(entry.size())),
        Key::Ratio => entries.sort_by(|a, b| ratio(a).total_cmp(&ratio(b))),
    }
    entries
}

fn print(
    args: &List,
    out: &mut impl Write,
    mut entries: impl Iterator<Item = Entry>,
) -> io::Result<()> {
    if args.json {
        entries.try_for_each(|entry| print_json(out, &entry))
    } else if args.null {
        entries.try_for_each(|entry| {
            out.write_all(&[entry.path().as_os_str().as_encoded_bytes(), b"\0"].concat())
        })
    } else if args.names {
        entries.try_for_each(|entry| writeln!(out, "{}", escape(entry.path())))
    } else {
        Table::default().print(out, entries)
    }
}

/// A kind's name in JSON, and its letter in a mode.
fn describe(kind: EntryKind) -> (&'static str, u8) {
    match kind {
        EntryKind::File => ("file", b'-'),
        EntryKind::Directory => ("dir", b'd'),
        EntryKind::Symlink => ("symlink", b'l'),
        EntryKind::HardLink => ("hardlink", b'h'),
        EntryKind::Fifo => ("fifo", b'p'),
        EntryKind::CharDevice => ("char", b'c'),
        EntryKind::BlockDevice => ("block", b'b'),
        _ => ("other", b'?'),
    }
}

fn print_json(out: &mut impl Write, entry: &Entry) -> io::Result<()> {
    let metadata = entry.metadata();
    let fields = json!({
        "type": describe(entry.kind()).0,
        "size": entry.size(),
        "packed": entry.packed(),
        "ratio": units::ratio(entry.packed(), entry.size()),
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
    object.extend(entry.target().into_iter().flat_map(|target| json::named("target", target)));
    json::print(out, object)
}

/// Lines are put together by hand: with a million entries, `format!` would take most of the time.
#[derive(Default)]
struct Table {
    line: Vec<u8>,
    /// The last time that was shown, and its text.
    time: Option<(i64, String)>,
}

const NUMBER_WIDTH: usize = 12;
const CODEC_WIDTH: usize = 13;

impl Table {
    fn print(
        &mut self,
        out: &mut impl Write,
        entries: impl Iterator<Item = Entry>,
    ) -> io::Result<()> {
        let zone = TimeZone::system();
        writeln!(
            out,
            "{:10} {:>NUMBER_WIDTH$} {:>NUMBER_WIDTH$} {:>6}  {:CODEC_WIDTH$} {:16}  Name",
            "Mode", "Size", "Packed", "Ratio", "Codec", "Modified"
        )?;
        let (mut count, mut size, mut packed) = (0, 0u64, 0);
        for entry in entries {
            self.row(&entry, &zone);
            out.write_all(&self.line)?;
            count += 1;
            size =
                size.saturating_add(if entry.kind() == EntryKind::File { entry.size() } else { 0 });
            packed += entry.packed();
        }
        let (ratio, count) = (units::ratio_text(packed, size), units::entries(count));
        writeln!(
            out,
            "{:10} {size:NUMBER_WIDTH$} {packed:NUMBER_WIDTH$} {ratio:>6}  {count}",
            "Total"
        )
    }

    fn row(&mut self, entry: &Entry, zone: &TimeZone) {
        let line = &mut self.line;
        line.clear();
        line.extend(mode_text(entry));
        push_number(line, entry.size(), NUMBER_WIDTH);
        push_number(line, entry.packed(), NUMBER_WIDTH);
        match units::ratio(entry.packed(), entry.size())
            .map(|ratio| (ratio * 1000.0).round() as u64)
        {
            Some(thousandths) => {
                push_number(line, thousandths / 1000, 2);
                line.push(b'.');
                line.extend([100, 10, 1].map(|place| b'0' + (thousandths / place % 10) as u8));
            }
            None => line.extend(b"      -"),
        }
        let end = line.len() + 2 + CODEC_WIDTH;
        let _ = match entry.method() {
            Some(method) => match entry.recompression() {
                Some(undone) => write!(line, "  {undone}>{}", method.codec_name()),
                None => write!(line, "  {method}"),
            },
            None => write!(line, "  -"),
        };
        line.resize(line.len().max(end) + 1, b' ');

        let seconds = entry.metadata().mtime.seconds;
        let known = self.time.take().filter(|(known, _)| *known == seconds);
        let time = self.time.insert(known.unwrap_or_else(|| (seconds, time_text(seconds, zone))));
        line.extend(time.1.bytes().chain(*b"  "));
        line.extend(escape(entry.path()).as_bytes());
        if let Some(target) = entry.target() {
            let arrow = if entry.kind() == EntryKind::Symlink { "->" } else { "link to" };
            let _ = write!(line, " {arrow} {}", escape(target));
        }
        line.push(b'\n');
    }
}

/// A space, then `number` at the right of `width` columns.
fn push_number(line: &mut Vec<u8>, mut number: u64, width: usize) {
    let digits = number.checked_ilog10().unwrap_or(0) as usize + 1;
    line.resize(line.len() + 1 + width.max(digits), b' ');
    for digit in line.iter_mut().rev().take(digits) {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
    }
}

fn mode_text(entry: &Entry) -> [u8; 10] {
    let mode = entry.metadata().mode;
    let mut text =
        std::array::from_fn(|at| if mode & 0o1000 >> at != 0 { b"-rwxrwxrwx"[at] } else { b'-' });
    text[0] = describe(entry.kind()).1;
    for (at, bit, letter) in [(3, 0o4000, b's'), (6, 0o2000, b's'), (9, 0o1000, b't')] {
        if mode & bit != 0 {
            text[at] = if text[at] == b'x' { letter } else { letter.to_ascii_uppercase() };
        }
    }
    text
}

fn time_text(seconds: i64, zone: &TimeZone) -> String {
    match jiff::Timestamp::from_second(seconds) {
        Ok(time) => zone.to_datetime(time).strftime("%Y-%m-%d %H:%M").to_string(),
        Err(_) => format!("{seconds:16}"),
    }
}
