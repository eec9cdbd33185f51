//! `kpk info`

use std::io::{self, Write};

use clap::Args;
use kraftpack::{Usage, escape};
use serde_json::{Value, json};

use crate::global::Global;
use crate::outcome::{Outcome, of_tail};
use crate::source::{Access, Input, Source};
use crate::{json, units};

const BAR_WIDTH: f64 = 24.0;

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk info backup.kpk
  kpk info backup.kpk --json | jq .ratio")]
pub struct Info {
    #[command(flatten)]
    source: Source,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Info, global: &Global) -> Outcome {
    let console = global.console();
    let (info, severity) = match args.source.open(Access::Names, global, &console)? {
        Input::Native(archive) => {
            let archive = archive.listing_only();
            (archive.info()?, of_tail(&archive)?)
        }
        Input::Foreign(foreign) => {
            let (info, report) = foreign.info(&global.settings(&console))?;
            (info, report.severity)
        }
    };

    let out = &mut io::stdout().lock();
    let name = &*args.source.name();
    if args.json {
        json::print(out, json::merged(json::named("archive", name), to_json(&info)))?;
    } else if is_native(&info) {
        writeln!(out, "{}: kraftpack archive, format {}", escape(name), info.version)?;
        print_native(out, &info)?;
    } else {
        writeln!(out, "{}: {} file", escape(name), info.format)?;
        print_foreign(out, &info)?;
    }
    Ok(severity)
}

fn is_native(info: &kraftpack::Info) -> bool {
    info.version > 0
}

/// `None` for a file of another format in a pipe.
fn packed(info: &kraftpack::Info) -> Option<u64> {
    (info.archive_bytes > 0).then_some(info.archive_bytes)
}

fn to_json(info: &kraftpack::Info) -> Value {
    let codecs = info.usage.iter().map(|usage| {
        json!({
            "codec": usage.method.codec_name(),
            "filter": usage.method.filter_name(),
            "blocks": usage.blocks,
            "size": usage.size,
            "packed": usage.packed,
        })
    });
    json!({
        "format": info.format,
        "version": info.version,
        "snapshots": info.snapshots,
        "encrypted": info.encrypted,
        "recovery": info.recovery,
        "entries": info.entries,
        "files": info.files,
        "folders": info.folders,
        "size": info.size,
        "packed": packed(info),
        "ratio": packed(info).and_then(|packed| units::ratio(packed, info.size)),
        "holes": info.hole_bytes,
        "duplicates": info.duplicate_bytes,
        "recompressed": info.recompressed_bytes,
        "catalogs": info.catalog_bytes,
        "decoder_memory": info.decoder_memory,
        "codecs": codecs.collect::<Vec<_>>(),
    })
}

fn print_native(out: &mut impl Write, info: &kraftpack::Info) -> io::Result<()> {
    let snapshots = units::count(info.snapshots, "snapshot", "snapshots");
    let parity = match info.recovery {
        0 => "no parity".to_owned(),
        percent => format!("{percent}% parity"),
    };
    writeln!(out, "Archive     {snapshots}, {parity}, {}", secrecy(info))?;
    print_sums(out, info)?;
    writeln!(out, "Decoding    {} of memory a thread", units::size(info.decoder_memory))?;

    let rest = print_usage(out, info, "Blocks")?;
    let others = match (info.snapshots, info.recovery) {
        (2.., _) => "(history, other)",
        (_, 1..) => "(parity)",
        _ => "(other)",
    };
    print_row(out, info, "(catalogs)", None, info.catalog_bytes)?;
    print_row(out, info, others, None, rest.saturating_sub(info.catalog_bytes))
}

fn print_foreign(out: &mut impl Write, info: &kraftpack::Info) -> io::Result<()> {
    writeln!(out, "Archive     {}", secrecy(info))?;
    print_sums(out, info)?;
    if info.usage.is_empty() || packed(info).is_none() {
        return Ok(());
    }
    let rest = print_usage(out, info, "Files")?;
    print_row(out, info, "(other)", None, rest)
}

fn secrecy(info: &kraftpack::Info) -> &'static str {
    if info.encrypted { "encrypted" } else { "not encrypted" }
}

fn print_sums(out: &mut impl Write, info: &kraftpack::Info) -> io::Result<()> {
    let files = units::count(info.files, "file", "files");
    let folders = units::count(info.folders, "folder", "folders");
    writeln!(out, "Entries     {} ({files}, {folders})", info.entries)?;
    writeln!(out, "Size        {}", units::size(info.size))?;

    for (label, bytes) in [("Duplicates", info.duplicate_bytes), ("Holes", info.hole_bytes)] {
        if bytes > 0 {
            writeln!(out, "{label:11} {}, not stored", units::size(bytes))?;
        }
    }
    if info.recompressed_bytes > 0 {
        writeln!(out, "Undone      {} of other compression", units::size(info.recompressed_bytes))?;
    }
    if let Some(packed) = packed(info) {
        let ratio = units::ratio_text(packed, info.size);
        writeln!(out, "Packed      {}, ratio {ratio}", units::size(packed))?;
    }
    Ok(())
}

/// Prints a row for each codec, and returns the bytes of the archive that are in none.
fn print_usage(out: &mut impl Write, info: &kraftpack::Info, counted: &str) -> io::Result<u64> {
    writeln!(
        out,
        "\n{:16} {counted:>6} {:>10} {:>10} {:>6}  Share",
        "Codec", "Size", "Packed", "Ratio"
    )?;
    let mut rest = info.archive_bytes;
    for usage in &info.usage {
        print_row(out, info, &usage.method.to_string(), Some(usage), usage.packed)?;
        rest = rest.saturating_sub(usage.packed);
    }
    Ok(rest)
}

fn print_row(
    out: &mut impl Write,
    info: &kraftpack::Info,
    label: &str,
    usage: Option<&Usage>,
    packed: u64,
) -> io::Result<()> {
    let blocks = usage.map(|usage| usage.blocks.to_string()).unwrap_or_default();
    let size = usage.map(|usage| units::size(usage.size)).unwrap_or_default();
    let ratio = usage.map(|usage| units::ratio_text(packed, usage.size)).unwrap_or_default();

    let share = units::ratio(packed, info.archive_bytes).unwrap_or(0.0).min(1.0);
    let percent = 100.0 * share;
    let bar = "█".repeat((share * BAR_WIDTH).round() as usize);

    let packed = units::size(packed);
    let line =
        format!("{label:16} {blocks:>6} {size:>10} {packed:>10} {ratio:>6}  {percent:4.0}% {bar}");
    writeln!(out, "{}", line.trim_end())
}
