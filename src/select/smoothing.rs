//! Evening out the kinds of a file's chunks. A filter needs a long stretch to pay, and a chunk unlike
//! those around it more often looks different than is.

use super::kinds::Kind;

/// The chunks that are evened out together: about a megabyte.
const WINDOW: usize = 24;
/// A kind with a filter takes a window over if it has this share of its chunks.
const MIN_LEADER_PERCENT: usize = 40;
/// A smaller file is most like its neighbours in the folder, whether or not they are text.
const SMALL_FILE: usize = 128 << 10;

/// Evens out the kinds of a file's consecutive chunks, which are `size` bytes together.
pub fn smooth(kinds: &mut [Kind], size: usize) {
    let windows = (kinds.len() / WINDOW).max(1);
    let window_len = kinds.len().div_ceil(windows).max(1);

    for window in kinds.chunks_mut(window_len) {
        follow_leader(window, size);
        remove_outliers(window);
    }

    if size < SMALL_FILE {
        for kind in kinds {
            if *kind == Kind::Binary {
                *kind = Kind::Text;
            }
        }
    }
}

/// Gives every chunk that could be of the leading kind that kind, and the others their plain one.
fn follow_leader(kinds: &mut [Kind], size: usize) {
    let leader = leader(kinds, size);
    for kind in kinds {
        *kind = match leader {
            Some(leader) if leader.plain() == kind.plain() || *kind == Kind::Dense => leader,
            _ => kind.plain(),
        };
    }
}

/// The commonest of the kinds that are fitted to one file, if there is enough of it.
fn leader(kinds: &[Kind], size: usize) -> Option<Kind> {
    let count = |kind: &Kind| kinds.iter().filter(|&other| other == kind).count();
    let leader = kinds.iter().copied().filter(|kind| kind.is_particular()).max_by_key(count)?;

    let is_common = 100 * count(&leader) >= MIN_LEADER_PERCENT * kinds.len();
    if is_common && size >= leader.min_size() { Some(leader) } else { None }
}

/// Gives a chunk the kind that both of its neighbours have, unless only one side is compressed.
fn remove_outliers(kinds: &mut [Kind]) {
    for after in 2..kinds.len() {
        let around = kinds[after];
        let middle = kinds[after - 1];
        if kinds[after - 2] == around && middle.is_compressed() == around.is_compressed() {
            kinds[after - 1] = around;
        }
    }
}
