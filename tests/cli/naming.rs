//! Naming a snapshot by its number, its place from the end, its label or a date.

use crate::craft::records;
use crate::sandbox::Sandbox;

/// Five snapshots, in which the file `n` holds their number. The first has no date.
fn five_snapshots(flags: &str) -> Sandbox {
    let s = Sandbox::new();
    s.ok(&format!("export KPK_PASSWORD=pw; echo 1 > n; kpk c {flags} a.kpk n"));
    for (number, flags) in [
        (2, "--time '2026-03-01 09:00' --label nightly"),
        (3, "--time '2026-03-03 23:59:59' --label 'before the move'"),
        (4, "--time 2026-03-02 --label nightly"),
        (5, "--time 2026-03-04"),
    ] {
        s.ok(&format!("echo {number} > n; KPK_PASSWORD=pw kpk add a.kpk n {flags}"));
    }
    s
}

#[test]
fn every_kind_of_name_finds_its_snapshot() {
    let s = five_snapshots("");
    for (name, number) in [
        ("3", 3),
        ("-1", 5),
        ("-5", 1),
        ("nightly", 4),
        ("'before the move'", 3),
        ("2026-03-01", 2),
        ("2026-03-02", 4),
        ("2026-03-03", 3),
        ("'2026-03-01 09:00'", 2),
        ("2026-03-04T01:00:00+02:00", 4),
        ("2030-01-01", 5),
    ] {
        let read = s.ok(&format!(
            "kpk cat a.kpk n --snapshot {name}; cat a.kpk | kpk cat - n --snapshot {name}
             kpk x a.kpk --snapshot {name} --overwrite; cat n
             kpk t a.kpk --snapshot {name} --against .
             kpk convert -f a.kpk b.tar --snapshot {name}; tar xOf b.tar"
        ));
        assert_eq!(read, format!("{number}\n").repeat(4), "{name}");
    }

    for name in ["0", "6", "-6", "weekly", "2026-02-28", "'2026-03-01 08:59'"] {
        for command in ["l a.kpk", "t a.kpk", "info a.kpk", "x a.kpk -C out"] {
            s.run(&format!("kpk {command} --snapshot {name}"))
                .exits(2)
                .says("there is no snapshot");
        }
    }
    s.run("kpk l a.kpk --snapshot 2026-02-30").exits(2).says("expected a number");
}

#[test]
fn times_and_labels_are_listed_and_are_secret_in_an_encrypted_archive() {
    let s = five_snapshots("--encrypt");
    let rows = s.json("KPK_PASSWORD=pw kpk l a.kpk --snapshots --json");
    assert!(rows[0]["time"].is_null() && rows[0]["label"].is_null());
    assert_eq!(rows[1]["time"], 1_772_355_600);
    assert_eq!(rows[1]["label"], "nightly");

    let lines = s.lines("KPK_PASSWORD=pw TZ=UTC-2 kpk l a.kpk --snapshots");
    assert!(lines[1].ends_with("no date"));
    assert!(lines[2].ends_with("2026-03-01 11:00:00  nightly"));
    s.run("grep -c nightly a.kpk").exits(1);
}

#[test]
fn damage_never_makes_a_name_mean_another_snapshot() {
    let s = five_snapshots("");
    let whole = s.read("a.kpk");
    let mut refusals = 0;

    for (_, start, end) in records(&whole).into_iter().filter(|(kind, ..)| b"nE".contains(kind)) {
        for at in [start + 1, end - 1] {
            let mut bytes = whole.clone();
            bytes[at] ^= 1;
            s.write("bad.kpk", bytes);

            for (name, number) in [("3", 3), ("-3", 3), ("nightly", 4), ("2026-03-03", 3)] {
                let run = s.run(&format!("kpk cat bad.kpk n --snapshot {name}"));
                if run.code == 0 {
                    assert_eq!(run.stdout, format!("{number}\n").as_bytes(), "{name}, {at}");
                } else {
                    run.exits(3);
                    refusals += 1;
                }
            }
        }
    }
    assert!(refusals > 0);
}
