//! `kpk merge`

use std::path::{Path, PathBuf};

use clap::Args;
use kraftpack::{Archive, CreateOptions, Password, Settings, display_name, escape};

use crate::global::{Global, is_dash};
use crate::outcome::{Failure, Outcome};
use crate::output::{self, OutputFormat};
use crate::packing::parse_percent;
use crate::password;
use crate::units::parse_size;

#[derive(Args)]
#[command(after_help = "\
Each IN gives its newest snapshot. A folder may be in several; of any other name, the first is kept
and the rest are named. If one IN is encrypted, so is OUT, and all take the same password.

Examples:
  kpk merge year.kpk january.kpk february.kpk march.kpk
  kpk merge -f all.kpk all.kpk more.kpk")]
pub struct Merge {
    /// The archive to write, or - for standard output
    #[arg(value_name = "OUT", value_parser = output::parse_name())]
    output: PathBuf,
    /// The kraftpack archives to join
    #[arg(value_name = "IN", required = true)]
    inputs: Vec<PathBuf>,
    /// Add this much parity, from which `kpk repair` can mend damage [default: the most that an IN has]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    recovery: Option<u8>,
    /// Write volumes of this size: OUT.001, OUT.002 and so on
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    volume_size: Option<u64>,
    /// Encrypt OUT also if no IN is encrypted
    #[arg(long)]
    encrypt: bool,
    /// Decode and check OUT before it gets its name
    #[arg(long)]
    verify: bool,
    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,
}

pub fn run(args: Merge, global: &Global) -> Outcome {
    if args.inputs.iter().any(|input| is_dash(input)) {
        return Err(Failure::usage("merge reads files, not pipes"));
    }
    if OutputFormat::of_name(&args.output) != Some(OutputFormat::Kpk) {
        let name = escape(&args.output);
        let advice = "merge writes kraftpack alone; kpk convert turns that into other formats";
        return Err(Failure::usage(format!("{name}: {advice}")));
    }

    let console = global.console();
    let settings = global.settings(&console);
    let options = args.options(global.password_file.as_deref(), &settings)?;
    let writer = output::new_writer(&args.output, &options, &settings)?;

    // They are opened anew now that OUT is locked, since it may be one of them.
    let inputs = args.inputs.iter().map(|path| open(path, options.password.as_ref(), &settings));
    let report = console.after(writer.merge(inputs))?;

    output::sum_up(&console, &args.output, &report);
    if options.password.is_none() {
        output::mention_idle_password(&console, &args.output);
    }
    Ok(report.severity)
}

impl Merge {
    /// Looks at every input, for the protection that OUT inherits, and so that a mistake shows at once.
    fn options(
        &self,
        password_file: Option<&Path>,
        settings: &Settings,
    ) -> Result<CreateOptions, Failure> {
        let mut password = None;
        let mut most_parity = 0;
        for path in &self.inputs {
            let archive = Archive::open(path, settings)?;
            if archive.is_encrypted() && password.is_none() {
                password = Some(password::existing(password_file, &display_name(path))?);
            }
            if let Some(password) = &password {
                archive.unlock(password)?;
            }
            most_parity = most_parity.max(archive.recovery()?);
        }

        if password.is_none() && self.encrypt {
            password = Some(password::new(password_file, &self.output)?);
        }
        if password.is_none() && password_file.is_some() {
            return Err(Failure::usage("a password file was given, but not --encrypt"));
        }

        let mut options = CreateOptions::default();
        options.password = password;
        options.recovery = self.recovery;
        if options.recovery.is_none() && most_parity > 0 {
            options.recovery = Some(most_parity);
        }
        options.volume_size = self.volume_size;
        options.verify = self.verify;
        options.force = self.force;
        Ok(options)
    }
}

fn open(
    path: &Path,
    password: Option<&Password>,
    settings: &Settings,
) -> kraftpack::Result<Archive> {
    let archive = Archive::open(path, settings)?;
    if let Some(password) = password {
        archive.unlock(password)?;
    }
    Ok(archive)
}
