//! Headers that tell where samples lie, and how. One file a format.
//!
//! A header is a hint and no more: the selector tries what it says on a sample, and every codec
//! takes any bytes. So one that lies, or whose file is cut short, costs size only. `header` has what
//! a parser returns, `registry` lists the parsers, and `scanner` leads them through a file.

mod aiff;
mod bmp;
mod chunks;
mod containers;
mod dicom;
mod fits;
mod header;
mod nifti;
mod npy;
mod pixels;
mod pnm;
mod registry;
mod safetensors;
mod scanner;
mod soundfont;
mod tiff;
mod wav;

pub use scanner::Scanner;
