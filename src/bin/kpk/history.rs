//! `kpk list --snapshots`

use std::io::{self, Write};
use std::path::Path;

use kraftpack::{Info, Snapshot, escape};
use serde_json::json;

use crate::dates::snapshot_time;
use crate::global::Global;
use crate::json;
use crate::outcome::{Outcome, of_tail, worst_so_far};
use crate::source::Input;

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
