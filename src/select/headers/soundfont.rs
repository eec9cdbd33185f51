//! SoundFont banks. The list `sdta` starts with the chunk `smpl`, in which the recordings of all
//! instruments follow one another as 16-bit mono.

use super::chunks::{self, Order};
use super::header::Header;
use crate::codec::layout::{Layout, Number, Sample, Sound};

const ORDER: Order = Order { big_endian: false };
const SAMPLE: Sample = Sample { number: Number::Signed, bytes: 2, big_endian: false };

/// The name of the list and that of its first chunk, whose length follows.
const NAMES: &[u8] = b"sdtasmpl";

pub fn parse(bytes: &[u8]) -> Option<Header> {
    let (b"RIFF", b"sfbk") = chunks::names(bytes)? else {
        return None;
    };

    let list = chunks::chunks(bytes, ORDER).find(|chunk| chunk.body.starts_with(NAMES))?;
    let len = ORDER.u32_at(list.body, NAMES.len())?;
    let start = list.start + (NAMES.len() + size_of::<u32>()) as u64;
    let layout = Layout::Sound(Sound { sample: SAMPLE, channels: 1 });
    Some(Header::of(start..start + u64::from(len), layout))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_samples_are_found_after_other_lists() {
        let lists = [(b"LIST", &b"INFO"[..]), (b"LIST", b"sdtasmpl\x06\0\0\0abcdef")];
        let file = chunks::file_of(b"RIFFsfbk", ORDER, &lists);
        let layout = Layout::Sound(Sound { sample: SAMPLE, channels: 1 });
        assert_eq!(parse(&file), Some(Header::of(44..50, layout)));
    }
}
