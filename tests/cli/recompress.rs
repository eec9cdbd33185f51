//! Files that are compressed already.

use crate::media::{gzip, jpeg, pdf, png, zip};
use crate::sandbox::{Sandbox, noise, prose};

fn media() -> Vec<(&'static str, Vec<u8>, &'static str)> {
    vec![
        ("baseline", jpeg(40, false), "jpeg"),
        ("progressive", jpeg(40, true), "jpeg"),
        ("png", png(320), "png"),
        ("gzip", gzip(&prose(1, 90_000)), "deflate"),
        ("pdf", pdf(&[prose(2, 50_000), prose(3, 50_000)]), "deflate"),
        ("nested", gzip(&zip(&[png(200), jpeg(30, false), prose(4, 50_000)])), "deflate"),
        ("embedded", [vec![0; 100_000], jpeg(50, false), vec![1; 100_000]].concat(), "jpeg"),
    ]
}

#[test]
fn each_format_shrinks_and_comes_back_exactly() {
    for (name, bytes, undone) in media() {
        let s = Sandbox::new();
        s.write("in/f", &bytes);
        s.round_trip("--recompress");
        assert_eq!(s.json("kpk l --json a.kpk")[0]["recompressed"], undone, "{name}");
        assert!(s.ok("kpk l a.kpk").contains(&format!(" {undone}>")));
        assert!(
            s.size("a.kpk") < bytes.len() as u64 * 9 / 10,
            "{name}: {} of {}",
            s.size("a.kpk"),
            bytes.len()
        );
        assert_eq!(
            s.run("kpk cat a.kpk f --offset 999 --length 77").exits(0).stdout,
            bytes[999..1076]
        );
    }
}

#[test]
fn it_works_through_pipes_at_best_and_on_any_threads() {
    let s = Sandbox::new();
    media().iter().for_each(|(name, bytes, _)| s.write(format!("in/{name}"), bytes));
    s.round_trip("--best --threads 1");
    assert!(s.json("kpk l --json a.kpk").iter().all(|entry| entry["recompressed"].is_string()));
    s.ok("kpk c --best --threads 4 - -C in . | cmp - a.kpk");
    s.ok("kpk c --recompress --no-dedup --block-size 8K - -C in . | kpk x - -C piped");
    s.same("in", "piped");
}

#[test]
fn truncated_and_odd_files_are_ordinary_input() {
    let (s, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    for (name, bytes) in [
        ("jpeg", jpeg(12, false)),
        ("progressive", jpeg(12, true)),
        ("png", png(40)),
        ("zip", zip(&[prose(1, 3000), png(30)])),
    ] {
        for variant in 0..150 {
            let (mut odd, at) = (
                bytes.clone(),
                rng.usize(..bytes.len().min(if variant % 2 == 0 { 200 } else { 9999 })),
            );
            match variant % 5 {
                0 => odd.truncate(at),
                1 => odd.extend(noise(variant, 50)),
                _ => odd[at] = rng.u8(..),
            }
            s.write(format!("in/{name}{variant}"), odd);
        }
    }
    s.write(
        "in/signatures",
        [&b"\xff\xd8\xff\xe0\0\x02"[..], b"\x1f\x8b\x08\0", b"\x89PNG\r\n\x1a\n", b"stream\nx\x9c"]
            .map(|s| s.repeat(50_000))
            .concat(),
    );
    s.round_trip("--recompress");
}

#[test]
fn many_small_streams_share_one_model() {
    let s = Sandbox::new();
    (0..200).for_each(|n| s.write(format!("in/{n}.gz"), gzip(&prose(n, 2000))));
    s.round_trip("");
    let plain = s.size("a.kpk");
    s.round_trip("--recompress");
    assert!(s.size("a.kpk") < plain * 2 / 3);
}

#[test]
fn a_bomb_is_simply_stored() {
    let s = Sandbox::new();
    let layer = zip(&[vec![0; 210 << 20]]);
    s.write("in/flat.zip", layer.repeat(20));
    s.write("in/nested.zip", zip(&[zip(&[layer.repeat(50)]).repeat(50)]));
    s.ok("ulimit -d 1500000; timeout 120 kpk c --recompress --threads 2 a.kpk -C in .; kpk t a.kpk --against in");
    assert!(s.json("kpk l --json a.kpk flat.zip")[0]["recompressed"].is_null());
}

#[test]
fn create_says_when_recompression_would_help() {
    let s = Sandbox::new();
    s.write("many.pdf", pdf(&[prose(1, 400_000)]));
    s.write("text", prose(1, 400_000));
    s.run("kpk c 1.kpk many.pdf").exits(0).says("--recompress");
    assert!(
        !s.run("kpk c 2.kpk text; kpk c 3.kpk many.pdf --recompress; kpk c -q 4.kpk many.pdf")
            .exits(0)
            .stderr
            .contains("--recompress")
    );
}
