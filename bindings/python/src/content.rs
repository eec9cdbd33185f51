//! The content of one entry.

use std::io::{Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use kraftpack::{Archive, EntryReader};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use self_cell::self_cell;

use crate::detached::Detached;
use crate::outcome::run;

self_cell!(
    struct OwnedReader {
        owner: Arc<Archive>,
        #[not_covariant]
        dependent: EntryReader,
    }
);

#[pyclass(frozen, module = "kraftpack._native")]
pub struct Content {
    reader: Detached<Mutex<OwnedReader>>,
    size: u64,
}

impl Content {
    pub fn new(archive: Arc<Archive>, entry: &kraftpack::Entry) -> Content {
        let reader = OwnedReader::new(archive, |archive| archive.read(entry));
        Content { reader: Detached::new(Mutex::new(reader)), size: entry.size() }
    }

    fn fill(&self, offset: u64, buffer: &mut [u8]) -> kraftpack::Result<()> {
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        reader.with_dependent_mut(|_, reader| {
            // Reading ahead also drops blocks once they are used, which a caller who seeks would pay for.
            let is_whole = buffer.len() as u64 == self.size;
            reader.read_ahead(if is_whole { self.size } else { 0 });

            reader.seek(SeekFrom::Start(offset))?;
            Ok(reader.read_exact(buffer)?)
        })
    }
}

#[pymethods]
impl Content {
    /// Fewer than `count` bytes come only at the end.
    fn read_at<'py>(
        &self,
        py: Python<'py>,
        offset: u64,
        count: u64,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let count = count.min(self.size.saturating_sub(offset));
        let Ok(count) = isize::try_from(count) else { return Err(PyMemoryError::new_err(())) };
        PyBytes::new_with(py, count.unsigned_abs(), |buffer| run(py, || self.fill(offset, buffer)))
    }
}
