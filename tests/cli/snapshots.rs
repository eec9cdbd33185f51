//! `kpk add`.

use crate::craft::records;
use crate::sandbox::{Sandbox, noise, prose};

/// Adds `paths`, and returns the bytes that this took.
fn add(s: &Sandbox, paths: &str) -> usize {
    let before = s.read("a.kpk");
    s.ok(&format!("kpk add a.kpk {paths}; kpk verify a.kpk --against ."));
    assert!(s.read("a.kpk").starts_with(&before));
    s.size("a.kpk") as usize - before.len()
}

#[test]
fn every_snapshot_comes_back_from_a_file_and_from_a_pipe() {
    for flags in ["", "--no-dedup", "--recompress --recovery 3"] {
        let s = Sandbox::new();
        s.mixed_tree();
        s.ok(&format!("mkdir 1 2 3; kpk c {flags} a.kpk in; cp -a in 1"));
        s.ok("cd in; rm -r src/1* void empty; echo more >> docs/long.txt; chmod 600 src/2.rs; mkdir empty; touch empty/x void; mv twin moved");
        add(&s, "in");
        s.ok("cp -a in 2; echo new > in/docs/new; rm in/docs/copy.txt; touch -r 2/in/docs in/docs; cp -a in 3");
        add(&s, "in/docs/new in/docs/copy.txt");
        for (number, flag) in [(1, "--snapshot 1"), (2, "--snapshot 2"), (3, "")] {
            s.ok(&format!("rm -rf o p; kpk x a.kpk {flag} -C o; cat a.kpk | kpk x - {flag} -C p; cat a.kpk | kpk t -"));
            s.same(&number.to_string(), "o");
            s.same("o", "p");
        }
        let listed = s.json("kpk l --snapshots --json a.kpk");
        assert_eq!(
            listed.iter().map(|row| row["added"].as_u64().unwrap()).sum::<u64>(),
            s.size("a.kpk")
        );
        assert_eq!(
            listed.iter().map(|row| row["files"].as_u64().unwrap()).collect::<Vec<_>>(),
            [35, 25, 25]
        );
        s.run("kpk l a.kpk --snapshot 4")
            .exits(2)
            .says("there is no snapshot 4; they go from 1 to 3");
    }
}

#[test]
fn what_the_archive_holds_is_not_stored_again() {
    let (s, big) = (Sandbox::new(), noise(1, 6_000_000));
    s.write("in/big", &big);
    (0..50).for_each(|n| s.write(format!("in/small/{n}"), prose(n, 5000)));
    s.ok("kpk c a.kpk in");
    // The first add writes the index. Whether the files get stamps depends on the clock.
    assert!(add(&s, "in") < 7500);
    assert!(add(&s, "in") < 600);
    s.ok("mv in/small in/renamed; cp in/big in/copy; touch in/big");
    assert!(add(&s, "in") < 2100);
    s.write("in/big", [&big[..3_000_000], b"an edit", &big[3_000_000..]].concat());
    assert!(add(&s, "in") < 200_000);
    s.ok("rm -r in/*");
    add(&s, "in");
    s.write("in/back", [b"and an edit", &big[..]].concat());
    s.write("in/small", prose(7, 5000));
    assert!(add(&s, "in") < 200_000);
}

#[test]
fn other_paths_stay_and_links_keep_their_content() {
    let s = Sandbox::new();
    s.ok("echo old > a; ln a b; ln a c; touch x; kpk c a.kpk a b c x; rm a x; echo new > a; mkdir x; touch x/y");
    s.ok("kpk add a.kpk a x/y; echo piped | kpk add a.kpk --stdin-name m; kpk x a.kpk -C out; test out/b -ef out/c");
    assert_eq!(
        s.lines("kpk l --names a.kpk; cat out/a out/c"),
        ["a", "b", "c", "m", "x/y", "new", "old"]
    );
    for mistake in ["typo", "-C nowhere ."] {
        s.run(&format!("cp a.kpk same.kpk; kpk add a.kpk {mistake}")).exits(2).says("No such file");
        s.ok("cmp a.kpk same.kpk");
    }
}

#[test]
fn an_unfinished_add_costs_no_earlier_snapshot() {
    let s = Sandbox::new();
    s.write("b", noise(1, 100_000));
    s.ok("echo first > a; kpk c a.kpk a");
    let first = s.read("a.kpk");
    s.run("ulimit -f 50; kpk add a.kpk b").exits(2).says("File too large");
    assert!(s.read("a.kpk") == first);
    s.ok("kpk add --reproducible a.kpk b");
    let whole = s.read("a.kpk");
    for cut in records(&whole)[4..]
        .iter()
        .flat_map(|&(_, start, end)| [start + 1, start + 26, end - 1, end])
        .filter(|&cut| cut < whole.len())
    {
        s.write("a.kpk", &whole[..cut]);
        for reader in [
            "list a.kpk",
            "verify a.kpk",
            "info a.kpk",
            "cat a.kpk a",
            "extract a.kpk -C out --overwrite",
        ] {
            s.run(&format!("kpk {reader}")).exits(3).says("does not end in a commit");
        }
        assert_eq!(s.ok("kpk cat a.kpk --snapshot 1 a; cat out/a"), "first\nfirst\n");
        s.run("kpk add --reproducible a.kpk b").exits(0).says("an unfinished add");
        assert!(s.read("a.kpk") == whole);
    }
}

#[test]
fn a_tail_that_may_be_a_damaged_commit_is_never_dropped() {
    let s = Sandbox::new();
    s.ok("echo 1 > a; kpk c a.kpk a; echo 22 > a; kpk add a.kpk a");
    let whole = s.read("a.kpk");
    for at in records(&whole).pop().unwrap().1..whole.len() {
        let mut bytes = whole.clone();
        bytes[at] ^= 0x10;
        s.write("a.kpk", &bytes);
        s.run("kpk add a.kpk a").exits(3).says("nothing was added");
        assert!(s.read("a.kpk") == bytes);
    }
}

#[test]
fn two_writers_are_kept_apart() {
    let s = Sandbox::new();
    s.ok("touch a; kpk c a.kpk a");
    for writer in ["add a.kpk a", "repair a.kpk"] {
        s.run(&format!("flock a.kpk kpk {writer}"))
            .exits(2)
            .says("another process is writing to it");
    }
}
