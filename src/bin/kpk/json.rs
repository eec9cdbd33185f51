//! JSON on standard output: one object a line.

use std::io::{self, Write};
use std::path::Path;

use base64::Engine;
use kraftpack::EntryKind;
use serde_json::{Map, Value};

/// An object that starts with a name, under `key`. JSON holds only text, so a name that is not UTF-8
/// is also given exactly, under `key_base64`.
pub fn named(key: &str, path: &Path) -> Map<String, Value> {
    let mut object = Map::from_iter([(key.to_owned(), path.to_string_lossy().into())]);
    if path.to_str().is_none() {
        let exact =
            base64::engine::general_purpose::STANDARD.encode(path.as_os_str().as_encoded_bytes());
        object.insert(format!("{key}_base64"), exact.into());
    }
    object
}

pub fn type_name(kind: EntryKind) -> &'static str {
    match kind {
        EntryKind::File => "file",
        EntryKind::Directory => "dir",
        EntryKind::Symlink => "symlink",
        EntryKind::HardLink => "hardlink",
        EntryKind::Fifo => "fifo",
        EntryKind::CharDevice => "char",
        EntryKind::BlockDevice => "block",
        _ => "other",
    }
}

/// `object` with the fields of `more` after its own.
pub fn merged(mut object: Map<String, Value>, more: Value) -> Map<String, Value> {
    if let Value::Object(more) = more {
        object.extend(more);
    }
    object
}

/// JSON lets some control characters stand bare, which a terminal would obey; these are escaped too.
pub fn print(out: &mut impl Write, value: impl Into<Value>) -> io::Result<()> {
    let mut line = value.into().to_string();
    while let Some((at, letter)) = line.char_indices().find(|(_, letter)| letter.is_control()) {
        line.replace_range(at..at + letter.len_utf8(), &format!("\\u{:04x}", u32::from(letter)));
    }
    writeln!(out, "{line}")
}
