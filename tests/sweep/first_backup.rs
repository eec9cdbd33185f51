//! Jobs in which `add` makes the archive.

use std::fs;
use std::path::Path;

use crate::job::{
    ARCHIVE, ARCHIVE_MODE, Job, VAULT, archive_bytes, named_files, protection, store,
};
use crate::seeded::archive::{self, History};
use crate::seeded::changes::{self, SOURCE};
use crate::seeded::journal;
use crate::seeded::kpk::{Call, Status, kpk};
use crate::seeded::tree::{self, Tree};

const UNFINISHED: &str = "vault/a.kpk.unfinished";

struct FirstBackup {
    call: Call,
    tree: Tree,
    /// What an earlier try has left.
    unfinished: Option<Vec<u8>>,
}

fn job(unfinished: Option<Vec<u8>>) -> Box<dyn Job> {
    let call = store("add", ARCHIVE).words(protection().options());
    Box::new(FirstBackup { call, tree: tree::read(SOURCE), unfinished })
}

pub fn add() -> Box<dyn Job> {
    job(None)
}

pub fn add_after_killed() -> Box<dyn Job> {
    store("add", ARCHIVE).run().succeeds();
    let mut bytes = archive_bytes();
    bytes.truncate(fastrand::usize(bytes.len() / 2..bytes.len()));

    journal::note(format!("head -c {} {ARCHIVE} > {UNFINISHED}; rm {ARCHIVE}", bytes.len()));
    tree::remove(ARCHIVE);
    fs::write(UNFINISHED, &bytes).unwrap();
    tree::set_mode(UNFINISHED, ARCHIVE_MODE);

    changes::make(fastrand::usize(..3));
    job(Some(bytes))
}

impl Job for FirstBackup {
    fn call(&self) -> &Call {
        &self.call
    }

    fn check(&self, status: Status) {
        let whole = History::starting_with(self.tree.clone());
        match status {
            Status::Done => return archive::assert_holds(ARCHIVE, &whole),
            Status::Incomplete => {
                return tree::assert_no_wrong_file(&archive::extract(ARCHIVE, None), &[&self.tree]);
            }
            Status::Killed if Path::new(ARCHIVE).exists() => {
                return archive::assert_holds(ARCHIVE, &whole);
            }
            Status::Killed => {}
            _ => {
                let left = usize::from(self.unfinished.is_some());
                assert!(!Path::new(ARCHIVE).exists(), "it failed, and made the archive");
                assert!(named_files(VAULT).len() <= left + 1, "it failed, and left several files");
            }
        }

        if let Some(before) = &self.unfinished {
            assert!(fs::read(UNFINISHED).unwrap() == *before, "the earlier try is lost");
        }
        kpk("add --fast").args([ARCHIVE, "-C", SOURCE, "."]).run().succeeds();
        journal::count("ways on: add");
        archive::assert_holds(ARCHIVE, &whole);
    }
}
