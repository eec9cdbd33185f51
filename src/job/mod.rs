//! Jobs: one source into one sink, with selection, safe names, progress and reports between them.
//!
//! `transfer` runs every job, with a `gate` for the entries and a `meter` for their bytes. `extract`,
//! `verify`, `list`, `cat` and `writer` each bring a sink to it.

mod analysis;
mod analyze;
mod cat;
mod diff;
mod extract;
#[cfg(feature = "convert")]
mod foreign;
mod gate;
mod list;
mod meter;
mod orphans;
mod prune;
mod route;
mod seen;
mod shares;
mod shelf;
mod transfer;
mod verify;
mod writer;

pub use analysis::{Analysis, AnalyzeOptions, CodeWord, Prediction, Trial};
pub use analyze::analyze;
pub use cat::CatOptions;
pub use list::{ListOptions, Listed};
pub use prune::{PruneOptions, Pruned, PrunedSnapshot, prune};
pub use verify::VerifyOptions;
pub use writer::Writer;
