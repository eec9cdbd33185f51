//! A segment under fitted predictors. Channel after channel goes through three stages:
//!
//! ```text
//! samples ──▶ a predictor for each span ──▶ adaptive filters, if any ──▶ rANS
//! ```

use super::adaptive;
use super::errors::{LANES, Model};
use super::partner;
use super::pcm::Pcm;
use super::plane::Plane;
use super::predictor::Predictor;
use super::search::{MIN_SPAN, Search};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::rans;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

/// The bits that tell how often a span's length is doubled.
const DOUBLING_BITS: u32 = 3;

/// For a channel, its errors and its partner.
pub const MEMORY_PER_FRAME: usize = 3 * size_of::<i32>();

pub fn encode(pcm: Pcm, frames: &[u8], search: &Search, out: &mut Vec<u8>) {
    let len = frames.len() / pcm.frame_bytes();
    let mut own = Plane::zeroed(len);
    let mut partner = Plane::zeroed(if pcm.channels > 1 { len } else { 0 });
    let mut errors = vec![0; len];

    let mut model = Model::new();
    let mut coders: [rans::Encoder; LANES] = Default::default();
    let mut plain = Vec::with_capacity(frames.len());
    let mut bits = BitWriter::new(&mut plain);

    for channel in 0..pcm.channels {
        let has_partner = channel > 0;
        if has_partner {
            let chosen = partner::choose(pcm, frames, channel);
            if channel > 1 {
                bits.put_gamma((channel - chosen) as u64);
            }
            pcm.unpack(frames, chosen, partner.values_mut());
        }
        pcm.unpack(frames, channel, own.values_mut());

        let spans = search.predict(&own, has_partner.then_some(&partner), &mut errors);
        let filters = search.filter(&mut errors);

        adaptive::write_cascade(&filters, &mut bits);
        model.encode(&errors, &mut coders, &mut bits);
        for span in spans {
            bits.put(span.doublings.into(), DOUBLING_BITS);
            span.predictor.write(&mut bits, has_partner);
        }
    }

    bits.finish();
    for coder in coders {
        out.put_bytes(&coder.finish());
    }
    out.extend(plain);
}

pub fn decode(pcm: Pcm, code: &[u8], frames: &mut [u8]) -> Result<()> {
    let mut fields = Fields::new(code);
    let mut coders = [rans::Decoder::new(fields.bytes()?)?, rans::Decoder::new(fields.bytes()?)?];
    let mut bits = BitReader::new(fields.rest());
    let mut model = Model::new();

    let len = frames.len() / pcm.frame_bytes();
    let mut own = Plane::zeroed(len);
    let mut partner = Plane::zeroed(if pcm.channels > 1 { len } else { 0 });
    let mut errors = vec![0; len];

    for channel in 0..pcm.channels {
        let has_partner = channel > 0;
        if has_partner {
            let distance = if channel > 1 { bits.gamma()? } else { 1 };
            ensure!(distance <= channel as u64, "a partner lies before the first channel");
            pcm.unpack(frames, channel - distance as usize, partner.values_mut());
        }

        let filters = adaptive::read_cascade(&mut bits)?;
        model.decode(&mut coders, &mut bits, &mut errors)?;
        for filter in filters.iter().rev() {
            filter.restore(&mut errors);
        }

        let mut start = 0;
        while start < len {
            let end = len.min(start + (MIN_SPAN << bits.get(DOUBLING_BITS)));
            let predictor = Predictor::read(&mut bits, has_partner)?;
            let partner = has_partner.then_some(&partner);
            predictor.restore(&errors[start..end], partner, start..end, &mut own);
            start = end;
        }
        pcm.pack(own.values(), channel, frames);
    }

    for coder in coders {
        coder.finish()?;
    }
    bits.finish()
}
