//! Block sorting. The Burrows-Wheeler transform puts bytes side by side that stand before the same
//! text, however far apart they were. What comes out is mostly runs of a few bytes, which an
//! adaptive model codes well.
//!
//! This file is the codec `bwt`, which codes all runs in one chain of yes-or-no choices. `nibbles`
//! and `ranks` are the codecs that code them in `segments`, and decode faster.

mod alphabet;
mod links;
pub mod nibbles;
pub mod ranks;
mod runs;
mod segments;
mod transform;

use super::cpu::vectorised;
use super::range::{BitCoder, Decoder, Encoder};
use super::tree::Tree;
use super::tuning::Tuning;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};
use runs::{Model, Rates};
use transform::{MAX_WALKS, Sorted};

/// How fast each input of the model learns.
const RATES: Rates = [7, 8, 8, 8, 9, 9];
/// Runs up to this long are written at one length, which is faster than writing just enough.
const SHORT_RUN: usize = 32;

/// Each run's byte and length.
fn runs(mut data: &[u8]) -> impl Iterator<Item = (u8, usize)> {
    std::iter::from_fn(move || {
        let len = 1 + super::window::common_prefix(data, data.get(1..)?);
        Some((data.split_off(..len)?[0], len))
    })
}

pub fn encode(data: &[u8], _: Tuning, out: &mut Vec<u8>) {
    let Sorted { last, starts, walk } = transform::forward(data.to_vec(), MAX_WALKS);
    out.push(walk.ilog2() as u8);
    starts.iter().for_each(|&row| out.put_varint(row.into()));
    out.extend(RATES);
    let mut counts = [0; 256];
    runs(&last).for_each(|(byte, _)| counts[usize::from(byte)] += 1);
    let tree = Tree::for_counts(&counts);
    tree.write(out);
    let (mut model, mut encoder) = (Model::new(&tree, &RATES), Encoder::new(out));
    vectorised(
        #[inline(always)]
        |_| {
            for (byte, len) in runs(&last) {
                model.code(&mut encoder, byte, len);
            }
        },
    );
    encoder.finish();
}

pub fn decode(body: &[u8], size: usize) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let walk = 1usize << fields.below(29, "the length of a walk")?;
    ensure!(size.div_ceil(walk) <= MAX_WALKS, "it has too many starts");
    let start = |_| fields.within(1..=size, "a start").map(|row| row as u32);
    let starts = (0..size.div_ceil(walk)).map(start).collect::<Result<_>>()?;
    let rates: Rates = fields.array()?;
    ensure!(rates.iter().all(|&rate| rate < 16), "a rate is out of range");
    let (tree, code) = Tree::read(fields.rest())?;

    let (mut model, mut decoder) = (Model::new(&tree, &rates), Decoder::new(code));
    let (mut last, mut made) = (buffer::zeroed(size + SHORT_RUN), 0);
    vectorised(
        #[inline(always)]
        |_| {
            while made < size {
                let (byte, len) = model.code(&mut decoder, 0, 0);
                ensure!(len <= size - made, "a run goes past the end");
                decoder.check()?;
                last[made..][..SHORT_RUN].fill(byte);
                if len > SHORT_RUN {
                    last[made..][..len].fill(byte);
                }
                made += len;
            }
            decoder.finish()
        },
    )?;
    last.truncate(size);
    Ok(transform::inverse(Sorted { last, starts, walk }))
}

pub fn memory(_body: &[u8], size: usize) -> Result<u64> {
    Ok(4 * size as u64 + (2 << 20))
}
