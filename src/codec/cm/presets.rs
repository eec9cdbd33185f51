//! The models that the encoder uses. They are stored with each block, so they may change freely.

use super::features::*;
use super::params::{Context, Params, Tokens};
use super::partners;
use crate::codec::tuning::Shape;

/// 640 MiB: two threads stay within 2 GB.
const MAX_LINES: usize = 10 << 20;

const fn order(bytes: u32) -> u64 {
    u64::MAX.unbounded_shr(64 - 8 * bytes)
}

/// The first six contexts also predict long matches.
struct Preset {
    contexts: &'static [(u64, u16)],
    selector: (u64, u16),
    corrector: (u64, u16),
    skip_from: u32,
}

const TEXT: Preset = {
    let [line, line_above, open, shape] = OWN;
    Preset {
        contexts: &[
            (order(1), 0),
            (order(2), line | open),
            (order(4), 0),
            (order(6), 0),
            (order(1), TOKEN | TOKEN_1),
            (order(1), shape | open),
            (order(3), 0),
            (order(1), TOKEN),
            (0, TOKEN | TOKEN_2),
            (0, PLACE | ABOVE | line_above),
            (order(1), FOLLOWED_2),
            (order(1), PLACE | shape),
        ],
        selector: (0, shape),
        corrector: (order(2), 0),
        skip_from: 32,
    }
};

const TABLE: Preset = {
    let (field, [a, b, c, d]) = (PLACE | TOKEN, OWN);
    Preset {
        contexts: &[
            (0, field),
            (0, field | a),
            (0, field | b),
            (0, field | c),
            (0, field | d),
            (order(3), 0),
            (order(1), PLACE | ABOVE),
            (order(5), 0),
        ],
        selector: (0, PLACE),
        corrector: (order(1), PLACE | ABOVE),
        skip_from: 32,
    }
};

const CODE: Preset = {
    let [head, head_1, head_2, _] = OWN;
    Preset {
        contexts: &[
            (0, TOKEN),
            (0, TOKEN | head_1 | head_2),
            (0, TOKEN | TOKEN_1),
            (0, TOKEN | TOKEN_1 | TOKEN_2),
            (order(1), PLACE),
            (0, PLACE | head | FOLLOWED_2),
        ],
        selector: (0, PLACE),
        corrector: (0, TOKEN),
        skip_from: 12,
    }
};

const RECORDS: Preset = {
    let [left, ahead, plane, mean] = OWN;
    Preset {
        contexts: &[
            (order(1), PLACE),
            (0, PLACE | mean),
            (0, PLACE | left | ABOVE),
            (order(2), 0),
            (0, PLACE | plane),
            (order(4), 0),
            (0, PLACE | ABOVE | ahead),
            (0, PLACE | TOKEN | TOKEN_1),
        ],
        selector: (0, PLACE),
        corrector: (0, PLACE | mean),
        skip_from: 16,
    }
};

const BINARY: Preset = Preset {
    contexts: &[
        (order(1), PREDICTED),
        (order(2), 0),
        (order(5), 0),
        (0xffff_0000, PLACE),
        (0xff00, ABOVE),
        (order(1), FOLLOWED_2),
        (order(1), FOLLOWED_1),
    ],
    selector: (order(1), 0),
    corrector: (order(1), 0),
    skip_from: 12,
};

pub fn choose(shape: Shape, data: &[u8]) -> Params {
    let (tokens, preset) = match shape {
        Shape::Text => (Tokens::Words, TEXT),
        // Matches are trusted sooner, which saves a seventh of the time for under 2% of size.
        Shape::Boilerplate => (Tokens::Words, Preset { skip_from: 14, ..TEXT }),
        Shape::Table { delimiter, columns } => (
            Tokens::Fields { delimiter, partners: partners::find(data, delimiter, columns.into()) },
            TABLE,
        ),
        Shape::X86 => (Tokens::Instructions, CODE),
        Shape::Records { stride, row } => {
            (Tokens::Records { stride, row: row.clamp(1, 1 << 28) }, RECORDS)
        }
        // Most binary formats align to four bytes, and many of their tables have rows of 24.
        Shape::Binary | Shape::Arm64 | Shape::Samples(_) => {
            (Tokens::Records { stride: 4, row: 24 }, BINARY)
        }
    };
    let context = |&(bytes, features): &(u64, u16)| Context { bytes, features };
    Params {
        tokens,
        contexts: preset.contexts.iter().map(context).collect(),
        selector: context(&preset.selector),
        corrector: context(&preset.corrector),
        lines: (data.len() * preset.contexts.len() / 16).clamp(64, MAX_LINES),
        match_bits: (data.len().max(64).ilog2() + 1).min(22),
        match_spans: [5, 16],
        skip_from: preset.skip_from,
        count_limit: 22,
        map_shift: 7,
        correction_shift: 8,
        mixer_rate: if data.len() < 8 << 20 { 48 } else { 28 },
        final_rate: 12,
    }
}
