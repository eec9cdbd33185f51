//! `kpk prune`: which snapshots stay, what they keep, and when it refuses.

use crate::craft::{HEAD_LEN, records};
use crate::sandbox::{Sandbox, noise, prose};

/// So many snapshots of the folder `in`, each of which has a copy in `was-NUMBER`.
fn nightly(count: u64, flags: &str) -> Sandbox {
    let s = Sandbox::new();
    s.write("in/steady", prose(1, 100_000));
    for number in 1..=count {
        s.write("in/changing", noise(number, 30_000));
        s.write(format!("in/day-{number}"), prose(number, 3000));
        let command = if number == 1 { format!("create {flags}") } else { "add".to_owned() };
        s.ok(&format!("KPK_PASSWORD=pw kpk {command} a.kpk -C in .; cp -a in was-{number}"));
    }
    s.ok("cp a.kpk before");
    s
}

fn numbers(s: &Sandbox, archive: &str) -> Vec<u64> {
    let rows = s.json(&format!("KPK_PASSWORD=pw kpk list --snapshots --json {archive}"));
    rows.iter().map(|row| row["snapshot"].as_u64().unwrap()).collect()
}

/// Asserts that `archive` has just these snapshots of [`nightly`], as a file and as a pipe.
#[track_caller]
fn assert_holds(s: &Sandbox, archive: &str, expected: &[u64]) {
    assert_eq!(numbers(s, archive), expected);
    s.ok(&format!("KPK_PASSWORD=pw kpk verify {archive}"));
    for number in expected {
        s.ok(&format!("rm -rf out; KPK_PASSWORD=pw kpk x {archive} --snapshot {number} -C out"));
        s.same(&format!("was-{number}"), "out");
    }
    s.ok(&format!("rm -rf out; cat {archive} | KPK_PASSWORD=pw kpk x - -C out"));
    s.same(&format!("was-{}", expected.last().unwrap()), "out");
}

/// The payloads of the records of this kind.
fn payloads(s: &Sandbox, archive: &str, kind: u8) -> Vec<Vec<u8>> {
    let bytes = s.read(archive);
    let of_kind = records(&bytes).into_iter().filter(|record| record.0 == kind);
    of_kind.map(|(_, start, end)| bytes[start + HEAD_LEN..end].to_vec()).collect()
}

/// Flips a bit in the payload of the record of `kind` that has this place among them.
fn damage(s: &Sandbox, kind: u8, place: usize) {
    let mut bytes = s.read("before");
    let mut of_kind = records(&bytes).into_iter().filter(|record| record.0 == kind);
    let (_, start, _) = of_kind.nth(place).unwrap();
    bytes[start + HEAD_LEN] ^= 1;
    s.write("a.kpk", &bytes);
    s.write("damaged", &bytes);
}

#[test]
fn snapshots_keep_their_numbers_and_files_and_the_archive_its_protection() {
    for flags in ["", "--no-dedup", "--recovery 5", "--encrypt --recovery 5"] {
        let s = nightly(5, flags);
        s.ok("export KPK_PASSWORD=pw; chmod 640 a.kpk; kpk prune a.kpk --keep-last 3 --drop -2");
        assert_holds(&s, "a.kpk", &[2, 3, 5]);
        assert!(s.size("a.kpk") < s.size("before") - 60_000, "{flags}");
        assert_eq!(s.ok("stat -c %a a.kpk"), "640\n");

        let [old, new] = ["before", "a.kpk"]
            .map(|name| s.json(&format!("KPK_PASSWORD=pw kpk info --json {name}")).remove(0));
        assert_eq!([&old["encrypted"], &old["recovery"]], [&new["encrypted"], &new["recovery"]]);

        s.ok("echo more > in/more; KPK_PASSWORD=pw kpk add a.kpk -C in .; cp -a in was-6");
        s.ok("KPK_PASSWORD=pw kpk prune a.kpk --drop 2");
        assert_holds(&s, "a.kpk", &[3, 5, 6]);
    }
}

#[test]
fn the_parity_of_a_pruned_archive_mends_it() {
    let s = nightly(3, "--recovery 10");
    s.ok("kpk prune a.kpk --keep-last 2; cp a.kpk before");
    for kind in [b'H', b'B', b'C', b'E'] {
        damage(&s, kind, 0);
        s.ok("kpk repair a.kpk; cmp a.kpk before");
    }
}

#[test]
fn rules_of_dates_go_by_local_time_and_spare_what_has_no_date() {
    let s = Sandbox::new();
    s.ok("echo x > f; kpk create a.kpk f
          for time in 01-31T12 02-27T12 02-28T12 02-28T23 03-01T12; do
              kpk add a.kpk f --time 2026-$time:00:00Z --label at-$time
          done; cp a.kpk before");

    let rules = "--keep-daily 2 --keep-monthly 1";
    let plan = s.lines(&format!("kpk prune a.kpk {rules} --dry-run; cmp a.kpk before"));
    assert_eq!(
        plan,
        [
            "keep      1  no date              no date",
            "keep      2  2026-01-31 12:00:00  monthly      at-01-31T12",
            "drop      3  2026-02-27 12:00:00               at-02-27T12",
            "drop      4  2026-02-28 12:00:00               at-02-28T12",
            "keep      5  2026-02-28 23:00:00  daily        at-02-28T23",
            "keep      6  2026-03-01 12:00:00  daily        at-03-01T12",
        ]
    );

    s.ok(&format!("TZ=CET-1 kpk prune a.kpk {rules}"));
    assert_eq!(numbers(&s, "a.kpk"), [1, 2, 4, 6]);
    let row = &s.json("kpk list --snapshots --json a.kpk")[2];
    assert_eq!((&row["time"], &row["label"]), (&1_772_280_000.into(), &"at-02-28T12".into()));

    s.ok("kpk prune a.kpk --drop at-01-31T12 --drop 2026-02-28");
    assert_eq!(numbers(&s, "a.kpk"), [1, 6]);
}

#[test]
fn only_a_block_that_is_mostly_dead_is_packed_again() {
    for (deleted, is_copied) in [("0 1 2", true), ("0 1 2 3 4 5 6", false)] {
        let s = Sandbox::new();
        for number in 0..10 {
            s.write(format!("in/{number}"), prose(number, 20_000));
        }
        s.ok(&format!("kpk c a.kpk in; (cd in; rm {deleted}); kpk add a.kpk in; cp a.kpk before"));
        s.ok("kpk prune a.kpk --keep-last 1 --force; kpk verify a.kpk --against .");

        let [old, new] = ["before", "a.kpk"].map(|name| payloads(&s, name, b'B').concat());
        assert_eq!(old == new, is_copied);
        assert!(is_copied || new.len() < old.len() / 2);
    }
}

#[test]
fn stamps_and_the_index_of_chunks_are_kept() {
    let s = Sandbox::new();
    s.write("in/gone", noise(1, 900_000));
    s.write("in/stays", noise(2, 400_000));
    s.ok("sleep 1.1; kpk add a.kpk in; rm in/gone; kpk add a.kpk in; kpk prune a.kpk --drop 1");
    s.ok("kpk convert a.kpk copied.kpk --recovery 1; kpk convert a.kpk packed.kpk --fast");

    for archive in ["a.kpk", "copied.kpk", "packed.kpk"] {
        // An add that finds both as they should be has none of either to write.
        let counts = || [b's', b'i'].map(|kind| payloads(&s, archive, kind).len());
        assert_eq!(counts(), [1, 1], "{archive}");
        s.ok(&format!("kpk add {archive} in"));
        assert_eq!(counts(), [1, 1], "{archive}");

        let size = s.size(archive);
        s.ok(&format!("cp in/stays moved; kpk add {archive} moved; kpk t {archive} --against ."));
        assert!(s.size(archive) < size + 5000, "{archive}");
    }
}

#[test]
fn every_convert_keeps_numbers_dates_and_labels() {
    let s = nightly(3, "");
    s.ok(
        "kpk add a.kpk -C in . --time @1000 --label last; cp -a in was-4; kpk prune a.kpk --drop 2",
    );
    let names = |archive: &str| {
        let rows = s.json(&format!("KPK_PASSWORD=pw kpk list --snapshots --json {archive}"));
        Vec::from_iter(rows.iter().map(|row| format!("{} {}", row["time"], row["label"])))
    };

    for flags in ["", "--encrypt --recovery 3", "--fast", "--fast --encrypt", "--no-dedup"] {
        s.ok(&format!("cat a.kpk | KPK_PASSWORD=pw kpk convert -f - b.kpk {flags}"));
        assert_holds(&s, "b.kpk", &[1, 3, 4]);
        assert_eq!(names("b.kpk"), names("a.kpk"), "{flags}");
    }

    s.ok("kpk convert -f a.kpk b.kpk --snapshot last");
    assert_eq!((numbers(&s, "b.kpk"), names("b.kpk")), (vec![1], vec!["1000 \"last\"".to_owned()]));
    s.ok("kpk convert -f a.kpk b.kpk --reproducible");
    assert_eq!(
        (numbers(&s, "b.kpk"), names("b.kpk").concat()),
        (vec![1, 3, 4], "null null".repeat(3))
    );
}

#[test]
fn another_password_or_other_parity_leaves_the_blocks_as_they_are() {
    let s = nightly(3, "--codec lzw");
    s.ok("echo first > old; echo second > new
          kpk convert -f a.kpk a.kpk --encrypt --password-file old --recovery 4
          kpk convert -f a.kpk a.kpk --encrypt --password-file old --new-password-file new");
    s.run("kpk list a.kpk --password-file old").exits(2).says("wrong password");
    assert_eq!(s.json("kpk info --json a.kpk --password-file new")[0]["recovery"], 4);

    s.ok("kpk convert a.kpk - --format kpk --password-file new --recovery 0 > plain.kpk");
    assert!(payloads(&s, "plain.kpk", b'B') == payloads(&s, "before", b'B'));
    assert_holds(&s, "plain.kpk", &[1, 2, 3]);

    s.ok("kpk convert plain.kpk packed.kpk --level normal");
    assert!(s.size("packed.kpk") < s.size("plain.kpk"));
}

#[test]
fn it_refuses_to_guess() {
    let s = nightly(2, "");
    for (arguments, message) in [
        ("a.kpk", "prune needs a rule"),
        ("a.kpk --force --dry-run", "prune needs a rule"),
        ("a.kpk --keep-last 0 --drop 1", "would keep no snapshot"),
        ("a.kpk --drop 1 --drop -1", "no snapshot would be left"),
        ("a.kpk --drop 3", "there is no snapshot 3"),
        ("a.kpk --remove '*'", "no entry would be left"),
        ("a.kpk --remove ''", "names nothing to remove"),
        ("a.kpk --remove '[' --drop 1", "bad pattern"),
        ("- --drop 1", "not on pipes"),
        ("in --drop 1", "in a regular file"),
        ("in/steady --drop 1", "not a kraftpack archive"),
    ] {
        s.run(&format!("kpk prune {arguments}")).exits(2).says(message);
    }
    s.run("flock a.kpk kpk prune a.kpk --drop 1").exits(2).says("another process is writing");
    s.run("kpk prune a.kpk --keep-last 2").exits(0).says("nothing was changed");
    s.ok("cmp a.kpk before");
}

#[test]
fn backups_of_a_disk_that_was_not_mounted_push_no_good_one_out() {
    let s = nightly(2, "");
    s.ok("mv in disk; mkdir in; kpk add a.kpk -C in .; cp a.kpk before");
    for flags in ["--keep-last 1", "--keep-last 9", "--drop 1", "--keep-last 1 --dry-run"] {
        s.run(&format!("kpk prune a.kpk {flags}")).exits(2).says("lacks 4 of the 4 files");
    }
    s.ok("cmp a.kpk before; cp a.kpk b.kpk; kpk prune b.kpk --drop -1");
    assert_holds(&s, "b.kpk", &[1, 2]);

    s.ok("kpk add a.kpk -C in .; kpk prune a.kpk --keep-last 3");
    s.run("kpk prune a.kpk --keep-last 2").exits(2).says("files of snapshot 2");
    s.run("kpk prune a.kpk --drop -1 --keep-last 1").exits(2).says("files of snapshot 2");
    s.ok("kpk prune a.kpk --keep-last 2 --force");
    assert_eq!(numbers(&s, "a.kpk"), [3, 4]);

    // Files that have only moved are not lost.
    s.ok("mv disk in/moved; kpk add b.kpk -C in .; kpk prune b.kpk --keep-last 1");
}

#[test]
fn a_missing_disk_is_not_forgotten_while_other_files_change() {
    let s = Sandbox::new();
    s.ok("mkdir data etc; for n in {1..20}; do echo $n > data/$n; done");
    let night = |day: u8| {
        s.ok(&format!("echo night {day} > etc/log; kpk add a.kpk data etc --time 2026-01-0{day}"));
        s.run("kpk prune a.kpk --keep-daily 3").code
    };
    assert_eq!([1, 2].map(night), [0, 0]);

    s.ok("mv data disk; mkdir data");
    assert_eq!([3, 4, 5, 6].map(night), [2, 0, 2, 2]);
    assert_eq!(numbers(&s, "a.kpk"), [2, 3, 4, 5, 6]);

    s.ok("cp a.kpk b.kpk; kpk prune b.kpk --keep-daily 4 --force; kpk prune b.kpk --keep-daily 1");
    s.ok("rmdir data; mv disk data");
    assert_eq!(night(7), 0);
}

#[test]
fn a_name_that_may_mean_another_snapshot_drops_none() {
    let s = Sandbox::new();
    s.ok(
        "touch f; for day in 1 5 9; do kpk add a.kpk f --time 2026-01-0$day --label nightly; done",
    );
    s.run("kpk prune a.kpk --drop nightly").exits(2).says("3 snapshots have the label");
    s.run("kpk prune a.kpk --drop 2026-01-04").exits(2).says("number 1, of an earlier day");
    s.ok("kpk prune a.kpk --drop 2026-01-04 --drop nightly --force");
    assert_eq!(numbers(&s, "a.kpk"), [2]);
}

#[test]
fn a_tail_or_damage_in_what_stays_leaves_the_archive_as_it_is() {
    let s = nightly(3, "");
    let refuses = |message| {
        for flags in ["--keep-last 2 --force", "--remove day-2"] {
            s.run(&format!("kpk prune a.kpk {flags}")).exits(3).says(message);
            assert_eq!(s.ok("cmp a.kpk damaged; ls -A | grep kpk"), "a.kpk\n");
        }
    };

    s.ok("head -c -1 before | tee damaged > a.kpk");
    refuses("does not end in a commit");
    damage(&s, b'E', 0);
    refuses("a snapshot is lost");
    for kind in [b'B', b'C', b'n'] {
        damage(&s, kind, payloads(&s, "before", kind).len() - 1);
        refuses("nothing was pruned");
    }
}

#[test]
fn damage_goes_with_the_snapshots_that_have_it() {
    let s = nightly(3, "");
    damage(&s, b'C', 0);
    s.ok("kpk prune a.kpk --drop 1");
    assert_holds(&s, "a.kpk", &[2, 3]);

    for place in [0, 1] {
        damage(&s, b'E', place);
        s.run("kpk prune a.kpk --drop 3 --force").exits(3).says("a snapshot is lost");
        s.ok(&format!("kpk prune a.kpk --drop {}", place + 1));
        assert_holds(&s, "a.kpk", &[2 - place as u64, 3]);
    }

    damage(&s, b'i', 0);
    s.run("kpk -q prune a.kpk --drop 1").exits(0).says("no file needs it");
    assert_holds(&s, "a.kpk", &[2, 3]);
}
