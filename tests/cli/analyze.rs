//! `kpk analyze`.

use crate::sandbox::{Sandbox, noise, prose};

#[test]
fn a_file_shows_entropy_predictions_and_its_code() {
    let s = Sandbox::new();
    s.write("word", "LOSSLESS");
    let lines = s.lines("kpk analyze --table word");
    assert_eq!(
        lines[..2],
        [
            "word: 8 bytes, text",
            "  entropy  1.7500 bits a byte; 0.5944 at order 1, 0.0000 at order 2"
        ]
    );
    assert!(lines.contains(&"  'S'                4       1  0".to_owned()));
    assert!(lines.contains(&"  mean length 1.7500, entropy 1.7500, Kraft sum 1".to_owned()));
    let file = &s.json("kpk analyze --table --json word")[0];
    assert_eq!((&file["codec"], &file["table"]["kraft_sum"]), (&"store".into(), &1.0.into()));
}

#[test]
fn predictions_are_near_what_codecs_do() {
    let s = Sandbox::new();
    s.write("text", prose(1, 300_000));
    let file = &s.json("kpk analyze --try-all --json text")[0];
    let codecs = file["codecs"].as_array().unwrap();
    for codec in codecs {
        let ratio = codec["predicted"].as_f64().unwrap() / codec["size"].as_f64().unwrap();
        assert!(
            (0.6..1.6).contains(&ratio) && codec["decode_mb_s"].as_f64().unwrap() > 0.0,
            "{codec}"
        );
    }
    let best = codecs.iter().map(|codec| codec["size"].as_f64().unwrap()).fold(f64::MAX, f64::min);
    assert!(file["packed"].as_f64().unwrap() < 1.01 * best);
}

#[test]
fn a_folder_is_summed_up_by_kind() {
    let s = Sandbox::new();
    s.write("d/noise", noise(1, 100_000));
    s.write("d/halves", [vec![b'a'; 24_000], noise(2, 24_000)].concat());
    s.ok("touch d/empty; truncate -s 1T d/holes");
    let text = s.run("kpk analyze d/halves missing").exits(2).says("missing: No such file");
    assert!(text.stdout.is_empty());
    let text = s.ok("kpk analyze d");
    assert!(text.contains(&("▁".repeat(24) + &"█".repeat(24))), "{text}");
    assert!(text.contains("noise             1        100000        100000  1.000"), "{text}");
}
