//! An archive that is open for reading.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use kraftpack::{
    Archive, Existing, ExtractOptions, Password, Settings, Share, SnapshotName, VerifyOptions,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::content::Content;
use crate::detached::Detached;
use crate::entry::Entry;
use crate::file::{Location, PyFile};
use crate::outcome::{run, run_to_report};

/// What messages call an archive in a file object.
const NAMELESS: &str = "<file object>";

#[derive(FromPyObject)]
enum Snapshot {
    /// From the end, if it is negative.
    Number(i64),
    Label(String),
}

impl From<Snapshot> for SnapshotName {
    fn from(snapshot: Snapshot) -> SnapshotName {
        match snapshot {
            Snapshot::Number(number) if number < 0 => {
                SnapshotName::FromNewest(number.unsigned_abs())
            }
            Snapshot::Number(number) => SnapshotName::Number(number.unsigned_abs()),
            Snapshot::Label(label) => SnapshotName::Label(label),
        }
    }
}

/// A share of files in a form that pickles: its commit, its first catalog, and the one after its last.
#[derive(FromPyObject, IntoPyObject)]
struct FileShare(u64, usize, usize);

fn share_or_rest(share: Option<FileShare>) -> Share {
    match share {
        Some(FileShare(commit, start, end)) => Share::Files { commit, catalogs: start..end },
        None => Share::Rest,
    }
}

pub fn settings(threads: Option<NonZeroUsize>, memory: Option<u64>) -> Settings {
    let mut settings = Settings::default();
    settings.threads = threads;
    settings.memory = memory;
    settings
}

pub fn open(
    location: Location,
    password: Option<&Password>,
    settings: &Settings,
) -> kraftpack::Result<Archive> {
    let archive = match location {
        Location::Path(path) => Archive::open(path, settings)?,
        Location::File(file) => Archive::from_seekable(PyFile(file), NAMELESS, settings)?,
    };
    if let Some(password) = password {
        archive.unlock(password)?;
    }
    Ok(archive)
}

#[pyclass(frozen, module = "kraftpack._native")]
pub struct Reader {
    archive: Detached<Arc<Archive>>,
    id: u64,
}

impl Reader {
    fn wrap(&self, entry: kraftpack::Entry) -> Entry {
        Entry { entry, reader_id: self.id }
    }
}

#[pymethods]
impl Reader {
    #[new]
    #[pyo3(signature = (file, *, password, snapshot, threads, memory))]
    fn new(
        py: Python,
        file: Location,
        password: Option<Vec<u8>>,
        snapshot: Option<Snapshot>,
        threads: Option<NonZeroUsize>,
        memory: Option<u64>,
    ) -> PyResult<Reader> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);

        let password = password.map(Password::new);
        let mut archive = run(py, || open(file, password.as_ref(), &settings(threads, memory)))?;
        if let Some(snapshot) = snapshot {
            archive = archive.at(snapshot.into());
        }
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        Ok(Reader { archive: Detached::new(Arc::new(archive)), id })
    }

    fn recovery(&self, py: Python) -> PyResult<u8> {
        run(py, || self.archive.recovery())
    }

    fn entries(&self, py: Python) -> PyResult<Vec<Entry>> {
        run(py, || self.archive.entries()?.map(|entry| Ok(self.wrap(entry?))).collect())
    }

    fn entry(&self, py: Python, name: PathBuf) -> PyResult<Entry> {
        run(py, || Ok(self.wrap(self.archive.entry(name)?)))
    }

    fn content(&self, entry: &Entry) -> PyResult<Content> {
        if entry.reader_id != self.id {
            return Err(PyValueError::new_err("the entry is from another Archive object"));
        }
        Ok(Content::new(Arc::clone(&self.archive), &entry.entry))
    }

    fn extract<'py>(
        &self,
        py: Python<'py>,
        destination: PathBuf,
        members: Vec<PathBuf>,
        overwrite: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut options = ExtractOptions::default();
        options.destination = destination;
        options.paths = members;
        if overwrite {
            options.existing = Existing::Overwrite;
        }
        run_to_report(py, || self.archive.extract(&options))
    }

    fn verify<'py>(
        &self,
        py: Python<'py>,
        against: Option<PathBuf>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut options = VerifyOptions::default();
        options.against = against;
        run_to_report(py, || self.archive.verify(&options))
    }

    fn shares(&self, py: Python, count: usize) -> PyResult<Vec<FileShare>> {
        let mut shares = Vec::new();
        for share in run(py, || self.archive.shares(count))? {
            let Share::Files { commit, catalogs } = share else {
                unreachable!("the library of this version divides only files");
            };
            shares.push(FileShare(commit, catalogs.start, catalogs.end));
        }
        Ok(shares)
    }

    fn extract_share<'py>(
        &self,
        py: Python<'py>,
        share: Option<FileShare>,
        destination: PathBuf,
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut options = ExtractOptions::default();
        options.destination = destination;
        options.existing = Existing::Overwrite;
        run_to_report(py, || self.archive.extract_share(&share_or_rest(share), &options))
    }

    fn verify_share<'py>(
        &self,
        py: Python<'py>,
        share: Option<FileShare>,
    ) -> PyResult<Bound<'py, PyAny>> {
        run_to_report(py, || self.archive.verify_share(&share_or_rest(share)))
    }
}
