//! How a command ends: its last message and its exit status.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError};

use kraftpack::{Error, ErrorKind, Severity};

/// The worst that was met on the way, or why the command could not go on.
pub type Outcome = Result<Severity, Failure>;

/// The worst that has been said so far. It gives the status of a command whose output is closed.
static WORST_SO_FAR: Mutex<Severity> = Mutex::new(Severity::Info);

pub fn remember(severity: Severity) {
    let mut worst = WORST_SO_FAR.lock().unwrap_or_else(PoisonError::into_inner);
    *worst = severity.max(*worst);
}

pub fn worst_so_far() -> Severity {
    *WORST_SO_FAR.lock().unwrap_or_else(PoisonError::into_inner)
}

pub enum Failure {
    Library(Error),
    Usage(String),
    /// Whoever read our output has had enough.
    ClosedOutput,
}

impl Failure {
    pub fn usage(message: impl Into<String>) -> Failure {
        Failure::Usage(message.into())
    }

    /// For a job that prints: an error of the system that names no file is from standard output.
    pub fn of_printing(error: Error) -> Failure {
        match error.io_error() {
            Some(_) if error.path().is_some() => Failure::Library(error),
            Some(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Failure::ClosedOutput,
            Some(_) => Failure::Usage(format!("standard output: {error}")),
            None => Failure::Library(error),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Library(error)
    }
}

/// A bare I/O error is from standard output, unless it carries one of the library's.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        match error.downcast::<Error>() {
            Ok(error) => Failure::Library(error),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Failure::ClosedOutput,
            Err(error) => Failure::Usage(format!("standard output: {}", Error::from(error))),
        }
    }
}

/// Prints a message. If even that fails, there is nobody left to tell.
pub fn say(message: impl std::fmt::Display) {
    let _ = io::stderr().write_all(format!("kpk: {message}\n").as_bytes());
}

/// Reports an unfinished snapshot at the archive's end, if there is one.
pub fn of_tail(archive: &kraftpack::Archive) -> Outcome {
    let Some(tail) = archive.unfinished_tail()? else { return Ok(Severity::Info) };
    say(tail);
    remember(Severity::Damage);
    Ok(Severity::Damage)
}

fn status_of(severity: Severity) -> u8 {
    match severity {
        Severity::Info | Severity::Warning => 0,
        Severity::Damage => 3,
        _ => 1,
    }
}

pub fn exit_code(outcome: Outcome) -> ExitCode {
    ExitCode::from(match outcome {
        Ok(severity) => status_of(severity),
        Err(Failure::ClosedOutput) => status_of(worst_so_far()),
        Err(Failure::Usage(message)) => {
            say(message);
            2
        }
        Err(Failure::Library(error)) => {
            let advice = match error.kind() {
                ErrorKind::Exists => "; use --force to replace it",
                ErrorKind::PasswordNeeded => "; use --password-file or KPK_PASSWORD",
                ErrorKind::Damaged if error.to_string().contains("commit") => {
                    "; try kpk repair, or kpk extract --salvage"
                }
                _ => "",
            };
            say(format_args!("{error}{advice}"));
            if error.kind() == ErrorKind::Damaged { 3 } else { 2 }
        }
    })
}

/// The libraries behind recompression may panic on odd files. That is caught, and the file is kept
/// as it is, so there is nothing for the user to read.
pub fn hush_caught_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let file = panic.location().map_or("", |location| location.file());
        if !["/preflate-rs-", "/lepton_jpeg-", "/cabac-", "/bitcode-"]
            .iter()
            .any(|library| file.contains(library))
        {
            report(panic);
        }
    }));
}
