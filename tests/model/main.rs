//! The model test: random trees go through random commands, beside a plain model of the archive.
//!
//! While the archive is sound, every command must give the status and the data that the model
//! predicts. While it is damaged, commands may fail, but never lie and never make it worse.
//!
//! A new command needs a function that runs it and brings the model up to date, and a row in `STEPS`.

#[path = "../seeded/mod.rs"]
mod seeded;

mod converting;
mod damage;
mod mending;
mod model;
mod pruning;
mod reading;
mod storing;
mod surviving;

use std::fs;

use model::{ARCHIVE, Model, VAULT};
use seeded::dice::weighted;
use seeded::{archive, campaign, changes, journal};

const QUICK_SEEDS: u64 = 8;
const STEPS_PER_SEED: usize = 25;

type Step = fn(&mut Model);

/// With their weights.
const STEPS: [(usize, Step); 19] = [
    (1, storing::create_anew),
    (1, storing::back_up_anew),
    (10, storing::add),
    (1, storing::add_disguised_changes),
    (1, storing::add_with_something_unreadable),
    (2, converting::repack),
    (1, converting::copy),
    (1, converting::through_tar),
    (1, converting::through_zip),
    (3, pruning::prune),
    (2, reading::extract_paths),
    (2, reading::extract_over_another_snapshot),
    (1, reading::list),
    (1, reading::cat),
    (2, reading::verify_against_the_disk),
    (3, surviving::read_damaged),
    (2, mending::repair_damaged),
    (3, mending::add_to_damaged),
    (2, pruning::prune_damaged),
];

#[test]
fn every_snapshot_equals_the_model() {
    campaign::run(QUICK_SEEDS, |_, _| {
        fs::create_dir(VAULT).unwrap();
        changes::plant(fastrand::usize(..25));
        let mut model = storing::create();

        for _ in 0..STEPS_PER_SEED {
            let step = weighted(&STEPS);
            step(&mut model);
            journal::count("steps");
        }
        archive::assert_holds(ARCHIVE, &model.history);
    });
}
