//! A Python file object as `Read`, `Write` and `Seek`.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use pyo3::exceptions::{PyBlockingIOError, PyOSError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

/// Where an archive is.
#[derive(FromPyObject)]
pub enum Location {
    Path(PathBuf),
    File(Py<PyAny>),
}

pub struct PyFile(pub Py<PyAny>);

/// Runs Python code from any thread. An exception travels inside the error, and is raised again as it was.
pub fn call_python<T>(call: impl FnOnce(Python) -> PyResult<T>) -> io::Result<T> {
    match Python::try_attach(call) {
        Some(outcome) => outcome.map_err(io::Error::other),
        None => Err(io::Error::other("Python is shutting down")),
    }
}

impl Read for PyFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        call_python(|py| {
            let bytes: PyBackedBytes =
                self.0.bind(py).call_method1("read", (buffer.len(),))?.extract()?;
            let Some(start) = buffer.get_mut(..bytes.len()) else {
                return Err(PyOSError::new_err("read() returned more than it was asked for"));
            };
            start.copy_from_slice(&bytes);
            Ok(bytes.len())
        })
    }
}

impl Seek for PyFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        call_python(|py| {
            let file = self.0.bind(py);
            match to {
                SeekFrom::Start(offset) => file.call_method1("seek", (offset, 0))?,
                SeekFrom::Current(step) => file.call_method1("seek", (step, 1))?,
                SeekFrom::End(step) => file.call_method1("seek", (step, 2))?,
            };
            file.call_method0("tell")?.extract()
        })
    }
}

impl Write for PyFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        call_python(|py| {
            let file = self.0.bind(py);
            let count: Option<usize> =
                file.call_method1("write", (PyBytes::new(py, bytes),))?.extract()?;
            if let Some(count) = count {
                return Ok(count.min(bytes.len()));
            }

            // From a raw file, `None` means that it took nothing. Others just do not count.
            if file.is_instance(&py.import("io")?.getattr("RawIOBase")?)? {
                return Err(PyBlockingIOError::new_err("the file must be in blocking mode"));
            }
            Ok(bytes.len())
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        call_python(|py| {
            if let Some(flush) = self.0.bind(py).getattr_opt("flush")? {
                flush.call0()?;
            }
            Ok(())
        })
    }
}
