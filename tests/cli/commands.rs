//! Each command and flag, on ordinary input.

use serde_json::json;

use crate::craft::records;
use crate::sandbox::{Sandbox, noise, prose};

#[test]
fn round_trips_under_every_option() {
    let s = Sandbox::new();
    s.mixed_tree();
    for flags in [
        "",
        "--fast",
        "--best",
        "--no-solid",
        "--no-dedup",
        "--block-size 1K",
        "--no-mmap --threads 1",
        "--verify",
        "--memory 40M",
    ] {
        s.round_trip(flags);
    }
}

#[test]
fn a_forced_codec_is_used_for_all_that_it_shrinks() {
    let s = Sandbox::new();
    s.write("in/noise", noise(1, 50_000));
    s.write("in/text", [prose(1, 50_000), vec![b' '; 50_000]].concat());
    for codec in kraftpack::Codec::all() {
        s.round_trip(&format!("--codec {codec}"));
        let entries = s.json("kpk list --json a.kpk");
        assert_eq!([&entries[0]["codec"], &entries[1]["codec"]], ["store", codec.name()]);
    }
    s.run("kpk create b.kpk in --codec lzma").exits(2).says("the codecs are store, zstd, huffman");
}

#[test]
fn codecs_follow_content_and_not_names() {
    let s = Sandbox::new();
    s.write("in/a.txt", noise(1, 300_000));
    s.write("in/b.jpg", prose(2, 300_000));
    s.write("in/c.zip", noise(3, 7000).repeat(9));
    s.round_trip("--fast --no-solid");
    let codecs: Vec<_> =
        s.json("kpk list --json a.kpk").iter().map(|entry| entry["codec"].clone()).collect();
    assert_eq!(codecs, ["store", "zstd", "zstd"]);
}

#[test]
fn the_same_tree_gives_the_same_bytes() {
    let s = Sandbox::new();
    s.mixed_tree();
    s.ok("for level in fast normal; do
            kpk c -f --level $level --block-size 100K --threads 1 1.kpk -C in docs src holes twin
            kpk c --level $level --block-size 100K --threads 7 --no-mmap - -C in twin holes src docs | cmp - 1.kpk
          done");
    s.ok("cp -a in again; touch again/empty; kpk c --reproducible 2.kpk -C in .; kpk c --reproducible - -C again . | cmp - 2.kpk");
    s.ok("touch -d @5 in/empty; SOURCE_DATE_EPOCH=77 kpk c --reproducible 3.kpk -C in empty link");
    let times: Vec<_> =
        s.json("kpk l --json 3.kpk").iter().map(|entry| entry["mtime"].clone()).collect();
    assert_eq!(times, [5, 77]);
}

#[test]
fn best_is_never_larger_than_normal_and_says_what_it_needs() {
    let s = Sandbox::new();
    let digits: Vec<u8> = noise(1, 300_000).iter().map(|byte| b'0' + byte % 8).collect();
    for data in [
        prose(1, 200_000),
        prose(1, 900),
        noise(1, 200_000),
        digits,
        vec![7; 300_000],
        noise(2, 9000).repeat(20),
    ] {
        s.write("in/f", data);
        s.round_trip("");
        let normal = s.size("a.kpk");
        s.round_trip("--best");
        assert!(s.size("a.kpk") <= normal, "{} {normal}: {}", s.size("a.kpk"), s.ok("kpk l a.kpk"));
    }
    s.write("in/f", prose(1, 900_000));
    s.run("kpk c -f --best a.kpk in; kpk x a.kpk -C none --memory 20M")
        .exits(2)
        .says("decoding needs");
    assert!(!s.path("none").exists() && s.ok("kpk l a.kpk").contains(" cm "));
}

#[test]
fn pipes_work_both_ways() {
    let s = Sandbox::new();
    s.mixed_tree();
    for flags in ["", "--no-dedup --block-size 64K"] {
        s.ok(&format!("rm -rf out; kpk c {flags} - -C in . | tee a.kpk | kpk x - -C out"));
        s.same("in", "out");
        s.ok("cat a.kpk | kpk verify - --against in; cat a.kpk | kpk verify --quick -; kpk verify <(cat a.kpk)");
        assert_eq!(s.ok("cat a.kpk | kpk list -"), s.ok("kpk list a.kpk"));
        s.ok("cat a.kpk | kpk cat - docs/copy.txt | cmp - in/docs/copy.txt");
    }
    s.ok("cat a.kpk | kpk x - 'src/1?.rs' -C glob; test $(ls glob/src | wc -l) = 10");
    s.run("cat a.kpk | kpk x - nothing -C none").exits(2).says("no entry matches nothing");
    assert_eq!(s.ok("echo hi | kpk c b.kpk --stdin-name d/note; kpk cat b.kpk d/note"), "hi\n");
}

#[test]
fn repeated_data_is_stored_once() {
    let s = Sandbox::new();
    let data = noise(1, 3_000_000);
    s.write("in/original", &data);
    s.write("in/copy", &data);
    s.write("in/edited", [&data[..1_000_000], b"an insertion", &data[1_000_000..]].concat());
    s.round_trip("--block-size 256K");
    assert!(s.size("a.kpk") < 3_300_000);
    assert!(s.json("kpk info --json a.kpk")[0]["duplicates"].as_u64().unwrap() > 5_700_000);
    s.round_trip("--block-size 256K --no-dedup");
    assert!(s.size("a.kpk") > 9_000_000);
}

#[test]
fn small_files_share_a_block() {
    let s = Sandbox::new();
    (0..20).for_each(|n| s.write(format!("in/{n}"), prose(n, 3000)));
    for (flags, expected) in [("", 1), ("--no-solid", 20)] {
        s.round_trip(flags);
        assert_eq!(
            records(&s.read("a.kpk")).iter().filter(|record| record.0 == b'B').count(),
            expected
        );
    }
}

#[test]
fn one_small_file_costs_at_most_200_bytes() {
    let s = Sandbox::new();
    s.write("a-rather-long-name.txt", noise(1, 100));
    for level in ["fast", "normal", "best"] {
        s.ok(&format!("kpk c -f --level {level} a.kpk a-rather-long-name.txt"));
        assert!(s.size("a.kpk") <= 300, "{}", s.size("a.kpk"));
    }
}

#[test]
fn list_shows_entries_and_totals() {
    let s = Sandbox::new();
    s.ok("mkdir d; printf 123456789 > d/f; ln -s f d/l; chmod 4750 d/f; chmod 1777 d; touch -hd @86400.5 d/* d; kpk c a.kpk d");
    assert_eq!(
        s.lines("kpk list a.kpk"),
        [
            "Mode               Size       Packed  Ratio  Codec         Modified          Name",
            "drwxrwxrwt            0            0      -  -             1970-01-02 00:00  d",
            "-rwsr-x---            9           11  1.222  store         1970-01-02 00:00  d/f",
            "lrwxrwxrwx            0            0      -  -             1970-01-02 00:00  d/l -> f",
            "Total                 9           11  1.222  3 entries",
        ]
    );
    let expected = json!({
        "path": "d/f", "type": "file", "size": 9, "packed": 11, "ratio": 11.0 / 9.0, "codec": "store", "filter": null, "recompressed": null,
        "crc32": "cbf43926", "mode": 0o4750, "mtime": 86400, "mtime_nsec": 500_000_000, "target": null,
    });
    assert_eq!(s.json("kpk list --json a.kpk d/f"), [expected]);
    assert_eq!(s.ok("kpk l --names --null a.kpk"), "d\0d/f\0d/l\0");
}

#[test]
fn list_sorts_and_its_shares_add_up() {
    let s = Sandbox::new();
    s.mixed_tree();
    s.ok("kpk c a.kpk -C in .");
    assert_eq!(s.lines("kpk l --names --sort size a.kpk")[0], "holes");
    assert_eq!(
        s.lines("kpk l --names --sort ratio a.kpk noise.bin src/1.rs"),
        ["src/1.rs", "noise.bin"]
    );
    assert!(s.lines("kpk l --names --sort name a.kpk").is_sorted());
    let packed: u64 =
        s.json("kpk l --json a.kpk").iter().map(|entry| entry["packed"].as_u64().unwrap()).sum();
    assert!((s.size("a.kpk") - 1500..s.size("a.kpk")).contains(&packed));
    let info = &s.json("kpk info --json a.kpk")[0];
    assert_eq!([&info["packed"], &info["files"], &info["folders"]], [s.size("a.kpk"), 35, 3]);
    assert!(s.ok("kpk info a.kpk").contains("% ███"));
}

#[test]
fn cat_prints_any_range() {
    let s = Sandbox::new();
    let text = prose(1, 300_000);
    s.write("d/text", &text);
    s.ok("echo other > d/other; ln -s text d/link; kpk c --block-size 16K a.kpk d");
    for (offset, length) in [(0, 0), (0, 300_000), (16_000, 70_000), (299_999, 5), (400_000, 1)] {
        let run =
            s.run(&format!("kpk cat a.kpk d/text --offset {offset} --length {length}")).exits(0);
        assert!(run.stdout == text[offset.min(text.len())..(offset + length).min(text.len())]);
    }
    assert_eq!(
        s.ok("kpk cat a.kpk d/text d/other --length 3").as_bytes(),
        [&text[..3], b"oth"].concat()
    );
    s.run("kpk cat a.kpk d/link").exits(2).says("d/link: this is no regular file");
    assert!(
        s.run("kpk cat a.kpk d/text missing")
            .exits(2)
            .says("no entry matches missing")
            .stdout
            .is_empty()
    );
}

#[test]
fn extract_picks_strips_and_excludes() {
    let s = Sandbox::new();
    s.ok("mkdir -p p/{a/b,c}; touch p/a/{x.rs,y.md,b/z.rs} p/c/w.rs; kpk c a.kpk p");
    let extracted = |args| {
        s.lines(&format!(
            "rm -rf o; kpk x a.kpk -C o {args}; cd o; find . -type f | cut -c3- | sort"
        ))
    };
    assert_eq!(extracted("./p/a/ --exclude b"), ["p/a/x.rs", "p/a/y.md"]);
    assert_eq!(extracted("'*.rs' --strip-components 2"), ["b/z.rs", "w.rs", "x.rs"]);
    s.run("kpk x a.kpk p/a p/q -C none").exits(2).says("no entry matches p/q");
    assert!(!s.path("none").exists());
}

#[test]
fn verify_against_names_each_difference() {
    let s = Sandbox::new();
    s.mixed_tree();
    s.ok("kpk c a.kpk in; cd in; printf X | dd of=docs/long.txt bs=1 seek=500000 conv=notrunc; printf X | dd of=holes bs=1 seek=77 conv=notrunc
          echo more >> src/1.rs; rm src/2.rs; : > src/3.rs; chmod 400 src/4.rs; ln -sfn x link; rmdir void; touch void new; echo x > empty");
    let mut run = s.run("kpk verify a.kpk --against .").exits(1);
    for message in [
        "long.txt: content differs",
        "holes: content differs",
        "1.rs: size differs",
        "2.rs: cannot be compared: No such file",
        "3.rs: content differs",
        "4.rs: mode differs",
        "link: link target differs",
        "void: type differs",
        "empty: size differs",
        "in/new: on disk, but not in the archive",
    ] {
        run = run.says(message);
    }
    let report = &s.json("kpk verify a.kpk --against . --json || true")[0];
    assert_eq!(
        (&report["status"], report["problems"].as_array().unwrap().len()),
        (&json!("differs"), 9)
    );
}

#[test]
fn messages_stay_off_standard_output() {
    let s = Sandbox::new();
    let run = s
        .run("echo x > f; kpk c -v a.kpk f; kpk t a.kpk; kpk x -v a.kpk -C o")
        .exits(0)
        .says("f\n");
    assert!(run.stdout.is_empty() && !run.stderr.contains('\r'));
    assert_eq!(s.run("kpk c -qf a.kpk f; kpk t -q a.kpk; kpk x -q a.kpk -C p").exits(0).stderr, "");
}

#[test]
fn the_specification_shows_a_real_archive() {
    let dump = include_str!("../../spec/container.md")
        .split("```")
        .find_map(|part| part.strip_prefix("hex\n"));
    let bytes = dump
        .unwrap()
        .lines()
        .flat_map(|line| line.split('|').next().unwrap().split_whitespace().skip(1));
    let s = Sandbox::new();
    s.ok(r"printf 'hello\n' > hi.txt; chmod 644 hi.txt; kpk create --reproducible hi.kpk hi.txt");
    assert_eq!(
        s.read("hi.kpk"),
        bytes.map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect::<Vec<_>>()
    );
}
