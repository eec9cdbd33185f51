//! The two ends of every job.

use super::contents::Contents;
use super::item::Item;
use crate::Result;
use crate::report::Reporter;

/// What it costs to go through a source's entries more than once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Little, since they stand apart from the content.
    Indexed,
    /// As much as the first time.
    Rewindable,
    /// It cannot be done.
    OnePass,
}

/// What a pass over a source is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Want {
    /// Items alone. Content is asked for only of those whose size is not known.
    Entries,
    Contents,
}

pub struct Batch<'a> {
    pub items: Vec<Item>,
    pub contents: Box<dyn Contents + 'a>,
}

/// Where entries come from.
pub trait Source {
    fn access(&self) -> Access;

    /// Whether a name may come twice, as in tar and zip. The later entry then counts.
    fn repeats_names(&self) -> bool {
        false
    }

    /// Begins a pass at the first entry. A source of [`Access::OnePass`] gets this call once.
    fn start(&mut self, _want: Want) -> Result<()> {
        Ok(())
    }

    /// The next entries. What is skipped or damaged on the way is told to `reporter`; an error ends the
    /// job. Content of the batch before that nobody asked for is passed over.
    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>>;
}

/// What a sink needs of the job.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demands {
    /// It cannot hold hard links, so each must come with its content.
    pub link_contents: bool,
    /// Its work does not end with reading, so it tells the observer of its progress itself.
    pub own_progress: bool,
    /// It cannot take an entry back, so of those with one name only the last may come.
    pub unique_names: bool,
    /// It loses nothing when a name comes twice, even in one `put`.
    pub takes_repeats: bool,
    /// It stores nothing, so entries come as they are: with any name, and links without their files.
    pub only_looks: bool,
}

/// Where entries go.
pub trait Sink {
    fn demands(&self) -> Demands {
        Demands::default()
    }

    /// Hears of `items` before they come, and of all of them first where the source has an index. It
    /// may refuse them.
    fn foresee(&mut self, _items: &[Item]) -> Result<()> {
        Ok(())
    }

    /// Takes `items`, whose names differ. The target of a hard link is among them or came earlier.
    ///
    /// Each item is told to `reporter`, as done or as failed. An error ends the job.
    fn put(&mut self, items: Vec<Item>, contents: &dyn Contents, reporter: &Reporter)
    -> Result<()>;

    /// Gives back the hard links of the last `put` that it could not make, and that came without
    /// content. They come again as files.
    fn take_unlinked(&mut self) -> Vec<Item> {
        Vec::new()
    }
}
