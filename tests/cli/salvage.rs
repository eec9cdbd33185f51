//! Getting files out of what is left.

use crate::craft::records;
use crate::sandbox::{Sandbox, noise, prose};

/// An archive of ten files, each in a block of its own, and where its blocks lie.
fn ten_files(s: &Sandbox, flags: &str) -> (Vec<u8>, Vec<(usize, usize)>) {
    (0..10).for_each(|n| s.write(format!("in/{n}"), prose(n, 20_000)));
    s.ok(&format!("KPK_PASSWORD=x kpk c -f --no-solid {flags} a.kpk -C in ."));
    let archive = s.read("a.kpk");
    let blocks = records(&archive)
        .into_iter()
        .filter(|record| record.0 == b'B')
        .map(|(_, start, end)| (start, end))
        .collect();
    (archive, blocks)
}

/// The names that salvage gets out of `bytes`. Those that do not end in `.damaged` are right.
fn salvaged(s: &Sandbox, bytes: &[u8]) -> Vec<String> {
    s.write("bad.kpk", bytes);
    let run = s.run("rm -rf out; KPK_PASSWORD=x kpk x --salvage bad.kpk -C out");
    let names = s.lines("ls -A out");
    assert!(run.code == 3 || (run.code == 0 && names.len() == 10), "{}", run.stderr);
    assert_eq!(
        s.lines(
            "rm -rf piped; KPK_PASSWORD=x kpk x --salvage - -C piped < bad.kpk || true; ls -A piped"
        ),
        names
    );
    for name in names.iter().filter(|name| !name.ends_with(".damaged")) {
        assert!(s.read(format!("out/{name}")) == s.read(format!("in/{name}")));
    }
    names.into_iter().filter(|name| !name.ends_with(".damaged")).collect()
}

#[test]
fn it_needs_no_header_or_commit_and_follows_moved_bytes() {
    for flags in ["", "--encrypt"] {
        let s = Sandbox::new();
        let (archive, blocks) = ten_files(&s, flags);
        let commit = records(&archive).pop().unwrap().1;
        assert_eq!(salvaged(&s, &archive[blocks[0].0..commit]).len(), 10);
        let (inserted, removed) = (blocks[2].0 + 100, blocks[6].0 + 100);
        let moved = [
            &noise(1, 777),
            &archive[..inserted],
            &noise(2, 5000),
            &archive[inserted..removed],
            &archive[blocks[7].0 + 50..],
        ]
        .concat();
        assert_eq!(salvaged(&s, &moved), ["0", "1", "3", "4", "5", "8", "9"]);
        s.run("KPK_PASSWORD=x kpk x --salvage bad.kpk -C again")
            .exits(3)
            .says("2: not extracted")
            .says("7: not extracted");
    }
}

#[test]
fn data_whose_catalog_is_lost_comes_out_unnamed() {
    let s = Sandbox::new();
    let (archive, blocks) = ten_files(&s, "");
    assert!(salvaged(&s, &archive[..blocks[3].0 + 99]).is_empty());
    assert_eq!(s.read(format!("out/unnamed-{}.damaged", blocks[1].0)), s.read("in/1"));
}

#[test]
fn a_partial_file_is_marked_and_its_losses_are_named() {
    let (s, text) = (Sandbox::new(), prose(1, 300_000));
    s.write("in/big", &text);
    s.ok("kpk c --no-dedup --block-size 64K a.kpk -C in .");
    let mut archive = s.read("a.kpk");
    let (_, start, end) = records(&archive)[2];
    archive[start..end].fill(0);
    assert!(salvaged(&s, &archive).is_empty());
    s.run("kpk x --salvage bad.kpk -C o")
        .exits(3)
        .says("big: not extracted: bytes 65536-131071 are lost; the rest is in big.damaged");
    assert!(s.read("o/big.damaged") == [&text[..65536], &[0; 65536], &text[131072..]].concat());
}

#[test]
fn files_that_check_come_out_of_a_damaged_block() {
    let s = Sandbox::new();
    (0..10).for_each(|n| s.write(format!("in/{n}"), noise(n, 20_000)));
    s.ok("kpk c a.kpk -C in .");
    let mut archive = s.read("a.kpk");
    archive[50_000] ^= 1;
    assert_eq!(salvaged(&s, &archive), ["0", "1", "3", "4", "5", "6", "7", "8", "9"]);
}

#[test]
fn an_archive_inside_is_never_taken_for_the_outer_one() {
    let s = Sandbox::new();
    s.write("secret", noise(1, 50_000));
    s.ok("mkdir in; kpk c in/inner.kpk secret; kpk c a.kpk --codec store -C in .");
    let archive = s.read("a.kpk");
    s.write("bad.kpk", &archive[records(&archive)[1].1 + 26..records(&archive)[2].1]);
    s.run("kpk x --salvage bad.kpk -C out").exits(2).says("not a kraftpack archive");
    s.write("bad.kpk", &archive[records(&archive)[1].1 + 5..]);
    s.run("kpk x --salvage bad.kpk -C out").exits(3).says("inner.kpk");
    assert!(!s.path("out/secret").exists());
}

#[test]
fn without_commits_the_newest_version_of_each_file_wins() {
    let s = Sandbox::new();
    s.ok("mkdir in; echo old > in/a; echo kept > in/b; kpk c a.kpk -C in .; echo newer > in/a; kpk add a.kpk -C in a");
    let mut archive = s.read("a.kpk");
    records(&archive)
        .into_iter()
        .filter(|record| record.0 == b'E')
        .for_each(|(_, start, end)| archive[start..end].fill(0));
    s.write("bad.kpk", archive);
    assert_eq!(
        s.ok("kpk x --salvage bad.kpk -C out || test $? = 3; cat out/a out/b"),
        "newer\nkept\n"
    );
}
