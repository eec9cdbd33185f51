//! Joining archives.

use crate::craft::{Craft, Node, records};
use crate::sandbox::{Sandbox, noise, prose};

/// With the folder `in`, and `a.kpk` and `b.kpk`, which each have a part of it.
fn two_parts(flags_a: &str, flags_b: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("in/top/a/text", prose(1, 100_000));
    sandbox.write("in/top/b/noise", noise(2, 50_000));
    sandbox.write("secret", "sesame\n");
    sandbox.ok("cd in/top; ln a/text a/twin; ln -s ../a/text b/link; mkdir b/void; chmod 750 .");
    sandbox.ok(&format!("kpk create a.kpk -C in top --exclude b {flags_a}"));
    sandbox.ok(&format!("kpk create b.kpk -C in top --exclude a {flags_b}"));
    sandbox
}

fn blocks(archive: &[u8]) -> Vec<&[u8]> {
    const HEAD_LEN: usize = 26;
    let blocks = records(archive).into_iter().filter(|&(kind, ..)| kind == b'B');
    blocks.map(|(_, start, end)| &archive[start + HEAD_LEN..end]).collect()
}

#[test]
fn parts_make_the_whole_and_keep_their_blocks() {
    let sandbox = two_parts("--fast", "--block-size 8K");
    let run = sandbox.run("kpk -q merge all.kpk a.kpk b.kpk").exits(0);
    assert_eq!(run.stderr, "");

    sandbox.ok("kpk verify all.kpk; kpk extract all.kpk -C out; kpk merge - a.kpk b.kpk | kpk x - -C piped");
    sandbox.same("in", "out");
    sandbox.same("in", "piped");
    let names = sandbox.lines("kpk list --names all.kpk");
    assert_eq!(names.len(), 8, "the shared folder is there once: {names:?}");

    let [a, b, all] = ["a.kpk", "b.kpk", "all.kpk"].map(|name| sandbox.read(name));
    assert!(blocks(&all) == [blocks(&a), blocks(&b)].concat());
}

#[test]
fn a_merged_archive_takes_snapshots() {
    let sandbox = two_parts("", "");
    sandbox.ok("kpk merge all.kpk b.kpk a.kpk; echo new > in/top/a/new; rm in/top/b/link");
    let before = sandbox.size("all.kpk");
    sandbox.ok("kpk add all.kpk -C in top; kpk verify all.kpk; kpk extract all.kpk -C out");
    sandbox.same("in", "out");
    assert!(sandbox.size("all.kpk") < before + 5000);
}

#[test]
fn of_names_that_clash_the_first_is_kept_and_the_others_are_named() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p a/folder b/file; echo a | tee a/same a/file a/folder/x
        echo b | tee b/same b/file/below b/folder b/own; ln b/same b/twin; ln b/same b/twin2
        kpk create a.kpk -C a .; kpk create b.kpk -C b .");

    sandbox
        .run("kpk -q merge all.kpk a.kpk b.kpk")
        .exits(1)
        .says("same: the one in b.kpk is left out: an earlier archive has this name")
        .says("folder: the one in b.kpk is left out")
        .says("file/below: the one in b.kpk is left out: in an earlier archive, a name above it");
    let contents = "kpk extract all.kpk -C out; cd out; cat same file folder/x own twin twin2";
    assert_eq!(sandbox.ok(contents), "a\na\na\nb\nb\nb\n");
    assert_eq!(sandbox.lines("stat -c %h out/same out/twin"), ["1", "2"]);
}

#[test]
fn a_shared_folder_that_differs_is_warned_of() {
    let sandbox = two_parts("", "");
    sandbox.ok("chmod 700 in/top; kpk create -f b.kpk -C in top --exclude a");
    sandbox.run("kpk -q merge all.kpk a.kpk b.kpk").exits(0).says("top: it has another mode");
    assert_eq!(sandbox.ok("kpk extract all.kpk -C out; stat -c %a out/top"), "750\n");
}

#[test]
fn unsafe_names_are_left_out() {
    let sandbox = two_parts("", "");
    let entries =
        [("../up", Node::File("1")), ("./top/a/text", Node::File("2")), ("ok", Node::File("3"))];
    sandbox.write("odd.kpk", Craft::new().entries(&entries).commit());

    sandbox.run("kpk merge all.kpk a.kpk odd.kpk").exits(1).says("../up").says("./top/a/text");
    assert_eq!(sandbox.ok("kpk extract all.kpk -C out; cat out/ok"), "3");
}

#[test]
fn only_the_newest_snapshot_is_merged_and_no_history_is_replaced() {
    let sandbox = two_parts("", "");
    sandbox.ok("echo new > in/top/a/new; kpk add a.kpk -C in top --exclude b; cp a.kpk before");

    sandbox.run("kpk -q merge all.kpk a.kpk b.kpk").exits(0).says("a.kpk: only the newest");
    sandbox.ok("kpk extract all.kpk -C out");
    sandbox.same("in", "out");

    sandbox
        .run("ln -s a.kpk alias; kpk merge -f a.kpk b.kpk alias")
        .exits(2)
        .says("several snapshots");
    sandbox.ok("cmp a.kpk before");
}

#[test]
fn the_output_may_be_an_input_unless_something_would_be_lost() {
    let sandbox = two_parts("", "");
    sandbox.run("kpk merge a.kpk a.kpk b.kpk").exits(2).says("exists already");
    sandbox.ok("chmod 640 a.kpk; kpk merge -f a.kpk a.kpk b.kpk; kpk extract a.kpk -C out");
    sandbox.same("in", "out");
    assert_eq!(sandbox.ok("stat -c %a a.kpk; cp a.kpk before"), "640\n");

    sandbox.run("kpk merge -f a.kpk b.kpk a.kpk").exits(2).says("not replaced");
    sandbox.ok("cmp a.kpk before");
}

#[test]
fn volumes_go_in_and_come_out() {
    let sandbox = two_parts("--volume-size 64K", "");
    sandbox.ok("kpk merge all.kpk a.kpk b.kpk --volume-size 64K; kpk extract all.kpk.001 -C out");
    sandbox.same("in", "out");
    assert!(sandbox.path("all.kpk.002").exists());

    sandbox.ok("kpk add a.kpk -C in top/a");
    for input in ["a.kpk", "./a.kpk", "./a.kpk.001"] {
        let merge = format!("kpk merge -f a.kpk {input} b.kpk --volume-size 64K");
        sandbox.run(&merge).exits(2).says("several snapshots");
    }
}

#[test]
fn encryption_and_parity_are_inherited() {
    let sandbox = two_parts("--recovery 20", "--encrypt --password-file secret");
    sandbox.run("kpk merge all.kpk a.kpk b.kpk").exits(2).says("b.kpk: a password is needed");
    sandbox.run("KPK_PASSWORD=wrong kpk merge all.kpk a.kpk b.kpk").exits(2).says("b.kpk");
    sandbox.ok("kpk merge all.kpk a.kpk b.kpk --password-file secret");
    sandbox.run("kpk list all.kpk").exits(2).says("a password is needed");

    let mut damaged = sandbox.read("all.kpk");
    damaged[5000] ^= 1;
    sandbox.write("all.kpk", damaged);
    sandbox.ok("kpk repair all.kpk; kpk extract all.kpk -C out --password-file secret");
    sandbox.same("in", "out");

    sandbox.run("kpk merge new.kpk a.kpk --password-file secret").exits(2).says("not --encrypt");
    sandbox.ok("kpk merge new.kpk a.kpk --encrypt --password-file secret --recovery 0");
    sandbox.run("kpk list new.kpk").exits(2);
    assert!(records(&sandbox.read("new.kpk")).iter().all(|&(kind, ..)| kind != b'p'));
}

#[test]
fn damage_to_what_the_files_need_leaves_no_archive() {
    let sandbox = two_parts("", "");
    let sound = sandbox.read("b.kpk");
    let mut copies = vec![sound[..sound.len() - 1].to_vec(), [&sound[..], &sound[..20]].concat()];
    for (kind, _, end) in records(&sound) {
        if kind.is_ascii_uppercase() {
            let mut copy = sound.clone();
            copy[end - 1] ^= 1;
            copies.push(copy);
        }
    }

    for copy in copies {
        sandbox.write("b.kpk", copy);
        sandbox.run("kpk merge all.kpk a.kpk b.kpk").exits(3).says("b.kpk");
        assert_eq!(sandbox.lines("ls -A"), ["a.kpk", "b.kpk", "in", "secret"]);
    }
}

#[test]
fn what_is_no_kraftpack_file_is_refused() {
    let sandbox = two_parts("", "");
    sandbox.run("kpk merge all.kpk a.kpk secret").exits(2).says("secret");
    sandbox.run("kpk merge all.kpk a.kpk missing").exits(2).says("missing");
    sandbox.run("kpk merge all.kpk a.kpk - < b.kpk").exits(2).says("not pipes");
    sandbox.run("kpk merge all.zip a.kpk b.kpk").exits(2).says("kpk convert");
    assert!(!sandbox.path("all.kpk").exists());
}

#[test]
fn there_may_be_more_inputs_than_open_files() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir in; for n in $(seq 40); do echo $n > in/$n; kpk create $n.part -C in $n; done
        (ulimit -n 24; kpk merge all.kpk *.part); kpk extract all.kpk -C out");
    sandbox.same("in", "out");
}
