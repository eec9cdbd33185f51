//! The order in which files go into blocks. A codec finds what two files share only if they lie in
//! one block, and the more cheaply the closer they are. Names are a good guess at who shares what.

use crate::pattern::split_name;

fn extension(name: &[u8]) -> &[u8] {
    let base = split_name(name).1;
    memchr::memrchr(b'.', base).map_or(&[], |dot| &base[dot..])
}

/// Sorts `files`, which are in the order of their names, by extension.
pub fn sort<'a, T>(files: &mut [T], name: impl Fn(&T) -> &'a [u8]) {
    files.sort_by_cached_key(|file| extension(name(file)));
}
