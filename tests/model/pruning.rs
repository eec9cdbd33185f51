//! Steps that run `prune`.

use std::path::{Path, PathBuf};

use crate::damage::Damage;
use crate::model::{ARCHIVE, Model, archive_bytes, stated_protection};
use crate::seeded::archive::{self, History};
use crate::seeded::dice::{one_in, pick};
use crate::seeded::kpk::{Call, Status, kpk};
use crate::seeded::{journal, options};

type Matches = fn(&Path) -> bool;

/// Globs, and whether each matches a name.
const REMOVALS: [(&str, Matches); 4] = [
    ("build", |name| name.ends_with("build")),
    ("*.o", |name| name.ends_with("x.o")),
    ("./a", |name| name == Path::new("a")),
    ("b", |name| name.ends_with("b")),
];

/// A call, and what must come of it on a sound archive.
struct Plan {
    call: Call,
    history: History,
    status: Status,
}

fn plan(before: &History) -> Plan {
    let mut call = kpk("prune --force").words(options::running()).words(ARCHIVE);
    let mut history = before.clone();
    let mut status = Status::Done;

    let drops = history.0.len() > 1 && one_in(2);
    if drops {
        let number = pick(history.numbers());
        call = call.words(format!("--drop {number}"));
        history.0.remove(&number);
    }

    let removes = one_in(3);
    if removes {
        let (glob, matches) = pick(REMOVALS);
        call = call.args(["--remove", glob]);
        let is_removed = |name: &PathBuf| name.ancestors().any(matches);
        if !before.0.values().any(|tree| tree.keys().any(is_removed)) {
            status = Status::Incomplete;
        }
        for tree in history.0.values_mut() {
            tree.retain(|name, _| !is_removed(name));
        }
    }

    if !(drops || removes) || one_in(3) {
        let count = fastrand::usize(1..=history.0.len());
        call = call.words(format!("--keep-last {count}"));
        while history.0.len() > count {
            history.0.pop_first();
        }
    }
    Plan { call, history, status }
}

pub fn prune(model: &mut Model) {
    let Plan { call, history, status } = plan(&model.history);
    if one_in(4) {
        let before = archive_bytes();
        call.clone().words("--dry-run").run().ends(&[status]);
        assert!(archive_bytes() == before, "a dry run changed the archive");
    }
    call.run().ends(&[status]);
    journal::count("prunes");

    if history.newest_number() != model.history.newest_number() {
        // The dropped snapshot may have been the one that set the parity.
        model.protection.parity = stated_protection().parity;
    }
    model.history = history;
    model.check();
}

/// Either the archive stays as it is, or all that should stay is whole.
pub fn prune_damaged(model: &mut Model) {
    let Plan { call, history, status } = plan(&model.history);
    let damage = Damage::inflict();
    let outcome = call.run();

    if archive_bytes() != damage.bytes {
        outcome.ends(&[status, Status::Incomplete]);
        assert!(damage.tail().is_empty(), "prune has dropped a tail");
        archive::assert_holds(ARCHIVE, &history);
        journal::count("prunes in spite of damage");
    } else if history.0.len() < model.history.0.len() {
        outcome.ends(&damage.refusals());
    }
    damage.undo();
}
