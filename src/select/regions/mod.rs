//! Blocks that have regions of samples: which regions are coded together (`tracks`), and whether their
//! codec beats the ordinary way (`confirm`).

mod confirm;
mod tracks;

pub use confirm::{best_guess, codec_for, confirm};
pub use tracks::{MAX_TRACKS, Track, deal_out, tracks};
