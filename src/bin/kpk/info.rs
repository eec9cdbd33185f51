//! `kpk info`

use std::io::{self, Write};

use clap::Args;
use kraftpack::escape;
use serde_json::{Value, json};

use crate::args::Global;
use crate::console::Console;
use crate::outcome::{Failure, Outcome, of_tail};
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
    let Input::Native(archive) = args.source.input(Access::Full, global, &Console::new(global))?
    else {
        let name = escape(&args.source.archive);
        return Err(Failure::usage(format!(
            "{name}: this is a tar or zip file, not a kraftpack archive; kpk list shows what it holds"
        )));
    };
    let archive = archive.listing_only();
    let info = archive.info()?;
    let out = &mut io::stdout().lock();
    if args.json {
        json::print(
            out,
            json::merged(json::named("archive", &args.source.archive), to_json(&info)),
        )?;
    } else {
        writeln!(
            out,
            "{}: kraftpack archive, format {}",
            escape(&args.source.archive),
            info.version
        )?;
        print(out, &info)?;
    }
    of_tail(&archive)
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
        "version": info.version,
        "snapshots": info.snapshots,
        "encrypted": info.encrypted,
        "recovery": info.recovery,
        "entries": info.entries,
        "files": info.files,
        "folders": info.folders,
        "size": info.size,
        "packed": info.archive_bytes,
        "ratio": units::ratio(info.archive_bytes, info.size),
        "holes": info.hole_bytes,
        "duplicates": info.duplicate_bytes,
        "recompressed": info.recompressed_bytes,
        "catalogs": info.catalog_bytes,
        "decoder_memory": info.decoder_memory,
        "codecs": codecs.collect::<Vec<_>>(),
    })
}

fn print(out: &mut impl Write, info: &kraftpack::Info) -> io::Result<()> {
    let (files, folders) = (
        units::count(info.files, "file", "files"),
        units::count(info.folders, "folder", "folders"),
    );
    let parity = if info.recovery > 0 {
        format!("{}% parity", info.recovery)
    } else {
        "no parity".to_owned()
    };
    let secrecy = if info.encrypted { "encrypted" } else { "not encrypted" };
    writeln!(
        out,
        "Archive     {}, {parity}, {secrecy}",
        units::count(info.snapshots, "snapshot", "snapshots")
    )?;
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
    let ratio = units::ratio_text(info.archive_bytes, info.size);
    writeln!(out, "Packed      {}, ratio {ratio}", units::size(info.archive_bytes))?;
    writeln!(out, "Decoding    {} of memory a thread\n", units::size(info.decoder_memory))?;

    writeln!(
        out,
        "{:16} {:>6} {:>10} {:>10} {:>6}  Share",
        "Codec", "Blocks", "Size", "Packed", "Ratio"
    )?;
    let mut rest = info.archive_bytes;
    let mut row = |label: &str, blocks: &str, size: Option<u64>, packed: Option<u64>| {
        let packed = packed.unwrap_or(rest);
        rest = rest.saturating_sub(packed);
        let share = units::ratio(packed, info.archive_bytes).unwrap_or(0.0).min(1.0);
        let ratio = size.map(|size| units::ratio_text(packed, size)).unwrap_or_default();
        let (size, packed) = (size.map(units::size).unwrap_or_default(), units::size(packed));
        let bar = "█".repeat((share * BAR_WIDTH).round() as usize);
        let line = format!(
            "{label:16} {blocks:>6} {size:>10} {packed:>10} {ratio:>6}  {:4.0}% {bar}",
            100.0 * share
        );
        writeln!(out, "{}", line.trim_end())
    };
    for usage in &info.usage {
        row(
            &usage.method.to_string(),
            &usage.blocks.to_string(),
            Some(usage.size),
            Some(usage.packed),
        )?;
    }
    row("(catalogs)", "", None, Some(info.catalog_bytes))?;
    let others = match (info.snapshots, info.recovery) {
        (2.., _) => "(history, other)",
        (_, 1..) => "(parity)",
        _ => "(other)",
    };
    row(others, "", None, None)
}
