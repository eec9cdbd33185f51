//! Names of every shape, and the patterns and lists that pick them.

use crate::sandbox::Sandbox;

#[test]
fn odd_names_round_trip_exactly() {
    let s = Sandbox::new();
    s.ok(r#"mkdir in; cd in; long=$(printf 'n%.0s' {1..255})
        for n in $'a\xff' $'a\xfe' $'\xc3\xa9' $'e\xcc\x81' 'a\b' $long $'two\nlines' $'\e[2J' $'\xc2\x9b'
        do echo "$n" > "$n"; done"#);
    s.round_trip("");
    s.ok("kpk x a.kpk -C out --overwrite");
    s.same("in", "out");
    let listed = s.json("kpk list --json a.kpk");
    assert_eq!(listed.len(), 9);
    assert_eq!(
        listed.iter().filter_map(|entry| entry["path_base64"].as_str()).collect::<Vec<_>>(),
        ["Yf4=", "Yf8="]
    );
}

#[test]
fn control_characters_are_escaped_wherever_people_read() {
    let s = Sandbox::new();
    s.ok(r"mkdir in; touch in/$'a\nb' in/$'\e[2J\xc2\x9b\x7f'; ln -s $'\e]0;x\a' in/link");
    let run = s.run(r"kpk c -v a.kpk in; kpk l a.kpk; kpk l --names a.kpk; kpk l --json a.kpk; kpk x a.kpk || kpk cat a.kpk $'\e' || true");
    let all = String::from_utf8(run.stdout).unwrap() + &run.stderr;
    assert!(!all.contains(|letter: char| letter.is_control() && letter != '\n'), "{all}");
    assert!(all.contains(r"in/a\nb: exists") && all.contains(r"in/\x1b[2J\u{9b}\x7f"), "{all}");
}

#[test]
fn a_path_of_5000_bytes_round_trips_with_few_handles() {
    let s = Sandbox::new();
    let descend = "for i in {1..100}; do mkdir -p $n; cd $n; done";
    s.ok(&format!("n=$(printf 'd%.0s' {{1..50}}); mkdir in; (cd in; {descend}; echo deep > f; ln f g; ln -s f l; mkfifo p)
        ulimit -n 64; kpk c a.kpk in; kpk t a.kpk --against .; kpk x a.kpk -C out
        cd out/in; {descend}; test $(cat l) = deep -a f -ef g -a -p p"));
}

#[test]
fn names_like_flags_and_globs_are_reachable() {
    let s = Sandbox::new();
    s.ok("echo dash > -; echo rf > -rf; echo exact > '0 [1].txt'; echo glob > '0 1.txt'; kpk c a.kpk ./- 0* -- -rf");
    assert_eq!(s.ok("kpk cat a.kpk ./- '0 [1].txt' -- -rf"), "dash\nexact\nrf\n");
    assert_eq!(s.ok("kpk cat a.kpk '0 [12].txt'"), "glob\n");
    assert_eq!(s.ok("cat a.kpk | kpk x - -C o '0 [1].txt'; ls o"), "0 [1].txt\n");
}

#[test]
fn leading_slashes_and_dots_are_dropped() {
    let s = Sandbox::new();
    s.ok("mkdir -p a/b; touch a/b/f top; cd a; kpk c ../1.kpk ../top .//b/./f; kpk c ../2.kpk $PWD/b/f");
    assert_eq!(s.lines("kpk l --names 1.kpk"), ["b/f", "top"]);
    assert_eq!(s.ok("echo /$(kpk l --names 2.kpk)"), s.ok("echo $PWD/a/b/f"));
}

#[test]
fn lists_are_read_however_they_were_saved() {
    let s = Sandbox::new();
    s.ok("touch é 'b c' other");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    for list in [
        "é\nb c".into(),
        "é\r\nb c\r\n".into(),
        "é\rb c\r".into(),
        "\u{feff}é\n\n \r\nb c\n\n".into(),
        utf16("\u{feff}é\r\nb c\r\n", u16::to_le_bytes),
        utf16("\u{feff}é\nb c", u16::to_be_bytes),
        utf16("é\r\nb c", u16::to_le_bytes),
    ] {
        s.write("list", &list);
        assert_eq!(
            s.lines("kpk c - --files-from list | kpk l --names -"),
            ["b c", "é"],
            "{list:?}"
        );
    }
    assert_eq!(
        s.lines(r"printf 'é\0b c\0' | kpk c - --files-from - --null | kpk l --names -"),
        ["b c", "é"]
    );
    s.run(r"printf 'other\0other\0' | kpk c x.kpk --files-from -").exits(2).says("zero bytes");
}

#[test]
fn overlapping_inputs_give_each_entry_once() {
    let s = Sandbox::new();
    s.ok("mkdir -p d/e; touch d/f d/e/g d-x");
    for inputs in ["d d/f ./d d-x", "d/e/g d-x d/ d/e", ". d d/f", "$(find .)", ". ./ ../work/.."] {
        let flags = if inputs.contains("..") { "--exclude work" } else { "" };
        assert_eq!(
            s.lines(&format!("kpk c - {inputs} {flags} | kpk l --names -")),
            ["d", "d/e", "d/e/g", "d/f", "d-x"],
            "{inputs}"
        );
    }
}

#[test]
fn different_files_with_one_stored_name_are_reported() {
    let s = Sandbox::new();
    s.ok("mkdir -p sub/real; echo outer > f; echo inner > sub/f; touch sub/real/g; ln -s real sub/link");
    s.run("cd sub; kpk c ../1.kpk f ../f").exits(1).says("has the same stored name");
    s.run("cd sub; kpk c ../2.kpk . ..")
        .exits(1)
        .says("f: left out: another input has the same stored name");
    s.run("cd sub; kpk c ../3.kpk link link/g")
        .exits(1)
        .says("link/g: left out: link is stored too, and is no folder");
}

#[test]
fn excludes_are_anchored_only_when_asked() {
    let s = Sandbox::new();
    s.ok("mkdir -p in/{build,src/build,src/rebuild}; touch in/{build,src/build,src/rebuild}/f.o; kpk c all.kpk -C in .");
    for (pattern, kept) in [
        ("./build", &["src/build/f.o", "src/rebuild/f.o"][..]),
        ("build/", &["src/rebuild/f.o"]),
        ("'*.o'", &[]),
    ] {
        assert_eq!(
            s.lines(&format!(
                "kpk c - -C in . --exclude {pattern} | kpk l --names - | sed -n '/f.o/p'"
            )),
            kept
        );
        assert_eq!(
            s.lines(&format!(
                "rm -rf o; kpk x all.kpk -C o --exclude {pattern}; find o -type f | cut -c3- | sort"
            )),
            kept
        );
    }
    s.run("kpk c x.kpk in --exclude '[a'").exits(2).says("bad pattern [a");
}

#[test]
fn gitignore_files_apply_as_in_git() {
    let s = Sandbox::new();
    s.ok(r"mkdir -p r/{.git,target,src/target}; cd r; printf '/target\n*.log\n/src/gen\n' > .gitignore; echo '!keep.log' > src/.gitignore
           touch target/x src/target/y a.log src/{b.log,keep.log,gen}");
    let inside = ["src", "src/.gitignore", "src/keep.log", "src/target", "src/target/y"];
    assert_eq!(
        s.lines("kpk c - --gitignore -C r . | kpk l --names -"),
        [&[".git", ".gitignore"][..], &inside].concat()
    );
    assert_eq!(s.lines("kpk c - --gitignore -C r src | kpk l --names -"), inside);
}
