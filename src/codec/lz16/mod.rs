//! LZ77 with every token modelled, for binary data that repeats itself closely: executables,
//! databases, disk images.
//!
//! Context mixing pays for every byte, and a plain LZ coder knows too little about the bytes that it
//! cannot copy. This does as context mixing does for literals, kinds of token and lengths (`model`),
//! and spends nothing inside a match. The gain of the model lets the encoder get by with a few hash
//! tables (`finder`) and a search that is only nearly optimal (`parse`).

mod finder;
mod model;
mod parse;
mod prices;
mod token;

use super::cpu::{Simd, vectorised};
use super::rans::{Decoder, Encoder};
use super::tuning::Tuning;
use super::window::Window;
use crate::Result;
use crate::format::wire::{Fields, Put};
use finder::{Finder, Search};
use model::{INPUTS, Model, Params};
use parse::{Parser, State};
use prices::{BIT, Price, Prices};
use token::{LITERAL, Token};

/// The coder starts afresh after so many tokens, which bounds what an encoder has to note.
const SECTION: usize = 1 << 16;
const RATES: [u8; INPUTS] = [60, 60, 38, 50, 90, 55, 30, 55, 18, 80, 38, 24, 56, 94, 38, 61, 60];
const MIN_ROW_BITS: usize = 8;
const MAX_ROW_BITS: usize = 22;

/// What differs with the sort of data.
struct Preset {
    /// As in [`Params`].
    skipped: u32,
    search: Search,
    /// The literals that were chosen are the cheaper ones, so the others cost more than prices say.
    /// They are also slow to decode.
    literal_penalty: Price,
}

/// A letter follows from the two before it, and words come again from further back than fields do.
const FOR_TEXT: Preset = Preset {
    skipped: 0,
    search: Search { table_bits: [13, 18, 19, 19], anchor_bits: 1 },
    literal_penalty: BIT / 4,
};
/// A byte of a record follows from that in the word before.
const FOR_BINARY: Preset = Preset {
    skipped: 3,
    search: Search { table_bits: [13, 16, 19, 19], anchor_bits: 2 },
    literal_penalty: BIT * 5 / 8,
};

fn choose_params(size: usize, skipped: u32) -> Params {
    /// More rows gain little, and fall out of the cache.
    const MOST_BITS: u32 = 16;

    let row_bits = (size.ilog2() + 2).clamp(MIN_ROW_BITS as u32, MOST_BITS);
    Params { row_bits, rates: RATES, skipped }
}

fn read_params(fields: &mut Fields) -> Result<Params> {
    let row_bits = fields.within(MIN_ROW_BITS..=MAX_ROW_BITS, "a table's size")? as u32;
    Ok(Params {
        row_bits,
        rates: fields.array()?,
        skipped: fields.below(4, "the bytes to skip")? as u32,
    })
}

pub fn encode(data: &[u8], tuning: Tuning, out: &mut Vec<u8>) {
    let preset = if tuning.shape.is_text() { FOR_TEXT } else { FOR_BINARY };
    let params = choose_params(data.len(), preset.skipped);
    out.put_varint(params.row_bits.into());
    out.extend(params.rates);
    out.put_varint(params.skipped.into());

    vectorised(
        #[inline(always)]
        |simd| encode_tokens(simd, Model::new(&params, data.len()), &preset, data, out),
    );
}

#[inline(always)]
fn encode_tokens(simd: Simd, mut model: Model, preset: &Preset, data: &[u8], out: &mut Vec<u8>) {
    let mut parser = Parser::new(data, Finder::new(data, preset.search));
    let mut prices = Prices::new(preset.literal_penalty);
    let mut path = Vec::new();
    let mut state = State::AT_START;
    let mut at = 0;

    while at < data.len() {
        let mut encoder = Encoder::default();
        for _ in 0..SECTION {
            if at == data.len() {
                break;
            }
            if path.is_empty() {
                parser.parse(at, state, &prices, &mut path);
            }
            let token = path.pop().expect("a stretch has a token");

            model
                .code(simd, &mut encoder, &data[..at], token)
                .expect("the parser's tokens are valid");
            if token.kind == LITERAL {
                prices.take_in_literal(data, at, state.recent, encoder.price_of_last_pair());
            }
            prices.take_in(state.last, token);
            state = state.after(token);
            at += token.len;
        }
        out.put_bytes(&encoder.finish());
    }
}

pub fn decode(body: &[u8], size: usize) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let mut model = Model::new(&read_params(&mut fields)?, size);
    let mut window = Window::new(size);

    while !window.is_full() {
        let decoder = Decoder::new(fields.bytes()?)?;
        vectorised(
            #[inline(always)]
            |simd| decode_section(simd, &mut model, decoder, &mut window),
        )?;
    }
    fields.finish()?;
    Ok(window.finish())
}

#[inline(always)]
fn decode_section(
    simd: Simd,
    model: &mut Model,
    mut decoder: Decoder,
    window: &mut Window,
) -> Result<()> {
    for _ in 0..SECTION {
        if window.is_full() {
            break;
        }
        let token = model.code(simd, &mut decoder, window.bytes(), Token::default())?;
        if token.kind == LITERAL {
            window.push(token.byte)?;
        } else {
            window.copy(token.distance, token.len)?;
        }
    }
    decoder.finish()
}

pub fn memory(body: &[u8], size: usize) -> Result<u64> {
    let params = read_params(&mut Fields::new(body))?;
    Ok(model::memory(&params, size) as u64 + (1 << 16))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    fn packed_size(data: &[u8]) -> usize {
        let mut body = Vec::new();
        encode(data, Tuning::default(), &mut body);
        assert!(decode(&body, data.len()).unwrap() == data);
        body.len()
    }

    #[test]
    fn matches_are_found_from_far_back_and_at_any_length() {
        let mut rng = Rng::with_seed(1);
        let noise: Vec<u8> = (0..100_000).map(|_| rng.u8(..)).collect();
        let data = [&noise[..], &vec![0; 9 << 20], &noise].concat();
        assert!(packed_size(&data) < noise.len() * 11 / 10);
    }

    #[test]
    fn records_cost_little_more_than_their_fields_that_vary() {
        const RECORDS: usize = 50_000;

        let mut rng = Rng::with_seed(2);
        let record =
            |_| [&b"\x12\0\0\0name"[..], &[rng.u8(..)], &[0; 11], &[rng.u8(..16)]].concat();
        let data: Vec<u8> = (0..RECORDS).flat_map(record).collect();
        let entropy_bytes = RECORDS * 12 / 8;
        assert!(packed_size(&data) < entropy_bytes * 5 / 4, "{}", packed_size(&data));
    }
}
