//! `kpk add` as a backup tool: the first backup, the counts, the index, and going on after a kill.

use serde_json::{Value, json};

use crate::craft::{HEAD_LEN, head, records};
use crate::sandbox::{Sandbox, noise, prose};

/// The files that an add with these `arguments` finds new, changed, deleted and unchanged.
fn counts(s: &Sandbox, arguments: &str) -> [u64; 4] {
    let summary = s.json(&format!("kpk add --json a.kpk {arguments}")).remove(0);
    ["new", "changed", "deleted", "unchanged"].map(|key| summary[key].as_u64().unwrap())
}

/// The bytes that adding `in` takes.
fn added(s: &Sandbox, flags: &str) -> u64 {
    let summary = s.json(&format!("kpk add --json a.kpk in {flags}")).remove(0);
    summary["added"].as_u64().unwrap()
}

fn count_records(s: &Sandbox, kind: u8) -> usize {
    records(&s.read("a.kpk")).iter().filter(|record| record.0 == kind).count()
}

fn assert_restores(s: &Sandbox, flags: &str) {
    s.ok(&format!("rm -rf out; kpk x a.kpk -C out {flags}"));
    s.same("in", "out/in");
}

/// Flips a bit in the first record of `kind`, and if `is_hidden`, gives that a CRC to match.
fn spoil(s: &Sandbox, name: &str, kind: u8, is_hidden: bool) {
    let mut bytes = s.read(name);
    let (_, start, end) = records(&bytes).into_iter().find(|record| record.0 == kind).unwrap();
    bytes[end - 10] ^= 1;
    if is_hidden {
        let payload = &bytes[start + HEAD_LEN..end];
        let head = head(kind, start, payload.len() as u32, crc32fast::hash(payload));
        bytes[start..start + HEAD_LEN].copy_from_slice(&head);
    }
    s.write(name, bytes);
}

#[test]
fn the_first_add_makes_the_archive_with_its_protection_time_and_label() {
    let s = Sandbox::new();
    s.mixed_tree();
    s.ok("echo secret > pw");
    s.run("kpk add a.kpk in --password-file pw").exits(2).says("but not --encrypt");

    let first =
        "kpk add a.kpk in --encrypt --recovery 7 --password-file pw --time @86400 --label one";
    let summary = s.json(&format!("{first} --json")).remove(0);
    let expected = json!({
        "archive": "a.kpk", "created": true, "dry_run": false, "time": 86400, "label": "one",
        "new": 37, "changed": 0, "deleted": 0, "unchanged": 0, "added": s.size("a.kpk"),
    });
    assert_eq!(summary, expected);
    s.run("kpk add a.kpk in --password-file pw").exits(0).says("0 deleted, 37 unchanged");
    assert_restores(&s, "--password-file pw");

    let info = s.json("kpk info --json a.kpk --password-file pw").remove(0);
    assert_eq!((&info["encrypted"], &info["recovery"]), (&json!(true), &json!(7)));
    let listed = s.json("kpk l --snapshots --json a.kpk --password-file pw");
    assert_eq!((&listed[0]["time"], &listed[0]["label"]), (&json!(86400), &json!("one")));
    assert_eq!(listed[1]["label"], Value::Null);
    let now: i64 = s.ok("date +%s").trim().parse().unwrap();
    assert!((0..600).contains(&(now - listed[1]["time"].as_i64().unwrap())));

    let digest = blake3::hash(&s.read("in/src/0.rs"));
    assert!(memchr::memmem::find(&s.read("a.kpk"), &digest.as_bytes()[..8]).is_none());
    assert_eq!(s.lines("ls"), ["a.kpk", "in", "out", "pw"]);
}

#[test]
fn a_refused_first_add_leaves_nothing() {
    let s = Sandbox::new();
    s.ok("touch f; ln -s unmounted/a.kpk link.kpk");
    for (arguments, why) in [
        ("a.kpk typo", "No such file"),
        ("link.kpk f", "No such file"),
        ("nowhere/a.kpk f", "No such file"),
        ("nowhere/a.kpk f --dry-run", "No such file"),
        ("a.kpk/ f", "no name for a file"),
        ("a.zip f", "only a kraftpack archive has snapshots"),
        ("a.kpk f --label 12", "not be a number"),
        ("a.kpk f --time yesterday", "expected a date"),
        ("a.kpk f --reproducible --label x", "cannot be used with"),
        ("a.kpk f --reproducible --time @5", "cannot be used with"),
        ("a.kpk f --dry-run --verify", "cannot be used with"),
    ] {
        s.run(&format!("kpk add {arguments}")).exits(2).says(why);
        assert_eq!(s.lines("ls -A"), ["f", "link.kpk"]);
    }
}

#[test]
fn changes_are_counted_alike_with_and_without_writing() {
    for flags in ["", "--no-dedup", "--reread"] {
        let s = Sandbox::new();
        s.ok("mkdir -p in/folder; echo other > other; cd in; ln -s same link
              for name in same edited disguised chmod gone retyped folder/f; do echo $name > $name; done");
        assert_eq!(counts(&s, "in other --dry-run"), [9, 0, 0, 0]);
        s.ok("test ! -e a.kpk");
        assert_eq!(counts(&s, &format!("in other {flags}")), [9, 0, 0, 0]);

        s.ok("cd in; echo more >> edited; chmod 600 chmod; rm -r gone retyped folder
              mkdir retyped; touch folder new; cp -p disguised ../time; echo DISGUISED > disguised
              touch -r ../time disguised");
        let before = s.read("a.kpk");
        assert_eq!(counts(&s, &format!("in --dry-run {flags}")), [2, 3, 3, 2]);
        assert!(s.read("a.kpk") == before);
        assert_eq!(counts(&s, &format!("in {flags}")), [2, 3, 3, 2]);
        assert_eq!(counts(&s, &format!("in {flags}")), [0, 0, 0, 7]);
        assert_restores(&s, "");
    }
}

#[test]
fn a_dry_run_cuts_no_tail_and_names_what_cannot_be_read() {
    let s = Sandbox::unprivileged();
    s.ok(
        "echo 1 > f; kpk add a.kpk f; echo 2 > f; kpk add a.kpk f; truncate -s -5 a.kpk; chmod 0 f",
    );
    let before = s.read("a.kpk");
    s.run("chmod 400 a.kpk; kpk add --dry-run a.kpk f").exits(1).says("f: left out");
    assert!(s.read("a.kpk") == before);
    assert_eq!(s.lines("ls"), ["a.kpk", "f"]);
}

#[test]
fn names_are_found_across_many_catalogs() {
    let s = Sandbox::in_memory();
    s.ok("mkdir -p in/{a,b,c}; for d in a b c; do (cd in/$d; seq 25000 | xargs touch); done");
    assert_eq!(counts(&s, "in --fast"), [75_000, 0, 0, 0]);
    s.ok("rm in/a/1???; echo x > in/c/9999; touch in/0 in/z");
    assert_eq!(counts(&s, "in/a --fast"), [0, 0, 1000, 24_000]);
    assert_eq!(counts(&s, "in --fast"), [2, 1, 0, 73_999]);
    s.ok("diff <(kpk l --names a.kpk | sort) <(find in | sort)");
}

#[test]
fn the_index_finds_what_any_snapshot_had_however_it_came_about() {
    let big = [prose(1, 1_000_000), noise(2, 1_000_000), prose(3, 700_000)].concat();
    for first in ["add", "add --reproducible", "create", "create --block-size 200K"] {
        let s = Sandbox::new();
        s.write("in/big", &big);
        for number in 0..40 {
            s.write(format!("in/small/{number}"), noise(10 + number, 5000));
        }
        s.ok(&format!("kpk {first} a.kpk in; mv in away; mkdir in; kpk add a.kpk in"));
        assert_eq!(count_records(&s, b'i'), count_records(&s, b'B'));

        s.ok("mv away in/back");
        assert!(added(&s, "") < 2000);
        s.write("in/part", &big[500_000..1_800_000]);
        assert!(added(&s, "") < 150_000);
        assert_eq!(count_records(&s, b'i'), count_records(&s, b'B'));
        assert_restores(&s, "");
    }
}

#[test]
fn old_data_is_decoded_only_when_it_is_verified() {
    let s = Sandbox::new();
    s.write("in/f", noise(1, 300_000));
    s.ok("kpk add a.kpk in");
    spoil(&s, "a.kpk", b'B', true);

    s.ok("mv in/f in/moved");
    assert!(added(&s, "--reread") < 1000);
    s.run("kpk add a.kpk in --verify").exits(3).says("its index disagrees");
    assert_restores(&s, "");
}

#[test]
fn the_index_never_leads_into_a_damaged_block() {
    for first in ["add", "create"] {
        let s = Sandbox::new();
        s.write("in/f", noise(1, 300_000));
        s.ok(&format!("kpk {first} a.kpk in; cp in/f in/copy; touch in/f"));
        spoil(&s, "a.kpk", b'B', false);

        s.run("kpk add a.kpk in").exits(3).says("stored afresh").says("the snapshot was added");
        assert_restores(&s, "");
        let before = s.size("a.kpk");
        s.ok("mv in/f in/moved; kpk add a.kpk in");
        assert!(s.size("a.kpk") < before + 1000);
        assert_restores(&s, "");
    }
}

#[test]
fn a_damaged_index_is_made_again_once() {
    let s = Sandbox::new();
    s.write("in/f", noise(1, 300_000));
    s.ok("kpk add a.kpk in --block-size 200K; mv in/f in/moved");
    let blocks = count_records(&s, b'B');
    spoil(&s, "a.kpk", b'i', false);

    s.run("kpk add a.kpk in").exits(3).says("the snapshot was added");
    s.ok("mv in/moved in/again; kpk add a.kpk in");
    assert_eq!([count_records(&s, b'B'), count_records(&s, b'i')], [blocks, blocks + 1]);
    assert_restores(&s, "");
}

#[test]
#[cfg(feature = "recompress")]
fn recompressed_files_are_not_stored_twice() {
    for first in ["add --recompress", "create --recompress", "add"] {
        for later in ["", "--recompress"] {
            let s = Sandbox::new();
            s.write("in/one", prose(1, 200_000));
            s.write("in/two", prose(2, 200_000));
            s.ok(&format!("gzip in/*; kpk {first} a.kpk in; touch in/one.gz"));
            if first != "add" {
                s.ok("mv in/two.gz in/moved.gz");
            }
            assert!(added(&s, later) < 2000, "{first}, {later}");
            assert_restores(&s, "");
        }
    }
}

#[test]
fn create_writes_an_index_only_for_much_data_and_where_it_is_a_tiny_share() {
    let s = Sandbox::in_memory();
    s.write("in/noise", noise(1, 20 << 20));
    s.ok("kpk c --fast a.kpk in");
    assert_eq!(count_records(&s, b'i'), 0);

    s.ok("truncate -s 200M in/holes; seq 1000000 | sed s/.*/'&, and the same again and again and again and again and again and again and again'/ > in/lines");
    s.ok("kpk c -f --fast a.kpk in/holes in/noise in/lines");
    let bytes = s.read("a.kpk");
    let indexes = records(&bytes).into_iter().filter(|record| record.0 == b'i');
    let size: usize = indexes.map(|(_, start, end)| end - start).sum();
    assert!(size > 0 && size * 1000 < bytes.len() * 3, "{size} of {}", bytes.len());
    assert!(count_records(&s, b'i') < count_records(&s, b'B'));
}

/// A tree of 8 MB, of which a first backup with these `flags` has stored about half before the disk
/// was full. That has the codec `huffman`, by which copied blocks can be told from new ones.
fn half_a_backup(flags: &str) -> Sandbox {
    let s = Sandbox::new();
    for number in 10..50 {
        s.write(format!("in/{number}"), prose(number, 200_000));
    }
    let add = format!("kpk add a.kpk in --codec huffman --block-size 1M {flags}");
    s.run(&format!("echo secret > pw; ulimit -f 2500; {add}")).exits(2).says("to go on from");
    assert_eq!(s.lines("ls"), ["a.kpk.unfinished", "in", "pw"]);
    s
}

fn files_with_codec(s: &Sandbox, codec: &str, flags: &str) -> usize {
    let listed = s.json(&format!("kpk l --json a.kpk {flags}"));
    listed.iter().filter(|entry| entry["codec"] == codec).count()
}

#[test]
fn an_unfinished_first_backup_is_gone_on_from() {
    for (flags, key) in [("", ""), ("--encrypt --recovery 4", "--password-file pw")] {
        let s = half_a_backup(&format!("{flags} {key}"));
        s.run(&format!("kpk l a.kpk.unfinished {key}")).exits(3);

        let add = format!("kpk add a.kpk in --codec zstd {flags} {key}");
        s.run(&format!("ulimit -f 1500; {add}")).exits(2);
        s.run(&add).exits(0).says("going on from").says("40 new");
        assert_eq!(s.lines("ls"), ["a.kpk", "in", "pw"]);

        assert!((15..25).contains(&files_with_codec(&s, "huffman", key)));
        assert_eq!(
            s.lines(&format!("kpk t a.kpk {key}; kpk l --snapshots --json a.kpk {key}")).len(),
            1
        );
        assert_restores(&s, key);
        assert!(added(&s, &format!("--reread {key}")) < 2000);
    }
}

#[test]
fn what_is_no_longer_wanted_or_is_damaged_is_not_taken_from_an_unfinished_backup() {
    let s = Sandbox::new();
    let secret = noise(99, 50_000);
    s.write("in/3-secret", &secret);
    for number in 0..8 {
        s.write(format!("in/{number}"), noise(number, 100_000));
    }
    s.ok("kpk add a.kpk.unfinished in --block-size 300K; truncate -s -100 a.kpk.unfinished");
    spoil(&s, "a.kpk.unfinished", b'B', false);

    s.run("echo more >> in/6; kpk add a.kpk in --exclude 3-secret").exits(0).says("going on from");
    assert!(memchr::memmem::find(&s.read("a.kpk"), &secret[..100]).is_none());
    s.ok("rm in/3-secret; kpk t a.kpk; kpk x a.kpk -C out; diff -r in out/in");
}

#[test]
fn only_its_own_unfinished_backups_are_removed() {
    let s = Sandbox::new();
    s.ok("echo 1 > f; echo notes > a.kpk.unfinished; kpk c a.kpk.unfinished-2 f; mkdir a.kpk.unfinished-3");
    s.ok("touch a.kpk.unfinished-4; head -c -5 a.kpk.unfinished-2 > a.kpk.unfinished-5");
    s.run("flock a.kpk.unfinished-5 kpk add a.kpk f").exits(2).says("another process is writing");

    let run = s.run("kpk -q add a.kpk f").exits(0);
    run.says("a.kpk.unfinished: left as it is").says("a.kpk.unfinished-2: left as it is");
    let left = ["a.kpk", "a.kpk.unfinished", "a.kpk.unfinished-2", "a.kpk.unfinished-3", "f"];
    assert_eq!(s.lines("ls"), left);
}

#[test]
fn a_backup_that_was_begun_encrypted_goes_on_only_with_its_password() {
    let s = half_a_backup("--encrypt --password-file pw");
    s.run("kpk add a.kpk in").exits(2).says("begun with --encrypt");
    s.run("KPK_PASSWORD=other kpk add a.kpk in --encrypt").exits(2).says("wrong password");
    assert_eq!(s.lines("ls"), ["a.kpk.unfinished", "in", "pw"]);
}

#[test]
fn an_unfinished_backup_may_have_larger_blocks_than_the_one_that_goes_on() {
    let s = half_a_backup("");
    s.ok("rm in/12; timeout 60 kpk add a.kpk in --fast --block-size 64K --threads 2");
    assert_restores(&s, "");
}

/// An archive whose files have stamps, and all lie in one block, in which a byte is then flipped.
fn stamped_and_damaged(at: usize) -> Sandbox {
    let s = Sandbox::new();
    for name in ["a", "b", "c"] {
        s.write(format!("in/{name}"), noise(name.as_bytes()[0].into(), 5000));
    }
    s.ok("sleep 1.1; kpk add --fast a.kpk in");
    let mut bytes = s.read("a.kpk");
    let (_, start, _) = records(&bytes)[1];
    bytes[start + at] ^= 1;
    s.write("a.kpk", bytes);
    s
}

#[test]
fn damage_that_an_add_meets_costs_the_new_snapshot_no_stamped_file() {
    for (at, change) in [(5, "true"), (2000, "touch in/b")] {
        let s = stamped_and_damaged(at);
        s.run(&format!("{change}; kpk add a.kpk in")).exits(3).says("earlier snapshots are still");
        assert_restores(&s, "");
        s.ok("kpk add a.kpk in --reread");
    }
}

#[test]
fn damage_that_is_carried_over_is_told_of_and_mended_by_the_next_add() {
    for (at, change) in [(5, "true"), (2000, "touch in/b")] {
        let s = stamped_and_damaged(at);
        s.run(&format!("{change}; kpk add a.kpk in/b"))
            .exits(3)
            .says("carries over files that are");
        s.run("kpk add a.kpk in").exits(3).says("earlier snapshots are still");
        assert_restores(&s, "");
    }
}

#[test]
fn what_a_nightly_job_should_know_is_said_also_when_quiet() {
    let s = Sandbox::new();
    s.ok("mkdir in; touch in/{1..20}");
    s.run("KPK_PASSWORD=x kpk -q add a.kpk in")
        .exits(0)
        .says("not encrypted, although KPK_PASSWORD");
    assert_eq!(s.run("rm in/{1..5}; kpk -q add a.kpk in").exits(0).stderr, "");
    s.run("rm in/*; kpk -q add a.kpk in").exits(0).says("15 files are gone");
    s.run("cp a.kpk a.kpk.unfinished; kpk -q add a.kpk in").exits(0).says("no longer needed");
}
