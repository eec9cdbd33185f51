//! The patterns that pick entries or leave them out.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use globset::{Glob, GlobBuilder, GlobSet};

use crate::name::{bytes_path, lineage, stored_name};
use crate::report::Reporter;
use crate::{Error, Result, Severity, escape};

fn glob(pattern: &str) -> Result<Glob, globset::Error> {
    GlobBuilder::new(pattern).backslash_escape(true).build()
}

const GLOB_SIGNS: [char; 4] = ['*', '?', '[', '{'];

/// The names of `paths`, if they pick nothing but those entries and what lies below them.
pub fn exact_names(paths: &[PathBuf]) -> Option<Vec<Vec<u8>>> {
    let names: Vec<Vec<u8>> = paths.iter().map(|path| stored_name(path)).collect();
    let is_exact =
        |name: &Vec<u8>| !name.is_empty() && !String::from_utf8_lossy(name).contains(GLOB_SIGNS);
    (!names.is_empty() && names.iter().all(is_exact)).then_some(names)
}

fn glob_set(globs: Vec<Glob>) -> Result<GlobSet> {
    GlobSet::new(globs).map_err(Error::invalid)
}

/// Patterns that leave entries out. One that starts with `./` or `/` is anchored at the top; any
/// other matches at every depth.
#[derive(Default)]
pub struct Excludes(GlobSet);

impl Excludes {
    /// A pattern without a name in it, as from a variable that is not set, would match everything. It
    /// is ignored, and `reporter` hears of that.
    pub fn new(patterns: &[String], reporter: &Reporter) -> Result<Excludes> {
        let mut globs = Vec::new();
        for pattern in patterns {
            let name = stored_name(Path::new(pattern));
            if name.is_empty() {
                let message = "this exclude pattern names nothing, and is ignored";
                reporter.notice(Severity::Warning, Path::new(&format!("'{pattern}'")), message);
                continue;
            }

            let is_anchored = ["/", "./", "../"].iter().any(|start| pattern.starts_with(start));
            let depth = if is_anchored { "" } else { "**/" };
            match glob(&format!("{depth}{}", String::from_utf8_lossy(&name))) {
                Ok(glob) => globs.push(glob),
                Err(error) => {
                    let pattern = escape(pattern.as_ref());
                    return Err(Error::invalid(format!("bad pattern {pattern}: {}", error.kind())));
                }
            }
        }
        glob_set(globs).map(Excludes)
    }

    /// Whether a pattern matches this very name.
    pub fn matches(&self, name: &[u8]) -> bool {
        !self.0.is_empty() && self.0.is_match(bytes_path(name))
    }

    /// Whether a pattern matches this name or a folder above it.
    pub fn covers(&self, name: &[u8]) -> bool {
        !self.0.is_empty() && lineage(name).any(|part| self.matches(part))
    }
}

/// The entries that a reader was asked for. Show it every name with [`Selection::see`], then
/// [`Selection::settle`] it: a path that names an entry exactly is not taken for a glob.
pub struct Selection {
    everything: bool,
    wishes: Vec<Wish>,
    by_name: HashMap<Vec<u8>, usize>,
    globs: GlobSet,
    /// For each glob in `globs`, its place in `wishes`.
    glob_wishes: Vec<usize>,
}

struct Wish {
    typed: PathBuf,
    glob: Option<Glob>,
    seen_exactly: bool,
    seen_as_glob: bool,
}

impl Selection {
    pub fn new(paths: &[PathBuf]) -> Result<Selection> {
        let mut selection = Selection {
            everything: paths.is_empty(),
            wishes: Vec::new(),
            by_name: HashMap::new(),
            globs: GlobSet::empty(),
            glob_wishes: Vec::new(),
        };
        for typed in paths {
            let name = stored_name(typed);
            if name.is_empty() && !typed.as_os_str().is_empty() {
                selection.everything = true;
            } else if !selection.by_name.contains_key(&name) {
                let text = str::from_utf8(&name).ok().filter(|text| text.contains(GLOB_SIGNS));
                let glob = text.and_then(|text| glob(text).ok());
                selection.by_name.insert(name, selection.wishes.len());
                let typed = typed.clone();
                selection.wishes.push(Wish {
                    typed,
                    glob,
                    seen_exactly: false,
                    seen_as_glob: false,
                });
            }
        }
        selection.compile()?;
        Ok(selection)
    }

    fn compile(&mut self) -> Result<()> {
        let open = self.wishes.iter().enumerate().filter(|(_, wish)| !wish.seen_exactly);
        let (wishes, globs) = open.filter_map(|(at, wish)| Some((at, wish.glob.clone()?))).unzip();
        self.glob_wishes = wishes;
        self.globs = glob_set(globs)?;
        Ok(())
    }

    /// Whether there is anything to [`see`](Self::see) or [`settle`](Self::settle).
    pub fn has_paths(&self) -> bool {
        !self.wishes.is_empty()
    }

    /// Whether [`contains`](Self::contains) may change its mind as more names are seen.
    pub fn has_globs(&self) -> bool {
        !self.glob_wishes.is_empty()
    }

    /// Whether no further name can change what it picks.
    pub fn has_seen_all_exactly(&self) -> bool {
        self.wishes.iter().all(|wish| wish.seen_exactly)
    }

    pub fn see(&mut self, name: &[u8]) {
        if !self.has_paths() {
            return;
        }
        for part in lineage(name) {
            if let Some(&wish) = self.by_name.get(part) {
                self.wishes[wish].seen_exactly = true;
            }
            if self.has_globs() {
                for glob in self.globs.matches(bytes_path(part)) {
                    self.wishes[self.glob_wishes[glob]].seen_as_glob = true;
                }
            }
        }
    }

    pub fn settle(&mut self) -> Result<()> {
        if let Some(wish) = self.wishes.iter().find(|w| !w.seen_exactly && !w.seen_as_glob) {
            let message = format!("no entry matches {}", escape(&wish.typed));
            return Err(Error::no_entry(&wish.typed, message));
        }
        self.compile()
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        let by_glob = |part| self.has_globs() && self.globs.is_match(bytes_path(part));
        self.everything
            || lineage(name).any(|part| self.by_name.contains_key(part) || by_glob(part))
    }
}
