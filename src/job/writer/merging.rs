//! Joining archives without packing them again.

use std::path::{Path, PathBuf};

use super::writing::Writer;
use crate::os::{FileId, Stat};
use crate::report::Reporter;
use crate::store::{self, VolumeNumber};
use crate::write::Merger;
use crate::{Archive, Error, Report, Result, Severity};

impl Writer<'_> {
    /// Finishes as one snapshot with the entries of all `archives`, whose blocks are copied as they are.
    /// Each gives the snapshot that it shows, and is dropped before the next is asked for.
    ///
    /// A folder may be in several, and keeps the metadata of the first. Any other name that an earlier
    /// archive has is left out and named in the [`Report`]. Damage is an error. A file is replaced only
    /// by an archive that lacks no entry and has been verified.
    ///
    /// Nothing may have been added before. The password and the parity are those of the options, which
    /// must not ask for another format, `reproducible` or `no_dedup`.
    ///
    /// ```
    /// use kraftpack::{Archive, CreateOptions, Metadata, Settings, Writer};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let [a, b, both] = ["a", "b", "both"].map(|name| folder.path().join(name));
    /// let options = CreateOptions::default();
    /// let settings = Settings::default();
    /// # for (path, name) in [(&a, "one"), (&b, "two")] {
    /// #     let mut writer = Writer::create(path, &options, &settings)?;
    /// #     writer.add_file(name, Metadata::default(), name.as_bytes())?;
    /// #     assert!(writer.finish()?.is_complete());
    /// # }
    /// let parts = [a, b].into_iter().map(|path| Archive::open(path, &settings));
    /// let report = Writer::create(&both, &options, &settings)?.merge(parts)?;
    /// assert!(report.is_complete());
    /// assert_eq!(report.entries, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn merge(mut self, archives: impl IntoIterator<Item = Result<Archive>>) -> Result<Report> {
        if !self.takes_copied_blocks() {
            let why = "archives are merged only into a new, empty kraftpack archive, \
                       without reproducible or no_dedup";
            return Err(Error::invalid(why).about(&self.name));
        }
        let is_encrypted = self.options.password.is_some();
        let own_files = self.own_files.clone();

        // The file that is replaced may turn out to be among the archives, so it counts as an original.
        let name = self.name.clone();
        self.finish_copy(&name, 1, |framer, reporter| {
            let mut merger = Merger::new(framer, reporter);
            for archive in archives {
                let archive = archive?;
                check_input(&archive, &name, &own_files, reporter)?;
                if archive.is_encrypted() && !is_encrypted {
                    let message = "it is encrypted, and the merged archive is not";
                    reporter.notice(Severity::Warning, archive.name(), message);
                }
                merger.add(&archive)?;
            }
            merger.commit()
        })
    }
}

/// Fails if `archive` may hide its newest snapshot, or would lose the older ones for good.
fn check_input(
    archive: &Archive,
    output: &Path,
    own_files: &[FileId],
    reporter: &Reporter,
) -> Result<()> {
    let name = archive.name();
    if archive.is_salvaged() {
        return Err(Error::invalid("a salvaged archive must be converted first").about(name));
    }
    if archive.unfinished_tail()?.is_some()
        && let Some(tail) = archive.history()?.tail()
    {
        return Err(tail.about(name));
    }

    let newest = archive.history()?.newest().map_err(|error| error.about(name))?;
    if newest.commit.previous.is_none() {
        return Ok(());
    }
    if is_replaced(name, output, own_files) {
        let why = "it has several snapshots, and a merge keeps one; give the result another name";
        return Err(Error::invalid(why).about(name));
    }
    if archive.shows_whole_history() {
        reporter.notice(Severity::Warning, name, "only the newest of its snapshots is merged");
    }
    Ok(())
}

/// Whether the archive called `input` is the one that `output` replaces, in one file or in volumes.
fn is_replaced(input: &Path, output: &Path, own_files: &[FileId]) -> bool {
    let stem = |name: &Path| store::without_first_ending(name).unwrap_or_else(|| name.to_owned());
    let mut first_volume = input.as_os_str().to_owned();
    first_volume.push(VolumeNumber::FIRST.ending());

    let is_own = |path: &Path| Stat::of(path, true).is_ok_and(|stat| own_files.contains(&stat.id));
    stem(input) == stem(output) || is_own(input) || is_own(&PathBuf::from(first_volume))
}
