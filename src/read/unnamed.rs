//! In salvage, the blocks whose catalog is lost, each as a file: theirs have no names any more.

use super::archive::Archive;
use super::salvage::unnamed_blocks;
use crate::error::survivable;
use crate::flow::{Access, Batch, Contents, Item, Layout, Location, Opened, Source};
use crate::metadata::{EntryKind, Metadata};
use crate::report::Reporter;
use crate::{Result, Severity};

/// There is no telling who was allowed to read them.
const PRIVATE: u32 = 0o600;

pub struct UnnamedSource<'a> {
    archive: &'a Archive,
    offsets: std::vec::IntoIter<u64>,
}

impl<'a> UnnamedSource<'a> {
    pub fn new(archive: &'a Archive) -> Result<UnnamedSource<'a>> {
        Ok(UnnamedSource { archive, offsets: unnamed_blocks(&archive.records)?.into_iter() })
    }
}

impl Source for UnnamedSource<'_> {
    fn access(&self) -> Access {
        Access::OnePass
    }

    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        for offset in self.offsets.by_ref() {
            let data = match survivable(self.archive.records.unnamed_block(offset))? {
                Ok(data) => data,
                Err(damage) => {
                    reporter.notice(Severity::Damage, self.archive.name(), damage.message());
                    continue;
                }
            };

            let name = format!("unnamed-{offset}.damaged").into_bytes();
            let metadata = Metadata { mode: PRIVATE, ..Metadata::default() };
            let mut item = Item::new(name, EntryKind::File, metadata);
            item.has_default_owner = true;
            item.size = Some(data.len() as u64);
            item.location = Location::Batch(0);

            let message = "data of files whose names were lost with their catalog";
            reporter.notice(Severity::Damage, item.path(), message);
            return Ok(Some(Batch { items: vec![item], contents: Box::new(Block(data)) }));
        }
        Ok(None)
    }
}

struct Block(Vec<u8>);

impl Contents for Block {
    fn open(&self, _item: &Item) -> Result<Opened<'_>> {
        let layout = Some(Layout::dense(self.0.len() as u64));
        Ok(Opened { layout, xattrs: Vec::new(), data: Box::new(&self.0[..]) })
    }
}
