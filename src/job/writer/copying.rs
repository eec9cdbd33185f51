//! Copying an archive's blocks as they are, under another password or other parity.

use super::writing::Writer;
use crate::error::survivable;
use crate::format::Catalog;
use crate::pattern::Excludes;
use crate::report::Reporter;
use crate::write::{CopiedSnapshot, Copier, Shrinking, each_catalog};
use crate::{Archive, Report, Result};

impl Writer<'_> {
    /// As [`Writer::add_archive`] and then [`Writer::finish`], but the blocks are copied as they are. That
    /// is the quick way to another password or other parity. Their checksums are checked; they are
    /// decoded only to verify the copy, which is always done before it replaces a file.
    ///
    /// It packs anew all the same where copying will not do: if `archive` is damaged or set to one
    /// snapshot, if something has been added already, or if the options ask for another format,
    /// `reproducible` or `no_dedup`.
    pub fn copy_archive(mut self, archive: &Archive) -> Result<Report> {
        let nothing = Excludes::default();
        if self.takes_copied_blocks()
            && archive.shows_whole_history()
            && let Ok(snapshots) = survivable(all_snapshots(archive, self.recovery()))?
            && let Ok(copier) = survivable(checked_copier(archive, &snapshots, &nothing))?
            && !copier.has_unsafe_names()
        {
            return self.finish_copy(archive, |framer, reporter| {
                let len = copier.write(framer, reporter)?;
                report_entries(archive, reporter)?;
                Ok(len)
            });
        }

        self.add_archive(archive)?;
        self.finish()
    }
}

fn all_snapshots(archive: &Archive, recovery: u8) -> Result<Vec<CopiedSnapshot>> {
    if let Some(tail) = archive.history()?.tail() {
        return Err(tail);
    }
    let mut snapshots = Vec::new();
    for old in archive.commits()? {
        snapshots.push(CopiedSnapshot { notes: archive.notes_of(&old)?, old, recovery });
    }
    Ok(snapshots)
}

/// Damage must show before anything is written, since a pipe cannot be started over.
fn checked_copier<'a>(
    archive: &'a Archive,
    snapshots: &'a [CopiedSnapshot],
    removed: &'a Excludes,
) -> Result<Copier<'a>> {
    let copier = Copier::new(archive, snapshots, removed, Shrinking::None)?;
    copier.check_blocks()?;
    Ok(copier)
}

/// Those of the newest snapshot stand for all.
fn report_entries(archive: &Archive, reporter: &Reporter) -> Result<()> {
    each_catalog(
        archive,
        archive.catalog_offsets()?,
        |catalog| catalog,
        |_, catalog| {
            let Catalog { entries, .. } = catalog?;
            for entry in entries {
                reporter.entry(entry.path(), entry.content.size);
            }
            Ok(())
        },
    )
}
