//! Sound gets its codec at every level, and whatever is wrong with its header costs size only.

use crate::sandbox::{Sandbox, noise, prose};

/// Frames of 16-bit stereo: two tones, under noise of 3 bits.
fn tones(seed: u64, frames: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let pitch = 0.05 + rng.f64() / 10.0;
    let mut bytes = Vec::new();
    for time in 0..frames {
        for factor in [1.0, 0.73] {
            let sample = (9000.0 * (time as f64 * pitch * factor).sin()) as i16 + rng.i16(-4..4);
            bytes.extend(sample.to_le_bytes());
        }
    }
    bytes
}

fn wav(channels: u16, sample_bytes: u16, stated_len: usize, frames: &[u8]) -> Vec<u8> {
    let format = [1, channels, 8000, 0, 0, 0, channels * sample_bytes, 8 * sample_bytes];
    let format = format.map(u16::to_le_bytes).concat();
    let len = (stated_len as u32).to_le_bytes();
    [b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0", &format[..], b"data", &len, frames].concat()
}

fn stereo_wav(frames: &[u8]) -> Vec<u8> {
    wav(2, 2, frames.len(), frames)
}

/// The codec of the first file, and the size of the archive.
fn packed(s: &Sandbox, flags: &str) -> (String, u64) {
    s.round_trip(flags);
    let entries = s.json("kpk list --json a.kpk");
    let file = entries.iter().find(|entry| entry["type"] == "file").unwrap();
    (file["codec"].as_str().unwrap().to_owned(), s.size("a.kpk"))
}

#[test]
fn each_level_packs_it_smaller_than_the_last() {
    let s = Sandbox::new();
    s.write("in/tones", stereo_wav(&tones(1, 100_000)));

    let mut last = 200_000;
    for level in ["fast", "normal", "best"] {
        let (codec, size) = packed(&s, &format!("--level {level}"));
        assert!(codec == "sound" && size < last, "{level}: {codec} {size}");
        last = size;
    }
}

#[test]
fn it_is_found_without_a_header_and_from_any_byte_on() {
    let frames = tones(1, 100_000);
    for cut in 0..2 {
        let s = Sandbox::new();
        s.write("in/tones", &frames[cut..]);
        let (codec, size) = packed(&s, "");
        assert!(codec == "sound" && size < 105_000, "{codec} {size}");
    }
}

#[test]
fn floats_that_were_integers_cost_no_more_than_those() {
    const FORMAT_TAG: usize = 20;
    const FLOAT: u8 = 3;

    let float = |&word| (f32::from(i16::from_le_bytes(word)) / 32768.0).to_le_bytes();
    let frames: Vec<u8> = tones(1, 100_000).as_chunks().0.iter().flat_map(float).collect();
    let mut file = wav(2, 4, frames.len(), &frames);
    file[FORMAT_TAG] = FLOAT;

    let s = Sandbox::new();
    s.write("in/tones", file);
    let (codec, size) = packed(&s, "");
    assert!(codec == "sound" && size < 105_000, "{codec} {size}");
}

#[test]
fn short_clips_gain_too() {
    let s = Sandbox::new();
    for seed in 0..50 {
        s.write(format!("in/{seed}.wav"), stereo_wav(&tones(seed, 1000)));
    }
    let (codec, size) = packed(&s, "");
    assert!(codec == "sound" && size < 90_000, "{codec} {size}");
}

#[test]
fn a_header_that_lies_loses_nothing() {
    let frames = tones(1, 30_000);
    let s = Sandbox::new();
    s.write("in/cut", wav(2, 2, 1 << 30, &frames[..frames.len() - 3]));
    s.write("in/trailing", [stereo_wav(&tones(2, 30_000)), prose(1, 9000)].concat());
    s.write("in/wrong-size", wav(1, 3, 120_000, &tones(3, 30_000)));
    s.write("in/many-channels", wav(30_000, 2, 120_000, &tones(4, 30_000)));
    s.write("in/text", stereo_wav(&prose(2, 100_000)));
    s.write("in/noise", stereo_wav(&noise(1, 100_000)));
    s.write("in/empty", stereo_wav(&[]));

    for flags in ["--level fast", "", "--codec sound", "--block-size 33K"] {
        s.round_trip(flags);
    }
}

#[test]
fn best_takes_the_side_information_out_of_mp3() {
    const HEADER: &[u8] = b"\xff\xfb\x90\x00";
    const SIDE_LEN: usize = 32;
    const FRAME_LEN: usize = 417;

    let mut rng = fastrand::Rng::with_seed(1);
    let mut side = noise(1, SIDE_LEN);
    let mut mp3 = Vec::new();
    for sound in noise(2, 4000 * FRAME_LEN).chunks(FRAME_LEN) {
        side[rng.usize(..SIDE_LEN)] ^= 1 << rng.u8(..8);
        mp3.extend([HEADER, &side, &sound[HEADER.len() + SIDE_LEN..]].concat());
    }

    let s = Sandbox::new();
    s.write("in/song", &mp3);
    let (_, size) = packed(&s, "--best");
    assert_eq!(s.json("kpk list --json a.kpk").last().unwrap()["filter"], "mp3");
    assert!(size < mp3.len() as u64 * 96 / 100, "{size}");
}
