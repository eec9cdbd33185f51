//! Dividing a snapshot among processes, by its catalogs.

use std::ops::Range;

use super::archive::Archive;
use crate::{Error, ErrorKind, Result};

/// A part of the work on a snapshot, for [`Archive::extract_share`] and [`Archive::verify_share`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Share {
    /// The files of some catalogs. Such shares may run in any order, at once, and more than once.
    Files {
        /// The offset of the snapshot's commit, by which another process sees that it has the same one.
        commit: u64,
        /// Their places among the snapshot's catalogs.
        catalogs: Range<usize>,
    },
    /// What is left once all the other shares are done.
    Rest,
}

impl Archive {
    /// Divides the files into at most `count` shares, each with whole catalogs and so mostly with blocks
    /// of its own. [`Share::Rest`] is not among them.
    pub fn shares(&self, count: usize) -> Result<Vec<Share>> {
        if let Some(tail) = self.unfinished_tail()? {
            return Err(tail);
        }
        let commit = self.shown_commit()?.head.offset;
        let total = self.catalog_offsets()?.len();
        let each = total.div_ceil(count.max(1)).max(1);

        let share =
            |start: usize| Share::Files { commit, catalogs: start..total.min(start + each) };
        Ok((0..total).step_by(each).map(share).collect())
    }

    /// The offsets of the catalogs that `share` is about.
    pub(crate) fn catalogs_of(&self, share: &Share) -> Result<&[u64]> {
        let offsets = self.catalog_offsets()?;
        let Share::Files { commit, catalogs } = share else { return Ok(offsets) };

        match offsets.get(catalogs.clone()) {
            Some(offsets) if self.shown_commit()?.head.offset == *commit => Ok(offsets),
            _ => {
                let message = "it has changed since it was divided into shares";
                Err(Error::new(ErrorKind::Busy, message).about(self.name()))
            }
        }
    }
}
