//! Blocks that have regions of samples: which regions are coded together (`tracks`), and whether their
//! codec beats the ordinary way (`confirm`, and `pictures` for those).

mod confirm;
mod pictures;
mod tracks;
mod trials;

pub use confirm::{best_guess, confirm};
pub use tracks::{MAX_TRACKS, Track, deal_out, mark_copies, tracks};
pub use trials::codec_for;
