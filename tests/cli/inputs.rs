//! Inputs that are unreadable, unusual, or changing under our hands.

use std::io::Read;
use std::process::Stdio;

use crate::sandbox::{Sandbox, noise};

/// Archives `in` to a pipe, and runs `meddle` while the full pipe holds the writer up within `in/big`.
fn archive_while(s: &Sandbox, flags: &str, meddle: &str) -> (Option<i32>, String) {
    s.write("in/big", noise(1, 24 << 20));
    s.write("in/later", "read after the big one");
    let mut command = s.command(&format!("kpk c - in --fast --threads 2 --block-size 64K {flags}"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut archive = vec![0; 100_000];
    child.stdout.as_mut().unwrap().read_exact(&mut archive).unwrap();
    s.ok(meddle);
    let output = child.wait_with_output().unwrap();
    s.write("a.kpk", [archive, output.stdout].concat());
    s.ok("kpk verify a.kpk");
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_file_that_changes_is_named() {
    let s = Sandbox::new();
    for flags in ["", "--no-mmap"] {
        for meddle in [
            "truncate -s 1000 in/big",
            "truncate -s 20000001 in/big",
            "echo more >> in/big",
            "echo x | dd of=in/big conv=notrunc",
        ] {
            let (code, messages) = archive_while(&s, flags, meddle);
            assert!(
                code == Some(1) && messages.contains("in/big: changed while"),
                "{meddle}: {messages}"
            );
        }
    }
}

#[test]
fn a_file_that_vanishes_or_is_swapped_is_left_out() {
    for meddle in ["rm in/later", "rm in/later; ln -s big in/later", "rm in/later; mkfifo in/later"]
    {
        let s = Sandbox::new();
        let (code, messages) = archive_while(&s, "", meddle);
        assert!(code == Some(1) && messages.contains("in/later: left out"), "{meddle}: {messages}");
        assert_eq!(s.lines("kpk l --names a.kpk"), ["in", "in/big"]);
    }
}

#[test]
fn what_cannot_be_read_is_left_out() {
    let s = Sandbox::unprivileged();
    s.ok("mkdir -p in/shut; echo x > in/secret; ln in/secret in/twin; touch in/{open,blank,shut/f}; chmod 0 in/{secret,blank,shut}");
    let run = s
        .run("kpk c a.kpk in missing")
        .exits(1)
        .says("in/secret: left out: Permission denied")
        .says("in/twin: left out");
    run.says("in/blank: left out")
        .says("in/shut: contents left out")
        .says("missing: left out: No such file");
    assert_eq!(s.lines("kpk l --names a.kpk"), ["in", "in/open", "in/shut"]);
    s.run("kpk c b.kpk missing").exits(2).says("missing: No such file");
    assert_eq!(s.lines("ls -A"), ["a.kpk", "in"]);
}

#[test]
fn files_that_lie_about_their_size_are_stored_whole() {
    let s = Sandbox::new();
    for file in ["/proc/version", "/proc/kallsyms", "/sys/devices/system/cpu/possible"] {
        s.ok(&format!("if test -r {file}; then kpk c -f --fast a.kpk {file}; cat {file} | cmp - <(kpk cat a.kpk {file}); fi"));
    }
}

#[test]
fn a_fifo_is_stored_and_a_socket_skipped() {
    let s = Sandbox::new();
    s.ok("mkdir in; mkfifo in/fifo in/.gitignore");
    let _socket = std::os::unix::net::UnixListener::bind(s.path("in/socket")).unwrap();
    s.run("timeout 20 kpk c a.kpk in --gitignore").exits(0).says("in/socket: socket skipped");
    s.ok("kpk x a.kpk -C out; test -p out/in/fifo -a ! -e out/in/socket");
}

#[test]
fn the_archive_is_left_out_of_itself() {
    let s = Sandbox::new();
    s.ok("echo x > f");
    for create in ["kpk c a.kpk .", "kpk c -f a.kpk . a.kpk", "kpk c - . > a.kpk"] {
        assert_eq!(s.lines(&format!("{create}; kpk l --names a.kpk")), ["f"]);
    }
}

#[test]
fn other_file_systems_can_be_left_alone() {
    let s = Sandbox::new();
    s.run("mkdir in; ln -s /proc in/proc; kpk c a.kpk in --dereference --one-file-system")
        .exits(0)
        .says("in/proc: on another file system");
    assert_eq!(s.lines("kpk l --names a.kpk"), ["in", "in/proc"]);
}
