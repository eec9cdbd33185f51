//! `kpk prune --remove`: no byte of what is removed may remain.

use crate::craft::{Craft, Node};
use crate::sandbox::{Sandbox, noise, prose};

/// Noise is stored as it is, whatever packs it, so any piece of it that is left can be found.
fn secret(seed: u64) -> Vec<u8> {
    noise(seed, 70_000)
}

/// Asserts that the archive has no piece of `content`, nor the digest of all of it.
#[track_caller]
fn assert_gone(s: &Sandbox, content: &[u8]) {
    let archive = s.read("a.kpk");
    let digest = blake3::hash(content);
    for piece in content.chunks_exact(16).step_by(40).chain([&digest.as_bytes()[..16]]) {
        assert_eq!(memchr::memmem::find(&archive, piece), None);
    }
}

fn holds(s: &Sandbox, bytes: &[u8]) -> bool {
    memchr::memmem::find(&s.read("a.kpk"), bytes).is_some()
}

fn names(s: &Sandbox, snapshot: u64) -> Vec<String> {
    s.lines(&format!("kpk list --names a.kpk --snapshot {snapshot}"))
}

#[test]
fn every_version_goes_from_every_snapshot_with_its_digest() {
    let s = Sandbox::new();
    let small = noise(9, 20_000);
    s.write("in/a", noise(1, 200_000));
    s.write("in/keys/id", secret(2));
    s.write("in/sub/token.pem", &small);
    s.write("in/z", noise(3, 200_000));
    s.ok("kpk add a.kpk in");
    s.write("in/keys/id", secret(4));
    s.ok("kpk add a.kpk in; cp a.kpk before");
    assert!(holds(&s, &secret(4)[..100]) && holds(&s, &blake3::hash(&small).as_bytes()[..16]));

    let prune = "kpk prune a.kpk --remove keys --remove '*.pem'";
    let plan = s.lines(&format!("{prune} --dry-run; cmp a.kpk before"));
    assert_eq!(plan[2..], ["remove in/keys", "remove in/sub/token.pem"]);
    assert_eq!(s.run(&format!("{prune} -q")).exits(0).stderr, "");

    for content in [secret(2), secret(4), small] {
        assert_gone(&s, &content);
    }
    s.ok("rm -r in/keys in/sub/*");
    for snapshot in [1, 2] {
        assert_eq!(names(&s, snapshot), ["in", "in/a", "in/sub", "in/z"]);
        s.ok(&format!("kpk verify a.kpk --snapshot {snapshot} --against ."));
    }
}

#[test]
fn what_an_earlier_prune_has_left_goes_too() {
    for pattern_matches in [true, false] {
        let s = Sandbox::new();
        s.write("in/large", noise(1, 500_000));
        s.write("in/secret", secret(2));
        s.ok("kpk add a.kpk in; rm in/secret");
        if pattern_matches {
            s.write("in/secret", secret(3));
        }
        s.ok("kpk add a.kpk in; kpk prune a.kpk --drop 1");
        assert!(holds(&s, &secret(2)[..100]));

        let run = s.run("kpk -q prune a.kpk --remove secret");
        if pattern_matches {
            run.exits(0);
        } else {
            run.exits(1).says("no entry matches secret");
        }
        assert_gone(&s, &secret(2));
        assert_gone(&s, &secret(3));
        s.ok("kpk cat a.kpk in/large | cmp - in/large");
    }
}

#[test]
fn content_that_stays_under_another_name_is_named() {
    for flags in ["", "--no-dedup"] {
        let s = Sandbox::new();
        let content = noise(1, 400_000);
        s.write("in/1-secret", &content);
        s.write("in/4-copy", &content);
        s.write("in/5-part", &content[..300_000]);
        s.write("in/6-other", noise(2, 1000));
        s.ok(&format!(
            "ln in/1-secret in/2-link; ln in/1-secret in/3-link; kpk c a.kpk in {flags}"
        ));
        s.ok("kpk add a.kpk in");

        let run = s.run("kpk -q prune a.kpk --remove '*secret'").exits(0);
        let same =
            |name| format!("kpk: in/{name}: this stays, and has the same content as in/1-secret");
        let mut expected = ["2-link", "3-link", "4-copy"].map(same).to_vec();
        if flags.is_empty() {
            let part = "kpk: in/5-part: this stays, and has some of the content of a removed file";
            expected.push(part.to_owned());
        }
        assert_eq!(Vec::from_iter(run.stderr.lines()), expected);

        s.ok("rm in/1-secret; cat a.kpk | kpk x - -C out");
        s.same("in", "out/in");

        s.ok("kpk prune a.kpk --remove '[2-4]-*'");
        assert_gone(&s, &content[300_000..]);
        s.ok("kpk cat a.kpk in/5-part | cmp - in/5-part");
    }
}

#[test]
fn links_in_several_catalogs_stay_one_file() {
    let s = Sandbox::new();
    let link = Node::HardLink("secret", "text");
    let craft = Craft::new().entries(&[("secret", Node::File("text")), ("a", link)]);
    s.write("a.kpk", craft.entries(&[("b", link)]).entries(&[("c", link)]).commit());

    s.ok("kpk prune a.kpk --remove secret; kpk x a.kpk -C out");
    assert_eq!(s.lines("stat -c '%n %h' out/*"), ["out/a 3", "out/b 3", "out/c 3"]);
    assert!(!holds(&s, b"secret"));
}

#[test]
#[cfg(feature = "recompress")]
fn recipes_move_and_go_like_other_content() {
    let s = Sandbox::new();
    for number in 0..3 {
        s.write(format!("in/{number}"), prose(number, 80_000));
    }
    s.ok("gzip in/*; kpk c a.kpk in --recompress --codec store");
    assert!(holds(&s, &prose(1, 200)));

    s.ok("kpk prune a.kpk --remove 1.gz; rm in/1.gz; kpk verify a.kpk --against .");
    assert_eq!(s.json("kpk list --json a.kpk in/2.gz")[0]["recompressed"], "deflate");
    s.ok("kpk create fresh.kpk in --recompress --fast");
    assert!(s.size("a.kpk") < s.size("fresh.kpk") * 11 / 10);
}

#[test]
fn files_beside_the_archive_that_may_hold_it_are_named_and_left() {
    let s = Sandbox::new();
    s.write("in/secret", secret(1));
    s.ok("touch in/other; kpk c a.kpk in/other; kpk add a.kpk in; truncate -s -1 a.kpk
          kpk add a.kpk in; ln a.kpk second-name; touch .kpk-7-0.tmp a.kpk.unfinished");
    let tail = s.ok("ls a.kpk.tail-*");

    s.run("kpk -q prune a.kpk --remove secret")
        .exits(0)
        .says(&format!("{}: an earlier run has left this", tail.trim_end()))
        .says(".kpk-7-0.tmp: an earlier run has left this")
        .says("a.kpk.unfinished: an earlier run has left this")
        .says("it has other hard links");
    assert_gone(&s, &secret(1));
    assert_eq!(s.ok("ls a.kpk.tail-*"), tail);
}

#[test]
fn a_name_is_not_taken_for_a_glob_on_a_guess() {
    for (name, quoted) in
        [("a[1]", r"a\[1\]"), ("a?", r"a\?"), ("a{1,2}", r"a\{1,2\}"), (r"a\1", r"a\\1")]
    {
        let s = Sandbox::new();
        s.ok(&format!("touch '{name}' a1; kpk c a.kpk '{name}' a1"));
        s.run(&format!("kpk prune a.kpk --remove '{name}'"))
            .exits(2)
            .says("is the name of an entry");
        s.ok(&format!("kpk prune a.kpk --remove '{quoted}'"));
        assert_eq!(names(&s, 1), ["a1"]);
    }
}

#[test]
fn a_snapshot_may_be_left_empty() {
    let s = Sandbox::new();
    s.write("secret", secret(1));
    s.ok("kpk c a.kpk secret; echo x > f; kpk add a.kpk f; kpk prune a.kpk --remove secret");
    assert_eq!([names(&s, 1), names(&s, 2)], [vec![], vec!["f"]]);
    assert!(!holds(&s, b"secret"));
    assert_eq!(s.ok("cat a.kpk | kpk cat - f"), "x\n");
}
