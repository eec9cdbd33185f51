//! A system call that fails, or a kill, at every step. `strace` injects them.

use crate::sandbox::{Sandbox, noise};

const CALLS: [&str; 8] =
    ["write", "pwrite64", "fsync", "fdatasync", "renameat", "renameat2", "ftruncate", "fchmod"];

/// Runs `command` after `reset` with each call of each kind meeting each fault in turn, and `check` after it.
fn at_every_step(s: &Sandbox, reset: &str, command: &str, check: &str) {
    let mut injected = 0;
    for (call, fault) in CALLS
        .iter()
        .flat_map(|call| ["error=EIO", "error=ENOSPC", "signal=KILL"].map(|fault| (call, fault)))
    {
        for nth in 1.. {
            let run = s.run(&format!("{reset}; strace -qq -o ../trace -e trace={call} -e inject={call}:{fault}:when={nth} kpk -q --threads 1 {command}"));
            let trace = s.ok("cat ../trace");
            if !trace.contains("INJECTED") && !trace.contains("killed by SIGKILL") {
                run.exits(0);
                break;
            }
            let leftovers = if fault.starts_with("error") {
                r#"test -z "$(find . -name '.kpk-*')""#
            } else {
                "find . -name '.kpk-*' -delete"
            };
            s.ok(&format!(
                "# {call} {fault} {nth}\nsucceeded={}; {check}; {leftovers}",
                run.code == 0
            ));
            injected += 1;
        }
    }
    assert!(injected >= 9, "only {injected} faults were injected");
}

fn sandbox() -> Sandbox {
    let s = Sandbox::in_memory();
    s.write("in/small", "new and small");
    s.write("in/large", noise(1, 300_000));
    s.ok("echo old > old; kpk c --recovery 20 old.kpk old");
    s
}

#[test]
#[ignore = "needs strace"]
fn the_old_archive_survives_its_replacement() {
    let check = "kpk cat a.kpk in/large | cmp - in/large || { ! $succeeded && cmp a.kpk old.kpk; }";
    at_every_step(
        &sandbox(),
        "cp old.kpk a.kpk",
        "create --force --block-size 128K a.kpk in",
        check,
    );
}

#[test]
#[ignore = "needs strace"]
fn earlier_snapshots_survive_an_add() {
    let check = "kpk cat a.kpk --snapshot 1 old | cmp - old; if $succeeded; then kpk t a.kpk --against .; fi; kpk add a.kpk in; kpk t a.kpk --against .";
    at_every_step(&sandbox(), "cp old.kpk a.kpk", "add --block-size 128K a.kpk in", check);
}

#[test]
#[ignore = "needs strace"]
fn the_damaged_archive_survives_its_repair() {
    let s = sandbox();
    s.ok("cp old.kpk bad.kpk; printf X | dd of=bad.kpk conv=notrunc");
    at_every_step(
        &s,
        "cp bad.kpk a.kpk",
        "repair a.kpk",
        "cmp a.kpk old.kpk || { ! $succeeded && cmp a.kpk bad.kpk; }",
    );
}

#[test]
#[ignore = "needs strace"]
fn existing_files_survive_being_overwritten() {
    let s = sandbox();
    s.ok("kpk c --block-size 128K a.kpk in");
    let check =
        "for f in in/small in/large; do cmp out/$f $f || { ! $succeeded && cmp out/$f old; }; done";
    at_every_step(
        &s,
        "mkdir -p out/in; cp old out/in/small; cp old out/in/large",
        "extract --overwrite a.kpk -C out",
        check,
    );
}

#[test]
#[ignore = "needs strace"]
fn an_unreadable_sector_is_damage_like_any_other() {
    let s = sandbox();
    s.ok("kpk c --no-solid --recovery 20 a.kpk in");
    let mut noticed = 0;
    for nth in 1..20 {
        // The read fails, and so does the first retry of a single sector.
        let strace = format!(
            "strace -qq -o ../trace -P a.kpk -e trace=pread64 -e inject=pread64:error=EIO:when={nth}..{}",
            nth + 1
        );
        let run = s.run(&format!("rm -rf out; {strace} kpk x --threads 1 --no-mmap a.kpk -C out"));
        assert!(!run.stderr.contains("Input/output error"), "{}", run.stderr);
        noticed += usize::from(
            run.code == 3 && s.path("out/in/small").exists() != s.path("out/in/large").exists(),
        );
    }
    assert!(noticed >= 2);
}

#[test]
fn a_kill_at_a_random_moment_loses_nothing() {
    let (s, mut rng) = (sandbox(), fastrand::Rng::with_seed(1));
    s.write("in/large", noise(2, 8 << 20));
    for command in
        ["add --block-size 64K a.kpk in", "create --force --block-size 64K a.kpk in old"].repeat(10)
    {
        let delay = rng.f64() * 0.15;
        s.ok(&format!("cp old.kpk a.kpk; timeout --foreground -s KILL {delay:.4} kpk {command} || true; kpk cat a.kpk --snapshot 1 old | cmp - old; kpk add a.kpk old; kpk t a.kpk"));
    }
}
