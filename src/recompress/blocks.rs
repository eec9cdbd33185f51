//! A deflate stream's blocks, taken apart from its tokens: the literals and the copies.
//!
//! `preflate-rs` is safe to read with only if it need not be told where blocks end. So any other
//! stream is first written anew in even blocks, with the same tokens. Its layout, the header and the
//! length of each of its own blocks, is kept beside that.
//!
//! Deflate fills each byte from the lowest bit. With the bytes mirrored, its codes read as ours do.

use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::huffman::{Code, Decoder, Word};
use crate::format::wire::{Fields, Put};

/// Heads below this are literals, and those above it copies.
const END_OF_BLOCK: usize = 256;
/// The tokens in an even block: the most that the library expects of one.
const EVEN: usize = (1 << 15) - 1;
/// The first bits of an even block but the last: type 1, mirrored.
const EVEN_HEADER: u64 = 0b010;

/// A stream in two parts.
pub struct Split {
    pub even: Vec<u8>,
    pub layout: Vec<u8>,
    /// Whether the stream's own blocks are even already, as most of zlib's are.
    pub is_even: bool,
}

fn mirrored(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
    bytes
}

/// A number of up to 16 bits, which come lowest first.
fn number(bits: &mut BitReader, count: u32) -> usize {
    usize::from((bits.get(count) as u16).reverse_bits() >> (16 - count))
}

/// Copies the bits from `start` up to where `end` has got.
fn copy_bits(mut start: BitReader, end: &BitReader, out: &mut BitWriter) {
    (start.position()..end.position()).for_each(|_| out.put(start.get(1), 1));
}

/// A Huffman code, in both directions. It need not be complete.
struct Alphabet {
    symbols: Vec<u64>,
    decoder: Decoder,
    /// By symbol.
    words: Vec<Word>,
}

impl Alphabet {
    fn new(lengths: &[u8]) -> Option<Alphabet> {
        let used = (0..).zip(lengths.iter().copied()).filter(|&(_, length)| length > 0);
        let (symbols, used) = used.unzip();
        let code = Some(Code { symbols, lengths: used }).filter(|code| code.kraft_sum() <= 1.0)?;
        let words = code.words_by_symbol(lengths.len());
        Some(Alphabet { decoder: Decoder::new(&code), symbols: code.symbols, words })
    }

    #[inline]
    fn read(&self, bits: &mut BitReader) -> Option<usize> {
        let (place, length) = self.decoder.look_up(bits.peek());
        bits.skip(length);
        (length > 0 && !bits.is_past_end()).then(|| self.symbols[place] as usize)
    }

    #[inline]
    fn write(&self, symbol: usize, out: &mut BitWriter) -> Option<()> {
        self.words.get(symbol).filter(|word| word.length > 0).map(|word| word.write(out))
    }
}

/// A token is a head, and if that is a copy's, a distance.
struct Codes {
    heads: Alphabet,
    distances: Alphabet,
}

impl Codes {
    fn new(heads: &[u8], distances: &[u8]) -> Option<Codes> {
        Some(Codes { heads: Alphabet::new(heads)?, distances: Alphabet::new(distances)? })
    }

    fn fixed() -> Option<Codes> {
        Codes::new(&[&[8; 144][..], &[9; 112], &[7; 24], &[8; 8]].concat(), &[5; 32])
    }

    /// The codes that a block of type 2 describes, as RFC 1951 has it in section 3.2.7.
    fn read(bits: &mut BitReader) -> Option<Codes> {
        const ORDER: [usize; 19] =
            [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
        let (heads, distances) = (257 + number(bits, 5), 1 + number(bits, 5));
        let mut lengths = [0; ORDER.len()];
        for &symbol in &ORDER[..4 + number(bits, 4)] {
            lengths[symbol] = number(bits, 3) as u8;
        }
        let (runs, mut lengths) = (Alphabet::new(&lengths)?, Vec::new());
        while lengths.len() < heads + distances {
            let (length, count) = match runs.read(bits)? {
                16 => (*lengths.last()?, 3 + number(bits, 2)),
                17 => (0, 3 + number(bits, 3)),
                18 => (0, 11 + number(bits, 7)),
                length => (length as u8, 1),
            };
            lengths.resize(lengths.len() + count, length);
        }
        let (heads, rest) = lengths.split_at(heads);
        Codes::new(heads, rest).filter(|_| rest.len() == distances)
    }

    /// Writes the token that starts with `head` in the codes `to`, reading the rest of it in these.
    #[inline]
    fn carry(
        &self,
        head: usize,
        bits: &mut BitReader,
        to: &Codes,
        out: &mut BitWriter,
    ) -> Option<()> {
        to.heads.write(head, out)?;
        if head > END_OF_BLOCK {
            let extra = if head < 285 { head.saturating_sub(261) as u32 / 4 } else { 0 };
            out.put(bits.get(extra), extra);
            let distance = self.distances.read(bits)?;
            to.distances.write(distance, out)?;
            let extra = (distance as u32 / 2).saturating_sub(1);
            out.put(bits.get(extra), extra);
        }
        Some(())
    }
}

struct Header {
    is_last: bool,
    /// `None` for a stored block.
    codes: Option<Codes>,
}

impl Header {
    fn read(bits: &mut BitReader) -> Option<Header> {
        let is_last = bits.get(1) == 1;
        let codes = match number(bits, 2) {
            0 => None,
            1 => Some(Codes::fixed()?),
            2 => Some(Codes::read(bits)?),
            _ => return None,
        };
        Some(Header { is_last, codes })
    }
}

/// Takes apart the stream at the start of `stream`; `None` if that is none, or is empty.
pub fn split(stream: &[u8]) -> Option<Split> {
    let (stream, fixed) = (mirrored(stream.to_vec()), Codes::fixed()?);
    let (mut even, mut layout, mut counts) = (Vec::new(), Vec::new(), Vec::new());
    let (bits, mut out) = (&mut BitReader::new(&stream), BitWriter::new(&mut even));
    let (mut tokens, mut last_header, mut has_stored) = (0, None, false);
    let mut start_token = |out: &mut BitWriter| {
        if tokens % EVEN == 0 {
            last_header.and_then(|_| fixed.heads.write(END_OF_BLOCK, out));
            last_header = Some(out.len());
            out.put(EVEN_HEADER, 3);
        }
        tokens += 1;
    };
    loop {
        let (start, Header { is_last, codes }) = (bits.clone(), Header::read(bits)?);
        let mut header = BitWriter::new(&mut layout);
        copy_bits(start, bits, &mut header);
        header.finish();
        let mut count = 0;
        if let Some(codes) = codes {
            while let head = codes.heads.read(bits)?
                && head != END_OF_BLOCK
            {
                start_token(&mut out);
                codes.carry(head, bits, &fixed, &mut out)?;
                count += 1;
            }
        } else {
            bits.skip(bits.position().wrapping_neg() as u32 % 8);
            (count, has_stored) = (number(bits, 16), true);
            (number(bits, 16) == count ^ 0xffff).then_some(())?;
            for _ in 0..count {
                start_token(&mut out);
                fixed.heads.write(number(bits, 8), &mut out)?;
            }
        }
        layout.put_varint(count as u64);
        counts.push(count);
        if is_last {
            break;
        }
    }
    fixed.heads.write(END_OF_BLOCK, &mut out)?;
    out.finish();
    last_header.map(|at| even[at / 8] |= 0x80 >> (at % 8))?;
    Some(Split { even: mirrored(even), layout, is_even: !has_stored && are_even(&counts) })
}

/// Whether all blocks but the last have one token less than some power of two, and the last no more.
fn are_even(counts: &[usize]) -> bool {
    let full = (counts[0] + 1).next_power_of_two().clamp(128, EVEN + 1) - 1;
    counts.split_last().is_some_and(|(last, others)| {
        (1..=full).contains(last) && others.iter().all(|&count| count == full)
    })
}

/// The stream with the tokens of `even` in the blocks of `layout`, if it has at most `len` bytes.
pub fn join(even: Vec<u8>, mut layout: &[u8], len: usize) -> Option<Vec<u8>> {
    let (even, fixed, mut stream) = (mirrored(even), Codes::fixed()?, Vec::with_capacity(len));
    let (bits, mut out) = (&mut BitReader::new(&even), BitWriter::new(&mut stream));
    let start_block = |bits: &mut BitReader| (bits.get(3) & 3 == EVEN_HEADER).then_some(());
    let next_head = |bits: &mut BitReader| loop {
        match fixed.heads.read(bits)? {
            END_OF_BLOCK => start_block(bits)?,
            head => return Some(head),
        }
    };
    start_block(bits)?;
    while !layout.is_empty() {
        let mut header = BitReader::new(layout);
        let codes = Header::read(&mut header)?.codes;
        copy_bits(BitReader::new(layout), &header, &mut out);
        let mut rest = Fields::new(header.rest().ok()?);
        let count: u32 = rest.number().ok()?;
        layout = rest.rest();
        if let Some(codes) = codes {
            for _ in 0..count {
                fixed.carry(next_head(bits)?, bits, &codes, &mut out)?;
                (out.len() <= 8 * len).then_some(())?;
            }
            codes.heads.write(END_OF_BLOCK, &mut out)?;
        } else {
            let count = u16::try_from(count).ok()?;
            out.put(0, out.len().wrapping_neg() as u32 % 8);
            [count, !count].iter().for_each(|half| out.put(half.reverse_bits().into(), 16));
            for _ in 0..count {
                out.put(u8::try_from(next_head(bits)?).ok()?.reverse_bits().into(), 8);
            }
        }
        (out.len() <= 8 * len).then_some(())?;
    }
    out.finish();
    let is_used_up = fixed.heads.read(bits)? == END_OF_BLOCK && bits.clone().finish().is_ok();
    is_used_up.then(|| mirrored(stream))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recompress::deflate::inflate;
    use crate::testing::{Rng, deflated, mutate};

    #[test]
    fn any_blocks_come_back_and_garbage_is_survived() {
        for seed in 0..150 {
            let rng = &mut Rng::with_seed(seed);
            let (stream, plain) = deflated(rng, if seed < 20 { 90_000 } else { 3000 });
            let Some(Split { even, layout, .. }) = split(&stream) else {
                assert!(plain.is_empty());
                continue;
            };
            let mut inflated = Vec::new();
            assert_eq!(inflate(&even, 1 << 20, &mut inflated), Some(even.len()));
            assert!(inflated == plain, "seed {seed}");
            assert!(join(even.clone(), &layout, stream.len()).unwrap() == stream, "seed {seed}");
            for _ in 0..20 {
                split(&mutate(rng, &stream));
                let joined = match rng.bool() {
                    true => join(mutate(rng, &even), &layout, stream.len()),
                    false => join(even.clone(), &mutate(rng, &layout), stream.len()),
                };
                assert!(joined.is_none_or(|joined| joined.len() <= stream.len()));
            }
        }
    }
}
