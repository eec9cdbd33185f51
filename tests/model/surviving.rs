//! Readers on a damaged archive. Status 0 still means the right data, no status excuses a wrong
//! file, and snapshots that end before the damage are not lost.

use std::fs;

use crate::damage::Damage;
use crate::model::{ARCHIVE, Model, archive_bytes, argument};
use crate::reading::{any_file, assert_lists};
use crate::seeded::archive::{self, reader};
use crate::seeded::dice::{one_in, pick};
use crate::seeded::kpk::{Status, kpk};
use crate::seeded::tree::{self, Tree};

const READERS_PER_DAMAGE: usize = 4;

pub fn read_damaged(model: &mut Model) {
    let damage = Damage::inflict();
    reader(pick(["verify", "verify --quick"]), ARCHIVE, None).run().ends(&damage.refusals());

    for _ in 0..READERS_PER_DAMAGE {
        let read = pick([extract, extract, salvage, list, list_snapshots, cat, convert]);
        read(model, &damage);
    }
    assert!(archive_bytes() == damage.bytes, "a reader changed the archive");
    damage.undo();
}

fn extract(model: &Model, damage: &Damage) {
    let snapshot = model.any_snapshot();
    let (outcome, found) = archive::unpack(reader("extract", ARCHIVE, snapshot));
    let status = outcome.ends(&damage.statuses()).status;
    check_extracted(model, damage, snapshot, status, &found);
}

fn salvage(model: &Model, damage: &Damage) {
    let snapshot = model.any_snapshot();
    let mut call = kpk("extract --salvage").words(ARCHIVE);
    if let Some(number) = snapshot {
        call = call.words(format!("--snapshot {number}"));
    }

    let (outcome, mut found) = archive::unpack(call);
    let status = outcome.ends(&damage.statuses()).status;
    if status != Status::Done {
        found.retain(|name, _| name.extension().is_none_or(|extension| extension != "damaged"));
    }
    check_extracted(model, damage, snapshot, status, &found);
}

fn check_extracted(
    model: &Model,
    damage: &Damage,
    snapshot: Option<u64>,
    status: Status,
    found: &Tree,
) {
    let spared = &model.history.numbers()[..damage.spared_snapshots()];
    if status == Status::Done || snapshot.is_some_and(|number| spared.contains(&number)) {
        tree::assert_same(found, model.history.get(snapshot));
    } else {
        // It may fall back to an older state, but never show a newer one.
        let number = snapshot.unwrap_or(model.history.newest_number());
        let versions: Vec<&Tree> = model.history.0.range(..=number).map(|(_, tree)| tree).collect();
        tree::assert_no_wrong_file(found, &versions);
    }
}

fn list(model: &Model, damage: &Damage) {
    let snapshot = model.any_snapshot();
    let listing = reader("list --names --null", ARCHIVE, snapshot).run().ends(&damage.statuses());
    if listing.status == Status::Done {
        assert_lists(&listing, model.history.get(snapshot));
    }
}

fn list_snapshots(model: &Model, damage: &Damage) {
    let listing = reader("list --snapshots --json", ARCHIVE, None).run().ends(&damage.statuses());
    if listing.status == Status::Done {
        assert_eq!(archive::listed_numbers(&listing), model.history.numbers());
    }
}

fn cat(model: &Model, damage: &Damage) {
    let snapshot = model.any_snapshot();
    let Some((name, content)) = any_file(model.history.get(snapshot)) else { return };

    let call = reader("cat", ARCHIVE, snapshot).args([argument(name)]);
    let outcome = call.run().ends(&damage.statuses());
    if outcome.status == Status::Done {
        assert!(outcome.stdout == content, "cat printed other bytes");
    }
}

/// A copy with status 0 is complete, and no other may take the place of the original.
fn convert(model: &Model, damage: &Damage) {
    let is_in_place = one_in(2);
    let output = if is_in_place { ARCHIVE } else { "copy.kpk" };
    let call =
        kpk("convert --force").words(if one_in(2) { "--fast" } else { "" }).args([ARCHIVE, output]);

    if call.run().ends(&damage.statuses()).status == Status::Done {
        archive::assert_holds(output, &model.history);
        fs::write(ARCHIVE, &damage.bytes).unwrap();
    } else {
        assert!(archive_bytes() == damage.bytes, "an incomplete copy replaced the archive");
    }
}
