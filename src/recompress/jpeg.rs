//! JPEG images, through `lepton_jpeg`. It codes their coefficients anew with a far better model.

use std::io::Cursor;

use lepton_jpeg::{EnabledFeatures, SingleThreadPool};

use super::guarded;

/// The library holds all of an image's coefficients, so this bounds its memory.
const MAX_PIXELS: usize = 80_000_000;

#[derive(Clone, Copy, Default)]
pub struct Frame {
    pub width: u16,
    pub height: u16,
}

impl Frame {
    /// Two bytes for each of up to four components, with room for whole blocks, and the model.
    pub fn memory(self) -> usize {
        8 * (usize::from(self.width) + 32) * (usize::from(self.height) + 32) + (8 << 20)
    }

    fn features(self, len: usize) -> EnabledFeatures {
        EnabledFeatures {
            max_jpeg_width: self.width.into(),
            max_jpeg_height: self.height.into(),
            max_jpeg_file_size: (len + 1024) as u32,
            // Our own threads each take an image, and one model for all of it is smaller too.
            max_partitions: 1,
            max_processor_threads: 1,
            ..EnabledFeatures::compat_lepton_vector_write()
        }
    }
}

/// Follows the markers of the image at the start of `data`. Returns how far it got, and the frame if
/// that is the image's end.
pub fn measure(data: &[u8]) -> (usize, Option<Frame>) {
    let (mut at, mut frame, mut in_scan) = (2, None, false);
    while let Some(&[0xff, marker, ref rest @ ..]) = data.get(at..) {
        match (marker, rest) {
            (0xd9, _) => return (at + 2, frame),
            (0xff, _) => at += 1,
            (0 | 0xd0..=0xd7, _) if in_scan => at += 2,
            (0xc0..=0xcf | 0xda..=0xfe, &[high, low, ref body @ ..]) => {
                if let (0xc0..=0xc2, &[_, a, b, c, d, ..]) = (marker, body) {
                    frame = Some(Frame {
                        height: u16::from_be_bytes([a, b]),
                        width: u16::from_be_bytes([c, d]),
                    });
                }
                (at, in_scan) = (
                    data.len().min(at + 2 + usize::from(u16::from_be_bytes([high, low]))),
                    marker == 0xda,
                );
            }
            _ => break,
        }
        if in_scan {
            at += memchr::memchr(0xff, &data[at..]).unwrap_or(data.len() - at);
        }
    }
    (at, None)
}

/// The smaller form of `image`, if it has one that gives it back exactly.
pub fn recode(image: &[u8], frame: Frame) -> Option<Vec<u8>> {
    // Every block of 64 pixels takes some bits, so a small file cannot honestly be a vast image.
    let pixels = usize::from(frame.width) * usize::from(frame.height);
    if pixels > MAX_PIXELS.min(512 * image.len()) {
        return None;
    }
    let (mut out, features) = (Cursor::new(Vec::new()), frame.features(image.len()));
    guarded(|| {
        lepton_jpeg::encode_lepton(
            &mut Cursor::new(image),
            &mut out,
            &features,
            &SingleThreadPool::default(),
        )
    })?;
    Some(out.into_inner()).filter(|out| {
        out.len() + 32 < image.len()
            && rebuild(out, frame, image.len()).is_some_and(|back| back == image)
    })
}

/// The image of `len` bytes.
pub fn rebuild(mut recoded: &[u8], frame: Frame, len: usize) -> Option<Vec<u8>> {
    let mut image = vec![0; len];
    let mut room = &mut image[..];
    guarded(|| {
        lepton_jpeg::decode_lepton(
            &mut recoded,
            &mut room,
            &frame.features(len),
            &SingleThreadPool::default(),
        )
    })?;
    room.is_empty().then_some(image)
}
