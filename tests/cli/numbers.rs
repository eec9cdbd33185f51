//! Sound, pictures and floats get their codecs wherever they lie, and no header costs more than size.

use fastrand::Rng;
use serde_json::Value;

use crate::sandbox::{Sandbox, noise, prose};

const LEVELS: [&str; 3] = ["fast", "normal", "best"];

fn bell(rng: &mut Rng) -> f64 {
    (0..6).map(|_| rng.f64() - 0.5).sum()
}

/// Two channels of 16 bits.
fn wav(seed: u64, frames: u32) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let mut file = b"RIFF".to_vec();
    file.extend((36 + 4 * frames).to_le_bytes());
    file.extend(b"WAVEfmt \x10\0\0\0\x01\0\x02\0\x44\xac\0\0\x10\xb1\x02\0\x04\0\x10\0data");
    file.extend((4 * frames).to_le_bytes());
    for time in (0..frames).map(f64::from) {
        let tone = 9000.0 * (time / 23.7).sin() * (time / 1013.7).cos();
        for gain in [1.0, 0.6] {
            file.extend(((gain * tone + 8.0 * bell(&mut rng)) as i16).to_le_bytes());
        }
    }
    file
}

/// A photograph of 24 bits, with padded rows.
fn bmp(seed: u64, width: u32, height: u32) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let row_bytes = (3 * width).next_multiple_of(4);
    let fields =
        [54 + row_bytes * height, 0, 54, 40, width, height, 24 << 16 | 1, 0, 0, 0, 0, 0, 0];
    let mut file = b"BM".to_vec();
    file.extend(fields.into_iter().flat_map(u32::to_le_bytes));
    for y in (0..height).map(f64::from) {
        let end = file.len() + row_bytes as usize;
        for x in (0..width).map(f64::from) {
            let light =
                80.0 * (x / 17.3 + y / 29.1).sin() * (y / 11.9).cos() + 3.0 * bell(&mut rng);
            file.extend([100.0, 120.0, 140.0].map(|base| (base + light + bell(&mut rng)) as u8));
        }
        file.resize(end, 0);
    }
    file
}

fn weights<const N: usize>(seed: u64, count: usize, bytes: impl Fn(f64) -> [u8; N]) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    (0..count).flat_map(|_| bytes(0.05 * bell(&mut rng))).collect()
}

fn single(value: f64) -> [u8; 4] {
    (value as f32).to_le_bytes()
}

fn brain(value: f64) -> [u8; 2] {
    (((value as f32).to_bits() >> 16) as u16).to_le_bytes()
}

fn half(value: f64) -> [u8; 2] {
    let bits = (value as f32).to_bits();
    let magnitude = ((bits >> 13) % (1 << 18)).saturating_sub(112 << 10);
    ((bits >> 16 & 0x8000 | magnitude) as u16).to_le_bytes()
}

fn reversed<const N: usize>(mut bytes: [u8; N]) -> [u8; N] {
    bytes.reverse();
    bytes
}

fn npy(kind: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let dictionary = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape}, }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{dictionary:117}\n").as_bytes(), data].concat()
}

fn safetensors() -> Vec<u8> {
    let json = r#"{"__metadata__":{"format":"pt"},
        "b":{"dtype":"BF16","shape":[200,150],"data_offsets":[40000,100000]},
        "a":{"data_offsets": [0, 40000], "dtype": "F32", "shape": [10000]}}"#;
    let tensors = [weights(1, 10_000, single), weights(2, 30_000, brain)].concat();
    [&(json.len() as u64).to_le_bytes(), json.as_bytes(), &tensors].concat()
}

struct Example {
    name: &'static str,
    /// Also its kind.
    codec: &'static str,
    content: Vec<u8>,
}

fn examples() -> [Example; 4] {
    let array = npy(">f8", "(100, 120)", &weights(3, 12_000, f64::to_be_bytes));
    [
        Example { name: "clip", codec: "sound", content: wav(1, 30_000) },
        Example { name: "photo", codec: "picture", content: bmp(1, 201, 180) },
        Example { name: "array", codec: "floats", content: array },
        Example { name: "model", codec: "floats", content: safetensors() },
    ]
}

/// Every file at once, in the folder `in`.
fn with_examples() -> Sandbox {
    let s = Sandbox::new();
    for Example { name, content, .. } in examples() {
        s.write(format!("in/{name}"), content);
    }
    s
}

fn entry(s: &Sandbox, name: &str) -> Value {
    s.json(&format!("kpk list --json a.kpk {name}")).remove(0)
}

#[test]
fn each_kind_gets_its_codec_at_every_level_and_analyze_says_so() {
    let s = with_examples();
    let mut sizes = Vec::new();
    for level in LEVELS {
        s.round_trip(&format!("--level {level}"));
        sizes.push(s.size("a.kpk"));
        for Example { name, codec, .. } in examples() {
            assert_eq!(entry(&s, name)["codec"], codec, "{name} at {level}");
            let analysis =
                s.json(&format!("kpk analyze --json --level {level} in/{name}")).remove(0);
            assert_eq!(analysis["kind"], codec, "{name} at {level}");
            assert_eq!(analysis["codec"], codec, "{name} at {level}");
        }
    }
    assert!(sizes[0] > sizes[1] && sizes[1] > sizes[2], "{sizes:?}");
}

#[test]
fn members_of_tar_and_zip_pack_as_the_files_do_also_through_pipes() {
    let s = with_examples();
    s.write("in/words", prose(1, 3000));
    s.ok("tar cf a.tar -C in .");
    let mut zip = Vec::new();
    for Example { content, .. } in examples() {
        zip.extend(
            [b"PK\x03\x04\x14\0\x08\0\0\0", &[0; 16][..], b"\x01\0\0\0f", &content].concat(),
        );
    }
    s.write("a.zip", zip);

    for level in ["fast", "normal"] {
        s.round_trip(&format!("--level {level}"));
        let most = s.size("a.kpk") * 103 / 100;
        for command in [
            "create b.kpk a.tar",
            "create b.kpk a.zip",
            "create b.kpk - <a.tar",
            "convert a.tar b.kpk",
        ] {
            s.ok(&format!("rm -f b.kpk; kpk {command} --level {level}; kpk verify b.kpk"));
            assert!(s.size("b.kpk") < most, "{command} at {level}: {}", s.size("b.kpk"));
        }
    }
}

#[test]
fn floats_are_found_without_a_header_at_any_alignment() {
    let formats = [
        (weights(1, 60_000, half), 0.87),
        (weights(2, 60_000, brain), 0.69),
        (weights(3, 30_000, single), 0.85),
        (weights(4, 30_000, |value| reversed(single(value))), 0.85),
        (weights(5, 15_000, f64::to_le_bytes), 0.94),
        (weights(6, 15_000, f64::to_be_bytes), 0.94),
        (weights(7, 60_000, |value| reversed(brain(value))), 0.69),
    ];
    let s = Sandbox::new();
    for (index, (floats, most)) in formats.into_iter().enumerate() {
        let tensors: Vec<&[u8]> = floats.chunks(24_000).collect();
        s.write("in/model", tensors.join(&b"\x10\x01B\x05layer"[..]));
        for level in ["fast", "normal"] {
            s.round_trip(&format!("--level {level}"));
            let entry = entry(&s, "model");
            let is_small = entry["ratio"].as_f64().unwrap() < most;
            assert!(entry["codec"] == "floats" && is_small, "format {index} at {level}: {entry}");
        }
    }
}

#[test]
fn pixels_are_found_in_raw_grids_and_before_a_far_directory() {
    let mut rng = Rng::with_seed(1);
    let mut pixels = bmp(1, 800, 600).split_off(54);
    // Upright streaks make each row like the one above it.
    let streaks: Vec<u8> = (0..800).flat_map(|_| [rng.u8(..24); 3]).collect();
    for (byte, streak) in pixels.iter_mut().zip(streaks.iter().cycle()) {
        *byte += streak;
    }
    let far_directory = (8 + pixels.len() as u32).to_le_bytes();
    let mut slope = [0.0; 400];
    let terrain = (0..120_000).flat_map(|at| {
        slope[at % 400] = 0.99 * slope[at % 400] + bell(&mut rng);
        let ridge = 90.0 * ((at % 400) as f64).powf(1.5).sin();
        ((700.0 + ridge + slope[at % 400]) as f32).to_be_bytes()
    });

    let s = Sandbox::new();
    for (content, level) in [
        (pixels.clone(), "normal"),
        (terrain.collect(), "normal"),
        ([b"II*\0", &far_directory, &pixels[..]].concat(), "fast"),
    ] {
        s.write("in/grid", content);
        s.round_trip(&format!("--level {level}"));
        assert_eq!(entry(&s, "grid")["codec"], "picture", "{}", s.size("in/grid"));
    }
}

#[test]
fn pictures_that_the_codec_does_not_suit_cost_no_more_than_without_their_header() {
    let mut rng = Rng::with_seed(1);
    let photo = &bmp(1, 256, 100)[54..];
    let bands = |count: u8| -> Vec<u8> {
        let lights = photo.iter().step_by(3);
        lights
            .flat_map(|light| (0..count).map(move |band| light.wrapping_add(band * band)))
            .collect()
    };
    let dither: Vec<u8> = (0..16_000).map(|_| rng.choice([0, 255]).unwrap()).collect();
    let pam = |depth: u8, width: u32, pixels: &[u8]| {
        let header = format!("P7\nWIDTH {width}\nHEIGHT 100\nDEPTH {depth}\nMAXVAL 255\nENDHDR\n");
        [header.as_bytes(), pixels].concat()
    };

    let s = Sandbox::new();
    for (mut file, flags) in [
        (pam(5, 256, &bands(5)), ""),
        (npy("|u1", "(100, 256, 8)", &bands(8)), ""),
        (pam(1, 160, &dither), "--level fast"),
    ] {
        s.write("in/file", &file);
        s.round_trip(flags);
        file[0] = 0;
        s.write("bare/file", &file);
        s.ok(&format!("kpk create -f {flags} bare.kpk -C bare ."));
        assert!(s.size("a.kpk") < s.size("bare.kpk") * 105 / 100 + 50, "{} bytes", file.len());
    }
}

#[test]
fn a_short_table_of_floats_stays_beside_what_surrounds_it() {
    let s = Sandbox::new();
    s.write(
        "in/program",
        [prose(1, 400_000), weights(1, 8000, f64::to_le_bytes), prose(2, 400_000)].concat(),
    );
    for level in ["fast", "normal"] {
        s.round_trip(&format!("--level {level}"));
        assert!(!s.ok("kpk info a.kpk").contains("floats"), "{level}");
    }
}

#[test]
fn data_that_its_header_does_not_suit_goes_the_ordinary_way() {
    let text = prose(1, 200_000);
    let drawing = noise(1, 3 * 400).repeat(160);
    let smooth: Vec<u8> =
        (0..80_000).flat_map(|at| single(5.0 + (f64::from(at) / 371.3).sin())).collect();
    let files = [
        [&wav(1, 50_000)[..44], &text].concat(),
        [&bmp(1, 250, 256)[..54], &text].concat(),
        [&bmp(1, 250, 256)[..54], &drawing].concat(),
        npy("<f4", "(50000,)", &text),
        npy("<f4", "(80000,)", &smooth),
    ];

    let s = Sandbox::new();
    for (index, mut file) in files.into_iter().enumerate() {
        s.write("in/file", &file);
        s.round_trip("");
        file[0] = 0;
        s.write("bare/file", &file);
        s.ok("kpk create -f bare.kpk -C bare .");
        assert!(s.size("a.kpk") < s.size("bare.kpk") * 103 / 100 + 50, "file {index}");
    }
}

#[test]
fn files_that_repeat_one_another_cost_little_more_than_one() {
    let array = npy("<f4", "(300, 100)", &weights(1, 30_000, single));
    for (index, original) in [wav(1, 30_000), bmp(1, 201, 180), array].into_iter().enumerate() {
        // The changes are too close together for any chunk to be a duplicate.
        let s = Sandbox::new();
        for copy in 0..6 {
            let mut edited = original.clone();
            for byte in edited[200 + 99 * copy..].iter_mut().step_by(3000) {
                *byte ^= 1;
            }
            s.write(format!("in/{copy}"), edited);
        }
        for level in ["fast", "normal"] {
            s.round_trip(&format!("--level {level}"));
            let most = original.len() as u64 * 11 / 10;
            assert!(s.size("a.kpk") < most, "file {index} at {level}: {}", s.size("a.kpk"));
        }
    }
}

#[test]
fn cut_files_trailing_bytes_and_damaged_headers_lose_nothing() {
    let s = Sandbox::new();
    let mut rng = Rng::with_seed(1);
    for Example { name, mut content, .. } in examples() {
        s.write(format!("in/{name}-longer"), [&content, &prose(2, 5001)[..]].concat());
        content.truncate(6001);
        for len in (0..200).step_by(7).chain([1001, 6001]) {
            s.write(format!("in/{name}-cut-{len}"), &content[..len]);
        }
        for at in 0..200 {
            let mut damaged = content[..1500].to_vec();
            damaged[at] = rng.choice([0, 1, b'9', 0x7f, 0x80, 0xff]).unwrap();
            s.write(format!("in/{name}-damaged-{at}"), damaged);
        }
    }
    s.ok("tar cf all.tar -C in .; mv all.tar in");
    for flags in
        ["--level fast", "", "--no-dedup --block-size 5000", "--codec floats", "--codec picture"]
    {
        s.round_trip(flags);
    }
}

#[test]
fn rows_and_frames_stay_in_step_across_blocks_and_duplicates() {
    let s = Sandbox::new();
    for (content, codec) in [(wav(1, 400_000), "sound"), (bmp(1, 701, 700), "picture")] {
        s.write("in/a", &content);
        s.ok("rm -f in/b");
        s.round_trip("--level fast");
        let whole = s.size("a.kpk");
        s.round_trip("--level fast --block-size 200K");
        assert!(s.size("a.kpk") < whole * 106 / 100, "{codec}: {} of {whole}", s.size("a.kpk"));

        // Only the second half is new, and goes to a block that starts within a row or frame.
        let mut changed = content;
        let middle = changed.len() / 2;
        for byte in changed[middle..].iter_mut().step_by(4000) {
            *byte ^= 1;
        }
        s.write("in/b", changed);
        s.ok("kpk add --level fast a.kpk -C in b; kpk verify a.kpk --against in");
        assert!(s.size("a.kpk") < whole * 165 / 100, "{codec}: {} of {whole}", s.size("a.kpk"));
    }
}

#[test]
fn many_small_clips_and_pictures_gain_and_come_out_alike_on_any_number_of_threads() {
    let s = Sandbox::in_memory();
    // More of unlike widths than a block has room for.
    for seed in 0..600 {
        s.write(format!("in/{seed}.bmp"), bmp(seed, 30 + seed as u32 % 550, 3));
    }
    for seed in 0..100 {
        s.write(format!("in/{seed}.wav"), wav(seed, 700));
    }
    s.round_trip("--threads 1");
    assert_eq!(entry(&s, "7.wav")["codec"], "sound");
    s.ok("kpk create --threads 5 b.kpk -C in .; cmp a.kpk b.kpk");
}

#[test]
fn floats_keep_their_codec_when_a_block_is_packed_again() {
    let s = Sandbox::new();
    s.write("in/kept", weights(1, 60_000, half));
    s.write("in/removed", weights(2, 60_000, half));
    s.ok("kpk create a.kpk -C in .; kpk prune a.kpk --remove removed; rm in/removed");
    s.ok("kpk verify a.kpk --against in");
    assert_eq!(entry(&s, "kept")["codec"], "floats");
}

#[test]
fn best_is_no_larger_than_normal() {
    let mut rng = Rng::with_seed(1);
    let pieces: Vec<Vec<u8>> = (0..300).map(|seed| noise(seed, 40)).collect();
    let shuffled: Vec<u8> = (0..2000).flat_map(|_| rng.choice(&pieces).unwrap().clone()).collect();
    let skewed: Vec<u8> = (0..50_000).map(|_| rng.u8(..).min(rng.u8(..))).collect();

    let s = Sandbox::new();
    let others = [shuffled, skewed, noise(1, 50_000), prose(1, 300), vec![0; 70_000], Vec::new()];
    let contents = examples().into_iter().map(|example| example.content).chain(others);
    for (index, content) in contents.enumerate() {
        s.write("in/file", content);
        s.ok("kpk create -f normal.kpk -C in .");
        s.round_trip("--best");
        assert!(s.size("a.kpk") <= s.size("normal.kpk"), "file {index}");
    }
}
