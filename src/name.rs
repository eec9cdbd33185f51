//! The names of entries: bytes, with `/` between folders.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn bytes_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// The parts of a name, without empty ones and `.`.
pub fn components(name: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    name.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

/// The name under which `path` is stored: all that follows its last `..`, with no leading `/`.
pub fn stored_name(path: &Path) -> Vec<u8> {
    let parts: Vec<&[u8]> = components(path_bytes(path)).collect();
    let start = parts.iter().rposition(|part| *part == b"..").map_or(0, |at| at + 1);
    parts[start..].join(&b'/')
}

/// Whether [`stored_name`] would leave `name` as it is.
pub fn is_stored_name(name: &[u8]) -> bool {
    name.split(|&byte| byte == b'/').all(|part| !matches!(part, b"" | b"." | b".."))
}

/// A name's folder, which may be empty, and its last part.
pub fn split_name(name: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', name) {
        Some(slash) => (&name[..slash], &name[slash + 1..]),
        None => (&[], name),
    }
}

/// The name of `child` in `folder`, which may be empty.
pub fn child_name(folder: &[u8], child: &[u8]) -> Vec<u8> {
    if folder.is_empty() { child.to_vec() } else { [folder, b"/", child].concat() }
}

/// The folders above a name, outermost first, and then the name itself.
pub fn lineage(name: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    memchr::memchr_iter(b'/', name).map(|slash| &name[..slash]).chain([name])
}
