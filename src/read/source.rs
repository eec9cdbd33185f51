//! A snapshot as a source of entries.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::archive::Archive;
use super::blocks::Blocks;
use super::contents;
use super::entries::Shares;
use super::history::Committed;
use super::identity::Identities;
use super::share::Share;
use crate::error::{About, survivable};
use crate::flow::{Access, Batch, Source, Want};
use crate::format::{Catalog, NameBounds, Notes, StampsPlace};
use crate::report::Reporter;
use crate::{Error, Result, Severity};

pub struct ArchiveSource<'a> {
    archive: &'a Archive,
    pub(super) catalogs: Vec<u64>,
    pub(super) blocks: Blocks<'a>,
    /// Its commit, if it is not the snapshot that the archive shows.
    older: Option<Committed>,
    /// Damage that each pass tells of first.
    damage: Vec<Error>,
    /// Present if items are to say how they are packed.
    shares: Option<Shares>,
    /// Those of the stamps that items are to have.
    stamps: Vec<StampsPlace>,
    /// Entries that are passed over.
    known: Option<(&'a Identities, HashSet<u64>)>,
    /// Of the catalogs that it has yielded, by their offsets.
    pub(super) bounds: HashMap<u64, NameBounds>,
    next: usize,
}

impl<'a> ArchiveSource<'a> {
    pub(super) fn new(archive: &'a Archive, catalogs: Vec<u64>) -> ArchiveSource<'a> {
        ArchiveSource {
            archive,
            catalogs,
            blocks: Blocks::new(&archive.records),
            older: None,
            damage: Vec::new(),
            shares: None,
            stamps: Vec::new(),
            known: None,
            bounds: HashMap::new(),
            next: 0,
        }
    }

    /// The snapshot that `archive` shows. If that is not the one asked for, each pass says so.
    pub fn shown(archive: &'a Archive) -> Result<ArchiveSource<'a>> {
        let mut source = ArchiveSource::new(archive, archive.catalog_offsets()?.to_vec());
        source.damage.extend(archive.unfinished_tail()?);
        for range in archive.records.store.unreadable() {
            let message = format!("bytes {}-{} could not be read", range.start, range.end - 1);
            source.damage.push(Error::damaged(message));
        }
        Ok(source)
    }

    /// As [`ArchiveSource::shown`], but it may leave out what `paths` do not pick.
    pub fn holding(archive: &'a Archive, paths: &[PathBuf]) -> Result<ArchiveSource<'a>> {
        let source = ArchiveSource::shown(archive)?;
        Ok(ArchiveSource { catalogs: archive.catalogs_for(paths)?, ..source })
    }

    pub fn of_share(archive: &'a Archive, share: &Share) -> Result<ArchiveSource<'a>> {
        Ok(ArchiveSource::new(archive, archive.catalogs_of(share)?.to_vec()))
    }

    /// The snapshot that was picked, or else each snapshot, oldest first.
    pub fn each(archive: &'a Archive) -> Result<Vec<ArchiveSource<'a>>> {
        let mut sources = Vec::new();
        if archive.snapshot.is_none() {
            let mut commits = archive.commits()?;
            commits.pop();
            for older in commits {
                let source = ArchiveSource::new(archive, older.commit.catalogs.clone());
                sources.push(ArchiveSource { older: Some(older), ..source });
            }
        }
        sources.push(ArchiveSource::shown(archive)?);
        Ok(sources)
    }

    pub fn notes(&self) -> Result<Notes> {
        match &self.older {
            Some(older) => self.archive.notes_of(older),
            None => self.archive.notes(),
        }
    }

    /// Its number, unless it was picked from among the others.
    pub fn number(&self) -> Result<Option<u64>> {
        if self.archive.snapshot.is_some() {
            return Ok(None);
        }
        match &self.older {
            Some(older) => Ok(older.number),
            None => Ok(self.archive.commits()?.pop().and_then(|newest| newest.number)),
        }
    }

    /// Gives items the stamps at these places, as far as they are intact.
    pub fn with_stamps(self, stamps: Vec<StampsPlace>) -> ArchiveSource<'a> {
        ArchiveSource { stamps, ..self }
    }

    /// Has items say how they are packed, as a listing shows it.
    pub fn with_packing(self) -> ArchiveSource<'a> {
        ArchiveSource { shares: Some(Shares::default()), ..self }
    }

    /// Passes over the entries whose `identities` are among the `known` ones.
    pub(super) fn without(self, identities: &'a Identities, known: HashSet<u64>) -> Self {
        ArchiveSource { known: Some((identities, known)), ..self }
    }

    fn next_catalog(&mut self, reporter: &Reporter) -> Result<Option<std::sync::Arc<Catalog>>> {
        while let Some(&offset) = self.catalogs.get(self.next) {
            self.next += 1;
            match survivable(self.archive.catalog(offset).about(self.archive.name()))? {
                Ok(catalog) => {
                    self.bounds.entry(offset).or_insert_with(|| NameBounds::of(&catalog.entries));
                    return Ok(Some(catalog));
                }
                Err(damage) => {
                    reporter.notice(Severity::Damage, self.archive.name(), damage.message())
                }
            }
        }
        Ok(None)
    }
}

impl Source for ArchiveSource<'_> {
    fn access(&self) -> Access {
        Access::Indexed
    }

    fn start(&mut self, _want: Want) -> Result<()> {
        self.next = 0;
        if let Some(shares) = &mut self.shares {
            *shares = Shares::default();
        }
        Ok(())
    }

    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        if self.next == 0 {
            for damage in &self.damage {
                reporter.notice(Severity::Damage, self.archive.name(), damage.message());
            }
        }
        let Some(catalog) = self.next_catalog(reporter)? else { return Ok(None) };
        let mut batch = contents::batch(self.archive, &self.blocks, catalog.clone());

        let offset = self.catalogs[self.next - 1];
        if let Some(place) = self.stamps.iter().find(|place| place.catalog == offset)
            && let Ok(stamps) = survivable(self.archive.stamps(place.stamps, &catalog))?
        {
            for (item, stamp) in batch.items.iter_mut().zip(stamps) {
                item.stamp = stamp;
            }
        }
        if let Some(shares) = &mut self.shares {
            for (item, entry) in batch.items.iter_mut().zip(shares.entries(self.archive, &catalog))
            {
                item.packing = entry.packing();
            }
        }
        if let Some((identities, known)) = &self.known {
            let is_known = |entry| known.contains(&identities.of_entry(&catalog, entry));
            let items = std::mem::take(&mut batch.items).into_iter().zip(&catalog.entries);
            batch.items =
                items.filter(|(_, entry)| !is_known(entry)).map(|(item, _)| item).collect();
        }
        Ok(Some(batch))
    }
}
