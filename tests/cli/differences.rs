//! `kpk diff` and `kpk list --versions`.

use serde_json::Value;

use crate::craft::records;
use crate::sandbox::{Sandbox, noise};

/// The lines of a `kpk diff` that finds something.
#[track_caller]
fn diff(s: &Sandbox, args: &str) -> Vec<String> {
    let run = s.run(&format!("kpk diff {args}")).exits(1);
    String::from_utf8(run.stdout).unwrap().lines().map(str::to_owned).collect()
}

const EDITS: &str = "cd in
    echo more >> docs/long.txt; rm src/1.rs; chmod 600 src/2.rs; touch -d 2001-01-01 src/3.rs
    mkdir -p new/deep; echo x > new/deep/file; ln -sfn elsewhere link
    rmdir void; touch void; rm empty; mkdir empty; touch empty/x
    touch -r ../then/src src; touch -r ../then .";

const CHANGES: [&str; 11] = [
    "modified  in/docs/long.txt",
    "modified  in/empty",
    "added     in/empty/x",
    "modified  in/link",
    "added     in/new",
    "added     in/new/deep",
    "added     in/new/deep/file",
    "deleted   in/src/1.rs",
    "metadata  in/src/2.rs",
    "metadata  in/src/3.rs",
    "modified  in/void",
];

#[test]
fn a_folder_and_its_snapshot_differ_from_the_one_before_in_the_same_ways() {
    let without_slashes = |lines: Vec<String>| -> Vec<String> {
        lines.iter().map(|line| line.trim_end_matches('/').to_owned()).collect()
    };
    for flags in ["", "--no-dedup"] {
        let s = Sandbox::new();
        s.mixed_tree();
        s.ok(&format!("kpk c {flags} a.kpk in; cp -a in then"));
        assert_eq!(s.ok("kpk diff a.kpk --against ."), "");

        s.ok(EDITS);
        assert_eq!(without_slashes(diff(&s, "a.kpk --against .")), CHANGES);
        s.ok("kpk add a.kpk in");
        for args in ["a.kpk", "a.kpk 1", "a.kpk -2 -1", "- < a.kpk", "a.kpk 1 --against ."] {
            assert_eq!(without_slashes(diff(&s, args)), CHANGES, "{args}");
        }
        assert!(diff(&s, "a.kpk 2 1").contains(&"deleted   in/new/".to_owned()));
        assert_eq!(s.ok("kpk diff a.kpk 2 2; kpk diff a.kpk --against ."), "");
    }
}

#[test]
fn what_is_new_at_the_top_is_added_if_that_was_archived_and_is_named_in_any_case() {
    let s = Sandbox::new();
    s.ok("mkdir -p in/old; kpk add whole.kpk -C in .; kpk add whole.kpk -C in old; kpk add part.kpk -C in old");
    s.ok("kpk convert whole.kpk again.kpk --fast; touch in/file; kpk c made.kpk -C in .");
    s.ok("mkdir in/new in/newer; touch in/new/x in/newest");

    for name in ["whole.kpk", "again.kpk", "made.kpk"] {
        assert!(
            diff(&s, &format!("{name} --against in")).contains(&"added     new/x".to_owned()),
            "{name}"
        );
    }
    s.run("kpk diff -q part.kpk --against in").exits(0).says("file: this and 3 more lie beside");
}

#[test]
fn an_edit_that_keeps_size_time_and_crc_is_found() {
    let with_own_crc = |seed| {
        let bytes = noise(seed, 5000);
        [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat()
    };
    let s = Sandbox::new();
    s.write("in/f", with_own_crc(1));
    s.ok("touch -d 2001-01-01 in/f; kpk c a.kpk in/f");
    s.write("in/f", with_own_crc(2));
    s.ok("touch -d 2001-01-01 in/f; kpk add a.kpk in/f");

    let crc =
        |number| s.json(&format!("kpk l --json a.kpk --snapshot {number}"))[0]["crc32"].clone();
    assert_eq!(crc(1), crc(2));
    assert_eq!(diff(&s, "a.kpk"), ["modified  in/f"]);
}

#[test]
fn content_that_is_only_stored_otherwise_has_not_changed() {
    let s = Sandbox::new();
    s.ok("mkdir in; truncate -s 3M in/f; echo end >> in/f; kpk c a.kpk in/f");
    s.ok("cp -p --sparse=never in/f dense; mv dense in/f; kpk add a.kpk in/f");
    assert_eq!(s.ok("kpk diff a.kpk"), "");
}

#[test]
fn names_are_escaped_and_exact() {
    let s = Sandbox::new();
    s.ok(
        "mkdir in; kpk c a.kpk -C in .; touch in/$'a\\e[2J\\n' in/$'b\\xff'; kpk add a.kpk -C in .",
    );
    assert!(diff(&s, "a.kpk").iter().all(|line| !line.contains(char::is_control)));

    let parse = |line: &String| serde_json::from_str::<Value>(line).unwrap();
    let rows: Vec<Value> = diff(&s, "a.kpk --json").iter().map(parse).collect();
    assert_eq!(rows[0]["path"], "a\x1b[2J\n");
    assert_eq!(rows[0]["change"], "added");
    assert_eq!(rows[1]["path_base64"], "Yv8=");
}

#[test]
fn what_cannot_be_compared_is_never_called_the_same_or_deleted() {
    let s = Sandbox::unprivileged();
    s.ok("mkdir -p in/d; echo x > in/d/f; kpk c a.kpk in; tar cf a.tar in");
    s.run("kpk diff a.kpk").exits(2).says("there is no snapshot -2");
    s.run("kpk diff a.tar").exits(2).says("tar files have no snapshots");

    let run = s.run("chmod 0 in/d; kpk diff a.kpk --against .").exits(1);
    assert_eq!(run.says("in/d/f: cannot be compared").stdout, b"metadata  in/d/\n");

    s.ok("chmod 755 in/d; touch in/new; kpk add a.kpk in");
    let mut bytes = s.read("a.kpk");
    let catalog = records(&bytes).into_iter().find(|record| record.0 == b'C').unwrap();
    bytes[catalog.2 - 1] ^= 1;
    s.write("bad.kpk", bytes);
    assert_eq!(s.run("kpk diff bad.kpk").exits(3).stdout, b"");
}

#[test]
fn versions_are_the_snapshots_in_which_a_path_changed() {
    let s = Sandbox::new();
    s.ok("mkdir in; touch in/other; kpk c a.kpk in");
    for edit in ["echo 1 > in/f", "true", "echo 22 > in/f", "chmod 600 in/f", "rm in/f", "true"] {
        s.ok(&format!("{edit}; kpk add a.kpk in"));
    }

    for path in ["in/f", "'*/f'"] {
        let rows = s.json(&format!("kpk l a.kpk {path} --versions --json"));
        let brief = |row: &Value| format!("{} {} {}", row["snapshot"], row["change"], row["size"]);
        let expected =
            [r#"2 "added" 2"#, r#"4 "modified" 3"#, r#"5 "metadata" 3"#, r#"6 "deleted" null"#];
        assert_eq!(Vec::from_iter(rows.iter().map(brief)), expected);
    }
    assert_eq!(s.lines("kpk l a.kpk in/f --versions").len(), 5);
    s.run("kpk l a.kpk in/never --versions").exits(2).says("no entry matches in/never");

    for command in ["cat a.kpk", "x -C out a.kpk", "l a.kpk", "cat - < a.kpk"] {
        s.run(&format!("kpk {command} in/other in/f"))
            .exits(2)
            .says("no entry matches in/f; the last snapshot that has it is 5");
    }
    assert!(s.run("kpk cat a.kpk in/never").exits(2).stderr.ends_with("in/never\n"));
}
