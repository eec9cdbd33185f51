//! Each kind of data finds its filter and codec, whatever its file is called.

use crate::craft::records;
use crate::sandbox::{Sandbox, noise, prose};

const ARM64_OPCODES: [u8; 14] =
    [0xf9, 0xaa, 0x91, 0xa9, 0x52, 0x2a, 0x8b, 0xeb, 0x39, 0x71, 0x34, 0xd6, 0x12, 0xb4];

/// The filter, codec and ratio that `data` gets.
fn packed(data: &[u8]) -> (String, String, f64) {
    let s = Sandbox::new();
    s.write("in/file.dat", data);
    s.round_trip("");
    let entry = &s.json("kpk list --json a.kpk")[0];
    let text = |key: &str| entry[key].as_str().unwrap_or("").to_owned();
    (text("filter"), text("codec"), entry["ratio"].as_f64().unwrap())
}

/// A smooth curve with a little noise on it, as `bytes` makes samples of it.
fn signal<const N: usize>(bytes: impl Fn(f64) -> [u8; N]) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..200_000)
        .flat_map(|at| {
            bytes(
                (f64::from(at) / 37.1).sin() * (f64::from(at) / 1013.7).cos() + rng.f64() / 4000.0,
            )
        })
        .collect()
}

/// Made-up functions that call a few others, given how a call from one offset to another is encoded.
fn program(fillers: &[&[u8]], call: impl Fn(usize, usize) -> Vec<u8>) -> Vec<u8> {
    let (mut rng, mut code) = (fastrand::Rng::with_seed(1), Vec::new());
    while code.len() < 400_000 {
        (0..3).for_each(|_| code.extend(*rng.choice(fillers).unwrap()));
        code.extend(call(code.len(), 4096 * rng.usize(..16)));
    }
    code
}

#[test]
fn samples_are_predicted_in_either_byte_order() {
    let little = signal(|x| ((x * 20_000.0) as i16).to_le_bytes());
    let big = [b"odd".to_vec(), signal(|x| ((x * 20_000.0) as i16).to_be_bytes())].concat();
    for data in [little, big, signal(|x| (x as f32 + 5.0).to_be_bytes())] {
        let (filter, codec, ratio) = packed(&data);
        let is_predicted = filter == "records" || filter == "regions";
        assert!(is_predicted && ratio < 0.35, "{filter} {codec} {ratio}");
    }
}

#[test]
fn machine_code_has_its_calls_made_absolute() {
    let x86 = program(
        &[b"\x48\x89\xc7", b"\x48\x8b\x45\xf8", b"\x31\xc0", b"\x48\x83\xec\x10"],
        |from, to| [&[0xe8], &(to.wrapping_sub(from + 5) as u32).to_le_bytes()[..]].concat(),
    );
    let words = ARM64_OPCODES.map(|top| [0xe0, 3, 0, top]);
    let arm64 = program(&words.each_ref().map(|word| &word[..]), |from, to| {
        (0x9400_0000 | (to.wrapping_sub(from) / 4) as u32 & 0x3ff_ffff).to_le_bytes().to_vec()
    });
    for (data, expected) in [(x86, "x86"), (arm64, "arm64")] {
        let (filter, _, ratio) = packed(&data);
        assert!(filter == expected && ratio < 0.14, "{filter} {ratio}");
    }
}

#[test]
fn the_calls_of_an_object_file_stay_blank() {
    let x86 = program(&[b"\x48\x89\xc7", b"\x48\x8b\x45\xf8", b"\x31\xc0"], |_, _| {
        vec![0xe8, 0, 0, 0, 0]
    });
    let words = ARM64_OPCODES.map(|top| [0xe0, 3, 0, top]);
    let arm64 = program(&words.each_ref().map(|word| &word[..]), |_, _| vec![0, 0, 0, 0x94]);
    for data in [x86, arm64] {
        let (filter, _, ratio) = packed(&data);
        assert!(filter != "x86" && filter != "arm64" && ratio < 0.12, "{filter} {ratio}");
    }
}

#[test]
fn indentation_that_follows_from_the_braces_costs_next_to_nothing() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut flat = String::new();
    let mut indented = String::new();
    let mut depth = 0;
    for word in String::from_utf8_lossy(&prose(1, 300_000)).split_whitespace() {
        let opens = depth == 0 || (depth < 12 && rng.bool());
        let line = format!("{word} {}\n", if opens { '{' } else { '}' });
        flat += &line;
        indented += &("  ".repeat(depth) + &line);
        depth = if opens { depth + 1 } else { depth - 1 };
    }

    let (filter, _, ratio) = packed(indented.as_bytes());
    let flat_size = packed(flat.as_bytes()).2 * flat.len() as f64;
    assert_eq!(filter, "text");
    assert!(ratio * (indented.len() as f64) < 1.05 * flat_size, "{ratio} {flat_size}");
}

#[test]
fn a_genome_from_the_other_strand_costs_little() {
    const BASES: usize = 1_000_000;

    let mut rng = fastrand::Rng::with_seed(1);
    let codes: Vec<usize> = (0..BASES).map(|_| rng.usize(..4)).collect();
    let one: Vec<u8> = codes.iter().map(|&code| b"ACGT"[code]).collect();
    let other: Vec<u8> = codes.iter().rev().map(|&code| b"TGCA"[code]).collect();
    let fasta = |bases: &[u8], width| {
        let lines: Vec<&[u8]> = bases.chunks(width).collect();
        [b">name\n".to_vec(), lines.join(&b'\n')].concat()
    };

    let s = Sandbox::new();
    s.write("in/one", fasta(&one, 60));
    s.write("in/other", fasta(&other, 70));
    s.round_trip("");
    assert!(s.size("a.kpk") < BASES as u64 / 4 * 105 / 100, "{}", s.size("a.kpk"));
}

#[test]
fn independent_columns_are_coded_apart() {
    let (mut rng, mut levels) = (fastrand::Rng::with_seed(1), [500; 6]);
    let mut line = |_| {
        levels
            .iter_mut()
            .for_each(|level| *level += if rng.u8(..8) == 0 { rng.i32(-9..=9) } else { 0 });
        levels.map(|level| level.to_string()).join(",") + "\n"
    };
    assert_eq!(packed((0..60_000).map(&mut line).collect::<String>().as_bytes()).0, "columns");
}

#[test]
fn digits_cost_their_entropy_and_text_is_sorted() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (_, codec, ratio) = packed(&(0..500_000).map(|_| rng.u8(b'0'..=b'9')).collect::<Vec<_>>());
    assert!(codec == "arith" && ratio < 1.001 * 10f64.log2() / 8.0, "{codec} {ratio}");
    assert_eq!(packed(&prose(1, 2_000_000)).1, "bwt16");
}

#[test]
fn a_log_is_judged_by_what_is_left_after_its_repeats() {
    let mut rng = fastrand::Rng::with_seed(1);
    let templates: Vec<Vec<u8>> = (0..12).map(|seed| prose(seed, 200)).collect();
    let mut log = Vec::new();
    for second in 0..16_000 {
        let (before, after) = rng.choice(&templates).unwrap().split_at(150);
        log.extend(format!("{} ", 1_700_000_000 + second).bytes());
        log.extend([before, rng.u8(..).to_string().as_bytes(), after, b"\n"].concat());
    }

    let s = Sandbox::new();
    s.write("log", &log);
    s.ok("kpk c picked.kpk log");
    for codec in ["zstd", "bwt", "bwt16", "lz16", "mix"] {
        s.ok(&format!("kpk c --codec {codec} {codec}.kpk log"));
        let forced = s.size(&format!("{codec}.kpk"));
        assert!(s.size("picked.kpk") < forced * 105 / 100, "{codec}");
    }
}

#[test]
fn records_are_coded_by_their_matches_in_pieces_for_several_cores() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut data = Vec::new();
    while data.len() < 8_000_000 {
        let mut record: Vec<u8> = (0..rng.usize(30..70)).map(|_| rng.u8(..)).collect();
        for _ in 0..100 {
            for _ in 0..4 {
                let at = rng.usize(..record.len());
                record[at] = rng.u8(..);
            }
            data.extend(&record);
        }
    }
    let (filter, codec, _) = packed(&data);
    assert_eq!((filter.as_str(), codec.as_str()), ("split", "lz16"));
}

#[test]
fn samples_with_a_plane_of_noise_are_not_listed_as_stored() {
    let mut rng = fastrand::Rng::with_seed(1);
    // With five bytes they are taken neither for sound nor for floats.
    let record = |at: u32| {
        let [a, b, c] = [[3, 200], [9, 150], [1, 99]].map(|values| rng.choice(values).unwrap());
        [rng.u8(..), a, b, (at >> 9) as u8, c]
    };
    let data: Vec<u8> = (0..120_000).flat_map(record).collect();

    let (filter, codec, ratio) = packed(&data);
    assert!(filter == "records" && codec != "store" && ratio < 0.8, "{filter} {codec} {ratio}");
}

#[test]
fn a_stream_is_split_where_its_content_changes() {
    let s = Sandbox::new();
    s.write(
        "f",
        [prose(1, 2_000_000), noise(2, 2_000_000), signal(|x| (x as f32).to_le_bytes()).repeat(2)]
            .concat(),
    );
    let info = &s
        .json("kpk c --no-dedup a.kpk - < f; kpk cat a.kpk stdin | cmp - f; kpk info --json a.kpk")
        [0];
    let has = |key: &str, name: &str| {
        info["codecs"]
            .as_array()
            .unwrap()
            .iter()
            .any(|row| row[key] == name && row["size"].as_u64() > Some(800_000))
    };
    assert!(has("codec", "bwt16") && has("codec", "store") && has("filter", "records"), "{info}");
}

#[test]
fn near_duplicates_in_other_folders_cost_little() {
    let s = Sandbox::new();
    for (version, file) in (0..4).flat_map(|version| (0..40).map(move |file| (version, file))) {
        let mut text = prose(file, 20_000);
        text[5000 * version] = b'#';
        s.write(format!("in/v{version}/lib/part/{file}.txt"), text);
    }
    s.round_trip("--block-size 400K");
    s.ok("kpk c --block-size 400K one.kpk in/v0");
    assert!(s.size("a.kpk") < s.size("one.kpk") * 3 / 2);
}

#[test]
fn large_files_of_one_name_share_a_block_whatever_their_sizes() {
    let s = Sandbox::new();
    for file in 0..40 {
        let text = prose(file, 30_000);
        s.write(format!("in/long/{file}.txt"), &text);
        s.write(format!("in/short/{file}.txt"), &text[..20_000]);
    }
    s.round_trip("--block-size 400K");
    s.ok("kpk c --block-size 400K long.kpk in/long");
    assert!(s.size("a.kpk") < s.size("long.kpk") * 5 / 4);
}

#[test]
fn one_large_file_makes_work_for_two_cores() {
    let s = Sandbox::new();
    s.write("f", noise(1, 20 << 20));
    s.ok("kpk c a.kpk f");
    assert_eq!(
        records(&s.read("a.kpk"))
            .iter()
            .filter(|(kind, start, end)| *kind == b'B' && end - start > 9 << 20)
            .count(),
        2
    );
}

#[test]
fn at_best_a_table_of_words_gets_the_model_for_text() {
    let (s, text) = (Sandbox::new(), prose(1, 300_000));
    let rows = |delimiter: &str| {
        let fields = text.chunks(30).map(|field| String::from_utf8_lossy(field).replace('\n', " "));
        let fields = Vec::from_iter(fields);
        fields.chunks(4).map(|row| row.join(delimiter) + "\n").collect::<String>()
    };
    s.write("table", rows(","));
    s.write("text", rows("."));
    assert_eq!(s.json("kpk analyze --json table")[0]["kind"], "table");
    s.ok("kpk c --best table.kpk table; kpk c --best text.kpk text");
    assert!(s.size("table.kpk") < s.size("text.kpk") * 101 / 100);
}
