//! Parity and repair.

use crate::sandbox::{Sandbox, noise, prose};

/// The kinds of damage that 5% of parity must mend.
pub fn damaged(archive: &[u8], seed: u64) -> Vec<Vec<u8>> {
    let (len, mut rng) = (archive.len(), fastrand::Rng::with_seed(seed));
    let burst = |start: usize| {
        let mut bytes = archive.to_vec();
        bytes[start..][..len / 25].copy_from_slice(&noise(seed, len / 25));
        bytes
    };
    let mut scattered = archive.to_vec();
    rng.choose_multiple(scattered.chunks_mut(4096), len / 50 / 4096)
        .into_iter()
        .for_each(|sector| sector.fill(0));
    let bursts = [
        0,
        len / 2,
        len - len / 25,
        len * 92 / 100,
        len * 93 / 100,
        len * 94 / 100,
        rng.usize(..len * 24 / 25),
    ];
    bursts.map(burst).into_iter().chain([scattered, archive[..len - len / 50].to_vec()]).collect()
}

#[test]
fn five_percent_mends_what_is_promised() {
    let s = Sandbox::in_memory();
    for (seed, size) in [(1, 950_000), (2, 1_000_001), (3, 1_234_567), (4, 9_000_000)] {
        s.write("f", noise(seed, size));
        s.ok("kpk c -f plain.kpk f; kpk c --recovery 5 - f | cat > a.kpk; kpk t a.kpk");
        let archive = s.read("a.kpk");
        assert!(archive.len() as f64 <= 1.055 * s.size("plain.kpk") as f64);
        for (case, bytes) in damaged(&archive, seed).into_iter().enumerate() {
            s.write("bad.kpk", bytes);
            s.run("kpk verify bad.kpk").exits(3).says("repair can mend this");
            s.ok("kpk repair bad.kpk");
            assert!(s.read("bad.kpk") == archive, "size {size}, case {case}");
        }
    }
}

#[test]
fn each_group_of_a_large_archive_stands_alone() {
    let s = Sandbox::in_memory();
    s.write("f", noise(1, 290 << 20));
    s.ok("ulimit -d 600000; kpk c --fast --threads 2 --recovery 5 - f > a.kpk; rm f");
    let archive = s.read("a.kpk");
    assert!(archive.len() as f64 <= 1.055 * f64::from(290 << 20));
    for case in [0, 7] {
        let (mut bytes, group) = (archive.clone(), 269 << 20);
        bytes[..group].copy_from_slice(&damaged(&archive[..group], 1).swap_remove(case));
        bytes.truncate(archive.len() - 500_000);
        s.write("bad.kpk", bytes);
        s.ok("kpk repair bad.kpk; cmp bad.kpk a.kpk");
    }
}

#[test]
fn repair_never_harms_its_input() {
    let s = Sandbox::new();
    s.write("f", prose(1, 500_000));
    s.ok("kpk c --recovery 5% a.kpk f; kpk c plain.kpk f");
    s.run("kpk repair a.kpk").exits(0).says("nothing to mend");
    s.ok("for a in a plain; do cp $a.kpk bad-$a.kpk; dd if=/dev/zero of=bad-$a.kpk bs=1k seek=9 count=40 conv=notrunc; done; cksum *.kpk > sums");
    for name in ["bad-a.kpk", "bad-plain.kpk"] {
        s.run(&format!("kpk repair {name}"))
            .exits(3)
            .says("repair cannot mend this")
            .says("--salvage");
        s.run(&format!("kpk verify {name}"))
            .exits(3)
            .says("f: affected")
            .says("repair cannot mend this");
    }
    s.run("kpk repair f").exits(2).says("not a kraftpack archive");
    s.run("kpk repair a.kpk -o plain.kpk").exits(2).says("exists already");
    s.ok("cksum *.kpk | cmp - sums; (cat a.kpk; echo junk) > long.kpk; kpk repair long.kpk -o out.kpk; cmp out.kpk a.kpk; ! cmp -s long.kpk a.kpk");
}

#[test]
fn parity_carries_over_to_snapshots() {
    let s = Sandbox::new();
    s.write("a", noise(1, 400_000));
    s.write("b", noise(2, 400_000));
    s.ok("kpk c --recovery 10 a.kpk a; kpk add a.kpk b; cp a.kpk bad.kpk");
    s.ok("for at in 0 600; do dd if=/dev/zero of=bad.kpk bs=1k seek=$at count=30 conv=notrunc; done; kpk repair bad.kpk; cmp a.kpk bad.kpk");
}
