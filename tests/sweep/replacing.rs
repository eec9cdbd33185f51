//! Jobs that write a whole archive, perhaps in the place of another: `create`, `repair`, `convert`
//! and `prune`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::job::{
    ARCHIVE, ARCHIVE_MODE, Job, VAULT, add_snapshot, archive_bytes, make_archive, named_files,
    protection, store,
};
use crate::seeded::archive::{self, History};
use crate::seeded::changes::{self, SOURCE, on_disk};
use crate::seeded::dice::{one_in, pick};
use crate::seeded::kpk::{Call, Status, kpk};
use crate::seeded::options::{self, Protection};
use crate::seeded::tree::{self, Body, Tree};
use crate::seeded::{content, journal};

/// An archive outside the vault, which the job only reads.
const INPUT: &str = "input.kpk";

struct Replacement {
    call: Call,
    target: &'static str,
    old: Option<Vec<u8>>,
    goal: Goal,
}

/// What the target holds once the job is done.
enum Goal {
    /// A tree from the disk, of which files that cannot be read may be left out.
    Stored(Tree),
    Snapshots(History),
    Bytes(Vec<u8>),
    Tar(Tree),
    Zip(Tree),
}

fn job(call: Call, target: &'static str, goal: Goal) -> Box<dyn Job> {
    Box::new(Replacement { call, target, old: fs::read(target).ok(), goal })
}

pub fn create() -> Box<dyn Job> {
    let call = store("create", ARCHIVE).words(protection().options());
    job(call, ARCHIVE, Goal::Stored(tree::read(SOURCE)))
}

pub fn create_over_another() -> Box<dyn Job> {
    make_archive(ARCHIVE, protection());
    fs::write(on_disk(Path::new("new")), content::random()).unwrap();
    changes::make(3);

    let call = store("create --force", ARCHIVE).words(protection().options());
    job(call, ARCHIVE, Goal::Stored(tree::read(SOURCE)))
}

pub fn repair() -> Box<dyn Job> {
    make_archive(ARCHIVE, Protection { parity: Some(pick([50, 100])), is_encrypted: false });
    let sound = archive_bytes();

    let mut damaged = sound.clone();
    if one_in(3) {
        journal::note("# cut the last byte off");
        damaged.pop();
    } else {
        let offset = fastrand::usize(..sound.len());
        journal::note(format!("# flip a bit at {offset}"));
        damaged[offset] ^= 1;
    }
    fs::write(ARCHIVE, damaged).unwrap();

    let call = kpk("repair").words(options::running());
    if one_in(3) {
        fs::rename(ARCHIVE, INPUT).unwrap();
        job(call.args([INPUT, "-o", ARCHIVE]), ARCHIVE, Goal::Bytes(sound))
    } else {
        job(call.words(ARCHIVE), ARCHIVE, Goal::Bytes(sound))
    }
}

pub fn convert() -> Box<dyn Job> {
    let mut history = make_archive(INPUT, protection());
    let mut input = INPUT;
    if one_in(3) {
        input = "input.tar.gz";
        converter(INPUT, input).run().succeeds();
        history = History::starting_with(history.newest().clone());
    }
    job(converter(input, ARCHIVE).words(options::packing()), ARCHIVE, Goal::Snapshots(history))
}

pub fn convert_in_place() -> Box<dyn Job> {
    let history = make_archive(ARCHIVE, protection());
    let call = converter(ARCHIVE, ARCHIVE).words("--force").words(options::packing());
    job(call, ARCHIVE, Goal::Snapshots(history))
}

pub fn copy() -> Box<dyn Job> {
    let input = pick([INPUT, ARCHIVE]);
    let history = make_archive(input, protection());
    let call = converter(input, ARCHIVE).words("--force").words(pick(["", "--recovery 20"]));
    job(call, ARCHIVE, Goal::Snapshots(history))
}

pub fn prune() -> Box<dyn Job> {
    let mut history = make_archive(ARCHIVE, protection());
    add_snapshot(ARCHIVE, &mut history);
    history.0.remove(&1);
    job(pruner().words("--drop 1"), ARCHIVE, Goal::Snapshots(history))
}

pub fn prune_removing() -> Box<dyn Job> {
    let mut history = make_archive(ARCHIVE, protection());
    let secret = Path::new("secret");
    fs::write(on_disk(secret), content::random()).unwrap();
    store("add", ARCHIVE).run().succeeds();

    let mut newest = tree::read(SOURCE);
    newest.remove(secret);
    history.push(newest);
    job(pruner().words("--remove ./secret"), ARCHIVE, Goal::Snapshots(history))
}

fn pruner() -> Call {
    kpk("prune --force").words(options::running()).words(ARCHIVE)
}

/// Half the time the output is the first input.
pub fn merge() -> Box<dyn Job> {
    let first = pick([ARCHIVE, "first.kpk"]);
    store("create", first).words(protection().options()).run().succeeds();
    tree::set_mode(first, ARCHIVE_MODE);

    let name = "of the second input";
    fs::write(on_disk(Path::new(name)), content::random()).unwrap();
    let create = kpk("create").words(options::packing()).words(protection().options());
    create.args([INPUT, "-C", SOURCE, name]).run().succeeds();

    let call = kpk("merge --force").words(options::running()).args([ARCHIVE, first, INPUT]);
    job(call, ARCHIVE, Goal::Snapshots(History::starting_with(tree::read(SOURCE))))
}

pub fn convert_to_tar() -> Box<dyn Job> {
    let history = make_archive(INPUT, protection());
    let target = pick(["vault/a.tar", "vault/a.tar.gz", "vault/a.tar.zst"]);
    job(exporter(target), target, Goal::Tar(history.newest().clone()))
}

pub fn convert_to_zip() -> Box<dyn Job> {
    for (name, node) in tree::read(SOURCE) {
        if node.body == Body::Fifo || name.to_str().is_none() {
            journal::note(format!("# delete {name:?}, which zip cannot hold"));
            tree::remove(on_disk(&name));
        }
    }
    store("create", INPUT).run().succeeds();

    let target = "vault/a.zip";
    job(exporter(target), target, Goal::Zip(tree::read(SOURCE)))
}

fn converter(input: &str, output: &str) -> Call {
    kpk("convert").words(options::running()).args([input, output])
}

/// Half the time there is a file to replace.
fn exporter(target: &str) -> Call {
    if one_in(2) {
        return converter(INPUT, target);
    }
    journal::note(format!("echo older > {target}"));
    fs::write(target, "older\n").unwrap();
    tree::set_mode(target, ARCHIVE_MODE);
    converter(INPUT, target).words("--force")
}

impl Job for Replacement {
    fn call(&self) -> &Call {
        &self.call
    }

    fn check(&self, status: Status) {
        for name in named_files(VAULT).keys() {
            assert!(Path::new(VAULT).join(name) == Path::new(self.target), "{name:?} is left over");
        }

        let is_as_before = fs::read(self.target).ok() == self.old;
        match (status, &self.goal) {
            (Status::Done, _) => self.assert_whole(),
            (Status::Failed, _) => assert!(is_as_before, "it failed, and the target has changed"),
            _ if is_as_before => {}
            (Status::Incomplete, Goal::Stored(tree)) => {
                tree::assert_no_wrong_file(&archive::extract(self.target, None), &[tree]);
            }
            _ => self.assert_whole(),
        }

        if is_as_before {
            self.call.run().succeeds();
            self.assert_whole();
        }
    }
}

impl Replacement {
    fn assert_whole(&self) {
        let stat = fs::metadata(self.target).expect("the target is missing");
        if self.old.is_some() {
            assert_eq!(stat.mode() & 0o777, ARCHIVE_MODE, "the replacement has another mode");
        }

        let extracted = || archive::extract(self.target, None);
        match &self.goal {
            Goal::Stored(tree) => {
                archive::assert_holds(self.target, &History::starting_with(tree.clone()));
            }
            Goal::Snapshots(history) => archive::assert_holds(self.target, history),
            Goal::Bytes(bytes) => {
                assert!(archive_bytes() == *bytes, "the bytes are not the original's")
            }
            Goal::Tar(tree) => tree::assert_same(&extracted(), tree),
            Goal::Zip(tree) => {
                tree::assert_same(&tree::as_in_zip(&extracted()), &tree::as_in_zip(tree))
            }
        }
    }
}
