//! Very many files and very large ones, in bounded memory and with few handles.

use crate::craft::records;
use crate::sandbox::Sandbox;

/// A cap on the heap. Unlike one on address space, it does not count what is only reserved.
const CAPS: &str = "ulimit -n 64 -d 300000";

#[test]
fn a_million_files_and_ten_thousand_links() {
    let s = Sandbox::in_memory();
    s.ok(
        "mkdir -p in/{many,links}; (cd in/many; seq 1000000 | xargs touch); echo shared > in/first",
    );
    for n in 0..10_000 {
        std::fs::hard_link(s.path("in/first"), s.path(format!("in/links/hard{n}"))).unwrap();
        std::os::unix::fs::symlink("../first", s.path(format!("in/links/soft{n}"))).unwrap();
    }
    s.ok("ln in/first in/zz-in-another-catalog");
    s.ok(&format!("{CAPS}; kpk c --fast --threads 2 a.kpk in; rm -r in; kpk x a.kpk --threads 64"));
    assert_eq!(
        s.lines("kpk l --names a.kpk | wc -l; find in | wc -l; stat -c %h in/first"),
        ["1020005", "1020005", "10002"]
    );
}

#[test]
fn five_gibibytes_go_through_a_pipe() {
    let s = Sandbox::new();
    let data = "(head -c 5G /dev/zero; echo end)";
    let same = format!(
        "{CAPS}; {data} | kpk c --fast --threads 2 - --stdin-name big | tee a.kpk | kpk cat - big | cmp - <{data}"
    );
    s.ok(&same);
    assert_eq!(s.json("kpk l --json a.kpk")[0]["size"], (5u64 << 30) + 4);
    s.ok(&format!("{CAPS}; cat a.kpk | kpk verify - --threads 2"));
}

#[test]
fn duplicates_reach_across_catalogs() {
    let s = Sandbox::in_memory();
    s.write("in/a", crate::sandbox::noise(1, 500_000));
    s.ok("cd in; for d in b d; do mkdir $d; (cd $d; seq 66000 | xargs touch); done; cp a c; cp a e; cd ..; kpk c --fast a.kpk in");
    assert!(s.size("a.kpk") < 900_000);
    s.ok("kpk t a.kpk --against .; kpk x a.kpk -C 1 --exclude '[bd]'; cat a.kpk | kpk x - -C 2 --exclude '[bd]'
          for f in {1,2}/in/{a,c,e}; do cmp $f in/a; done");
}

#[test]
fn one_name_is_found_in_its_own_catalog_alone() {
    // A catalog is closed once its files come to 128 MiB.
    let s = Sandbox::new();
    s.ok(
        "for d in a b c; do mkdir -p in/$d; echo $d > in/$d/f; truncate -s 129M in/$d/holes; done",
    );
    s.ok("kpk c --fast a.kpk in; cp a.kpk b.kpk; echo new > new; kpk add --fast b.kpk new");
    s.ok("cp b.kpk c.kpk; kpk prune c.kpk --keep-last 1 --remove holes; kpk t c.kpk");

    for name in ["a.kpk", "b.kpk", "c.kpk"] {
        assert_eq!(
            s.ok(&format!("kpk x {name} in/b in/c/f -C o{name}; cat o{name}/in/*/f")),
            "b\nc\n"
        );

        let whole = s.read(name);
        let mut statuses = Vec::new();
        for (.., end) in records(&whole).into_iter().filter(|&(kind, ..)| kind == b'C') {
            let mut bytes = whole.clone();
            bytes[end - 1] ^= 1;
            s.write("bad.kpk", bytes);
            statuses.push(s.run("kpk cat bad.kpk in/b/f").code);
        }
        assert_eq!(statuses[..3], [0, 3, 0], "{name}");
    }
}
