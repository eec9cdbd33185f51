//! Public sample files, from the folder that `KPK_SAMPLES` names.

use std::f64::consts::LOG2_10;

use crate::sandbox::Sandbox;

pub fn samples() -> String {
    std::env::var("KPK_SAMPLES").expect("KPK_SAMPLES names the folder of samples")
}

/// A Canterbury file's order-0 entropy, and its size under an optimal Huffman code (without the
/// table), compress, gzip -9 and bzip2 -9.
const CANTERBURY: [(&str, f64, [f64; 4]); 10] = [
    ("alice29.txt", 4.5677, [87688., 62247., 54179., 43202.]),
    ("asyoulik.txt", 4.8081, [75806., 54990., 48816., 39569.]),
    ("cp.html", 5.2291, [16199., 11317., 7973., 7624.]),
    ("kennedy.xls", 3.5735, [462532., 310451., 209721., 130280.]),
    ("lcet10.txt", 4.6691, [250565., 163147., 144418., 107706.]),
    ("plrabn12.txt", 4.5314, [275585., 196963., 194264., 145577.]),
    ("ptt5", 1.2102, [106551., 62215., 52377., 49759.]),
    ("xargs.1", 4.8984, [2602., 2339., 1748., 1762.]),
    ("pi.txt", LOG2_10, [424883., 456253., 470433., 431671.]),
    ("random.txt", 5.9995, [75000., 92377., 75678., 75684.]),
];

#[test]
#[ignore = "needs KPK_SAMPLES"]
fn canterbury_sizes() {
    let (s, mut picked, mut best) = (Sandbox::new(), 0.0, 0.0);
    for (name, entropy, [huffman, compress, gzip, bzip2]) in CANTERBURY {
        let file = &s
            .json(&format!("kpk analyze --try-all --table --json {}/canterbury/{name}", samples()))
            [0];
        let number = |value: &serde_json::Value| value.as_f64().unwrap();
        let codecs = file["codecs"].as_array().unwrap();
        let size =
            |codec: &str| number(&codecs.iter().find(|row| row["codec"] == codec).unwrap()["size"]);
        assert!((number(&file["entropy"][0]) - entropy).abs() < 0.000_051, "{name}");
        let payload = number(&file["table"]["mean_length"]) * number(&file["size"]) / 8.0;
        assert!((huffman - 1.0..1.01 * huffman).contains(&payload), "{name}");
        assert!(size("huffman") < 1.01 * huffman + 64.0, "{name}");
        assert!(size("lzw") < 1.02 * compress && size("lzss") < 1.1 * gzip, "{name}");
        assert!(
            size("bwt") < bzip2 || number(&file["size"]) <= 100_000.0,
            "{name}: {}",
            size("bwt")
        );
        picked += number(&file["packed"]);
        best += codecs.iter().map(|row| number(&row["size"])).fold(f64::MAX, f64::min);
    }
    assert!(picked < 1.01 * best, "{picked} {best}");
}

#[test]
#[ignore = "needs KPK_SAMPLES"]
fn pi_costs_its_entropy_alone_and_among_others() {
    let s = Sandbox::new();
    s.ok(&format!("cp -r {}/canterbury in; kpk c pi.kpk in/pi.txt", samples()));
    let limit = 1.002 * LOG2_10 * 1e6 / 8.0;
    assert!((s.size("pi.kpk") as f64) < limit);
    s.round_trip("");
    assert!(s.json("kpk l --json a.kpk pi.txt")[0]["packed"].as_f64().unwrap() < limit);
}

#[test]
#[ignore = "needs KPK_SAMPLES"]
fn canterbury_round_trips_under_every_codec() {
    let s = Sandbox::new();
    s.ok(&format!("cp -r {}/canterbury in", samples()));
    kraftpack::Codec::all().for_each(|codec| s.round_trip(&format!("--no-solid --codec {codec}")));
}
