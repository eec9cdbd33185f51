//! `kpk verify`

use std::path::PathBuf;

use clap::Args;
use kraftpack::{Report, Severity, VerifyOptions, escape};
use serde_json::{Value, json};

use crate::global::Global;
use crate::outcome::Outcome;
use crate::source::{Access, Input, Source};
use crate::{json, units};

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk verify backup.kpk
  kpk verify --quick backup.kpk
  kpk verify project.kpk --against ~/code    # before deleting the originals")]
pub struct Verify {
    #[command(flatten)]
    source: Source,
    /// Check the stored bytes only, without decoding them
    #[arg(long, conflicts_with = "against")]
    quick: bool,
    /// Also compare each entry with the file of its name in this folder
    #[arg(long, value_name = "DIR")]
    against: Option<PathBuf>,
    /// With --against, take a symbolic link on disk for what it points to
    #[arg(long, requires = "against")]
    dereference: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Verify, global: &Global) -> Outcome {
    let mut options = VerifyOptions::default();
    options.quick = args.quick;
    options.against = args.against.clone();
    options.dereference = args.dereference;

    let console = global.console();
    let access = if args.quick { Access::StoredBytes } else { Access::Full };
    let input = args.source.open(access, global, &console)?;
    let foreign_format = match &input {
        Input::Native(_) => None,
        Input::Foreign(foreign) => Some(foreign.format_name()),
    };
    let report = console.after(match input {
        Input::Native(archive) => archive.verify(&options),
        Input::Foreign(foreign) => foreign.verify(&options, &global.settings(&console)),
    })?;

    let name = &*args.source.name();
    if args.json {
        let object = json::merged(json::named("archive", name), to_json(&report));
        json::print(&mut std::io::stdout().lock(), object)?;
    } else {
        console.sum_up(format_args!(
            "{}: {}",
            escape(name),
            verdict(&report, &args, foreign_format)
        ));
        if let Some(advice) = advice(&report, &args, foreign_format) {
            console.sum_up(advice);
        }
    }
    Ok(report.severity)
}

fn verdict(report: &Report, args: &Verify, foreign_format: Option<&str>) -> String {
    let sum = format!("{}, {}", units::entries(report.entries), units::size(report.bytes));
    let has_warnings = report.notices.iter().any(|notice| notice.severity == Severity::Warning);
    match (report.severity, args.against.as_deref().map(escape)) {
        (Severity::Damage, _) if report.repairable == Some(true) => {
            "DAMAGED; run kpk repair".to_owned()
        }
        (Severity::Damage, _) => "DAMAGED; kpk extract --salvage gets out what is left".to_owned(),
        (Severity::Info, Some(folder)) if report.unarchived > 0 => {
            let more = report.unarchived;
            format!("ok, and its entries match {folder}, which holds {more} more; {sum}")
        }
        (Severity::Info, Some(folder)) if has_warnings => {
            format!("ok, and its entries match {folder}; {sum}")
        }
        (Severity::Info, Some(folder)) => format!("ok, and the same as in {folder}; {sum}"),
        (Severity::Info, None) if args.quick && foreign_format.is_none() => {
            format!("all {} of stored bytes are ok", units::size(report.archive_bytes))
        }
        (Severity::Info, None) if foreign_format == Some("tar") => {
            format!("ok, as far as can be told: plain tar has no checksums for content; {sum}")
        }
        (Severity::Info, None)
            if matches!(foreign_format, Some("compress" | "tar.Z" | "lzma" | "tar.lzma")) =>
        {
            format!("ok, as far as can be told: its compression has no checksum; {sum}")
        }
        (Severity::Info, None) => format!("ok; {sum}"),
        (_, Some(folder)) => format!("no damage found, but it DIFFERS from {folder}"),
        (_, None) => "NOT all of it could be checked".to_owned(),
    }
}

fn advice(report: &Report, args: &Verify, foreign_format: Option<&str>) -> Option<&'static str> {
    let says = |words: &str| report.notices.iter().any(|notice| notice.message.contains(words));
    let differing = report.notices.iter().filter(|notice| notice.severity == Severity::Incomplete);

    if foreign_format.is_none() && report.repairable != Some(true) && says("affected:") {
        Some("If you still have those files, kpk add --verify stores them afresh.")
    } else if args.against.is_some() && differing.count() as u64 >= report.entries.max(2) {
        Some("No entry matches. --against takes the folder that the stored names start from.")
    } else if says("on disk it is a symbolic link") {
        Some("If links were followed when the archive was made, add --dereference.")
    } else {
        None
    }
}

fn to_json(report: &Report) -> Value {
    let word = |severity| match severity {
        Severity::Info => "ok",
        Severity::Damage => "damaged",
        _ => "differs",
    };
    let problems =
        report.notices.iter().filter(|notice| notice.severity > Severity::Warning).map(|notice| {
            json::merged(
                json::named("path", &notice.path),
                json!({"status": word(notice.severity), "message": notice.message}),
            )
        });
    json!({
        "ok": report.is_complete(),
        "status": word(report.severity),
        "repairable": report.repairable,
        "entries": report.entries,
        "size": report.bytes,
        "unarchived": report.unarchived,
        "problems": problems.collect::<Vec<_>>(),
    })
}
