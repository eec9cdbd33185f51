//! Context mixing: the strongest codec, and the slowest.
//!
//! Each bit is predicted by a dozen contexts, such as the last four bytes or this word and the one
//! before, each of which has counted what followed it so far, and by two match models. Small
//! networks learn whom to believe when, a last table corrects what they get wrong in a given context,
//! and the result drives the arithmetic coder. The decoder does just the same, so it is as slow.
//!
//! A byte is coded as its path through a tree in which common bytes sit high, so text takes five bits
//! and not eight. A context costs a cache miss for each four of those, and all are started together. While a long match holds, a byte costs one cheap yes-or-no.

mod counters;
mod features;
mod mixer;
mod model;
mod params;
mod partners;
mod presets;
mod table;

use super::Tuning;
use super::cpu::vectorised;
use super::huffman::histogram;
use super::range::{BitCoder, Decoder, Encoder};
use super::tree::Tree;
use crate::format::wire::Fields;
use crate::{Result, fs};
use model::Model;
use params::Params;

pub fn encode(data: &[u8], tuning: Tuning, out: &mut Vec<u8>) {
    let params = presets::choose(tuning.shape, data);
    params.write(out);
    let tree = Tree::for_counts(&histogram(data));
    tree.write(out);
    let (mut model, mut encoder) = (Model::new(&params, &tree), Encoder::new(out));
    vectorised(
        #[inline(always)]
        |simd| {
            for (at, &byte) in data.iter().enumerate() {
                model.code(simd, &mut encoder, byte);
                model.push(&data[..=at]);
            }
        },
    );
    encoder.finish();
}

pub fn decode(body: &[u8], size: usize) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let params = Params::read(&mut fields)?;
    let (tree, code) = Tree::read(fields.rest())?;
    let (mut model, mut decoder, mut data) =
        (Model::new(&params, &tree), Decoder::new(code), fs::memory::zeroed(size));
    vectorised(
        #[inline(always)]
        |simd| {
            for at in 0..size {
                data[at] = model.code(simd, &mut decoder, 0);
                model.push(&data[..=at]);
                decoder.check()?;
            }
            decoder.finish()
        },
    )?;
    Ok(data)
}

pub fn memory(body: &[u8], _size: usize) -> Result<u64> {
    let params = Params::read(&mut Fields::new(body))?;
    Ok(64 * params.lines as u64 + (8 << params.match_bits) + (4 << 20))
}
