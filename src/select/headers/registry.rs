//! The list of parsers.

use super::header::Header;
use super::{aiff, bmp, dicom, fits, nifti, npy, pnm, safetensors, soundfont, tiff, wav};

/// It is given all that is at hand from the start of a header on, which may be less than the file.
type Parser = fn(&[u8]) -> Option<Header>;

/// All run on every file, so each looks at its magic number first.
const PARSERS: &[Parser] = &[
    npy::parse,
    safetensors::parse,
    wav::parse,
    aiff::parse,
    soundfont::parse,
    bmp::parse,
    pnm::parse,
    fits::parse,
    nifti::parse,
    // Its preamble may be a TIFF header.
    dicom::parse,
    tiff::parse,
];

/// What the header at the start of `bytes` says, if it is of a known format.
pub fn parse(bytes: &[u8]) -> Option<Header> {
    PARSERS.iter().find_map(|parse| parse(bytes))
}
