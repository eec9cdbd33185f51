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
#[command(mut_arg("archive", |arg| arg.index(1).value_name("IN").help("A kraftpack, tar or zip file, or - for standard input")), after_help = "\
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
    #[arg(index = 2, value_name = "OUT")]
    output: PathBuf,
    /// With --encrypt, take OUT's password from this file [default: as for IN]
    #[arg(long, value_name = "FILE", requires = "encrypt")]
    new_password_file: Option<PathBuf>,
    #[command(flatten)]
    packing: Packing,
}

/// `None` stands for kraftpack.
fn format_of(output: &Path, input: &Input) -> Result<Option<Format>, Failure> {
    let name = output.to_string_lossy().to_lowercase();
    let ends = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    Ok(Some(match () {
        _ if ends(&[".tar"]) || (is_dash(output) && matches!(input, Input::Native(_))) => {
            Format::Tar
        }
        _ if ends(&[".gz", ".tgz"]) => Format::TarGzip,
        _ if ends(&[".zst", ".tzst"]) => Format::TarZstd,
        _ if ends(&[".zip"]) => Format::Zip,
        _ if ends(&[".xz", ".txz", ".bz2", ".tbz2", ".7z", ".rar"]) => {
            return Err(Failure::usage(format!(
                "{}: kpk writes .kpk, .tar, .tar.gz, .tar.zst and .zip",
                escape(output)
            )));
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
    let Some(format) = format_of(&args.output, &input)? else {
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
