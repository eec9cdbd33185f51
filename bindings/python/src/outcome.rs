//! The library's errors and reports, as Python's exceptions and the classes of `kraftpack._reports`.

use std::io;

use kraftpack::{ErrorKind, Severity};
use pyo3::exceptions::{PyFileExistsError, PyKeyError, PyOSError, PyValueError};
use pyo3::import_exception;
use pyo3::prelude::*;

import_exception!(kraftpack._reports, Error);
import_exception!(kraftpack._reports, DamagedError);
import_exception!(kraftpack._reports, PasswordError);

/// Runs `job` with the GIL released.
pub fn run<T: Send>(py: Python, job: impl FnOnce() -> kraftpack::Result<T> + Send) -> PyResult<T> {
    py.detach(job).map_err(|error| exception(py, &error))
}

/// As [`run`], for a job that ends in a report.
pub fn run_to_report<'py>(
    py: Python<'py>,
    job: impl FnOnce() -> kraftpack::Result<kraftpack::Report> + Send,
) -> PyResult<Bound<'py, PyAny>> {
    let report = run(py, job)?;
    let classes = py.import("kraftpack._reports")?;

    let mut notices = Vec::new();
    for notice in &report.notices {
        let fields = (severity_name(notice.severity), notice.path.as_os_str(), &notice.message);
        notices.push(classes.call_method1("Notice", fields)?);
    }
    let severity = severity_name(report.severity);
    let fields = (report.entries, report.bytes, report.archive_bytes, severity, notices);
    classes.call_method1("Report", fields)
}

fn severity_name(severity: Severity) -> &'static str {
    match severity {
        Severity::Info => "info",
        Severity::Warning => "warning",
        Severity::Damage => "damage",
        _ => "incomplete",
    }
}

fn exception(py: Python, error: &kraftpack::Error) -> PyErr {
    if let Some(cause) = error.io_error() {
        return os_error(py, error, cause);
    }
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Damaged => DamagedError::new_err(message),
        ErrorKind::PasswordNeeded | ErrorKind::WrongPassword => PasswordError::new_err(message),
        ErrorKind::Exists => PyFileExistsError::new_err(message),
        ErrorKind::NotFound => PyKeyError::new_err(message),
        ErrorKind::InvalidInput => PyValueError::new_err(message),
        _ => Error::new_err(message),
    }
}

fn os_error(py: Python, error: &kraftpack::Error, cause: &io::Error) -> PyErr {
    if let Some(raised) = cause.get_ref().and_then(|inner| inner.downcast_ref::<PyErr>()) {
        return raised.clone_ref(py);
    }
    match cause.raw_os_error() {
        // From the number, Python picks the subclass.
        Some(number) => PyOSError::new_err((number, error.to_string())),
        None => io::Error::new(cause.kind(), error.to_string()).into(),
    }
}
