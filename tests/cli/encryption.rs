//! `--encrypt`.

use crate::craft::{Craft, HEAD_LEN, head, records, varints};
use crate::sandbox::{Sandbox, noise};

const WITH: &str = "export KPK_PASSWORD=sésame";

#[test]
fn everything_works_and_nothing_shows() {
    let s = Sandbox::new();
    s.mixed_tree();
    s.ok(&format!("{WITH}; kpk c --encrypt --verify --codec store --recovery 5 a.kpk in; echo new > in/new; kpk add a.kpk in
        kpk t a.kpk --against .; cat a.kpk | kpk x - -C out; kpk cat a.kpk in/noise.bin --snapshot 1 | cmp - in/twin; kpk c --encrypt - in | kpk t -"));
    s.same("in", "out/in");
    let (archive, noise) = (s.read("a.kpk"), s.read("in/twin"));
    for secret in [&b"noise.bin"[..], &noise[..16], &crc32fast::hash(&noise).to_le_bytes()] {
        assert!(!archive.windows(secret.len()).any(|window| window == secret));
    }
    s.ok("kpk t --quick a.kpk; cp a.kpk b.kpk; dd if=/dev/zero of=b.kpk bs=1k count=9 conv=notrunc; kpk repair b.kpk; cmp a.kpk b.kpk");
    s.run("setsid -w kpk l a.kpk").exits(2).says("a password is needed");
    s.run("KPK_PASSWORD=other kpk x a.kpk -C none").exits(2).says("a.kpk: wrong password");
    s.run("KPK_PASSWORD=other kpk add a.kpk in").exits(2).says("a.kpk: wrong password");
    s.run(&format!("{WITH}; printf X | dd of=b.kpk bs=1 seek=40 conv=notrunc; kpk l b.kpk"))
        .exits(3)
        .says("header at offset 0 is damaged");
}

#[test]
fn a_password_is_the_same_however_it_was_saved_or_typed() {
    let s = Sandbox::new();
    s.ok(&format!("{WITH}; touch f; kpk c --encrypt a.kpk f"));
    let utf16: Vec<u8> = "\u{feff}sésame\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in ["sésame".into(), "sésame\nsecond line".into(), "\u{feff}sésame\r\n".into(), utf16]
    {
        s.write("password", saved);
        assert_eq!(s.ok("kpk l --names a.kpk --password-file password"), "f\n");
    }
    s.run("kpk c --encrypt b.kpk f --password-file f").exits(2).says("its first line is empty");
    s.run("kpk c b.kpk f --password-file password").exits(2).says("but not --encrypt");
    let typed = |lines| {
        format!(
            "(for line in {lines}; do sleep 0.5; echo $line; done) | script -qec 'kpk c -f --encrypt b.kpk f' /dev/null"
        )
    };
    assert!(s.ok(&(typed("one two") + " || test $? = 2")).contains("the two passwords differ"));
    s.ok(&(typed("one one") + "; KPK_PASSWORD=one kpk t b.kpk"));
}

#[test]
fn records_with_right_checksums_cannot_be_changed_swapped_or_dropped() {
    let s = Sandbox::new();
    ["a", "b", "1/c", "2/c"]
        .iter()
        .zip(1..)
        .for_each(|(name, seed)| s.write(name, noise(seed, 5000)));
    s.ok(&format!("{WITH}; kpk c --encrypt --no-solid 1.kpk a b; cp 1.kpk 2.kpk; for n in 1 2; do kpk add $n.kpk -C $n c; done"));
    let (archive, fork) = (s.read("1.kpk"), s.read("2.kpk"));
    let blocks: Vec<(usize, usize)> = records(&archive)
        .into_iter()
        .filter(|record| record.0 == b'B')
        .map(|(_, start, end)| (start + HEAD_LEN, end))
        .collect();
    let with = |(start, end): (usize, usize), kind, payload: &[u8]| {
        [
            &archive[..start - HEAD_LEN],
            &head(kind, start - HEAD_LEN, payload.len() as u32, crc32fast::hash(payload)),
            payload,
            &archive[end..],
        ]
        .concat()
    };
    let payload = |archive: &[u8], (start, end): (usize, usize)| archive[start..end].to_vec();
    let mut changed = payload(&archive, blocks[0]);
    changed[9] ^= 1;
    let (_, commit, end) = records(&archive).pop().unwrap();
    let mut forged = payload(&archive, (commit + HEAD_LEN, end));
    let recovery = forged.len() - 4 - (24 + 32) - 2;
    forged[recovery] = 1;
    for (bytes, name, message) in [
        (with(blocks[0], b'B', &changed), "a", "fails authentication"),
        (with(blocks[0], b'B', &payload(&archive, blocks[1])), "a", "fails authentication"),
        (with(blocks[0], b'z', &changed), "a", "stands there"),
        (with(blocks[2], b'B', &payload(&fork, blocks[2])), "c", "from another copy"),
        (with((commit + HEAD_LEN, end), b'E', &forged), "c", "commit"),
    ] {
        s.write("bad.kpk", bytes);
        s.run(&format!("{WITH}; kpk t bad.kpk")).exits(3).says(message);
        assert!(s.run(&format!("{WITH}; kpk cat bad.kpk {name}")).code >= 2);
        s.ok(&format!("{WITH}; rm -rf o p; ! kpk x bad.kpk -C o; ! cat bad.kpk | kpk x - -C p; test ! -e o/{name} -a ! -e p/{name}"));
    }
}

#[test]
fn the_cost_of_a_key_is_capped() {
    let s = Sandbox::new();
    s.write(
        "a.kpk",
        Craft::with_header(&[varints(&[1, 2, 1 << 31, 1, 1]), vec![0; 32]].concat()).commit(),
    );
    s.run("KPK_PASSWORD=x kpk l a.kpk")
        .exits(2)
        .says("the key's memory in KiB is 2147483648, over the limit");
}
