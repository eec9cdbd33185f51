//! Records to bytes and back, as `spec/container.md` describes them. Nothing here does I/O.

mod bounds;
mod catalog;
pub mod cipher;
mod commit;
pub mod crc;
mod entry;
mod header;
pub mod index;
pub mod limits;
mod locate;
mod notes;
pub mod parity;
pub mod record;
pub mod reed_solomon;
pub mod stamps;
mod stream;
pub mod wire;

pub use bounds::NameBounds;
pub use catalog::{BlockInfo, Catalog};
pub use commit::Commit;
pub use entry::{BlockId, Content, Entry, Extent, Rebuilt, Span};
pub use header::{Header, Lock};
pub use notes::{Notes, StampsPlace};
pub use record::{RecordHead, RecordKind};
pub use stream::{Body, Stream};
