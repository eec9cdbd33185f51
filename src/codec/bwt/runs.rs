//! The model for what the transform makes: runs of a byte, and the same few bytes again and again.
//!
//! Each run is coded as its byte and its length, both by yes-or-no choices. For a choice, several
//! contexts each look up a logit. These are added, and after coding each takes a step against the
//! error. That costs a few additions, where a trained mixer would gain half a percent.
//!
//! The front of a move-to-front list, the bytes of the last two runs, says which bytes are likely. It
//! serves as context for the byte itself: coding ranks in its place hides which byte a choice is
//! about, and loses 1 to 3%. What would be runs of rank zero are the lengths.

use crate::codec::logistic::{ONE, error, squash};
use crate::codec::range::BitCoder;
use crate::codec::tree::{LEAF, Tree};

/// Each choice is predicted from three contexts: more gain under half a percent, and cost a third more time.
const INPUTS: usize = 3;
/// How fast each input learns, for bytes and then for lengths: a step is the error over 2 to this power.
pub type Rates = [u8; 2 * INPUTS];

/// Logits are kept this many bits finer than they are used.
const FINE_BITS: u32 = 3;
/// No run has more bits in its length than a block does.
const MAX_EXPONENT: usize = 28;
const LENGTH_CHOICES: usize = 64;

/// Codes a bit with the sum of `logits`, and teaches them.
#[inline(always)]
fn choose(
    coder: &mut impl BitCoder,
    logits: [&mut i16; INPUTS],
    rates: [u32; INPUTS],
    bit: bool,
) -> bool {
    let p = squash(
        (i32::from(*logits[0]) + i32::from(*logits[1]) + i32::from(*logits[2])) >> FINE_BITS,
    );
    let bit = coder.code(p as u32, bit);
    let error = error(p, bit);
    for (logit, rate) in logits.into_iter().zip(rates) {
        *logit = logit.wrapping_add((((error >> rate) + 1) >> 1) as i16);
    }
    bit
}

fn table<const ROWS: usize, const LEN: usize>() -> Box<[[i16; LEN]; ROWS]> {
    vec![[0; LEN]; ROWS].into_boxed_slice().try_into().expect("it has that many rows")
}

/// The last two lengths and a running mean of lengths, all as classes from 0 to 7.
#[derive(Clone, Copy, Default)]
struct Lengths {
    last: u8,
    mean: u8,
}

impl Lengths {
    #[inline(always)]
    fn push(&mut self, class: u8) {
        self.last = self.last << 3 | class;
        self.mean = self.mean - (self.mean >> 3) + 4 * class;
    }
}

pub struct Model<'a> {
    tree: &'a Tree,
    rates: [[u32; INPUTS]; 2],
    /// The bytes of the last two runs.
    first: u8,
    second: u8,
    /// For each choice in the tree, its last outcomes.
    outcomes: [u8; 256],
    lengths: Lengths,
    lengths_of: [Lengths; 256],
    after_first: Box<[[i16; 256]; 256]>,
    after_second: Box<[[i16; 256]; 256]>,
    after_outcomes: Box<[[i16; 1024]; 256]>,
    of_byte: Box<[[i16; LENGTH_CHOICES]; 256]>,
    of_last: Box<[[i16; LENGTH_CHOICES]; 1024]>,
    of_means: Box<[[i16; LENGTH_CHOICES]; 1024]>,
}

impl<'a> Model<'a> {
    pub fn new(tree: &'a Tree, rates: &Rates) -> Model<'a> {
        Model {
            tree,
            rates: [0, INPUTS]
                .map(|start| std::array::from_fn(|input| rates[start + input].into())),
            first: 0,
            second: 0,
            outcomes: [0; 256],
            lengths: Lengths::default(),
            lengths_of: [Lengths::default(); 256],
            after_first: table(),
            after_second: table(),
            after_outcomes: table(),
            of_byte: table(),
            of_last: table(),
            of_means: table(),
        }
    }

    /// Codes a run and returns it. A decoder's `byte` and `len` may be anything.
    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl BitCoder, byte: u8, len: usize) -> (u8, usize) {
        let byte = self.code_byte(coder, byte);
        let len = self.code_length(coder, byte, len);
        let class = (len * len).ilog2().min(14).div_ceil(2) as u8;
        (self.first, self.second) = (byte, self.first);
        self.lengths.push(class);
        self.lengths_of[usize::from(byte)].push(class);
        (byte, len)
    }

    #[inline(always)]
    fn code_byte(&mut self, coder: &mut impl BitCoder, byte: u8) -> u8 {
        let (first, second) = (usize::from(self.first), usize::from(self.second));
        let (first_sides, sides) = (&self.tree.sides[first], &self.tree.sides[usize::from(byte)]);
        let (after_first, after_second) =
            (&mut self.after_first[first], &mut self.after_second[second]);
        let mut node = self.tree.root;
        while node < LEAF {
            let outcomes = self.outcomes[node];
            let by_outcomes = &mut self.after_outcomes[node]
                [usize::from(first_sides[node] & 3) << 8 | usize::from(outcomes & 127)];
            let bit = choose(
                coder,
                [&mut after_first[node], &mut after_second[node], by_outcomes],
                self.rates[0],
                sides[node] == 2,
            );
            self.outcomes[node] = outcomes << 1 | u8::from(bit);
            node = self.tree.child(node, bit);
        }
        node as u8
    }

    /// As in Elias gamma: the number of bits after the first in unary, then those bits.
    #[inline(always)]
    fn code_length(&mut self, coder: &mut impl BitCoder, byte: u8, len: usize) -> usize {
        let (own, all) = (self.lengths_of[usize::from(byte)], self.lengths);
        let of_byte = &mut self.of_byte[usize::from(byte)];
        let of_last = &mut self.of_last[usize::from(byte == self.second) << 9
            | usize::from(all.last & 7) << 6
            | usize::from(own.last & 63)];
        let of_means =
            &mut self.of_means[usize::from(all.mean >> 3) << 5 | usize::from(own.mean >> 3)];
        let (wanted, rates, mut exponent) = ((len | 1).ilog2() as usize, self.rates[1], 0);
        while exponent < MAX_EXPONENT
            && choose(
                coder,
                [&mut of_byte[exponent], &mut of_last[exponent], &mut of_means[exponent]],
                rates,
                exponent < wanted,
            )
        {
            exponent += 1;
        }
        let mut made = 1;
        for place in (0..exponent).rev() {
            let (bit, at) = (len >> place & 1 == 1, MAX_EXPONENT + 3 * exponent.min(12) + made - 4);
            // Only the top two bits can be predicted.
            let bit = match made {
                1..4 => choose(
                    coder,
                    [&mut of_byte[at], &mut of_last[at], &mut of_means[at]],
                    rates,
                    bit,
                ),
                _ => coder.code(ONE as u32 / 2, bit),
            };
            made = 2 * made + usize::from(bit);
        }
        made
    }
}
