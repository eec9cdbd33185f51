//! The commands.

use clap::{Parser, Subcommand};

use crate::global::Global;
use crate::{
    add, analyze, cat, convert, create, diff, extract, info, list, manual, merge, prune, repair,
    verify,
};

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
    /// Drop old snapshots, or erase files from all of them
    Prune(prune::Prune),
    /// Write an archive's entries to disk
    #[command(visible_alias = "x")]
    Extract(extract::Extract),
    /// Show entries with their sizes, ratios and codecs
    #[command(visible_alias = "l")]
    List(list::List),
    /// Show what has changed between two snapshots, or since one
    Diff(diff::Diff),
    /// Check an archive, and compare it with files on disk
    #[command(visible_alias = "t")]
    Verify(verify::Verify),
    /// Mend a damaged archive from its parity
    Repair(repair::Repair),
    /// Write the content of entries to standard output
    Cat(cat::Cat),
    /// Turn tar or zip into kraftpack and back, or repack an archive
    Convert(convert::Convert),
    /// Join archives into one, without packing them again
    Merge(merge::Merge),
    /// Show where an archive's bytes went
    Info(info::Info),
    /// Show files' entropy, each codec's predicted size, and the choice
    Analyze(analyze::Analyze),
    /// Print a script that completes kpk's commands and flags in a shell
    Completions(manual::Completions),
    /// Print the manual page
    Man(manual::Manual),
}
