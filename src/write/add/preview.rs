//! A dry run reads no more of a file than it takes to tell whether that has changed.

use std::io;

use super::compare::NewContent;
use crate::format::{Content, Extent};
use crate::write::input::Input;
use crate::write::pending::PendingEntry;

/// Gives `pending` a content that can be counted, and is stored nowhere.
pub fn preview(pending: &mut PendingEntry, input: &Input) -> io::Result<()> {
    let new = NewContent::open(input)?;
    let PendingEntry { entry, namesake, .. } = pending;
    let size = input.size();

    let mut content = Content { size, ..Content::default() };
    if size > 0 {
        content.extents.push(Extent::Hole(size));
    }
    if let Some(old) = namesake
        && old.entry().content.size == size
        && old.entry().metadata.mtime == entry.metadata.mtime
    {
        content.crc = new.key()?.crc;
        entry.metadata.xattrs.extend(new.settled_xattrs().unwrap_or_default());
    }
    entry.content = content;
    Ok(())
}
