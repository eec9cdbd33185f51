//! What has changed: between two snapshots, or since one, on disk.

use std::io;
use std::path::Path;

use super::transfer::copy_all;
use crate::change::Change;
use crate::disk::{Comparer, Scope};
use crate::error::About;
use crate::os::Stat;
use crate::pattern::Selection;
use crate::read::{ArchiveSource, Comparison};
use crate::report::Reporter;
use crate::{Archive, Report, Result, Severity, SnapshotName};

impl Archive {
    /// Shows `each` what differs from the snapshot `old` to the one that the archive shows, in the
    /// order of names, until it fails.
    pub fn diff(
        &self,
        old: &SnapshotName,
        mut each: impl FnMut(Change) -> io::Result<()>,
    ) -> Result<Report> {
        let reporter = Reporter::new(self.settings());
        if let Some(tail) = self.tail_that_may_hide(old)? {
            reporter.notice(Severity::Damage, self.name(), tail.message());
        }
        let new = self.catalog_offsets()?;
        let old = self.find_snapshot(old)?.commit.catalogs;

        let everything = Selection::new(&[])?;
        for sized in Comparison::new(self, &everything).changes(&old, new)? {
            each(sized.change)?;
        }
        Ok(reporter.finish(self.known_len()))
    }

    /// Shows `each` what differs from the snapshot that the archive shows to the files in `folder`, which
    /// is where its names start. Every file is read. One that cannot be is named in the [`Report`].
    pub fn diff_against(
        &self,
        folder: impl AsRef<Path>,
        mut each: impl FnMut(Change) -> io::Result<()>,
    ) -> Result<Report> {
        let reporter = Reporter::new(self.settings());
        let mut source = ArchiveSource::shown(self)?;
        let notes = source.notes()?;
        let threads = self.settings().threads_within(0, 0);

        let mut comparer =
            Comparer::new(folder.as_ref(), Scope::AllMetadata, notes.links_followed, threads)?;
        if notes.holds_top {
            comparer.expect_whole_folder();
        }
        copy_all(&mut source, &mut comparer, &reporter).about(self.name())?;

        let archive = Stat::of(self.name(), true).ok().map(|stat| stat.id);
        for change in comparer.into_changes(archive, &reporter) {
            each(change)?;
        }
        Ok(reporter.finish(self.known_len()))
    }
}
