//! Zstandard, from its own library: one frame a block.

use zstd::bulk::{Compressor, Decompressor};
use zstd::zstd_safe::{CParameter, compress_bound};

use super::tuning::{Effort, Tuning};
use crate::{Error, Result, buffer};

pub fn encode(data: &[u8], Tuning { effort, .. }: Tuning, out: &mut Vec<u8>) {
    let (level, window_log) = match effort {
        Effort::Quick => (3, 22),
        Effort::Normal | Effort::Best => (5, 26),
    };
    let mut frame = buffer::with_capacity(out.len() + compress_bound(data.len()));
    frame.extend(&*out);
    let mut frame = std::io::Cursor::new(frame);
    frame.set_position(out.len() as u64);
    let compress = Compressor::new(level).and_then(|mut compressor| {
        compressor.set_parameter(CParameter::WindowLog(window_log))?;
        compressor.compress_to_buffer(data, &mut frame)
    });
    compress.expect("with room for the worst case, zstd fails only for lack of memory");
    *out = frame.into_inner();
}

pub fn decode(body: &[u8], size: usize) -> Result<Vec<u8>> {
    let mut data = buffer::with_capacity(size);
    let decoded = Decompressor::new()?.decompress_to_buffer(body, &mut data);
    decoded.map(|_| data).map_err(|error| Error::damaged(format_args!("zstd: {error}")))
}
