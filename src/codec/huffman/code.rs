//! Canonical, length-limited Huffman codes over any sparse alphabet.
//!
//! A canonical code is fixed by its lengths: shorter codes come first, and codes of one length count
//! up in the order of their symbols. So only lengths are stored. They make a code in which every
//! string of bits means something exactly when their Kraft sum, the sum of 2^-length, is 1.

use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::error::ensure;

pub const MAX_LENGTH: u32 = 15;
pub const MAX_SYMBOLS: usize = 4096;

/// A decoding table for codes up to this long fits the first cache level.
const FAST_LENGTH: u32 = 11;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Code {
    /// In rising order. A lone symbol has length 0.
    pub symbols: Vec<u64>,
    pub lengths: Vec<u8>,
}

/// The bits for one symbol.
#[derive(Clone, Copy, Default)]
pub struct Word {
    pub bits: u16,
    pub length: u8,
}

impl Word {
    #[inline]
    pub fn write(self, out: &mut BitWriter) {
        out.put(self.bits.into(), self.length.into());
    }
}

impl Code {
    /// A code for symbols with these counts, in rising order of symbol. Of the length limits that
    /// cost less than 0.4% it takes the lowest, since a smaller table decodes faster.
    pub fn for_counts(counts: &[(u64, u32)]) -> Code {
        let (symbols, counts): (Vec<u64>, Vec<u32>) = counts.iter().copied().unzip();
        let best = limited_lengths(&counts, MAX_LENGTH);
        let (least, longest) = (cost(&best, &counts), best.iter().copied().max().unwrap_or(0));
        let limits = (FAST_LENGTH..longest.into()).filter(|limit| counts.len() <= 1 << limit);
        let mut shorter = limits.map(|limit| limited_lengths(&counts, limit));
        let lengths = shorter.find(|lengths| cost(lengths, &counts) - least <= least / 256);
        Code { symbols, lengths: lengths.unwrap_or(best) }
    }

    /// The bits that symbols with these counts take, table aside.
    pub fn cost(&self, counts: &[(u64, u32)]) -> u64 {
        cost(&self.lengths, &counts.iter().map(|&(_, count)| count).collect::<Vec<_>>())
    }

    /// The bits that its table takes, rounded up to bytes.
    pub fn table_bits(&self) -> u64 {
        let mut table = Vec::new();
        let mut bits = BitWriter::new(&mut table);
        self.write(&mut bits);
        bits.finish();
        8 * table.len() as u64
    }

    pub fn longest(&self) -> u32 {
        self.lengths.iter().copied().max().unwrap_or(0).into()
    }

    pub fn kraft_sum(&self) -> f64 {
        self.lengths.iter().map(|&length| 1.0 / f64::from(1u32 << length)).sum()
    }

    /// The word of each symbol.
    pub fn words(&self) -> Vec<Word> {
        let mut next = [0u32; MAX_LENGTH as usize + 2];
        self.lengths.iter().for_each(|&length| next[usize::from(length) + 1] += 1);
        for length in 1..next.len() {
            next[length] = (next[length - 1] + next[length]) << 1;
        }
        let word = |&length: &u8| {
            next[usize::from(length)] += 1;
            Word { bits: (next[usize::from(length)] - 1) as u16, length }
        };
        self.lengths.iter().map(word).collect()
    }

    /// The word of every symbol below `alphabet`. One that the code lacks has length 0.
    pub fn words_by_symbol(&self, alphabet: usize) -> Vec<Word> {
        let mut words = vec![Word::default(); alphabet];
        self.symbols.iter().zip(self.words()).for_each(|(&at, word)| words[at as usize] = word);
        words
    }

    pub fn write(&self, out: &mut BitWriter) {
        out.put_gamma(self.symbols.len() as u64);
        let (mut least, mut previous) = (0, 0);
        for (&symbol, &length) in self.symbols.iter().zip(&self.lengths) {
            out.put_gamma(symbol - least + 1);
            out.put_signed(i32::from(length) - previous);
            (least, previous) = (symbol + 1, length.into());
        }
    }

    /// Reads a complete code over symbols below `alphabet`.
    pub fn read(bits: &mut BitReader, alphabet: u64) -> Result<Code> {
        let count = bits.gamma()?;
        ensure!(count <= MAX_SYMBOLS as u64, "a Huffman table has {count} symbols");
        let mut code = Code { symbols: Vec::new(), lengths: Vec::new() };
        let (mut least, mut length) = (0, 0);
        for _ in 0..count {
            least += bits.gamma()?;
            length += bits.signed()?;
            ensure!(least <= alphabet, "a Huffman table has a symbol outside its alphabet");
            ensure!(
                (0..=MAX_LENGTH.into()).contains(&length),
                "a Huffman code is {length} bits long"
            );
            code.symbols.push(least - 1);
            code.lengths.push(length as u8);
        }
        ensure!(
            code.kraft_sum() == 1.0,
            "a Huffman table has Kraft sum {}, not 1",
            code.kraft_sum()
        );
        Ok(code)
    }
}

fn cost(lengths: &[u8], counts: &[u32]) -> u64 {
    lengths.iter().zip(counts).map(|(&length, &count)| u64::from(length) * u64::from(count)).sum()
}

/// The cheapest lengths of at most `limit` bits, by package-merge. Each round pairs up the items of
/// the round before and sorts the symbols in among the pairs. Of the last round the lightest 2n - 2
/// items are taken, and a symbol's length is the number of times that it occurs within them.
fn limited_lengths(counts: &[u32], limit: u32) -> Vec<u8> {
    let mut order: Vec<usize> = (0..counts.len()).collect();
    order.sort_by_key(|&symbol| counts[symbol]);
    let mut rounds: Vec<Vec<(u64, bool)>> = Vec::new();
    for _ in 0..limit {
        let pairs = rounds.last().into_iter().flat_map(|round| round.chunks_exact(2));
        let symbols = order.iter().map(|&symbol| (u64::from(counts[symbol]), true));
        let mut items: Vec<_> =
            symbols.chain(pairs.map(|pair| (pair[0].0 + pair[1].0, false))).collect();
        items.sort_by_key(|&(weight, _)| weight);
        rounds.push(items);
    }
    let mut lengths = vec![0; counts.len()];
    let mut taken = 2 * counts.len().saturating_sub(1);
    for round in rounds.iter().rev() {
        let symbols = round[..taken].iter().filter(|(_, is_symbol)| *is_symbol).count();
        order[..symbols].iter().for_each(|&symbol| lengths[symbol] += 1);
        taken = 2 * (taken - symbols);
    }
    lengths
}

/// Decodes a symbol with one look-up.
pub struct Decoder {
    /// For every string of `bits` bits: the place in the code of the symbol that it starts with,
    /// times 16, plus that symbol's length.
    table: Vec<u16>,
    bits: u32,
}

impl Decoder {
    pub fn new(code: &Code) -> Decoder {
        let bits = code.longest().max(1);
        let mut table = vec![0; 1 << bits];
        for (place, word) in code.words().into_iter().enumerate() {
            let spare = bits - u32::from(word.length);
            let start = usize::from(word.bits) << spare;
            table[start..start + (1 << spare)].fill((place as u16) << 4 | u16::from(word.length));
        }
        Decoder { table, bits }
    }

    /// The place and length of the symbol at the top of `window`.
    #[inline]
    pub fn look_up(&self, window: u64) -> (usize, u32) {
        let found = self.table[(window >> (64 - self.bits)) as usize];
        (usize::from(found >> 4), u32::from(found & 15))
    }

    /// The place in the code of the next symbol.
    #[inline]
    pub fn read(&self, bits: &mut BitReader) -> usize {
        let (place, length) = self.look_up(bits.peek());
        bits.skip(length);
        place
    }
}
