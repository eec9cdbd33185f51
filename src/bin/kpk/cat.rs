//! `kpk cat`

use std::io::{self, BufRead, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;

use clap::Args;
use kraftpack::{Archive, Entry, Severity, escape};

use crate::args::Global;
use crate::console::Console;
use crate::outcome::{Failure, Outcome, of_tail};
use crate::source::{Access, Source};
use crate::units::parse_size;

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk cat project.kpk project/README.md
  kpk cat logs.kpk server.log --offset 2G --length 64K")]
pub struct Cat {
    #[command(flatten)]
    source: Source,
    /// Entries, folders or globs, printed in this order
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Start this far into each file
    #[arg(long, value_name = "N", value_parser = parse_size)]
    offset: Option<u64>,
    /// Print at most this much of each file
    #[arg(long, value_name = "N", value_parser = parse_size)]
    length: Option<u64>,
}

pub fn run(args: Cat, global: &Global) -> Outcome {
    let archive = args.source.open(Access::Full, global, &Console::new(global))?;
    // A mistyped path is an error before anything is printed.
    archive.select(&args.paths)?;
    // An unfinished tail comes first among the entries, and is reported once, here.
    let severity = of_tail(&archive)?;
    let mut out =
        io::BufWriter::new(std::fs::File::from(io::stdout().as_fd().try_clone_to_owned()?));
    for path in &args.paths {
        let mut has_files = false;
        for entry in archive.select([path])?.skip(usize::from(severity == Severity::Damage)) {
            let entry = entry?;
            if entry.kind().has_content() {
                has_files = true;
                copy(
                    &archive,
                    &entry,
                    args.offset.unwrap_or(0),
                    args.length.unwrap_or(u64::MAX),
                    &mut out,
                )?;
            }
        }
        if !has_files {
            return Err(Failure::usage(format!(
                "{}: this is no regular file, and holds none",
                escape(path)
            )));
        }
    }
    out.flush()?;
    Ok(severity)
}

fn copy(
    archive: &Archive,
    entry: &Entry,
    offset: u64,
    length: u64,
    out: &mut impl Write,
) -> io::Result<()> {
    let mut reader = archive.read(entry);
    reader.seek(SeekFrom::Start(offset))?;
    reader.read_ahead(offset.saturating_add(length));
    let mut reader = io::Read::take(reader, length);
    loop {
        let bytes = reader.fill_buf()?;
        if bytes.is_empty() {
            return Ok(());
        }
        out.write_all(bytes)?;
        let count = bytes.len();
        reader.consume(count);
    }
}
