//! What passes from a source to a sink: entries with their metadata, and then their content.
//!
//! A [`Source`] yields [`Batch`]es. A batch has its [`Item`]s, and the [`Contents`] from which a
//! [`Sink`] gets their bytes in one of two ways. It opens them one by one, if it must write them in an
//! order. Or it has them delivered to a [`Receiver`], in pieces, in any order and on all cores.

mod contents;
mod ends;
mod item;
mod names;

pub use contents::{Contents, Opened, Piece, Receiver, Worker, read_buffered, read_through};
pub use ends::{Access, Batch, Demands, Sink, Source, Want};
pub use item::{DiskFile, Item, Layout, Location, Packing};
pub use names::{Clash, TakenNames};
