//! The archives in `fixtures/`, which every version must answer alike.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;

use kraftpack::{Archive, Codec, Settings, escape};

use crate::craft::{HEAD_LEN, records};
use crate::sandbox::{Sandbox, is_root};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures");

/// The archives whose names start with `sort`, as paths without their extension.
fn fixtures(sort: &str) -> Vec<String> {
    let paths = Sandbox::new().lines(&format!("ls '{FIXTURES}'/{sort}-*.kpk"));
    paths.iter().map(|path| path.trim_end_matches(".kpk").to_owned()).collect()
}

/// Asserts that the files in `out` are those that `fixture` should give, and no others.
fn assert_whole(s: &Sandbox, fixture: &str) {
    s.ok(&format!(
        "cd out; diff -a <(find . -type f -printf '%P\\0' | xargs -0r sha256sum | sort) <(sort '{fixture}.sha256')"
    ));
}

#[test]
fn good_archives_give_back_their_files() {
    for fixture in fixtures("good") {
        // Only root can make devices.
        let status = i32::from(fixture.ends_with("metadata") && !is_root());
        for source in [format!("'{fixture}.kpk'"), format!("- < '{fixture}.kpk'")] {
            let s = Sandbox::new();
            s.ok(&format!("KPK_PASSWORD=golden kpk verify {source}"));
            s.run(&format!("KPK_PASSWORD=golden kpk extract -C out {source}")).exits(status);
            assert_whole(&s, &fixture);
        }
    }
}

#[test]
fn bad_and_unsupported_archives_get_their_errors() {
    for (sort, status) in [("bad", 3), ("unsupported", 2)] {
        for fixture in fixtures(sort) {
            let message = std::fs::read_to_string(format!("{fixture}.error")).unwrap();
            let verify = format!("KPK_PASSWORD=golden kpk verify '{fixture}.kpk'");
            Sandbox::new().run(&verify).exits(status).says(message.trim_end());
        }
    }
    let mend = format!("kpk repair '{FIXTURES}/bad-parity.kpk' -o a.kpk");
    Sandbox::new().ok(&format!("{mend}; cmp a.kpk '{FIXTURES}/good-parity.kpk'"));
}

#[test]
fn metadata_is_as_it_was_stored() {
    let path = format!("{FIXTURES}/good-metadata.kpk");
    let archive = Archive::open(path, &Settings::default()).unwrap();
    let describe = |entry: kraftpack::Entry| {
        let kraftpack::Metadata { mode, mtime, owner, xattrs, .. } = entry.metadata();
        let text = |bytes: &[u8]| escape(std::ffi::OsStr::from_bytes(bytes).as_ref()).into_owned();
        let xattrs = xattrs.iter().map(|it| format!(" {}={}", text(&it.name), text(&it.value)));
        format!(
            "{} {:?} {mode:o} {}:{} {}:{} {}+{} {:?}{}",
            escape(entry.path()),
            entry.kind(),
            owner.uid,
            owner.gid,
            text(&owner.user),
            text(&owner.group),
            mtime.seconds,
            mtime.nanos,
            entry.device(),
            xattrs.collect::<String>(),
        )
    };
    assert_eq!(
        Vec::from_iter(archive.entries().unwrap().map(|entry| describe(entry.unwrap()))),
        [
            "kept Directory 1750 0:0 root:root 4420000000+1 None",
            "kept/block BlockDevice 600 0:0 root:root 4420000000+1 Some([8, 300])",
            "kept/char CharDevice 620 0:0 root:root 4420000000+1 Some([4, 1])",
            r"kept/file File 4711 1:54321 daemon: -86401+750000000 None user.empty= user.note=\x00\xff",
        ]
    );
}

#[test]
fn notes_are_as_they_were_stored() {
    let s = Sandbox::new();
    for (name, time, label) in
        [("index", -86_400, "før flytting"), ("index-encrypt", 1_772_375_400, "first")]
    {
        let list =
            format!("KPK_PASSWORD=golden kpk l --snapshots --json '{FIXTURES}/good-{name}.kpk'");
        let newest = s.json(&list).pop().unwrap();
        assert_eq!((newest["time"].as_i64(), newest["label"].as_str()), (Some(time), Some(label)));
    }

    let archive = format!("'{FIXTURES}/good-links-followed.kpk'");
    s.ok(&format!(
        "kpk x {archive}; mv followed real; ln -s real followed; kpk t {archive} --against ."
    ));
}

#[test]
fn a_stored_index_is_still_of_use() {
    for name in ["index", "index-encrypt"] {
        let s = Sandbox::new();
        s.ok(&format!("cat '{FIXTURES}/good-{name}.kpk' > a.kpk"));
        let before = records(&s.read("a.kpk")).len();
        s.ok("export KPK_PASSWORD=golden; kpk x a.kpk -C moved; kpk add a.kpk moved; kpk t a.kpk");
        assert!(
            records(&s.read("a.kpk"))[before..].iter().all(|record| !b"Bi".contains(&record.0))
        );
    }
}

#[test]
fn the_fixtures_cover_the_format() {
    let mut found = BTreeSet::new();
    for fixture in fixtures("good") {
        let bytes = std::fs::read(format!("{fixture}.kpk")).unwrap();
        for (kind, start, _) in records(&bytes) {
            let (mask, first) = (bytes[start + 5], bytes[start + HEAD_LEN]);
            found.insert(char::from(kind).to_string());
            found.extend((mask != 0).then(|| "masked".to_owned()));
            found.extend((kind == b'C' && first == 64).then(|| "split".to_owned()));
        }
        let list = format!("KPK_PASSWORD=golden kpk list --json '{fixture}.kpk'");
        for entry in Sandbox::new().json(&list) {
            let fields = ["type", "codec", "filter", "recompressed"];
            found.extend(fields.iter().filter_map(|&field| entry[field].as_str().map(Into::into)));
        }
    }
    let others = "H B C E p h n s i z masked  file dir symlink hardlink fifo char block  \
        split repeats x86 arm64 records columns regions mp3 text sequences  deflate jpeg png";
    let wanted = Codec::all().map(Codec::name).chain(others.split_whitespace());
    assert_eq!(found, wanted.map(Into::into).collect());
}

#[test]
#[ignore = "needs Python with zstandard"]
fn the_reader_in_spec_agrees_on_notes_and_index() {
    let python = std::env::var("PYTHON").unwrap_or("python3".to_owned());
    let reader = format!("'{python}' -B '{}/spec/reader'", env!("CARGO_MANIFEST_DIR"));
    let s = Sandbox::new();
    let notes = s.lines(&format!(
        "for name in index links-followed; do {reader} --notes '{FIXTURES}'/good-$name.kpk; done"
    ));
    assert_eq!(
        notes,
        [
            r"time -86400, label 'f\xf8r flytting', links followed False",
            "time None, label None, links followed True"
        ]
    );

    let archive = format!("'{FIXTURES}/good-index.kpk'");
    let chunks =
        s.lines(&format!("kpk x {archive}; {reader} --index {archive} | cut -d ' ' -f 2-"));
    let expected = ["verse", "bits"]
        .map(|name| s.read(name))
        .map(|content| format!("0 {} {}", content.len(), &blake3::hash(&content).to_hex()[..48]));
    assert_eq!(chunks, expected);
}

/// The second reader shares no code with `kpk`, so what both get right, the specification says.
#[test]
#[ignore = "slow, and needs Python with zstandard"]
fn the_reader_in_spec_agrees() {
    let python = std::env::var("PYTHON").unwrap_or("python3".to_owned());
    let reader = concat!(env!("CARGO_MANIFEST_DIR"), "/spec/reader");
    for (sort, status) in [("good", 0), ("bad", 3), ("unsupported", 2)] {
        for fixture in fixtures(sort) {
            let (s, name) = (Sandbox::new(), fixture.rsplit('/').next().unwrap());
            let run = s.run(&format!("'{python}' -B '{reader}' '{fixture}.kpk' out"));
            let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
            if has(&["encrypt"]) {
                run.exits(2).says("encrypted");
            } else if has(&["deflate", "jpeg", "png", "nested", "recipe", "step"]) {
                run.exits(1).says("recompressed");
            } else if sort == "good" {
                run.exits(i32::from(has(&["metadata"]) && !is_root()));
                assert_whole(&s, &fixture);
            } else {
                run.exits(status);
            }
        }
    }
}
