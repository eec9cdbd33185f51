//! `--volume-size`.

use crate::sandbox::{Sandbox, noise};

const FILES: u64 = 20;

/// Twenty files of 50 KB that do not shrink, in the volumes `a.kpk.001` to `a.kpk.005`.
fn five_volumes(flags: &str) -> Sandbox {
    let s = Sandbox::new();
    for number in 0..FILES {
        s.write(format!("in/{number:02}"), noise(number, 50_000));
    }
    s.ok(&format!("kpk c a.kpk in --volume-size 220K {flags}"));
    s
}

/// How many files `out` has, all of which must be right.
fn intact_files(s: &Sandbox) -> u64 {
    s.lines("cd out; for file in in/*; do cmp $file ../$file; echo; done").len() as u64
}

#[test]
fn volumes_are_full_are_read_by_either_name_and_joined_are_the_archive() {
    let s = five_volumes("--verify");
    assert_eq!(s.ok("ls -A | xargs"), "a.kpk.001 a.kpk.002 a.kpk.003 a.kpk.004 a.kpk.005 in\n");
    assert!((1..5).all(|number| s.size(&format!("a.kpk.00{number}")) == 220 << 10));

    s.ok("cat a.kpk.* > joined.kpk; kpk convert joined.kpk b.kpk --volume-size 1K");
    for name in ["a.kpk", "a.kpk.001", "joined.kpk", "b.kpk"] {
        s.ok(&format!(
            "ulimit -n 64; kpk t {name}; kpk x {name} -C out; diff -r in out/in; rm -r out"
        ));
    }
    s.run("kpk c c.kpk in --volume-size 1000").exits(2).says("at least");
    s.run("kpk c - in --volume-size 1M").exits(2).says("name");
    s.run("kpk c c.zip in --volume-size 1M").exits(2).says("kraftpack");
}

#[test]
fn a_missing_short_or_swapped_volume_is_named_and_costs_only_its_files() {
    for (harm, message) in [
        ("rm a.kpk.002", "volume a.kpk.002 is missing"),
        ("truncate -s 1000 a.kpk.002", "a.kpk.002 does not end where a.kpk.003 starts"),
        ("cp a.kpk.003 a.kpk.002", "a.kpk.002 holds what belongs in a.kpk.003"),
        (
            "mv a.kpk.002 x; mv a.kpk.003 a.kpk.002; mv x a.kpk.003",
            "a.kpk.003 holds what belongs in a.kpk.002",
        ),
    ] {
        let s = five_volumes("");
        s.ok(harm);
        s.run("kpk t a.kpk").exits(3).says(message);
        s.run("kpk x a.kpk -C out").exits(3).says(message);
        assert!((7..FILES).contains(&intact_files(&s)), "{harm}");
        s.ok("kpk cat a.kpk in/19 | cmp - in/19");
    }

    let s = five_volumes("");
    s.ok("mv a.kpk.002 x; mv a.kpk.005 a.kpk.002; mv x a.kpk.005");
    s.run("kpk x a.kpk -C out").exits(0).says("out of place");
    assert_eq!(intact_files(&s), FILES);
}

#[test]
fn the_first_or_the_last_volume_is_named_too() {
    let s = five_volumes("");
    s.run("mv a.kpk.005 last; kpk l a.kpk").exits(3).says("a.kpk.005 may be missing");
    s.run("mv last a.kpk.005; rm a.kpk.001; kpk x a.kpk -C out")
        .exits(3)
        .says("a.kpk.001 is missing");
    s.run("kpk x a.kpk -C out --salvage").exits(3);
    s.ok("rm -f out/in/*.damaged");
    assert!(intact_files(&s) >= 14);
}

#[test]
fn parity_makes_up_for_a_lost_volume() {
    let s = five_volumes("--recovery 30");
    s.ok("cat a.kpk.* > whole; rm a.kpk.002");
    s.run("kpk repair a.kpk").exits(2).says("--output");
    s.ok("kpk repair a.kpk -o mended; cmp mended whole");
}

#[test]
fn add_writes_new_volumes_and_touches_no_old_one() {
    let s = five_volumes("");
    s.ok("chmod 640 a.kpk.*; stat -c '%n %s %Y %Z %i' a.kpk.* > before; md5sum a.kpk.* > sums");
    s.write("in/new", noise(99, 300_000));
    s.ok("kpk add a.kpk in; kpk add a.kpk.001 in --verify; kpk t a.kpk --against .");

    s.ok("md5sum -c sums; stat -c '%n %s %Y %Z %i' a.kpk.00[1-5] | cmp - before");
    assert_eq!(s.size("a.kpk.006"), 220 << 10);
    assert_eq!(s.lines("stat -c %a a.kpk.00[6-9]"), ["640"; 3]);
    assert_eq!(s.json("cat a.kpk.* | kpk l - --snapshots --json").len(), 3);

    s.run("mv a.kpk.007 x; kpk add a.kpk in").exits(3).says("a.kpk.007 is missing");
    s.run("rm a.kpk.008; kpk add a.kpk in").exits(3).says("a.kpk.006");
    s.run("kpk prune a.kpk --keep-last 1").exits(2).says("volumes");
    s.ok("rm a.kpk.006; kpk add a.kpk in; kpk t a.kpk --against .");
}

#[test]
fn a_plain_archive_can_go_on_in_volumes_and_a_backup_can_start_in_them() {
    let s = five_volumes("");
    s.ok("kpk c b.kpk in/00; cp b.kpk before; kpk add b.kpk in --volume-size 1M; kpk add b.kpk in");
    s.ok("cmp b.kpk before; ls b.kpk.002 b.kpk.003; kpk t b.kpk --against .");
    s.ok("kpk add c.kpk in --volume-size 500K --label first; ls c.kpk.002; kpk t c.kpk --snapshot first");
}

#[test]
fn files_that_only_have_such_names_are_left_alone() {
    let s = five_volumes("");
    s.ok("kpk c old.001 in/00; kpk c old.002 in/01; kpk c a.kpk.2026 in/02; cp old.002 b.kpk.002; kpk c b.kpk in/03");
    for (name, entry) in
        [("old.001", "in/00"), ("old.002", "in/01"), ("a.kpk.2026", "in/02"), ("b.kpk", "in/03")]
    {
        let run = s.run(&format!("kpk l --names {name}")).exits(0);
        assert_eq!((run.stdout, run.stderr), (format!("{entry}\n").into_bytes(), String::new()));
    }
    s.ok("kpk add old.001 in/04; kpk t -q old.001; kpk t -q a.kpk; kpk c -f a.kpk in --volume-size 1M; ls a.kpk.2026");

    s.run("echo text > notes; kpk c -f notes notes --volume-size 1M").exits(2);
    assert_eq!(s.read("notes"), b"text\n");
}

#[test]
fn volumes_are_replaced_only_by_force_and_never_hold_themselves() {
    let s = five_volumes("");
    s.run("kpk c a.kpk in --volume-size 1M").exits(2).says("a.kpk.001: exists already");
    s.ok("kpk add a.kpk in");
    s.run("kpk c -f a.kpk . --volume-size 600K").exits(0).says("had 2 snapshots");
    assert_eq!(s.ok("ls -A | xargs"), "a.kpk.001 a.kpk.002 in\n");
    s.ok("kpk add a.kpk .");
    assert_eq!(s.lines("kpk l --names a.kpk").len() as u64, FILES + 1);

    s.ok("truncate -s 1000 a.kpk.001; md5sum a.kpk.* > sums");
    s.run("kpk convert -f a.kpk a.kpk --volume-size 1M --fast").exits(3);
    s.ok("md5sum -c sums");
}

#[test]
fn no_writer_leaves_a_volume_that_readers_would_misread_or_removes_a_stranger() {
    let replaced = [
        ("rm a.kpk.001", "--volume-size 1M"),
        ("rm a.kpk.003", "--volume-size 1M"),
        ("cat a.kpk.* > a.kpk; rm a.kpk.0*; kpk add a.kpk in/00 --volume-size 1M", ""),
    ];
    for (harm, flags) in replaced {
        let s = five_volumes("");
        s.ok(harm);
        s.run(&format!("kpk c a.kpk in/01 {flags}")).exits(2).says("exists already");
        s.ok(&format!("kpk c -f a.kpk in/01 {flags}; kpk t a.kpk"));
        assert_eq!(s.ok("kpk l --names a.kpk; ls a.kpk* | wc -l"), "in/01\n1\n", "{harm}");
    }

    for stranger in ["cat a.kpk.* > a.kpk", "echo notes > a.kpk.006", "kpk c a.kpk.006 in/00"] {
        let s = five_volumes("");
        s.ok(&format!("{stranger}; md5sum a.kpk* > sums; kpk t a.kpk"));
        for command in ["c -f a.kpk in", "add a.kpk in", "convert -f a.kpk a.kpk"] {
            s.run(&format!("kpk {command} --volume-size 1M")).exits(2).says("move it away");
        }
        s.run("kpk convert -f a.kpk.001 a.kpk.002").exits(2);
        s.ok("md5sum a.kpk* | cmp - sums");
    }

    let s = five_volumes("");
    s.ok("echo notes > a.kpk.2026; kpk t a.kpk; kpk add a.kpk in; rm a.kpk.00[12]");
    s.run("kpk add a.kpk in").exits(3).says("a.kpk.001, a.kpk.002 are missing");
}

#[test]
fn a_volume_of_whole_snapshots_that_is_missing_short_or_empty_is_never_passed_over() {
    for harm in
        ["rm b.kpk.002", "truncate -s 20 b.kpk.002", ": > b.kpk.003", "truncate -s 9 b.kpk.003"]
    {
        let s = five_volumes("");
        s.ok("kpk c b.kpk in/00; kpk add b.kpk in/01 --volume-size 1M; kpk add b.kpk in/02; cp b.kpk before");
        s.ok(harm);
        for command in ["t b.kpk", "x b.kpk -C out", "add b.kpk in/03"] {
            s.run(&format!("kpk {command}")).exits(3).says("b.kpk.00");
        }
        s.ok("cmp b.kpk before");
    }
}

#[test]
fn a_volume_of_another_archive_gives_no_wrong_bytes() {
    let s = five_volumes("");
    for (folder, file) in [("a", "00"), ("b", "01")] {
        s.ok(&format!("mkdir {folder}; cp in/{file} {folder}/f"));
        s.ok(&format!("kpk c {folder}/v.kpk -C {folder} f --reproducible --volume-size 1M; kpk add {folder}/v.kpk in/02"));
    }
    assert_eq!(s.size("a/v.kpk.001"), s.size("b/v.kpk.001"));

    s.ok("cp b/v.kpk.001 a");
    for command in ["t a/v.kpk", "cat a/v.kpk f", "x a/v.kpk -C out"] {
        s.run(&format!("kpk {command}")).exits(3).says("of another archive").says("v.kpk.001");
    }
}
