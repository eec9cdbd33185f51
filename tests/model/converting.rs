//! Steps that run `convert`.

use std::fs;

use crate::model::{ARCHIVE, Model};
use crate::seeded::archive::{self, History, reader};
use crate::seeded::dice::{one_in, pick};
use crate::seeded::journal;
use crate::seeded::kpk::Status;
use crate::seeded::options::{self, Protection};
use crate::seeded::tree::{self, Body, Tree};

const COPY: &str = "copy.kpk";

/// Replaces the archive by a copy with all its snapshots, or with one.
pub fn repack(model: &mut Model) {
    let snapshot = one_in(3).then(|| pick(model.history.numbers()));
    let asked = if one_in(3) { Protection::random() } else { Protection::default() };
    convert(model, snapshot, &options::packing(), asked);
}

/// Gives the archive other protection, for which its blocks are only copied.
pub fn copy(model: &mut Model) {
    convert(model, None, "", Protection::random());
}

fn convert(model: &mut Model, snapshot: Option<u64>, packing: &str, asked: Protection) {
    let output = pick([ARCHIVE, COPY]);

    let call = reader("convert --force", ARCHIVE, snapshot).words(output);
    let outcome = call.words(packing).words(asked.options()).run().succeeds();
    if output == COPY {
        journal::note(format!("mv {COPY} {ARCHIVE}"));
        fs::rename(COPY, ARCHIVE).unwrap();
    }
    if model.protection.is_encrypted && !asked.is_encrypted {
        assert!(outcome.stderr.contains("encrypt"), "the copy lost its encryption in silence");
    }

    if snapshot.is_some() {
        model.history = History::starting_with(model.history.get(snapshot).clone());
    }
    model.protection.is_encrypted = asked.is_encrypted;
    model.protection.parity = asked.parity.or(model.protection.parity);
    model.check();
}

pub fn through_tar(model: &mut Model) {
    let snapshot = model.any_snapshot();
    let tar = pick(["copy.tar", "copy.tar.gz", "copy.tar.zst"]);
    reader("convert --force", ARCHIVE, snapshot).words(tar).run().succeeds();

    tree::assert_same(&read_back(tar), model.history.get(snapshot));
}

pub fn through_zip(model: &mut Model) {
    let snapshot = model.any_snapshot();
    let stored = model.history.get(snapshot);
    // A copy that lacks something replaces no file.
    tree::remove("copy.zip");
    let outcome = reader("convert", ARCHIVE, snapshot).words("copy.zip").run();

    let has_fifos = stored.values().any(|node| node.body == Body::Fifo);
    let has_raw_names = stored.keys().any(|name| name.to_str().is_none());
    outcome.ends(&[if has_fifos || has_raw_names { Status::Incomplete } else { Status::Done }]);

    let mut expected = tree::as_in_zip(stored);
    let mut found = tree::as_in_zip(&read_back("copy.zip"));
    if has_raw_names {
        // A name that is not UTF-8 has been changed, in a way that is not promised.
        expected.retain(|name, _| name.to_str().is_some());
        found.retain(|name, _| expected.contains_key(name));
    }
    tree::assert_same(&found, &expected);
}

/// Extracts a tar or zip file, either as it is or after converting it to kraftpack.
fn read_back(foreign: &str) -> Tree {
    if one_in(2) {
        return archive::extract(foreign, None);
    }
    reader("convert --force", foreign, None).words(COPY).words(options::packing()).run().succeeds();
    archive::extract(COPY, None)
}
