//! The order in which files go into blocks, and that in which entries go into a catalog.
//!
//! A codec finds what two files share only if they lie in one block, and the more cheaply the closer
//! they are. Names are a good guess at who shares what.

use std::cmp::Ordering;
use std::collections::HashMap;

use super::input::Unread;
use super::pending::PendingEntries;
use crate::format::Entry;
use crate::metadata::EntryKind;
use crate::name::{components, split_name};

/// Two names that end in this many equal parts are taken for versions of one file.
const TAIL_PARTS: usize = 3;
/// So are two files with one last name whose sizes differ by no more than this part.
const SIZE_TOLERANCE: u64 = 16;
/// A smaller file has more in common with its folder than with others of its last name.
const MIN_IN_FAMILY: u64 = 16 << 10;

/// Compares names folder by folder, as a walk meets them.
pub fn by_name(a: &[u8], b: &[u8]) -> Ordering {
    // Neighbours mostly share their folder, which need not be taken apart.
    let shared = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let start = a[..shared].iter().rposition(|&byte| byte == b'/').unwrap_or(0);
    components(&a[start..]).cmp(components(&b[start..]))
}

/// Compares entries by name, but keeps a hard link after the file that it names.
pub fn in_catalog(a: &Entry, b: &Entry) -> Ordering {
    fn anchor(entry: &Entry) -> &[u8] {
        let is_link = entry.kind == EntryKind::HardLink;
        if is_link && by_name(&entry.name, &entry.target).is_lt() {
            &entry.target
        } else {
            &entry.name
        }
    }
    let is_link = |entry: &Entry| entry.kind == EntryKind::HardLink;
    by_name(anchor(a), anchor(b)).then(is_link(a).cmp(&is_link(b)))
}

fn extension(base: &[u8]) -> &[u8] {
    match memchr::memrchr(b'.', base) {
        Some(dot) => &base[dot..],
        None => &[],
    }
}

fn tail(name: &[u8]) -> &[u8] {
    match memchr::memrchr_iter(b'/', name).nth(TAIL_PARTS - 1) {
        Some(slash) => &name[slash + 1..],
        None => name,
    }
}

/// Where the versions of a file go, as the numbers of two files in the order of names.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// The first with their last name.
    family: usize,
    /// The first of them.
    rank: usize,
}

/// The latest file with some last name.
struct Namesake {
    size: u64,
    place: Place,
}

/// Sorts `files`, which are in the order of their names, by extension. Within one extension they
/// keep that order, since neighbours in a folder are alike, but a file's versions move up to it:
/// those whose names end alike, and those of the same last name and nearly the same size. After
/// them come the other files of that last name, unless they are small.
pub fn sort_for_blocks(files: &mut [Unread], entries: &PendingEntries) {
    let mut place_by_tail = HashMap::new();
    let mut namesakes: HashMap<&[u8], Namesake> = HashMap::new();
    let mut families = HashMap::new();
    let mut count = 0;

    files.sort_by_cached_key(|file| {
        let name = &entries[file.entry].entry.name;
        let (_folder, base) = split_name(name);
        let size = file.input.size();
        count += 1;

        let place_by_size = match namesakes.get(base) {
            Some(other) if size.abs_diff(other.size) <= size / SIZE_TOLERANCE => other.place,
            _ if size >= MIN_IN_FAMILY => {
                Place { family: *families.entry(base).or_insert(count), rank: count }
            }
            _ => Place { family: count, rank: count },
        };
        let place = *place_by_tail.entry(tail(name)).or_insert(place_by_size);
        namesakes.insert(base, Namesake { size, place });
        (extension(base), place)
    });
}
