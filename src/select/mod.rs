//! Deciding how to pack data, from its content alone. The packing itself is in `codec` and `filter`.
//!
//! A block's kind (`kinds`) suggests a filter, which a trial on a sample may reject. For each part
//! that comes out, estimates (`estimate`) rule most codecs out, and a trial settles between those
//! that are left (`choice`). `selector` leads a block through those steps, to a `plan`.
//!
//! Sound, pictures and floats go another way. Their `headers` tell where they lie, and each such
//! `region` gets the codec for its layout, if a trial agrees (`regions`).

mod advice;
mod choice;
mod estimate;
mod floats;
mod grid;
mod headers;
mod kinds;
mod level;
mod plan;
mod region;
mod regions;
mod repetition;
mod selector;
mod smoothing;
mod sorting;
mod trial;

pub use estimate::Profile;
pub use headers::Scanner;
pub use kinds::Kind;
pub use level::{Level, Policy};
pub use region::{Medium, Region, append_region};
pub use regions::MAX_TRACKS;
pub use selector::Selector;
pub use sorting::{Unsorted, kinds_of};
