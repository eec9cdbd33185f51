//! The one error type.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::address::display_name;
use crate::escape;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused; [`Error::io_error`] has its answer.
    Io,
    /// The file is no kraftpack archive.
    NotAnArchive,
    /// The archive fails a checksum or breaks a rule of the format.
    Damaged,
    /// The archive needs something that this version does not have.
    Unsupported,
    /// A limit of the format, or one set by the caller, would be passed.
    Limit,
    /// The output exists and may not be replaced.
    Exists,
    /// The archive holds no such entry or snapshot.
    NotFound,
    /// The archive is encrypted, and has not been unlocked.
    PasswordNeeded,
    /// The password is not the archive's.
    WrongPassword,
    /// Another process is writing to the archive.
    Busy,
    /// An option or argument makes no sense.
    InvalidInput,
}

/// Why a job could not be done. It displays as one line that names the file and the cause.
#[derive(Clone, Debug)]
pub struct Error(Arc<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    path: Option<PathBuf>,
    message: String,
    cause: Option<Arc<io::Error>>,
    is_confined: bool,
    /// The path that was asked for, if the error is that it picks no entry.
    missing_entry: Option<PathBuf>,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file that the error is about.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The operating system's answer, for [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.cause.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Error {
        let message = message.to_string();
        let is_confined = kind == ErrorKind::Damaged;
        Error(Arc::new(Details {
            kind,
            path: None,
            message,
            cause: None,
            is_confined,
            missing_entry: None,
        }))
    }

    /// For a path that picks no entry.
    pub(crate) fn no_entry(path: &Path, message: impl fmt::Display) -> Error {
        let mut error = Error::new(ErrorKind::NotFound, message);
        Arc::make_mut(&mut error.0).missing_entry = Some(path.to_owned());
        error
    }

    pub(crate) fn missing_entry(&self) -> Option<&Path> {
        self.0.missing_entry.as_deref()
    }

    pub(crate) fn damaged(message: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Damaged, message)
    }

    pub(crate) fn invalid(message: impl fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidInput, message)
    }

    pub(crate) fn newer(what: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Unsupported, format!("made by a newer kpk ({what} is unknown here)"))
    }

    /// Marks a failure that costs one entry, and says nothing about the others.
    pub(crate) fn confined(mut self) -> Error {
        Arc::make_mut(&mut self.0).is_confined = true;
        self
    }

    /// Whether the job can go on with the next entry. After damage it always can.
    pub(crate) fn is_confined(&self) -> bool {
        self.0.is_confined
    }

    /// The cause alone, without the file's name.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    /// Names the file, unless one is named already.
    pub(crate) fn about(mut self, path: impl AsRef<Path>) -> Error {
        Arc::make_mut(&mut self.0).path.get_or_insert_with(|| path.as_ref().to_owned());
        self
    }

    /// Says in which part of an archive the error arose.
    pub(crate) fn within(mut self, part: impl fmt::Display) -> Error {
        let details = Arc::make_mut(&mut self.0);
        details.message = match details.kind {
            ErrorKind::Damaged => format!("{part} is damaged ({})", details.message),
            _ => format!("{part}: {}", details.message),
        };
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(f, "{}: ", escape(&display_name(path)))?;
        }
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Error {
        cause.downcast().unwrap_or_else(|cause| {
            let mut message = cause.to_string();
            message.truncate(message.find(" (os error").unwrap_or(message.len()));
            let cause = Some(Arc::new(cause));
            Error(Arc::new(Details {
                kind: ErrorKind::Io,
                path: None,
                message,
                cause,
                is_confined: false,
                missing_entry: None,
            }))
        })
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> io::Error {
        io::Error::new(error.io_error().map_or(io::ErrorKind::InvalidData, io::Error::kind), error)
    }
}

/// Names the file that a failure is about.
pub(crate) trait About<T> {
    fn about(self, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<Error>> About<T> for Result<T, E> {
    fn about(self, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|error| error.into().about(path))
    }
}

/// Sets damage apart, which costs only what it touches. Any other error is the outer one.
pub(crate) fn survivable<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if error.kind() != ErrorKind::Damaged => Err(error),
        outcome => Ok(outcome),
    }
}

/// Returns [`ErrorKind::Damaged`] with the given cause unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($cause:tt)+) => {
        if !$condition {
            return Err($crate::Error::damaged(format_args!($($cause)+)));
        }
    };
}
pub(crate) use ensure;
