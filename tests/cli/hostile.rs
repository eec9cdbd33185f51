//! Archives with right checksums and bad intentions, or from the future.

use crate::craft::{Craft, Node, head, stored, varint, varints};
use crate::sandbox::{Sandbox, noise};

#[test]
fn nothing_is_written_outside_the_destination() {
    let s = Sandbox::new();
    let outside = s.path("outside").display().to_string();
    let (absolute, file) = (format!("{outside}/new"), Node::File("evil"));
    let cases: &[&[(&str, Node)]] = &[
        &[("../outside/new", file)],
        &[("a/../../outside/new", file), ("..", Node::Folder)],
        &[(&absolute, file)],
        &[("link", Node::Symlink("../outside")), ("link/new", file), ("link/sub", Node::Folder)],
        &[("link", Node::Symlink(&outside)), ("link", Node::Folder), ("link/victim", file)],
        &[("link", Node::Symlink("../outside/victim")), ("link", file)],
        &[
            ("planted/new", file),
            ("planted/victim", file),
            ("planted", Node::Folder),
            ("planted-file", file),
        ],
        &[("hard", Node::HardLink("../outside/victim", "evil\n")), ("hard", file)],
        &[
            ("hard", Node::HardLink("planted/victim", "evil\n")),
            ("other", Node::HardLink("planted-file", "evil\n")),
        ],
    ];
    s.ok("mkdir outside; echo safe > outside/victim; chmod 700 outside; touch -d @0 outside/victim; cp -a outside before");
    for entries in cases {
        let together = Craft::new().entries(entries);
        let apart = entries.chunks(1).fold(Craft::new(), Craft::entries);
        for (craft, flags) in [(together.commit(), ""), (apart.commit(), "--overwrite")] {
            s.write("a.kpk", craft);
            s.ok("rm -rf out; mkdir out; ln -s ../outside out/planted; ln -s ../outside/victim out/planted-file");
            assert!(s.run(&format!("kpk x a.kpk -C out {flags}")).code <= 1);
            s.same("before", "outside");
            assert_eq!(s.ok("stat -c %a outside"), "700\n");
        }
    }
    s.write("a.kpk", Craft::new().entries(&[("../f", file), ("/abs/g", file)]).commit());
    s.run("kpk x a.kpk -C last").exits(1).says("../f: not extracted: its name has `..` in it");
    assert_eq!(s.ok("cat last/abs/g"), "evil");
}

#[test]
fn only_a_folder_may_have_the_name_of_the_destination() {
    let s = Sandbox::new();
    for name in [".", "/", "./."] {
        for (node, status) in [(Node::Folder, 0), (Node::File("x"), 1), (Node::Symlink("x"), 1)] {
            s.write(
                "a.kpk",
                Craft::new().entries(&[(name, node), ("f", Node::File("y"))]).commit(),
            );
            s.run("kpk x a.kpk -C out --overwrite").exits(status);
            s.run("kpk convert -f a.kpk b.kpk").exits(status);
            assert_eq!(s.ok("cat out/*; kpk l --names b.kpk"), "yf\n");
        }
    }
}

#[test]
fn limits_are_refused_at_once_under_a_memory_cap() {
    let s = Sandbox::new();
    let catalog = |bytes: &[u8]| Craft::new().record(b'C', &stored(bytes)).commit();
    let growing_names =
        [&varints(&[60_000, 0])[..], &[0; 60_000], &[0], &[b'n'; 60_000], &[0; 120_000]].concat();
    let cases = [
        (
            Craft::new().file_in(&[&[1], &varint(1 << 40)[..]].concat(), 1 << 40, 1, 0).commit(),
            "the block size is 1099511627776, over the limit of 268435456",
        ),
        (
            Craft::new().file_in(&[&[1], &varint(1 << 40)[..]].concat(), 5, 1, 0).commit(),
            "the block size is",
        ),
        (Craft::new().file_in(&stored(b"x"), 1, 1 << 20, 0).commit(), "the decoder's memory is"),
        (
            Craft::new().file_in(&[&[1], &varint(1 << 28)[..]].concat(), 1 << 28, 1, 0).commit(),
            "of memory is needed",
        ),
        (
            Craft::new().entries(&[(&"n".repeat(70_000), Node::Folder)]).commit(),
            "the name's length is 70000, over the limit of 65535",
        ),
        (catalog(&varint(1 << 50)), "the number of entries in a catalog is"),
        (catalog(&growing_names), "the length of a catalog's names is"),
        (
            Craft::new().record(b'C', &[&[1], &varint(200 << 20)[..]].concat()).commit(),
            "the catalog's size is",
        ),
    ];
    for (archive, message) in cases {
        s.write("a.kpk", archive);
        for command in ["verify a.kpk", "extract a.kpk -C out", "verify - < a.kpk"] {
            s.run(&format!("ulimit -v 250000; kpk --threads 1 {command}")).exits(2).says(message);
        }
    }
    s.write("a.kpk", [Craft::new().bytes, head(b'B', 28, u32::MAX, 0)].concat());
    s.run("ulimit -v 250000; kpk verify a.kpk").exits(2).says("the record's length is 4294967295");
    s.run("kpk c b.kpk . --block-size 257M").exits(2).says("over the limit of 268435456");
    s.run("kpk c b.kpk --stdin-name $(printf 'n%.0s' {1..70000})")
        .exits(2)
        .says("the name's length is 70000");
}

#[test]
fn extraction_refuses_too_much_before_writing() {
    let s = Sandbox::new();
    s.write("f", noise(1, 3 << 20));
    s.ok("kpk c a.kpk f");
    s.run("kpk x a.kpk -C out --max-size 2M")
        .exits(2)
        .says("3072 KiB of data, over the limit of 2048 KiB");
    s.run("kpk x a.kpk -C out --memory 1M")
        .exits(2)
        .says("of memory, and only 1024 KiB is allowed");
    s.run("kpk c b.kpk f --memory 1M").exits(2).says("encoding needs");

    // A million extents, each all of one 256 MiB block: 256 TiB.
    let (count, size) = (1 << 20, 1u64 << 28);
    let column = |bytes: Vec<u8>| [varint(bytes.len() as u64), bytes].concat();
    let catalog = [
        varints(&[1, 1, 28, 1, size, 1, 0, 1]),
        b"\0\0f\0".to_vec(),
        varints(&[0, 0, 0, 0, 0, 0o644, 0, 0, count as u64]),
        column(vec![2; count]),
        column([vec![0], varint(2 * size - 1).repeat(count - 1)].concat()),
        column(varint(size).repeat(count)),
        vec![0; 4],
    ];
    s.write(
        "bomb.kpk",
        Craft::new().record(b'B', &[1]).record(b'C', &stored(&catalog.concat())).commit(),
    );
    s.run("kpk x bomb.kpk -C out").exits(2).says("it needs at least 262144 GiB of space");
    assert!(!s.path("out").exists());
    s.ok("kpk x a.kpk -C out --max-size 3M");
}

#[test]
fn newer_is_not_damaged() {
    let s = Sandbox::new();
    let file = |craft: Craft| craft.entries(&[("f", Node::File("x"))]).commit();
    for (archive, what) in [
        (file(Craft::with_header(&[2, 0, 9])), "format version 2"),
        (file(Craft::with_header(&varints(&[1, 1 << 40]))), "feature 40"),
        (file(Craft::new().record(b'Z', b"")), "record kind 0x5a"),
        (Craft::new().file_in(&[63, 1, 0], 1, 1, 0).commit(), "codec 63"),
    ] {
        s.write("a.kpk", archive);
        s.run("kpk verify a.kpk")
            .exits(2)
            .says(&format!("made by a newer kpk ({what} is unknown here)"));
    }
    s.write("a.kpk", file(Craft::new().record(b'z', b"may be skipped")));
    assert_eq!(s.ok("kpk verify a.kpk; kpk x - < a.kpk; cat f"), "x");
}

#[test]
fn facts_stored_twice_are_compared() {
    let s = Sandbox::new();
    let crc = crc32fast::hash(b"abc");
    let unlisted = Craft::new()
        .file_in(&stored(b"abc"), 3, 1, crc)
        .record(b'E', &[0, 0, 0, 0, 8, 0, 0, 0])
        .bytes;
    for (archive, message) in [
        (
            Craft::new().file_in(&stored(b"abc"), 3, 1, 7).commit(),
            "its content has CRC 352441c2, expected 00000007",
        ),
        (Craft::new().file_in(&stored(b"abcd"), 3, 1, crc).commit(), "its catalog disagrees"),
        (Craft::new().file_in(b"\0\x03abcd", 3, 1, crc).commit(), "it decodes to 4 bytes, not 3"),
    ] {
        s.write("a.kpk", archive);
        for command in ["verify a.kpk", "extract a.kpk", "cat a.kpk f"] {
            s.run(&format!("kpk {command}")).exits(3).says(message);
        }
        assert!(!s.path("f").exists());
    }
    s.write("a.kpk", unlisted);
    s.run("kpk verify a.kpk").exits(3).says("it does not list the catalogs before it");
}
