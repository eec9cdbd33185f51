//! `kpk convert`

use std::path::{Path, PathBuf};

use clap::Args;
use kraftpack::{Format, Severity, escape};

use crate::args::{Global, is_dash};
use crate::console::Console;
use crate::create::{Packing, binary_stdout, new_writer, sum_up};
use crate::outcome::{Failure, Outcome, say};
use crate::source::{Access, Input, Source};
use crate::units;

#[derive(Args)]
// An argument that is changed moves to the end, so both are.
#[command(mut_arg("archive", |arg| arg.value_name("IN")))]
#[command(mut_arg("output", |arg| arg.value_name("OUT")))]
#[command(after_help = "\
OUT's name picks the format: .tar, .tar.gz or .tgz, .tar.zst or .tzst, .zip; any other is kraftpack.
- is plain tar if IN is a kraftpack archive, and kraftpack if it is not.

Examples:
  kpk convert old.tar.gz new.kpk
  kpk convert project.kpk for-windows.zip
  kpk convert backup.kpk small.kpk --best --recovery 5 --snapshot 3")]
pub struct Convert {
    #[command(flatten)]
    source: Source,
    /// The archive to write, or - for standard output
    output: PathBuf,
    /// With --encrypt, take OUT's password from this file [default: as for IN]
    #[arg(long, value_name = "FILE", requires = "encrypt")]
    new_password_file: Option<PathBuf>,
    #[command(flatten)]
    packing: Packing,
}

/// The format that a file's name stands for; `None` for kraftpack.
pub fn format_of(output: &Path) -> Result<Option<Format>, Failure> {
    let name = output.to_string_lossy().to_lowercase();
    Ok(Some(match name.rsplit_once('.').map_or("", |(_, ending)| ending) {
        "tar" => Format::Tar,
        "gz" | "tgz" => Format::TarGzip,
        "zst" | "tzst" => Format::TarZstd,
        "zip" => Format::Zip,
        "xz" | "txz" | "bz2" | "tbz2" | "7z" | "rar" => {
            let written = "kpk writes .kpk, .tar, .tar.gz, .tar.zst and .zip";
            return Err(Failure::usage(format!("{}: {written}", escape(output))));
        }
        _ => return Ok(None),
    }))
}

pub fn run(args: Convert, global: &Global) -> Outcome {
    let console = Console::new(global);
    let input = args.source.input(Access::Full, global, &console)?;
    if matches!(&input, Input::Native(archive) if archive.is_encrypted())
        && !args.packing.encrypt
        && !global.quiet
    {
        say(format_args!("{}: this copy is not encrypted", escape(&args.output)));
    }
    let is_piped_out = is_dash(&args.output) && matches!(input, Input::Native(_));
    let Some(format) = format_of(&args.output)?.or(is_piped_out.then_some(Format::Tar)) else {
        let password_file = args.new_password_file.as_deref().or(global.password_file.as_deref());
        let mut writer =
            new_writer(&args.output, &args.packing, password_file, &global.settings(&console))?;
        let added = match input {
            Input::Native(archive) => writer.add_archive(&archive),
            Input::Foreign(foreign) => writer.add_foreign(foreign),
        };
        return sum_up(
            &console,
            &args.output,
            &console.after(added.and_then(|()| writer.finish()))?,
        );
    };
    let options = args.packing.options()?;
    if args.packing.encrypt || options.recovery.is_some() || options.verify {
        return Err(Failure::usage(
            "--encrypt, --recovery and --verify need a kraftpack archive as OUT",
        ));
    }
    let archive = input.into_archive(global, &console)?;
    let report = console.after(match is_dash(&args.output) {
        true => archive.export(format, binary_stdout()?),
        false => archive.export_file(format, &args.output, options.force),
    });
    let report = match report {
        Err(error)
            if error
                .io_error()
                .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            return Ok(Severity::Info);
        }
        report => report?,
    };
    console.sum_up(format_args!(
        "{}: {}, {}",
        escape(&args.output),
        units::entries(report.entries),
        units::size(report.bytes)
    ));
    Ok(report.severity)
}
