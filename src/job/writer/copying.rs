//! A kraftpack archive as what is written: packed anew, or with its blocks as they are.

use super::writing::Writer;
use crate::error::survivable;
use crate::format::{Catalog, Notes};
use crate::pattern::Excludes;
use crate::read::ArchiveSource;
use crate::report::Reporter;
use crate::write::{ArchiveSink, CopiedSnapshot, Copier, Shrinking, each_catalog};
use crate::{Archive, Report, Result, Severity};

impl<'a> Writer<'a> {
    /// Adds what `archive` holds, packed anew: the snapshot that it was set to, or else all of its
    /// snapshots, each as one of this archive's. Tar and zip get the newest alone.
    ///
    /// If this archive is new and has nothing else yet, the snapshots keep their numbers and, unless it
    /// is to be reproducible, their dates and labels. One that was picked alone becomes number 1.
    pub fn add_archive(&mut self, archive: &Archive) -> Result<()> {
        if self.output.kraftpack().is_none() {
            self.warn_of_older_snapshots(archive)?;
            return self.add_source(&mut ArchiveSource::shown(archive)?, archive.name());
        }

        let sources = ArchiveSource::each(archive)?;
        let is_copy = self.is_new_and_blank();
        let mut numbers = Vec::new();
        if is_copy {
            for source in &sources {
                numbers.extend(source.number()?);
            }
            self.sink().framer().expect_numbers(numbers.iter().copied());
            if !archive.survey(archive.known_len())?.indexes.is_empty() {
                self.sink().index_all_blocks();
            }
        }

        let keeps_notes = is_copy && self.options.reproducible.is_none();
        for (place, mut source) in sources.into_iter().enumerate() {
            if place > 0 {
                self.guarded(Writer::end_snapshot)?;
            }
            if let Some(&number) = numbers.get(place) {
                self.sink().framer().skip_to(number);
            }

            let notes = survivable(source.notes())?;
            self.sink().notes().holds_top |= notes.as_ref().is_ok_and(|notes| notes.holds_top);
            if notes.as_ref().is_ok_and(|notes| notes.links_followed) {
                self.sink().note_links_followed();
            }
            match notes {
                Ok(Notes { stamps, time, label, .. }) if keeps_notes => {
                    source = source.with_stamps(stamps);
                    self.sink().notes().time = time;
                    self.sink().notes().label = label;
                }
                Err(damage) if keeps_notes => {
                    let message = format!("a snapshot has lost its date: {}", damage.message());
                    self.reporter.notice(Severity::Damage, archive.name(), message);
                }
                _ => {}
            }
            self.add_source(&mut source, archive.name())?;
        }
        Ok(())
    }

    /// As [`Writer::add_archive`] and then [`Writer::finish`], but the blocks are copied as they are. That
    /// is the quick way to another password or other parity. Their checksums are checked; they are
    /// decoded only to verify the copy, which is always done before it replaces a file.
    ///
    /// It packs anew all the same where copying will not do: if `archive` is damaged or set to one
    /// snapshot, if something has been added already, or if the options ask for another format,
    /// `reproducible` or `no_dedup`.
    pub fn copy_archive(mut self, archive: &Archive) -> Result<Report> {
        let nothing = Excludes::default();
        let recovery = self.options.recovery.unwrap_or(0);

        if self.takes_copied_blocks()
            && archive.shows_whole_history()
            && let Ok(snapshots) = survivable(all_snapshots(archive, recovery))?
            && let Ok(copier) = survivable(checked_copier(archive, &snapshots, &nothing))?
            && !copier.has_unsafe_names()
        {
            return self.finish_copy(archive.name(), snapshots.len() as u64, |framer, reporter| {
                let len = copier.write(framer, reporter)?;
                report_entries(archive, reporter)?;
                Ok(len)
            });
        }

        self.add_archive(archive)?;
        self.finish()
    }

    pub(super) fn takes_copied_blocks(&mut self) -> bool {
        let changes_entries = self.options.reproducible.is_some() || self.options.no_dedup;
        self.is_new_and_blank() && self.output.kraftpack().is_some() && !changes_entries
    }

    pub(super) fn sink(&mut self) -> &mut ArchiveSink<'a> {
        self.output.kraftpack().expect("the format has been looked at")
    }

    fn warn_of_older_snapshots(&self, archive: &Archive) -> Result<()> {
        match survivable(ArchiveSource::each(archive))?.map(|sources| sources.len()) {
            Ok(0 | 1) => {}
            Ok(count) => {
                let message = format!(
                    "tar and zip hold one state, so this gets the newest of {count} snapshots"
                );
                self.reporter.notice(Severity::Warning, &self.name, message);
            }
            Err(damage) => self.reporter.notice(Severity::Damage, archive.name(), damage.message()),
        }
        Ok(())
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
