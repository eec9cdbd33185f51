//! Steps that store the tree on disk: `create` and `add`.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::mem::discriminant;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use crate::model::{ARCHIVE, Model, VAULT, archive_bytes, argument, is_within, part_of, some_of};
use crate::seeded::archive::{self, History};
use crate::seeded::changes::{self, SOURCE, on_disk};
use crate::seeded::dice::{any, one_in, pick};
use crate::seeded::kpk::{Call, Status, kpk};
use crate::seeded::options::{self, Protection};
use crate::seeded::tree::{self, Body, Metadata, Node, Tree};
use crate::seeded::{content, journal};

/// The name under which standard input is stored. Nothing on disk has it.
const PIPED: &str = "piped";

/// A little more than the age from which `add` trusts a ctime.
const TIME_TO_REST: Duration = Duration::from_millis(1050);

pub fn create() -> Model {
    let protection = Protection::random();
    let inputs = Inputs::random(&Tree::new());
    let packing = options::packing();
    let call = writer("create", &packing).words(protection.options());

    // What has gone down a pipe cannot be read back.
    if one_in(4) && !packing.contains("--verify") {
        let outcome = inputs.pass_to(call.words("-")).run().succeeds();
        journal::note(format!("    > {ARCHIVE}"));
        fs::write(ARCHIVE, outcome.stdout).unwrap();
    } else {
        inputs.pass_to(call.args(["--force", ARCHIVE])).run().succeeds();
    }

    let history = History::starting_with(inputs.stored_over(&Tree::new()));
    let model = Model { history, protection };
    model.check();
    model
}

pub fn create_anew(model: &mut Model) {
    let before = archive_bytes();
    writer("create", "").args([ARCHIVE, "."]).run().ends(&[Status::Failed]);
    assert!(archive_bytes() == before, "create changed the archive without --force");

    *model = create();
}

/// Starts again with an `add` that makes the archive, often after one that was killed.
pub fn back_up_anew(model: &mut Model) {
    let protection = Protection::random();
    let first_backup =
        || writer("add", &options::packing()).words(protection.options()).words(ARCHIVE);
    tree::remove(ARCHIVE);

    if !one_in(4) {
        first_backup().words(".").run().succeeds();
        let whole = archive_bytes();
        let length = fastrand::usize(whole.len() * 2 / 3..whole.len());
        journal::note(format!("head -c {length} {ARCHIVE} > {ARCHIVE}.unfinished; rm {ARCHIVE}"));
        fs::write(format!("{ARCHIVE}.unfinished"), &whole[..length]).unwrap();
        tree::remove(ARCHIVE);
        changes::make(fastrand::usize(..4));
        journal::count("backups resumed");
    }

    let inputs = Inputs::random(&Tree::new());
    inputs.pass_to(first_backup()).run().succeeds();
    assert_eq!(fs::read_dir(VAULT).unwrap().count(), 1, "an unfinished backup is left");

    *model =
        Model { history: History::starting_with(inputs.stored_over(&Tree::new())), protection };
    model.check();
}

pub fn add(model: &mut Model) {
    changes::make(fastrand::usize(..8));
    let inputs = Inputs::random(model.history.newest());
    add_inputs(model, &inputs);
}

/// Only files that have been at rest get the stamps by which a later `add` skips them.
pub fn add_disguised_changes(model: &mut Model) {
    let whole_tree = Inputs { roots: vec![PathBuf::new()], exclude: None, piped: None };
    journal::note(format!("sleep {}", TIME_TO_REST.as_secs_f32()));
    thread::sleep(TIME_TO_REST);
    add_inputs(model, &whole_tree);

    changes::make_disguised(fastrand::usize(1..6));
    add_inputs(model, &whole_tree);
}

fn add_inputs(model: &mut Model, inputs: &Inputs) {
    let mut call = writer("add", &options::packing()).words(ARCHIVE);
    if one_in(10) {
        let percent = pick([2, 50]);
        call = call.words(format!("--recovery {percent}"));
        model.protection.parity = Some(percent);
    }

    if one_in(6) {
        call = call.words("--reread");
    }

    let before = archive_bytes();
    let snapshot = inputs.stored_over(model.history.newest());
    if one_in(4) {
        let dry_run = writer("add --json --dry-run", "").words(ARCHIVE);
        let counts = inputs.pass_to(dry_run).run().succeeds().json().remove(0);
        assert!(archive_bytes() == before, "a dry run changed the archive");
        inputs.check_counts(&counts, model.history.newest(), &snapshot);
    }

    let counts = inputs.pass_to(call.words("--json")).run().succeeds().json().remove(0);
    assert!(archive_bytes().starts_with(&before), "add changed earlier bytes");
    assert_eq!(counts["added"], archive_bytes().len() - before.len());
    inputs.check_counts(&counts, model.history.newest(), &snapshot);

    model.history.push(snapshot);
    model.check_newest();
}

/// What `add` cannot read, it must name and carry over from the snapshot before.
pub fn add_with_something_unreadable(model: &mut Model) {
    changes::make(fastrand::usize(..8));
    let disk = tree::read(SOURCE);
    let previous = model.history.newest();
    let Some(name) = any(disk.keys().filter(|name| can_be_closed(name, &disk, previous))) else {
        return;
    };

    journal::note(format!("# {:?} is unreadable for one command", on_disk(name)));
    tree::set_mode(on_disk(name), 0);
    writer("add", &options::packing()).args([ARCHIVE, "."]).run().ends(&[Status::Incomplete]);
    tree::set_mode(on_disk(name), disk[name].metadata.mode);
    journal::count("adds with something unreadable");

    let mut expected = disk.clone();
    expected.retain(|other, _| !other.starts_with(name));
    expected.extend(part_of(previous, std::slice::from_ref(name)));
    if disk[name].is_folder() {
        // The folder's own entry may be the old one, or as much as could be seen of the new.
        let found = archive::extract(ARCHIVE, None).remove(name);
        let folder = found.filter(Node::is_folder).expect("the unreadable folder is gone");
        expected.insert(name.clone(), folder);
    }
    model.history.push(expected);
    model.check_newest();
}

/// Whether it is clear what must become of `name` if it cannot be read.
fn can_be_closed(name: &Path, disk: &Tree, previous: &Tree) -> bool {
    let node = &disk[name];
    let has_one_name = on_disk(name).symlink_metadata().unwrap().nlink() == 1;
    let kept_its_type = match previous.get(name) {
        Some(old) => discriminant(&old.body) == discriminant(&node.body),
        None => !tree::has_entries_below(previous, name),
    };
    kept_its_type && (node.is_folder() || (node.content().is_some() && has_one_name))
}

/// A call of `create` or `add`. It lacks the archive and the paths.
fn writer(command: &str, packing: &str) -> Call {
    kpk(command).words(options::running()).words(packing).args(["-C", SOURCE])
}

/// What a call of `create` or `add` is told to store.
struct Inputs {
    /// The empty path stands for the whole tree.
    roots: Vec<PathBuf>,
    exclude: Option<Exclude>,
    piped: Option<Vec<u8>>,
}

#[derive(Clone, Copy)]
struct Exclude {
    pattern: &'static str,
    matches: fn(&Path) -> bool,
}

const EXCLUDES: [Exclude; 3] = [
    Exclude { pattern: "build", matches: |name| name.ends_with("build") },
    Exclude { pattern: "*.o", matches: |name| name.ends_with("x.o") },
    Exclude { pattern: "./a", matches: |name| name == Path::new("a") },
];

impl Exclude {
    fn covers(self, name: &Path) -> bool {
        name.ancestors().any(self.matches)
    }
}

impl Inputs {
    fn random(previous: &Tree) -> Inputs {
        let disk = tree::read(SOURCE);
        let leads_through_folders =
            |name: &Path| name.ancestors().filter_map(|part| disk.get(part)).all(Node::is_folder);
        let deleted =
            previous.keys().filter(|name| !disk.contains_key(*name) && leads_through_folders(name));
        let names: Vec<&PathBuf> = disk.keys().chain(deleted).collect();

        let piped = one_in(8).then(content::random);
        let roots = if piped.is_some() && one_in(2) {
            Vec::new()
        } else if names.is_empty() || !one_in(3) {
            vec![PathBuf::new()]
        } else {
            some_of(&names).into_iter().filter(|root| root != Path::new(PIPED)).collect()
        };
        if roots.is_empty() && piped.is_none() {
            return Inputs::random(previous);
        }

        let mut exclude = None;
        if !roots.is_empty() && one_in(5) {
            let spares_roots = |exclude: &Exclude| !roots.iter().any(|root| exclude.covers(root));
            exclude = any(EXCLUDES.into_iter().filter(spares_roots));
        }
        Inputs { roots, exclude, piped }
    }

    fn pass_to(&self, mut call: Call) -> Call {
        if let Some(exclude) = self.exclude {
            call = call.args(["--exclude", exclude.pattern]);
        }
        if let Some(bytes) = &self.piped {
            call = call.args(["--stdin-name", PIPED]).input(bytes.clone());
        }

        let paths: Vec<OsString> = self.roots.iter().map(argument).collect();
        if paths.is_empty() || !one_in(4) {
            return call.args(paths);
        }
        journal::note(format!("# the list holds {paths:?}"));
        let list = paths.join(OsStr::new("\0")).into_encoded_bytes();
        if self.piped.is_none() && one_in(2) {
            return call.words("--null --files-from -").input(list);
        }
        fs::write("list", list).unwrap();
        call.words("--null --files-from list")
    }

    /// Asserts that `counts` are those of storing these inputs, which made `after` of `before`.
    fn check_counts(&self, counts: &serde_json::Value, before: &Tree, after: &Tree) {
        fn file<'a>(tree: &'a Tree, name: &Path) -> Option<&'a Node> {
            tree.get(name).filter(|node| !node.is_folder())
        }
        let count = |key: &str| counts[key].as_u64().unwrap() as usize;
        let only_in = |tree: &Tree, other: &Tree| {
            tree.keys()
                .filter(|name| file(tree, name).is_some() && file(other, name).is_none())
                .count()
        };
        assert_eq!(count("new"), only_in(after, before), "new files");
        assert_eq!(count("deleted"), only_in(before, after), "deleted files");

        let is_stored = |name: &&PathBuf| {
            is_within(name, &self.roots) || (self.piped.is_some() && *name == Path::new(PIPED))
        };
        let in_both = |name: &PathBuf| Some((file(before, name)?, file(after, name)?));
        let kept: Vec<_> = after.keys().filter(is_stored).filter_map(in_both).collect();
        assert_eq!(count("changed") + count("unchanged"), kept.len(), "files in both");

        // A file also counts as changed when another of its names has become the first.
        let differ =
            kept.iter().filter(|(old, new)| old.body != new.body || old.metadata != new.metadata);
        assert!(count("changed") >= differ.count(), "a changed file counts as unchanged");
    }

    /// The snapshot that comes of storing these inputs after `previous`.
    fn stored_over(&self, previous: &Tree) -> Tree {
        let mut snapshot = previous.clone();
        snapshot.retain(|name, node| {
            let is_in_the_way = self.roots.iter().any(|root| root.starts_with(name));
            !is_within(name, &self.roots) && (node.is_folder() || !is_in_the_way)
        });

        let mut fresh = part_of(&tree::read(SOURCE), &self.roots);
        if let Some(exclude) = self.exclude {
            fresh.retain(|name, _| !exclude.covers(name));
        }
        snapshot.extend(fresh);

        if let Some(bytes) = &self.piped {
            let body = Body::File(bytes.as_slice().into());
            let metadata = Metadata { mode: 0o644, ..Metadata::default() };
            snapshot.insert(PIPED.into(), Node { body, metadata, inode: None });
        }
        snapshot
    }
}
