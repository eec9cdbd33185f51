//! The model at work: from contexts to a probability for each bit, and learning from the bit.

use std::hint::select_unpredictable as select;

use super::counters::Counters;
use super::features::Features;
use super::mixer::{MIXERS, Network};
use super::params::{MAX_CONTEXTS, Params};
use super::table::{Address, Table};
use crate::codec::bytewise::ByteModel;
use crate::codec::cpu::{Simd, all};
use crate::codec::logistic::{error, squash};
use crate::codec::matcher::{self, Matcher};
use crate::codec::range::BitCoder;
use crate::codec::tree::{LEAF, Tree};
use crate::codec::window::hash;

/// A long match's flag is predicted from so many of the first contexts, in a table of this size.
const FLAG_CONTEXTS: usize = 6;
const FLAG_BITS: u32 = 19;
/// The match state of a byte that is known not to be the predicted one.
const REFUSED: usize = matcher::STATES;
/// Each mixer has so many sets of weights to pick from.
const SETS: usize = 2048;
const CORRECTION_BITS: u32 = 16;

pub struct Model<'a> {
    params: &'a Params,
    tree: &'a Tree,
    features: Features<'a>,
    matchers: [Matcher; 2],
    table: Table,
    counters: Counters,
    network: Network,
    corrections: Vec<i16>,
    flag_table: Vec<i16>,
    flag_counters: Counters,
    flag_network: Network,
    contexts: [u64; MAX_CONTEXTS],
    addresses: [Address; MAX_CONTEXTS],
}

/// What holds for all bits of a byte.
struct Outlook<'a> {
    states: [usize; 2],
    /// Where in the tree the matchers' bytes lie.
    sides: [&'a [u8; 256]; 2],
    selector: usize,
    corrector: u64,
}

impl<'a> Model<'a> {
    pub fn new(params: &'a Params, tree: &'a Tree) -> Model<'a> {
        let network = |sets, final_sets, contexts| {
            Network::new(sets, final_sets, 2 * contexts + 4, params.mixer_rate, params.final_rate)
        };
        Model {
            params,
            tree,
            features: Features::new(&params.tokens),
            matchers: params.match_spans.map(|span| Matcher::new(span, params.match_bits)),
            table: Table::new(params.lines),
            counters: Counters::new(params),
            network: network(MIXERS * SETS, 256, params.contexts.len()),
            corrections: vec![0; 1 << CORRECTION_BITS],
            flag_table: vec![0; 1 << FLAG_BITS],
            flag_counters: Counters::new(params),
            flag_network: network(MIXERS * 256, 1, FLAG_CONTEXTS),
            contexts: [0; MAX_CONTEXTS],
            addresses: [Address::default(); MAX_CONTEXTS],
        }
    }

    /// The matcher that has been right for longer.
    #[inline(always)]
    fn leader(&self) -> &Matcher {
        &self.matchers[usize::from(self.matchers[1].len > self.matchers[0].len)]
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.params.contexts.len().min(MAX_CONTEXTS)
    }

    /// Starts fetching every context's slot for the four choices from `node` on.
    #[inline(always)]
    fn locate(&mut self, node: usize) {
        for lane in 0..if node < LEAF { self.count() } else { 0 } {
            self.addresses[lane] =
                self.table.locate(self.contexts[lane], (lane << 8 | node) as u64);
        }
    }

    /// Codes the choice at `node` with the counters in hand.
    #[inline(always)]
    fn code_bit(
        &mut self,
        simd: Simd,
        coder: &mut impl BitCoder,
        outlook: &Outlook,
        node: usize,
        depth: usize,
        bit: bool,
    ) -> bool {
        let Outlook { states, sides, selector, corrector } = outlook;
        let expected = [0, 1].map(
            #[inline(always)]
            |which| usize::from(sides[which][node]) * usize::from(states[which] != 0),
        );
        let cell = |which: usize| {
            select(
                expected[which] == 0,
                0,
                8 * states[which] + 4 * usize::from(depth == 0) + expected[which],
            )
        };
        let (inputs, known) =
            (self.counters.hear(simd, self.count(), [cell(0), cell(1)]), self.counters.known(simd));
        let length_class = select(states[0] == REFUSED, 6, (states[0] + 23) % 24 / 4);
        let by_match = 9 * length_class + 3 * expected[0] + expected[1];
        let chosen = [
            node,
            SETS + 8 * by_match + depth,
            2 * SETS + 8 * known + depth,
            3 * SETS + 8 * selector + depth,
        ];
        let logit = self.network.predict(simd, &inputs, chosen, node);
        let correction = &mut self.corrections
            [(hash(*corrector, CORRECTION_BITS) + node) % (1 << CORRECTION_BITS)];
        let p = squash(logit + (i32::from(*correction) >> 4));
        let bit = coder.code(p as u32, bit);
        *correction = correction
            .saturating_add((((error(p, bit) >> self.params.correction_shift) + 1) >> 1) as i16);
        self.network.learn(simd, &inputs, bit);
        self.counters.learn(simd, self.count(), bit);
        bit
    }

    /// Codes whether the byte is the one that a long match has `offered`.
    #[inline(always)]
    fn code_flag(
        &mut self,
        simd: Simd,
        coder: &mut impl BitCoder,
        offered: u8,
        states: [usize; 2],
        is_right: bool,
    ) -> bool {
        let (mut slots, count) = ([0; FLAG_CONTEXTS], self.count().min(FLAG_CONTEXTS));
        self.flag_counters.hand = all(0);
        for (lane, slot) in slots.iter_mut().enumerate().take(count) {
            let context = self.features.hash(&self.params.contexts[lane]);
            *slot = hash(
                context.rotate_left(32) ^ (lane << 8 | usize::from(offered)) as u64,
                FLAG_BITS,
            );
            self.flag_counters.hand.0[lane] = self.flag_table[*slot];
        }
        let agrees = [0, 1].map(|which| usize::from(self.matchers[which].predicted == offered));
        let inputs = self.flag_counters.hear(
            simd,
            count,
            [2 * states[0] + agrees[0], 2 * states[1] + agrees[1]],
        );
        let last = usize::from(self.features.recent as u8);
        let chosen = [
            usize::from(offered),
            256 + 2 * states[0] + agrees[1],
            512 + 2 * states[1] + agrees[0],
            768 + last,
        ];
        let is_right = coder
            .code(squash(self.flag_network.predict(simd, &inputs, chosen, 0)) as u32, is_right);
        self.flag_network.learn(simd, &inputs, is_right);
        self.flag_counters.learn(simd, count, is_right);
        for (&slot, counter) in slots.iter().zip(self.flag_counters.hand.0).take(count) {
            self.flag_table[slot] = counter;
        }
        is_right
    }
}

impl ByteModel for Model<'_> {
    #[inline(always)]
    fn code<C: BitCoder>(&mut self, simd: Simd, coder: &mut C, byte: u8) -> u8 {
        let [short, long] = &self.matchers;
        let (mut states, predicted) =
            ([short.state(), long.state()], [short.predicted, long.predicted]);
        if self.leader().len >= self.params.skip_from {
            let offered = self.leader().predicted;
            if self.code_flag(simd, coder, offered, states, byte == offered) {
                return offered;
            }
            (0..2)
                .filter(|&which| predicted[which] == offered)
                .for_each(|which| states[which] = REFUSED);
        }
        for lane in 0..self.count() {
            self.contexts[lane] = self.features.hash(&self.params.contexts[lane]);
        }
        let (tree, mut node, mut depth) = (self.tree, self.tree.root, 0);
        self.locate(node);
        let (selector, corrector) = (
            hash(self.features.hash(&self.params.selector), 8),
            self.features.hash(&self.params.corrector),
        );
        let sides =
            [&tree.sides[usize::from(predicted[0])], &tree.sides[usize::from(predicted[1])]];
        let (outlook, path) =
            (Outlook { states, sides, selector, corrector }, &tree.sides[usize::from(byte)]);
        while node < LEAF {
            let (mut slots, mut place) = ([0; MAX_CONTEXTS], 1);
            for (lane, slot) in slots.iter_mut().enumerate().take(self.count()) {
                *slot = self.table.claim(self.addresses[lane]);
            }
            if C::KNOWS_BITS {
                self.locate((0..4).fold(node, |node, _| {
                    if node < LEAF { tree.child(node, path[node] == 2) } else { node }
                }));
            }
            while node < LEAF && place < 16 {
                self.table.load(&slots[..self.count()], place, &mut self.counters.hand);
                let bit = self.code_bit(simd, coder, &outlook, node, depth.min(7), path[node] == 2);
                self.table.store(&slots[..self.count()], place, &self.counters.hand);
                (node, place, depth) =
                    (tree.child(node, bit), 2 * place + usize::from(bit), depth + 1);
            }
            if !C::KNOWS_BITS {
                self.locate(node);
            }
        }
        node as u8
    }

    #[inline(always)]
    fn push(&mut self, past: &[u8]) {
        self.matchers[0].push(past);
        self.matchers[1].push(past);
        let leader = self.leader();
        self.features.push(past, select(leader.len > 0, 256 + u32::from(leader.predicted), 0));
    }
}
