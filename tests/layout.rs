//! The layout of `src/`: imports run down the layers, and no files import one another in a circle.
//!
//! An import is a path, in a `use` or in code, that starts at `crate`, `super` or a child module. It
//! counts for the file that defines the item, so a re-export hides nothing. Unit tests are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module may import from its own row, and from those below.
const LAYERS: &[&[&str]] = &[
    &["fuzz", "testing"],
    &["job"],
    &["write"],
    &["read"],
    &["foreign"],
    &["disk"],
    &["store"],
    &["flow"],
    &["select"],
    &["recompress"],
    &["block"],
    &["filter"],
    &["codec"],
    &["format"],
    &["report", "settings", "pattern", "buffer"],
    &["os"],
    &["cores", "pool", "observer", "address", "change", "metadata", "error", "text", "name"],
];

/// Such as `["codec", "bwt"]`; empty for the root of a crate.
type ModulePath = Vec<String>;
/// For each module, those that it imports.
type Imports = BTreeMap<ModulePath, BTreeSet<ModulePath>>;

/// The paths that one file names.
#[derive(Default)]
struct Module {
    imported: Vec<Vec<String>>,
    /// By the name that each goes by here.
    re_exported: BTreeMap<String, Vec<String>>,
}

/// The words and signs of `source`, without its comments and unit tests.
fn tokens(source: &str) -> Vec<String> {
    let code = source.split("\nmod tests {").next().unwrap();
    let mut spaced = String::new();
    for line in code.lines() {
        for c in line.split("//").next().unwrap().chars() {
            if c.is_alphanumeric() || c == '_' || c == ':' {
                spaced.push(c);
            } else {
                spaced.extend([' ', c, ' ']);
            }
        }
        spaced.push(' ');
    }
    spaced.replace("::", " :: ").split_whitespace().map(String::from).collect()
}

/// Takes a path such as `a::{b, c::d}` off the front of `tokens`, and returns it written out.
fn take_paths(tokens: &mut &[String]) -> Vec<Vec<String>> {
    let first = tokens.split_off_first().unwrap();
    let mut paths = Vec::new();

    if first == "{" {
        while tokens[0] != "}" {
            paths.extend(take_paths(tokens));
            while tokens[0] != "," && tokens[0] != "}" {
                tokens.split_off_first();
            }
            if tokens[0] == "," {
                tokens.split_off_first();
            }
        }
        tokens.split_off_first();
    } else if tokens.first().is_some_and(|next| next == "::") {
        tokens.split_off_first();
        for rest in take_paths(tokens) {
            paths.push([vec![first.clone()], rest].concat());
        }
    } else {
        paths.push(vec![first.clone()]);
    }
    paths
}

fn parse(source: &str) -> Module {
    let all = tokens(source);
    let mut module = Module::default();

    let mut rest = &all[..];
    while rest.len() > 1 {
        let before: Vec<&str> =
            all[..all.len() - rest.len()].iter().rev().take(2).map(String::as_str).collect();
        if rest[1] != "::" || before.first() == Some(&"in") {
            rest = &rest[1..];
            continue;
        }

        let is_re_export = matches!(before[..], ["use", "pub" | ")"]);
        for path in take_paths(&mut rest) {
            if is_re_export {
                module.re_exported.insert(path.last().unwrap().clone(), path);
            } else {
                module.imported.push(path);
            }
        }
    }
    module
}

/// The modules of one crate.
#[derive(Default)]
struct Crate {
    modules: BTreeMap<ModulePath, Module>,
}

impl Crate {
    fn read(folder: &str) -> Crate {
        let mut this = Crate::default();
        this.read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[]);
        this
    }

    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let file = entry.unwrap().path();
            let name = file.file_stem().unwrap().to_str().unwrap();
            let mut path = parent.to_vec();
            if !["lib", "main", "mod"].contains(&name) {
                path.push(name.to_owned());
            }

            if file.is_file() {
                self.modules.insert(path, parse(&fs::read_to_string(&file).unwrap()));
            } else if name != "bin" {
                self.read_folder(&file, &path);
            }
        }
    }

    /// The module that defines what `path` means in `from`. That is `from` for a path to another crate.
    fn resolve(&self, from: &ModulePath, path: &[String]) -> ModulePath {
        let mut at = from.clone();
        for name in path {
            let child = [&at[..], std::slice::from_ref(name)].concat();
            if name == "crate" {
                at.clear();
            } else if name == "super" {
                at.pop();
            } else if self.modules.contains_key(&child) {
                at = child;
            } else if let Some(original) = self.modules[&at].re_exported.get(name)
                && original[0] != *name
            {
                return self.resolve(&at, original);
            } else if name != "self" {
                break;
            }
        }
        at
    }

    fn imports(&self) -> Imports {
        let mut imports = Imports::new();
        for (from, module) in &self.modules {
            let mut targets: BTreeSet<ModulePath> =
                module.imported.iter().map(|path| self.resolve(from, path)).collect();
            targets.remove(from);
            imports.insert(from.clone(), targets);
        }
        imports
    }
}

/// A shortest way from `start` back to it.
fn circle_through<'a>(imports: &'a Imports, start: &'a ModulePath) -> Option<Vec<&'a ModulePath>> {
    let mut seen = BTreeSet::new();
    let mut ways = std::collections::VecDeque::from([vec![start]]);
    while let Some(way) = ways.pop_front() {
        for next in &imports[*way.last().unwrap()] {
            let longer = [&way[..], &[next]].concat();
            if next == start {
                return Some(longer);
            }
            if seen.insert(next) {
                ways.push_back(longer);
            }
        }
    }
    None
}

/// Each circle once, from the first of its modules.
fn circles(imports: &Imports) -> Vec<String> {
    let mut circles = Vec::new();
    let mut named = BTreeSet::new();
    for start in imports.keys() {
        if !named.contains(start)
            && let Some(circle) = circle_through(imports, start)
        {
            let names: Vec<String> = circle.iter().map(|module| display(module)).collect();
            circles.push(names.join(" -> "));
            named.extend(circle);
        }
    }
    circles
}

fn upward_imports(imports: &Imports) -> Vec<String> {
    let mut upward = Vec::new();
    for (from, targets) in imports {
        for target in targets {
            if depth(target) < depth(from) {
                upward.push(format!("{} imports {}", display(from), display(target)));
            }
        }
    }
    upward
}

/// How far down its layer is. The root is above all.
fn depth(module: &ModulePath) -> usize {
    let Some(top) = module.first() else { return 0 };
    let row = LAYERS.iter().position(|row| row.contains(&top.as_str()));
    1 + row.unwrap_or_else(|| panic!("`{top}` has no place in LAYERS"))
}

fn display(module: &ModulePath) -> String {
    if module.is_empty() { "crate".to_owned() } else { module.join("::") }
}

#[test]
fn imports_run_down_the_layers() {
    let upward = upward_imports(&Crate::read("src").imports());
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn no_files_import_one_another_in_a_circle() {
    for folder in ["src", "src/bin/kpk"] {
        let circles = circles(&Crate::read(folder).imports());
        assert!(circles.is_empty(), "in {folder}: {circles:#?}");
    }
}

#[test]
fn faults_are_found_behind_re_exports_and_in_code() {
    let files = [
        (vec![], "pub use read::Archive;"),
        (vec!["read"], "pub use archive::{Archive, Entry};"),
        (vec!["read", "archive"], "use crate::{os::map::{self, Map}, text};"),
        (vec!["os"], "// use crate::text;"),
        (vec!["os", "map"], "fn open() { crate::Archive::open(); }"),
        (vec!["text"], "fn size() {}\nmod tests { use crate::Archive; }"),
    ];
    let mut example = Crate::default();
    for (path, source) in files {
        example.modules.insert(path.into_iter().map(String::from).collect(), parse(source));
    }

    let imports = example.imports();
    assert_eq!(upward_imports(&imports), ["os::map imports read::archive"]);
    assert_eq!(circles(&imports), ["os::map -> read::archive -> os::map"]);
}
