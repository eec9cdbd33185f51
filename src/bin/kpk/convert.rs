//! `kpk convert`

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use kraftpack::{CreateOptions, Error, escape};

use crate::console::Console;
use crate::global::{Global, is_dash};
use crate::outcome::{Failure, Outcome, say};
use crate::output::{self, OutputFormat};
use crate::packing::Packing;
use crate::password;
use crate::source::{Access, Input, Source};
use crate::stdin::StdinUses;

#[derive(Args)]
// An argument that is changed moves to the end, so both are.
#[command(mut_arg("archive", |arg| arg.value_name("IN")))]
#[command(mut_arg("output", |arg| arg.value_name("OUT")))]
#[command(mut_arg("recovery", |arg| arg.help(
    "Add this much parity, from which `kpk repair` can mend damage [default: as much as IN has]"
)))]
#[command(after_help = "\
OUT's name picks the format: .zip, .tar, .tar.gz, .tar.zst, .tar.xz; any other is kraftpack.
- is plain tar if IN is a kraftpack archive, and kraftpack if it is not.
From kraftpack to kraftpack, blocks are copied as they are unless a flag says how to pack them.

Examples:
  kpk convert old.tar.gz new.kpk
  kpk convert project.kpk for-windows.zip
  kpk convert -f backup.kpk backup.kpk --encrypt --new-password-file new.txt
  kpk convert backup.kpk small.kpk --best --recovery 5 --snapshot 3")]
pub struct Convert {
    #[command(flatten)]
    source: Source,
    /// The archive to write, a URL in an object store, or - for standard output
    #[arg(value_parser = output::parse_name())]
    output: PathBuf,
    /// Write this format, whatever OUT's name
    #[arg(long)]
    format: Option<OutputFormat>,
    /// With --encrypt, take OUT's password from this file [default: as for IN]
    #[arg(long, value_name = "FILE", requires = "encrypt")]
    new_password_file: Option<PathBuf>,
    #[command(flatten)]
    packing: Packing,
}

pub fn run(args: Convert, global: &Global) -> Outcome {
    let mut stdin = StdinUses::default();
    stdin.claim_for_file(Some(&args.source.archive), "the archive")?;
    stdin.claim_for_file(global.password_file.as_deref(), "the password file")?;
    stdin.claim_for_file(args.new_password_file.as_deref(), "the new password file")?;

    let console = global.console();
    let output_before = FileState::of(&args.output);
    let input = args.source.input(Access::Full, global, &console)?;
    let format = args.format(&input)?;
    let options = args.options(format, &input, global, &console)?;

    let mut writer = output::new_writer(&args.output, &options, &global.settings(&console))?;
    // Only now is OUT locked. If it is IN too, what was added to it since IN was opened would be lost.
    if options.force && !is_dash(&args.output) && FileState::of(&args.output) != output_before {
        let name = escape(&args.output);
        return Err(Failure::usage(format!("{name}: another process has written to it meanwhile")));
    }

    let finished = match input {
        Input::Native(archive) if !args.packing.asks_to_pack() => writer.copy_archive(&archive),
        Input::Native(archive) => writer.add_archive(&archive).and_then(|()| writer.finish()),
        Input::Foreign(foreign) => writer.add_foreign(foreign).and_then(|()| writer.finish()),
    };

    // A reader of tar may stop at the member that it wants, and in a pipeline its own status tells.
    let is_tar = !matches!(format, OutputFormat::Kpk | OutputFormat::Zip);
    let reader_may_stop = is_tar && is_dash(&args.output);
    match console.after(finished) {
        Err(error) if reader_may_stop && is_broken_pipe(&error) => Err(Failure::ClosedOutput),
        Err(error) => Err(error.into()),
        Ok(report) => {
            output::sum_up(&console, &args.output, &report);
            Ok(report.severity)
        }
    }
}

impl Convert {
    fn format(&self, input: &Input) -> Result<OutputFormat, Failure> {
        if let Some(format) = self.format {
            return Ok(format);
        }
        if is_dash(&self.output) && matches!(input, Input::Native(_)) {
            return Ok(OutputFormat::Tar);
        }
        if OutputFormat::is_lone_file_name(&self.output) {
            say(format_args!("{}: this is a compressed tar file", escape(&self.output)));
        }
        OutputFormat::of_name(&self.output).ok_or_else(|| {
            let written = "kpk writes .kpk, .tar, .tar.gz, .tar.zst, .tar.xz and .zip";
            Failure::usage(format!("{}: {written}", escape(&self.output)))
        })
    }

    fn options(
        &self,
        format: OutputFormat,
        input: &Input,
        global: &Global,
        console: &Console,
    ) -> Result<CreateOptions, Failure> {
        let mut options = format.options(&self.packing)?;
        if let Input::Native(archive) = input
            && format == OutputFormat::Kpk
            && options.recovery.is_none()
        {
            options.recovery = Some(archive.recovery()?);
        }

        let name = escape(&self.output);
        let is_encrypted = match input {
            Input::Native(archive) => archive.is_encrypted(),
            Input::Foreign(foreign) => foreign.is_encrypted(),
        };
        let old_file = global.password_file.as_deref();
        let new_file = self.new_password_file.as_deref();
        if self.packing.encrypt {
            if !is_encrypted && old_file.is_some() && new_file.is_some() {
                say("IN is not encrypted, so --password-file has no effect");
            }
            options.password = Some(password::new(new_file.or(old_file), &self.output)?);
        } else if is_encrypted {
            say(format_args!("{name}: this copy is not encrypted"));
        } else if old_file.is_some() {
            say(format_args!(
                "{name}: this copy is not encrypted; --password-file needs --encrypt for that"
            ));
        } else if format == OutputFormat::Kpk {
            output::mention_idle_password(console, &self.output);
        }
        Ok(options)
    }
}

fn is_broken_pipe(error: &Error) -> bool {
    error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// Enough of a regular file's state to show that it has been written to or replaced.
#[derive(PartialEq, Eq)]
struct FileState {
    inode: u64,
    len: u64,
    modified: Option<SystemTime>,
}

impl FileState {
    fn of(path: &Path) -> Option<FileState> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        Some(FileState { inode: file.ino(), len: file.len(), modified: file.modified().ok() })
    }
}
