//! An archive that is being written.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use kraftpack::{
    BackupOptions, CreateOptions, Metadata, Password, Settings, Timestamp, WalkOptions,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::detached::Detached;
use crate::file::{Location, PyFile, call_python};
use crate::outcome::{run, run_to_report};
use crate::reader::{open, settings};

type Inner = kraftpack::Writer<'static>;

#[pyclass(frozen, module = "kraftpack._native")]
pub struct Writer {
    /// `None` once it is finished or discarded.
    writer: Detached<Mutex<Option<Inner>>>,
    password: Option<Password>,
    settings: Settings,
}

fn closed() -> PyErr {
    PyValueError::new_err("the archive is closed")
}

impl Writer {
    /// Call it only with the GIL released.
    fn lock(&self) -> MutexGuard<'_, Option<Inner>> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(
        &self,
        py: Python,
        step: impl FnOnce(&mut Inner) -> kraftpack::Result<()> + Send,
    ) -> PyResult<()> {
        run(py, || self.lock().as_mut().map(step).transpose())?.ok_or_else(closed)
    }

    fn take(&self, py: Python) -> PyResult<Inner> {
        py.detach(|| self.lock().take()).ok_or_else(closed)
    }
}

#[pymethods]
impl Writer {
    #[new]
    #[pyo3(signature = (file, mode, *, level, password, recovery, threads, memory))]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by name")]
    fn new(
        py: Python,
        file: Location,
        mode: &str,
        level: &str,
        password: Option<Vec<u8>>,
        recovery: Option<u8>,
        threads: Option<NonZeroUsize>,
        memory: Option<u64>,
    ) -> PyResult<Writer> {
        let settings = settings(threads, memory);
        let mut options = CreateOptions::default();
        options.level = run(py, || level.parse())?;
        options.password = password.map(Password::new);
        options.recovery = recovery;
        options.force = mode == "w";

        let writer = match (file, mode) {
            (Location::Path(path), "x" | "w") => {
                run(py, || Inner::create(path, &options, &settings))?
            }
            (Location::File(file), "x" | "w") => {
                run(py, || Inner::new(PyFile(file), &options, &settings))?
            }
            (Location::Path(path), "a") => {
                run(py, || Inner::back_up(path, &options, &BackupOptions::default(), &settings))?
            }
            (Location::File(_), "a") => return Err(PyValueError::new_err("mode 'a' needs a path")),
            _ => return Err(PyValueError::new_err("the modes are 'x', 'w' and 'a'")),
        };
        Ok(Writer {
            writer: Detached::new(Mutex::new(Some(writer))),
            password: options.password,
            settings,
        })
    }

    #[pyo3(signature = (paths, *, base, exclude, recursive))]
    fn add_paths(
        &self,
        py: Python,
        paths: Vec<PathBuf>,
        base: PathBuf,
        exclude: Vec<String>,
        recursive: bool,
    ) -> PyResult<()> {
        let mut options = WalkOptions::default();
        options.base = base;
        options.exclude = exclude;
        options.no_recursion = !recursive;
        self.add(py, |writer| {
            writer.add_paths(paths, &options)?;
            writer.read_added()
        })
    }

    #[pyo3(signature = (name, content, *, mode, seconds, nanos))]
    fn add_file(
        &self,
        py: Python,
        name: PathBuf,
        content: Py<PyAny>,
        mode: u32,
        seconds: i64,
        nanos: u32,
    ) -> PyResult<()> {
        let mut metadata = Metadata::default();
        metadata.mode = mode;
        metadata.mtime = Timestamp { seconds, nanos };
        self.add(py, |writer| writer.add_file(name, metadata, PyFile(content)))
    }

    fn finish<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let writer = self.take(py)?;
        run_to_report(py, || writer.finish())
    }

    /// Finishes with the archives that `inputs` yields. Each is closed before the next is asked for.
    fn merge<'py>(&self, py: Python<'py>, inputs: Py<PyIterator>) -> PyResult<Bound<'py, PyAny>> {
        let next_location = |py: Python| -> PyResult<Option<Location>> {
            py.check_signals()?;
            inputs.bind(py).clone().next().map(|input| input?.extract()).transpose()
        };
        let writer = self.take(py)?;

        run_to_report(py, || {
            let locations = std::iter::from_fn(|| call_python(next_location).transpose());
            writer.merge(
                locations.map(|location| open(location?, self.password.as_ref(), &self.settings)),
            )
        })
    }

    fn discard(&self, py: Python) {
        py.detach(|| drop(self.lock().take()));
    }
}
