//! What `--remove` takes out of an archive, and where the same data remains all the same.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::File;
use std::path::{Path, PathBuf};

use crate::error::{About, survivable};
use crate::format::{Catalog, Content, Entry};
use crate::name::{bytes_path, lineage, stored_name};
use crate::os::Stat;
use crate::pattern::Excludes;
use crate::report::Reporter;
use crate::write::{Ranges, each_catalog, ranges_by_block};
use crate::{Archive, Error, Result, Severity, escape, store};

/// Tells a content also where it was stored twice.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Fingerprint {
    size: u64,
    crc: u32,
}

impl Fingerprint {
    fn of(content: &Content) -> Fingerprint {
        Fingerprint { size: content.size, crc: content.crc }
    }
}

struct Pattern {
    text: String,
    glob: Excludes,
    has_matched: bool,
}

pub struct Removal {
    pub globs: Excludes,
    patterns: Vec<Pattern>,
    /// The outermost names that match.
    names: BTreeSet<Vec<u8>>,
    /// What the removed files use of each block, by its offset.
    ranges: HashMap<u64, Ranges>,
    /// A name of each content that they have.
    contents: HashMap<Fingerprint, Vec<u8>>,
    /// The offsets of the catalogs that are left without entries.
    emptied: HashSet<u64>,
}

impl Removal {
    pub fn new(texts: &[String], reporter: &Reporter) -> Result<Removal> {
        let mut patterns = Vec::new();
        for text in texts {
            if stored_name(Path::new(text)).is_empty() {
                let text = escape(Path::new(text));
                return Err(Error::invalid(format!(
                    "the pattern '{text}' names nothing to remove"
                )));
            }
            let glob = Excludes::new(std::slice::from_ref(text), reporter)?;
            patterns.push(Pattern { text: text.clone(), glob, has_matched: false });
        }
        Ok(Removal {
            globs: Excludes::new(texts, reporter)?,
            patterns,
            names: BTreeSet::new(),
            ranges: HashMap::new(),
            contents: HashMap::new(),
            emptied: HashSet::new(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.patterns.is_empty()
    }

    /// Finds what matches in the catalogs at `offsets`.
    pub fn search(&mut self, archive: &Archive, offsets: &[u64]) -> Result<()> {
        let Removal { globs, patterns, names, ranges, contents, emptied } = self;
        let only_removed = |mut catalog: Catalog| {
            let all = catalog.entries.len();
            catalog.entries.retain(|entry| globs.covers(&entry.name));
            (all, catalog)
        };

        each_catalog(archive, offsets, only_removed, |offset, found| {
            // Either its snapshots are dropped, or copying it will fail.
            let Ok((all, removed)) = survivable(found)? else { return Ok(()) };
            if removed.entries.len() == all {
                emptied.insert(offset);
            }

            for (block, used) in ranges_by_block(&removed, removed.entries.iter()) {
                ranges.entry(block.offset).or_default().add(used);
            }
            for Entry { name, content, .. } in removed.entries {
                for pattern in patterns.iter_mut().filter(|pattern| !pattern.has_matched) {
                    pattern.has_matched = pattern.glob.covers(&name);
                }
                if let Some(outermost) = lineage(&name).find(|part| globs.matches(part)) {
                    names.insert(outermost.to_vec());
                }
                if content.data_size() > 0 {
                    contents.entry(Fingerprint::of(&content)).or_insert(name);
                }
            }
            Ok(())
        })
    }

    /// Whether it takes every entry of the catalogs at `offsets`, of which there are some.
    pub fn empties(&self, offsets: &[u64]) -> bool {
        !offsets.is_empty() && offsets.iter().all(|offset| self.emptied.contains(offset))
    }

    pub fn names(&self) -> Vec<PathBuf> {
        self.names.iter().map(|name| bytes_path(name).to_owned()).collect()
    }

    /// A mistyped pattern leaves a secret where it was, so it shows in the exit status.
    pub fn report_idle_patterns(&self, archive: &Path, reporter: &Reporter) {
        for pattern in self.patterns.iter().filter(|pattern| !pattern.has_matched) {
            let message = format!("no entry matches {}", escape(Path::new(&pattern.text)));
            reporter.notice(Severity::Incomplete, archive, message);
        }
    }

    /// Names the entries that stay in the catalogs at `offsets`, and have removed content.
    pub fn report_copies(
        &self,
        archive: &Archive,
        offsets: &[u64],
        reporter: &Reporter,
    ) -> Result<()> {
        if self.contents.is_empty() {
            return Ok(());
        }
        let find = |catalog: Catalog| {
            let mut copies = Vec::new();
            for entry in catalog.entries.iter().filter(|entry| !self.globs.covers(&entry.name)) {
                if let Some(message) = self.what_remains(&catalog, &entry.content) {
                    copies.push((entry.name.clone(), message));
                }
            }
            copies
        };

        let mut copies = BTreeMap::new();
        each_catalog(archive, offsets, find, |_, found| {
            copies.extend(found?);
            Ok(())
        })?;
        for (name, message) in copies {
            reporter.notice(Severity::Warning, bytes_path(&name), message);
        }
        Ok(())
    }

    fn what_remains(&self, catalog: &Catalog, content: &Content) -> Option<String> {
        if let Some(original) = self.contents.get(&Fingerprint::of(content)) {
            let original = escape(bytes_path(original));
            return Some(format!("this stays, and has the same content as {original}"));
        }
        for span in content.spans() {
            let removed = self.ranges.get(&catalog.block(span.block).offset);
            if removed.is_some_and(|removed| removed.overlaps(&(span.offset..span.end()))) {
                return Some(
                    "this stays, and has some of the content of a removed file".to_owned(),
                );
            }
        }
        None
    }
}

/// Names what may hold removed data outside the archive `file` at `path`. None of it is touched, since
/// it may be all that is left of a snapshot.
pub fn report_other_files(path: &Path, file: &File, reporter: &Reporter) -> Result<()> {
    if Stat::of_file(file).about(path)?.links > 1 {
        let message = "it has other hard links, which keep all that it held";
        reporter.notice(Severity::Warning, path, message);
    }

    match store::leftovers_beside(path) {
        Ok(leftovers) => {
            for leftover in leftovers {
                let message = "an earlier run has left this, and it may hold what is removed";
                reporter.notice(Severity::Warning, &leftover, message);
            }
        }
        Err(error) => {
            let cause = Error::from(error);
            let message = format!("its folder cannot be searched for tail files: {cause}");
            reporter.notice(Severity::Warning, path, message);
        }
    }
    Ok(())
}
