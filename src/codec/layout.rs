//! How samples lie in bytes: what the codecs for numbers must be told about their data.

/// What the bits of a sample mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Number {
    Unsigned,
    Signed,
    /// IEEE 754, of 2, 4 or 8 bytes.
    Float,
    /// The upper two bytes of a float of four.
    BrainFloat,
}

/// One number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    pub number: Number,
    pub bytes: u8,
    pub big_endian: bool,
}

/// Frames of one sample for each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sound {
    pub sample: Sample,
    pub channels: u16,
}

/// Rows of pixels, each of one sample for each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Picture {
    pub sample: Sample,
    pub channels: u8,
    /// The pixels in a row.
    pub width: u32,
    /// From the start of one row to that of the next, padding included.
    pub row_bytes: u32,
    /// The rows in a slice of a volume; 0 for a flat picture.
    pub slice_rows: u32,
}

/// Rows of floats that need not resemble their neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Floats {
    pub sample: Sample,
    /// The floats in a row; 1 if that is not known.
    pub columns: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Sound(Sound),
    Picture(Picture),
    Floats(Floats),
}

impl Layout {
    /// The bytes in a frame or row.
    pub fn unit(self) -> u64 {
        match self {
            Layout::Sound(sound) => u64::from(sound.sample.bytes) * u64::from(sound.channels),
            Layout::Picture(picture) => u64::from(picture.row_bytes),
            Layout::Floats(floats) => u64::from(floats.sample.bytes) * u64::from(floats.columns),
        }
    }
}
