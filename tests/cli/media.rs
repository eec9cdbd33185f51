//! Small files in other people's formats, made from scratch.

use std::io::Write;
use std::process::{Command, Stdio};

/// A raw deflate stream, as gzip makes it.
pub fn deflate(plain: &[u8]) -> Vec<u8> {
    let mut child = Command::new("gzip")
        .arg("-n")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    let gzip = std::thread::scope(|scope| {
        scope.spawn(move || input.write_all(plain).unwrap());
        child.wait_with_output().unwrap().stdout
    });
    gzip[10..gzip.len() - 8].to_vec()
}

pub fn gzip(plain: &[u8]) -> Vec<u8> {
    let trailer = [crc32fast::hash(plain), plain.len() as u32].map(u32::to_le_bytes).concat();
    [b"\x1f\x8b\x08\x08\0\0\0\0\0\x03name\0", &deflate(plain)[..], &trailer].concat()
}

fn zlib(plain: &[u8]) -> Vec<u8> {
    let (a, b) = plain.iter().fold((1, 0), |(a, b), &byte| {
        ((a + u32::from(byte)) % 65521, (a + b + u32::from(byte)) % 65521)
    });
    [&[0x78, 0x9c], &deflate(plain)[..], &(b << 16 | a).to_be_bytes()].concat()
}

pub fn pdf(pages: &[Vec<u8>]) -> Vec<u8> {
    let object = |page: &Vec<u8>| {
        [b"1 0 obj <</Filter/FlateDecode>> stream\r\n", &zlib(page)[..], b"\nendstream endobj\n"]
            .concat()
    };
    [b"%PDF-1.5\n".to_vec(), pages.iter().flat_map(object).collect(), b"%%EOF\n".to_vec()].concat()
}

/// A zip file's members, without its directory.
pub fn zip(members: &[Vec<u8>]) -> Vec<u8> {
    let member = |plain: &Vec<u8>| {
        [b"PK\x03\x04\x14\0\x08\0\x08\0", &[0; 16][..], b"\x01\0\0\0f", &deflate(plain)].concat()
    };
    members.iter().flat_map(member).collect()
}

/// A square of smooth colours, with every row filtered from the left.
pub fn png(side: u32) -> Vec<u8> {
    let chunk = |kind: &[u8], body: &[u8]| {
        let checked = [kind, body].concat();
        [&(body.len() as u32).to_be_bytes(), &checked[..], &crc32fast::hash(&checked).to_be_bytes()]
            .concat()
    };
    let shade = |x: u32, y: u32, channel: u32| {
        ((x * x + 2 * y * y + x * y) / 61 + 40 * channel + (x * 7919 % 13)) as u8
    };
    let step = move |x: u32, y, channel| {
        shade(x, y, channel).wrapping_sub(if x == 0 { 0 } else { shade(x - 1, y, channel) })
    };
    let row = |y| [1].into_iter().chain((0..3 * side).map(move |at| step(at / 3, y, at % 3)));
    let data = zlib(&(0..side).flat_map(row).collect::<Vec<u8>>());
    let header =
        chunk(b"IHDR", &[&side.to_be_bytes()[..], &side.to_be_bytes(), &[8, 2, 0, 0, 0]].concat());
    [
        b"\x89PNG\r\n\x1a\n".to_vec(),
        header,
        data.chunks(8192).flat_map(|part| chunk(b"IDAT", part)).collect(),
        chunk(b"IEND", b""),
    ]
    .concat()
}

/// A grey square of `blocks` by `blocks`, in which every symbol has a code of four bits.
pub fn jpeg(blocks: u8, progressive: bool) -> Vec<u8> {
    let segment = |marker, body: &[u8]| {
        [&[0xff, marker][..], &(body.len() as u16 + 2).to_be_bytes(), body].concat()
    };
    let table = |class| segment(0xc4, &[&[class, 0, 0, 0, 3][..], &[0; 12], &[0, 1, 2]].concat());
    let (mut rng, side) = (fastrand::Rng::with_seed(1), (8 * u16::from(blocks)).to_be_bytes());
    let mut scan = |first: u8, last: u8| {
        let mut block = |at| {
            let step = if first > 0 { "" } else { ["00011", "00010"][at % 2] };
            let detail = if last > 0 {
                format!("001011000{}0000", if rng.u8(..8) == 0 { "10" } else { "11" })
            } else {
                String::new()
            };
            step.to_owned() + &detail
        };
        let bits: String = (0..usize::from(blocks).pow(2)).map(&mut block).collect();
        let byte = |bits: &[u8]| {
            (0..8).fold(0, |byte, at| byte << 1 | bits.get(at).map_or(1, |bit| bit & 1))
        };
        [segment(0xda, &[1, 1, 0, first, last, 0]), bits.as_bytes().chunks(8).map(byte).collect()]
            .concat()
    };
    let scans = if progressive { [scan(0, 0), scan(1, 63)].concat() } else { scan(0, 63) };
    let frame = segment(
        if progressive { 0xc2 } else { 0xc0 },
        &[8, side[0], side[1], side[0], side[1], 1, 1, 0x11, 0],
    );
    [
        vec![0xff, 0xd8],
        segment(0xdb, &[&[0][..], &[8; 64]].concat()),
        frame,
        table(0),
        table(0x10),
        scans,
        vec![0xff, 0xd9],
    ]
    .concat()
}
