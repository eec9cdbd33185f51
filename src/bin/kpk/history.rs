//! `kpk list --snapshots` and `--versions`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use kraftpack::{ChangeKind, Info, Snapshot, Version, escape};
use serde_json::json;

use crate::dates::snapshot_time;
use crate::global::Global;
use crate::outcome::{Failure, Outcome, of_tail, worst_so_far};
use crate::source::Input;
use crate::{diff, json};

/// A line of `--snapshots`.
#[derive(Default)]
struct Row {
    number: u64,
    files: u64,
    entries: u64,
    size: u64,
    added: u64,
    time: Option<i64>,
    label: Option<String>,
}

pub fn snapshots(input: Input, as_json: bool, global: &Global) -> Outcome {
    let mut rows = Vec::new();
    match input {
        Input::Native(archive) => {
            let archive = archive.listing_only();
            for snapshot in archive.snapshots()? {
                let Snapshot { number, files, entries, size, added, time, label, .. } = snapshot;
                rows.push(Row { number, files, entries, size, added, time, label });
            }
            of_tail(&archive)?;
        }
        Input::Foreign(foreign) => {
            let (info, _report) = foreign.info(&global.settings(&global.console()))?;
            let Info { files, entries, size, archive_bytes: added, .. } = info;
            rows.push(Row { number: 1, files, entries, size, added, ..Row::default() });
        }
    }

    let out = &mut io::stdout().lock();
    if as_json {
        print_json(out, &rows)?;
    } else {
        print_table(out, &rows)?;
    }
    Ok(worst_so_far())
}

fn print_json(out: &mut impl Write, rows: &[Row]) -> io::Result<()> {
    for Row { number, files, entries, size, added, time, label } in rows {
        let fields = json!({
            "snapshot": number,
            "files": files,
            "entries": entries,
            "size": size,
            "added": added,
            "time": time,
            "label": label,
        });
        json::print(out, fields)?;
    }
    Ok(())
}

fn print_table(out: &mut impl Write, rows: &[Row]) -> io::Result<()> {
    writeln!(
        out,
        "{:>8} {:>10} {:>10} {:>14} {:>14}  {:19}  Label",
        "Snapshot", "Files", "Entries", "Size", "Added", "Made"
    )?;
    for Row { number, files, entries, size, added, time, label } in rows {
        let time = snapshot_time(*time);
        let label = escape(Path::new(label.as_deref().unwrap_or("")));
        let line =
            format!("{number:8} {files:10} {entries:10} {size:14} {added:14}  {time:19}  {label}");
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

pub fn versions(input: Input, name: &Path, paths: &[PathBuf], as_json: bool) -> Outcome {
    let archive = match input {
        Input::Native(archive) => archive,
        Input::Foreign(foreign) => {
            let format = foreign.format_name();
            return Err(Failure::usage(format!(
                "{}: {format} files have no snapshots",
                escape(name)
            )));
        }
    };

    let mut out = io::BufWriter::new(io::stdout().lock());
    let mut has_heading = false;
    let report = archive.versions(paths, |version| {
        if as_json {
            return print_version_json(&mut out, &version);
        }
        if !std::mem::replace(&mut has_heading, true) {
            writeln!(out, "{:>8}  {:19}  {:8} {:>14}  Name", "Snapshot", "Made", "Change", "Size")?;
        }
        print_version(&mut out, &version)
    });
    let report = report.map_err(Failure::of_printing)?;
    out.flush()?;
    Ok(report.severity)
}

/// `None` once the entry is gone.
fn size_of(version: &Version) -> Option<u64> {
    (version.change.kind() != ChangeKind::Deleted).then_some(version.size)
}

fn print_version_json(out: &mut impl Write, version: &Version) -> io::Result<()> {
    let fields = json!({
        "snapshot": version.snapshot,
        "time": version.time,
        "label": version.label,
        "size": size_of(version),
    });
    json::print(out, json::merged(diff::json_of(&version.change), fields))
}

fn print_version(out: &mut impl Write, version: &Version) -> io::Result<()> {
    let Version { snapshot, change, .. } = version;
    let time = snapshot_time(version.time);
    let size = size_of(version).map_or("-".to_owned(), |size| size.to_string());
    let name = diff::shown_name(change);
    writeln!(out, "{snapshot:8}  {time:19}  {:8} {size:>14}  {name}", change.kind())
}
