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
    /// If it has signs with a meaning, what it would match without that.
    literal: Excludes,
}

/// The glob that matches just `text`.
fn quoted(text: &str) -> String {
    let mut glob = String::new();
    for sign in text.chars() {
        if "*?[]{}\\".contains(sign) {
            glob.push('\\');
        }
        glob.push(sign);
    }
    glob
}

pub struct Removal {
    pub globs: Excludes,
    patterns: Vec<Pattern>,
    /// The places among those of the ones that have matched.
    matched: HashSet<usize>,
    /// One that is also the very name of an entry.
    ambiguous: Option<String>,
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
            let mut literal = Excludes::default();
            if quoted(text) != *text {
                literal = Excludes::new(&[quoted(text)], reporter)?;
            }
            patterns.push(Pattern { text: text.clone(), glob, literal });
        }
        Ok(Removal {
            globs: Excludes::new(texts, reporter)?,
            patterns,
            matched: HashSet::new(),
            ambiguous: None,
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
        let Removal { globs, patterns, matched, ambiguous, names, ranges, contents, emptied } =
            self;
        let only_removed = |mut catalog: Catalog| {
            let all = catalog.entries.len();
            let is_name =
                |it: &&Pattern| catalog.entries.iter().any(|entry| it.literal.covers(&entry.name));
            let name = patterns.iter().find(is_name).map(|pattern| pattern.text.clone());

            catalog.entries.retain(|entry| globs.covers(&entry.name));
            (all, name, catalog)
        };

        each_catalog(archive, offsets, only_removed, |offset, found| {
            // Either its snapshots are dropped, or copying it will fail.
            let Ok((all, name, removed)) = survivable(found)? else { return Ok(()) };
            if name.is_some() {
                *ambiguous = name;
            }
            if removed.entries.len() == all {
                emptied.insert(offset);
            }

            for (block, used) in ranges_by_block(&removed, removed.entries.iter()) {
                ranges.entry(block.offset).or_default().add(used);
            }
            for Entry { name, content, .. } in removed.entries {
                for (place, pattern) in patterns.iter().enumerate() {
                    if !matched.contains(&place) && pattern.glob.covers(&name) {
                        matched.insert(place);
                    }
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

    /// Fails if what it has found looks like a mistake. The catalogs at `offsets` are those that stay.
    pub fn check(&self, offsets: &[u64]) -> Result<()> {
        if let Some(text) = &self.ambiguous {
            return Err(Error::invalid(format!(
                "{} is the name of an entry, but is read as a glob; nothing was pruned. For the entry, \
                 put a backslash before each of *?[]{{}} and the backslash; for the glob, use --force",
                escape(Path::new(text))
            )));
        }
        if !offsets.is_empty() && offsets.iter().all(|offset| self.emptied.contains(offset)) {
            let message =
                "no entry would be left; nothing was pruned. If that is right, use --force";
            return Err(Error::invalid(message));
        }
        Ok(())
    }

    pub fn names(&self) -> Vec<PathBuf> {
        self.names.iter().map(|name| bytes_path(name).to_owned()).collect()
    }

    /// A mistyped pattern leaves a secret where it was, so it shows in the exit status.
    pub fn report_idle_patterns(&self, archive: &Path, reporter: &Reporter) {
        for (place, pattern) in self.patterns.iter().enumerate() {
            if self.matched.contains(&place) {
                continue;
            }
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
