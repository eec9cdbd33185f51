//! The fault sweep: each command that writes meets an error, a kill and a power cut at every step.
//!
//! A seed sets up one job, and runs it under `strace` to learn its system calls. Then it runs the job
//! again for each of those calls, with a fault injected there. For power cuts it replays the calls on
//! a model of a disk. After each fault the job itself judges what is left.
//!
//! A new command needs a function that sets up a `Job`, and a row in `JOBS`.

#[path = "../seeded/mod.rs"]
mod seeded;

mod adding;
mod disk;
mod extracting;
mod faults;
mod first_backup;
mod job;
mod replacing;
mod sweep;
mod trace;

use job::Job;
use seeded::{campaign, changes, journal};

type SetUp = fn() -> Box<dyn Job>;

/// The seeds take these in turn.
const JOBS: [(&str, SetUp); 19] = [
    ("create", replacing::create),
    ("create --force", replacing::create_over_another),
    ("first add", first_backup::add),
    ("first add after a killed one", first_backup::add_after_killed),
    ("add", adding::add),
    ("add after an unfinished add", adding::add_after_unfinished),
    ("add after a cut that parity mends", adding::add_after_cut_commit),
    ("add --force", adding::add_after_hopeless_tail),
    ("repair", replacing::repair),
    ("convert to kraftpack", replacing::convert),
    ("convert in place", replacing::convert_in_place),
    ("convert without packing", replacing::copy),
    ("prune", replacing::prune),
    ("prune --remove", replacing::prune_removing),
    ("merge", replacing::merge),
    ("convert to tar", replacing::convert_to_tar),
    ("convert to zip", replacing::convert_to_zip),
    ("extract", extracting::extract),
    ("extract --overwrite", extracting::extract_over_older),
];

#[test]
#[ignore = "needs strace"]
fn no_fault_loses_data_or_hides_behind_status_0() {
    campaign::run(JOBS.len() as u64, |seed, depth| {
        let (name, set_up) = JOBS[seed as usize % JOBS.len()];
        journal::count(&format!("sweeps of {name}"));

        std::fs::create_dir(job::VAULT).unwrap();
        changes::plant(fastrand::usize(4..12));
        sweep::run(&*set_up(), depth);
    });
}
