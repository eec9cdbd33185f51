//! The commands, and the flags that all of them take.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, Parser, Subcommand};
use kraftpack::Settings;

use crate::console::Console;
use crate::units::parse_size;
use crate::{add, analyze, cat, convert, create, extract, info, list, manual, repair, verify};

/// An archiver that gives each file the codec that suits it
#[derive(Parser)]
#[command(
    name = "kpk",
    version,
    max_term_width = 100,
    args_override_self = true,
    after_help = "\
Examples:
  kpk create backup.kpk ~/project
  kpk list backup.kpk
  kpk extract backup.kpk -C restored

Exit status:
  0  all done
  1  finished, but some entries were skipped, changed or differ; each is named
  2  could not do the job
  3  the archive is damaged"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make an archive of files and folders
    #[command(visible_alias = "c")]
    Create(create::Create),
    /// Add a snapshot to an archive
    Add(add::Add),
    /// Write an archive's entries to disk
    #[command(visible_alias = "x")]
    Extract(extract::Extract),
    /// Show entries with their sizes, ratios and codecs
    #[command(visible_alias = "l")]
    List(list::List),
    /// Check an archive, and compare it with files on disk
    #[command(visible_alias = "t")]
    Verify(verify::Verify),
    /// Mend a damaged archive from its parity
    Repair(repair::Repair),
    /// Write the content of entries to standard output
    Cat(cat::Cat),
    /// Turn tar or zip into kraftpack and back, or repack an archive
    Convert(convert::Convert),
    /// Show where an archive's bytes went
    Info(info::Info),
    /// Show files' entropy, each codec's predicted size, and the choice
    Analyze(analyze::Analyze),
    /// Print a script that completes kpk's commands and flags in a shell
    Completions(manual::Completions),
    /// Print the manual page
    Man(manual::Manual),
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Global {
    /// Threads to work with [default: one for each core]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Stay within this much memory by using fewer threads, as in 500M or 2G
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
    /// Read files without memory maps
    #[arg(long, global = true)]
    no_mmap: bool,
    /// Take the password from the first line of this file, not from KPK_PASSWORD or the terminal
    #[arg(long, global = true, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Say nothing unless something is wrong
    #[arg(short, long, global = true, overrides_with = "verbose")]
    pub quiet: bool,
    /// Name each entry as it is done
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

impl Global {
    pub fn settings(&self, console: &Arc<Console>) -> Settings {
        let mut settings = Settings::default();
        (settings.threads, settings.memory, settings.mmap) =
            (self.threads, self.memory, !self.no_mmap);
        settings.observer = Some(Arc::clone(console) as _);
        settings
    }
}

/// Whether `path` stands for standard input or output. `./-` does not.
pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}
