//! The table of codecs: their ids, names and entry points.

use std::fmt;
use std::str::FromStr;

use self::Call::{Alone, OnCores};
use super::bwt::{nibbles, ranks};
use super::tuning::Tuning;
use super::{
    arith, bwt, cm, floats, huffman, lz16, lz78, lzss, lzw, mix, pack, picture, rle, sound, zstd,
};
use crate::cores::Cores;
use crate::error::ensure;
use crate::{Error, Result, buffer};

/// A way of compressing bytes. It displays as, and parses from, its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Codec {
    /// The bytes as they are.
    Store = 0,
    /// Zstandard.
    Zstd = 1,
    /// Huffman codes for bytes, or for groups of them.
    Huffman = 2,
    /// Fixed-length codes over the bytes that occur.
    Pack = 3,
    /// Runs of bits or of bytes.
    Rle = 4,
    /// Copies from a sliding window.
    Lzss = 5,
    /// A growing dictionary of phrases, each coded with its last byte.
    Lz78 = 6,
    /// A growing dictionary of phrases.
    Lzw = 7,
    /// Arithmetic coding over a stored Markov model.
    Arith = 8,
    /// Block sorting.
    Bwt = 9,
    /// Light context mixing.
    Mix = 10,
    /// Context mixing.
    Cm = 11,
    /// Block sorting, then move-to-front and stored tables.
    Ranks = 12,
    /// Block sorting that decodes fast, and on several cores.
    Bwt16 = 13,
    /// Copies from anywhere before, with every token modelled.
    Lz16 = 14,
    /// Linear prediction, for samples of sound.
    Sound = 15,
    /// The exponents of floats under a model, and their noise as it is.
    Floats = 16,
    /// Pictures and grids: each sample from those around it.
    Picture = 17,
}

struct Row {
    codec: Codec,
    name: &'static str,
    time: Time,
    encode: Encode,
    decode: Decode,
    /// What decoding needs besides its input and output.
    memory: fn(body: &[u8], size: usize) -> Result<u64>,
}

/// Roughly the nanoseconds that a codec takes. Those that learn spend most of them where the data
/// surprises them, and so for each byte that they write.
#[derive(Clone, Copy)]
struct Time {
    per_byte: u32,
    per_packed_byte: u32,
}

const fn time(per_byte: u32, per_packed_byte: u32) -> Time {
    Time { per_byte, per_packed_byte }
}

/// How an encoder or a decoder is called.
enum Call<A, C> {
    Alone(A),
    /// With the help of the cores that are idle.
    OnCores(C),
}

type Encode = Call<
    fn(data: &[u8], tuning: Tuning, out: &mut Vec<u8>),
    fn(data: &[u8], tuning: Tuning, cores: &Cores, out: &mut Vec<u8>),
>;
type Decode = Call<
    fn(body: &[u8], size: usize) -> Result<Vec<u8>>,
    fn(body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>>,
>;

/// In the order of their ids.
#[rustfmt::skip]
const CODECS: &[Row] = &[
    Row { codec: Codec::Store, name: "store", time: time(0, 0), encode: Alone(|data, _, out| out.extend(data)), decode: Alone(copy), memory: little },
    Row { codec: Codec::Zstd, name: "zstd", time: time(5, 0), encode: Alone(zstd::encode), decode: Alone(zstd::decode), memory: little },
    Row { codec: Codec::Huffman, name: "huffman", time: time(3, 0), encode: Alone(huffman::encode), decode: Alone(huffman::decode), memory: little },
    Row { codec: Codec::Pack, name: "pack", time: time(3, 0), encode: Alone(pack::encode), decode: Alone(pack::decode), memory: little },
    Row { codec: Codec::Rle, name: "rle", time: time(20, 0), encode: Alone(rle::encode), decode: Alone(rle::decode), memory: little },
    Row { codec: Codec::Lzss, name: "lzss", time: time(30, 0), encode: Alone(lzss::encode), decode: Alone(lzss::decode), memory: little },
    Row { codec: Codec::Lz78, name: "lz78", time: time(20, 0), encode: Alone(lz78::encode), decode: Alone(lz78::decode), memory: little },
    Row { codec: Codec::Lzw, name: "lzw", time: time(20, 0), encode: Alone(lzw::encode), decode: Alone(lzw::decode), memory: little },
    Row { codec: Codec::Arith, name: "arith", time: time(30, 0), encode: Alone(arith::encode), decode: Alone(arith::decode), memory: arith::memory },
    Row { codec: Codec::Bwt, name: "bwt", time: time(50, 270), encode: Alone(bwt::encode), decode: Alone(bwt::decode), memory: bwt::memory },
    Row { codec: Codec::Mix, name: "mix", time: time(60, 500), encode: Alone(mix::encode), decode: Alone(mix::decode), memory: mix::memory },
    Row { codec: Codec::Cm, name: "cm", time: time(1000, 0), encode: Alone(cm::encode), decode: Alone(cm::decode), memory: cm::memory },
    Row { codec: Codec::Ranks, name: "ranks", time: time(40, 130), encode: OnCores(ranks::encode), decode: OnCores(ranks::decode), memory: ranks::memory },
    Row { codec: Codec::Bwt16, name: "bwt16", time: time(40, 170), encode: OnCores(nibbles::encode), decode: OnCores(nibbles::decode), memory: nibbles::memory },
    Row { codec: Codec::Lz16, name: "lz16", time: time(20, 420), encode: Alone(lz16::encode), decode: Alone(lz16::decode), memory: lz16::memory },
    Row { codec: Codec::Sound, name: "sound", time: time(12, 0), encode: OnCores(sound::encode), decode: OnCores(sound::decode), memory: sound::memory },
    Row { codec: Codec::Floats, name: "floats", time: time(1, 0), encode: Alone(floats::encode), decode: OnCores(floats::decode), memory: floats::memory },
    Row { codec: Codec::Picture, name: "picture", time: time(15, 0), encode: OnCores(picture::encode), decode: OnCores(picture::decode), memory: picture::memory },
];

fn copy(body: &[u8], _size: usize) -> Result<Vec<u8>> {
    let mut data = buffer::with_capacity(body.len());
    data.extend(body);
    Ok(data)
}

fn little(_body: &[u8], _size: usize) -> Result<u64> {
    Ok(1 << 19)
}

impl Codec {
    /// Every codec.
    pub fn all() -> impl Iterator<Item = Codec> {
        CODECS.iter().map(|row| row.codec)
    }

    /// Its name in listings and for `--codec`.
    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// Roughly the nanoseconds that it takes for each byte of data that it packs to `ratio` of its
    /// size, for weighing size against time.
    pub(crate) fn nanos_per_byte(self, ratio: f64) -> f64 {
        let Time { per_byte, per_packed_byte } = self.row().time;
        f64::from(per_byte) + f64::from(per_packed_byte) * ratio
    }

    pub(crate) fn from_id(id: u8) -> Result<Codec> {
        let row = CODECS.get(usize::from(id));
        row.map(|row| row.codec).ok_or_else(|| Error::newer(format_args!("codec {id}")))
    }

    fn row(self) -> &'static Row {
        &CODECS[self as usize]
    }

    /// Appends the encoding of `data` to `out`. That of no data is empty under every codec.
    pub(crate) fn encode(self, data: &[u8], tuning: Tuning, out: &mut Vec<u8>) {
        self.encode_on(&Cores::none(), data, tuning, out);
    }

    /// The same bytes, with the help of those of `cores` that are idle.
    pub(crate) fn encode_on(self, cores: &Cores, data: &[u8], tuning: Tuning, out: &mut Vec<u8>) {
        match self.row().encode {
            _ if data.is_empty() => {}
            Alone(encode) => encode(data, tuning, out),
            OnCores(encode) => encode(data, tuning, cores, out),
        }
    }

    /// Exactly `size` bytes, or an error, whatever `body` holds.
    pub(crate) fn decode(self, body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>> {
        let data = match self.row().decode {
            _ if size == 0 => body.to_vec(),
            Alone(decode) => decode(body, size)?,
            OnCores(decode) => decode(body, size, cores)?,
        };
        ensure!(data.len() == size, "it decodes to {} bytes, not {size}", data.len());
        Ok(data)
    }

    pub(crate) fn memory(self, body: &[u8], size: usize) -> Result<u64> {
        if size == 0 { Ok(0) } else { (self.row().memory)(body, size) }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Codec {
    type Err = Error;

    fn from_str(name: &str) -> Result<Codec> {
        Codec::all().find(|codec| codec.name() == name).ok_or_else(|| {
            let names: Vec<&str> = Codec::all().map(Codec::name).collect();
            Error::invalid(format!("the codecs are {}", names.join(", ")))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu;
    use crate::codec::tuning::{Effort, Shape};
    use crate::testing::{Rng, mutate, sample};

    fn cases(
        codec: Codec,
        count: u64,
        max_len: usize,
    ) -> impl Iterator<Item = (Rng, Vec<u8>, Vec<u8>)> {
        (0..count).map(move |seed| {
            let mut rng = Rng::with_seed(seed);
            let (data, mut body) = (sample(&mut rng, max_len), Vec::new());
            let effort = [Effort::Quick, Effort::Normal, Effort::Best][seed as usize % 3];
            let (table, records) = (
                Shape::Table { delimiter: b',', columns: 3 },
                Shape::Records { stride: 3, row: 30 },
            );
            let shape = [Shape::Text, table, Shape::X86, records, Shape::Binary][seed as usize % 5];
            codec.encode(&data, Tuning { effort, shape }, &mut body);
            (rng, data, body)
        })
    }

    #[test]
    fn ids_are_places_in_the_table() {
        assert!(Codec::all().enumerate().all(|(place, codec)| codec as usize == place));
    }

    #[test]
    fn every_codec_round_trips() {
        for codec in Codec::all() {
            for (seed, (_, data, body)) in
                cases(codec, 200, 20_000).chain(cases(codec, 12, 400_000)).enumerate()
            {
                assert!(
                    codec.decode(&body, data.len(), &Cores::none()).unwrap() == data,
                    "{codec}, seed {seed}"
                );
            }
        }
    }

    #[test]
    fn vector_code_and_its_portable_twin_agree() {
        for codec in Codec::all() {
            let bodies = |portable| {
                cpu::PORTABLE.set(portable);
                cases(codec, 20, 20_000).map(|(_, _, body)| body).collect::<Vec<_>>()
            };
            assert!(bodies(true) == bodies(false), "{codec}");
        }
    }

    #[test]
    fn every_codec_survives_garbage() {
        for codec in Codec::all() {
            let mut refused = 0;
            for (mut rng, data, body) in cases(codec, 150, 3000) {
                for _ in 0..20 {
                    let size = if rng.u8(..4) == 0 { rng.usize(..5000) } else { data.len() };
                    let body = mutate(&mut rng, &body);
                    let affordable = codec.memory(&body, size).is_ok_and(|need| need < 1 << 26);
                    refused += usize::from(
                        affordable && codec.decode(&body, size, &Cores::none()).is_err(),
                    );
                }
            }
            assert!(refused > 500, "{codec} refused only {refused}");
        }
    }
}
