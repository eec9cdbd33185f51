//! `kraftpack._native`: the library's objects, for the Python package beside this to wrap.
//!
//! The library's threads take the GIL to call a Python file object, so a thread that holds the GIL must
//! never wait for them. Every call into the library therefore releases it, and so does every drop.

#![deny(unsafe_code)]

mod content;
mod detached;
mod entry;
mod file;
mod outcome;
mod reader;
mod writer;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{content::Content, entry::Entry, reader::Reader, writer::Writer};
}
