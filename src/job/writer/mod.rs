//! The jobs that write an archive: any source into kraftpack, tar or zip.

mod adding;
mod check;
mod copying;
mod filter;
#[cfg(feature = "convert")]
mod foreign;
mod input;
mod merging;
mod output;
mod replace;
mod volumes;
mod writing;

pub use check::Check;
pub use writing::Writer;
