//! Checking every byte of an archive, and every entry's content.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Mutex;

use super::Archive;
use super::against::Comparison;
use super::blocks::Blocks;
use super::scan::{Scan, Seen};
use super::schedule::{self, Piece, Sink, survivable};
use crate::error::About;
use crate::format::{Catalog, Content, Entry, EntryKind, RecordHead};
use crate::pool::{in_runs, lock};
use crate::report::Reporter;
use crate::{Error, Report, Result, Severity, block};

/// What [`Archive::verify`] checks.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// Check the stored bytes only, and decode no block.
    pub quick: bool,
    /// Also compare each entry's type, content, link target and mode with the file in this folder.
    pub against: Option<PathBuf>,
}

impl Archive {
    /// Checks the archive. Damage does not stop the check: it is named in the [`Report`].
    pub fn verify(&self, options: &VerifyOptions) -> Result<Report> {
        let reporter = &Reporter::new(&self.store.settings);
        if options.quick && options.against.is_some() {
            return Err(Error::invalid(
                "a quick check decodes nothing, so it cannot compare files",
            ));
        }
        let comparison = options
            .against
            .as_deref()
            .map(|folder| Comparison::new(folder, reporter))
            .transpose()?;
        let mut check = Check {
            archive: self,
            quick: options.quick,
            reporter,
            blocks: Blocks::new(&self.store),
            comparison,
            unchecked: Vec::new(),
            damaged: Mutex::default(),
        };
        check.look_ahead()?;
        let mut scan = Scan::new(&self.store);
        while let Some(seen) = scan.next()? {
            match seen {
                Seen::Block(head) => check.unchecked.push(head),
                Seen::Catalog(head) => check.catalog(head.offset)?,
                Seen::Damage(error) | Seen::Unfinished(error) => check.damage(&error),
                Seen::Commit(_) | Seen::Other => {}
            }
        }
        check.stored_bytes(&check.unchecked)?;
        check.comparison.into_iter().for_each(Comparison::name_strangers);
        Ok(reporter.finish(self.store.source.known_len()))
    }
}

struct Check<'a> {
    archive: &'a Archive,
    quick: bool,
    reporter: &'a Reporter,
    blocks: Blocks<'a>,
    comparison: Option<Comparison<'a>>,
    /// The blocks since the last catalog.
    unchecked: Vec<RecordHead>,
    /// What is wrong with blocks, by their offsets.
    damaged: Mutex<HashMap<u64, Error>>,
}

fn files_of(catalog: &Catalog) -> (Vec<&Entry>, Vec<&Content>) {
    let files = catalog.entries.iter().filter(|entry| entry.kind.has_content());
    files.map(|entry| (entry, &entry.content)).unzip()
}

impl Check<'_> {
    /// Learns what a file's catalogs will need. Damage is left for the scan to report.
    fn look_ahead(&self) -> Result<()> {
        let Archive { store, .. } = self.archive;
        match store.source.len() {
            Some(len) if self.quick => self.reporter.observer().expect(len),
            Some(_) => {
                for catalog in self.archive.catalogs().into_iter().flatten().flatten() {
                    let files = files_of(&catalog).1;
                    self.reporter
                        .observer()
                        .expect(files.iter().map(|file| file.data_size()).sum());
                    block::check_memory(
                        schedule::memory_for(&catalog, &files),
                        store.settings.memory,
                    )
                    .about(&store.name)?;
                    schedule::blocks_of(&catalog, &files)
                        .for_each(|block| self.blocks.expect(block));
                }
            }
            None => {}
        }
        Ok(())
    }

    fn damage(&self, error: &Error) {
        self.reporter.notice(Severity::Damage, &self.archive.store.name, error.message());
    }

    fn stored_bytes(&self, heads: &[RecordHead]) -> Result<()> {
        let store = &self.archive.store;
        let largest = heads.iter().map(|head| head.len).max().unwrap_or(0);
        in_runs(store.settings.threads_within(0, largest.into()), heads, 1, |heads| {
            if let Err(error) = survivable(store.check(&heads[0]))? {
                self.damage(&error);
                lock(&self.damaged).insert(heads[0].offset, error);
            }
            self.reporter.observer().advance(if self.quick { heads[0].len.into() } else { 0 });
            Ok(())
        })
    }

    fn catalog(&mut self, offset: u64) -> Result<()> {
        let (store, heads) = (&self.archive.store, std::mem::take(&mut self.unchecked));
        let catalog =
            survivable(self.archive.catalog(offset))?.inspect_err(|error| self.damage(error));
        let catalog = catalog.unwrap_or_default();
        let (entries, files) = files_of(&catalog);
        if self.quick {
            self.stored_bytes(&heads)?;
            catalog
                .entries
                .iter()
                .for_each(|entry| self.conclude(entry, self.known_damage(&catalog, entry)));
        } else {
            // Decoding checks the blocks that entries use.
            let used: HashSet<u64> =
                schedule::blocks_of(&catalog, &files).map(|block| block.offset).collect();
            self.stored_bytes(&Vec::from_iter(
                heads.iter().copied().filter(|head| !used.contains(&head.offset)),
            ))?;
            let sink = Contents { check: self, entries };
            schedule::run(&self.blocks, &catalog, &files, self.reporter, &sink)?;
            catalog
                .entries
                .iter()
                .filter(|entry| !entry.kind.has_content())
                .for_each(|e| self.conclude(e, Ok(())));
        }
        if self.quick || store.header.no_dedup {
            heads.iter().for_each(|head| store.release(head));
        }
        Ok(())
    }

    fn known_damage(&self, catalog: &Catalog, entry: &Entry) -> Result<()> {
        let damaged = lock(&self.damaged);
        let first =
            entry.content.spans().find_map(|span| damaged.get(&catalog.block(span.block).offset));
        first.cloned().map_or(Ok(()), Err)
    }

    fn conclude(&self, entry: &Entry, verdict: Result<()>) {
        match verdict {
            Ok(()) => {
                self.comparison.iter().for_each(|comparison| comparison.conclude(entry));
                self.reporter.entry(
                    entry.path(),
                    if entry.kind == EntryKind::File { entry.content.size } else { 0 },
                );
            }
            Err(error) => self.reporter.failure(entry.path(), "affected", &error),
        }
    }
}

struct Contents<'a> {
    check: &'a Check<'a>,
    entries: Vec<&'a Entry>,
}

impl Sink for Contents<'_> {
    type Local = ();

    fn local(&self) {}

    fn part(&self, (): &mut (), file: usize, pieces: &[Piece]) -> Result<()> {
        self.check
            .comparison
            .iter()
            .for_each(|comparison| comparison.compare(self.entries[file], pieces));
        Ok(())
    }

    fn end(&self, (): &mut (), file: usize, verdict: Result<()>) -> Result<()> {
        self.check.conclude(self.entries[file], verdict);
        Ok(())
    }

    fn bad_block(&self, error: &Error) {
        self.check.damage(error);
    }
}
