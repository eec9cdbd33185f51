//! Entries that are put aside, for a source that cannot give them in the order that a sink needs.
//! Their contents wait in memory, and past that in an unlinked temporary file.

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::sync::Mutex;

use tempfile::SpooledTempFile;

use super::meter::SizeLimit;
use crate::error::About;
use crate::flow::{
    Access, Batch, Contents, Demands, Item, Layout, Location, Opened, Sink, Source, Want,
    read_through,
};
use crate::metadata::EntryKind;
use crate::name::components;
use crate::pool::lock;
use crate::report::Reporter;
use crate::{Error, Result, Severity};

const BUFFER: u64 = 128 << 10;

struct Kept {
    /// Of its data on the shelf.
    offset: u64,
    layout: Layout,
}

pub struct Shelf {
    bytes: Mutex<SpooledTempFile>,
    len: u64,
    limit: SizeLimit,
    /// Each content, or why it could not be read.
    contents: Vec<Result<Kept>>,
    /// What came to it as a sink; `None` where a later entry has taken the name.
    items: Vec<Option<Item>>,
    places: HashMap<Vec<u8>, usize>,
    is_yielded: bool,
}

impl Shelf {
    /// So many bytes need no file.
    pub const IN_MEMORY: u64 = 32 << 20;

    /// It refuses more than `max_size` bytes of data.
    pub fn new(max_size: Option<u64>) -> Shelf {
        Shelf {
            bytes: Mutex::new(SpooledTempFile::new(Shelf::IN_MEMORY as usize)),
            len: 0,
            limit: SizeLimit::new(max_size),
            contents: Vec::new(),
            items: Vec::new(),
            places: HashMap::new(),
            is_yielded: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Copies the content of `item`, if it has one, and makes the shelf its location.
    pub fn keep(&mut self, item: &mut Item, contents: &dyn Contents) -> Result<()> {
        if !item.has_content() {
            return Ok(());
        }
        let kept = match contents.open(item) {
            Ok(opened) => self.copy(opened)?,
            Err(error) => Err(error),
        };
        match &kept {
            Ok(kept) => item.size = Some(kept.layout.size),
            Err(error) if error.is_confined() => {}
            Err(error) => return Err(error.clone()),
        }

        item.location = Location::Batch(self.contents.len());
        self.contents.push(kept);
        Ok(())
    }

    /// The outer error is from writing, the inner from reading.
    fn copy(&mut self, opened: Opened) -> Result<Result<Kept>> {
        let offset = self.len;
        let layout = opened.layout.clone();
        let mut bytes = lock(&self.bytes);
        bytes.seek(SeekFrom::Start(offset))?;

        let size = read_through(opened, |piece| {
            self.limit.declare(piece.bytes.len() as u64)?;
            self.len += piece.bytes.len() as u64;
            bytes.write_all(piece.bytes).about(std::env::temp_dir())
        })?;
        Ok(size.map(|size| Kept { offset, layout: layout.unwrap_or_else(|| Layout::dense(size)) }))
    }

    /// The item that `link` is a further name of, under that name.
    fn resolve(&self, link: &Item) -> Option<Item> {
        let original = self.items[*self.places.get(&link.target)?].clone()?;
        Some(Item { name: link.name.clone(), ..original })
    }
}

impl Contents for &Shelf {
    fn open(&self, item: &Item) -> Result<Opened<'_>> {
        let Location::Batch(place) = item.location else {
            return Err(Error::invalid("it has no content"));
        };
        let Kept { offset, layout } = self.contents[place].as_ref().map_err(Error::clone)?;

        let len = layout.data_size();
        let reader = Reader { bytes: &self.bytes, offset: *offset }.take(len);
        let data = Box::new(BufReader::with_capacity(len.min(BUFFER) as usize, reader));
        Ok(Opened { layout: Some(layout.clone()), xattrs: Vec::new(), data })
    }
}

struct Reader<'a> {
    bytes: &'a Mutex<SpooledTempFile>,
    offset: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut bytes = lock(self.bytes);
        bytes.seek(SeekFrom::Start(self.offset))?;
        let count = bytes.read(buffer)?;
        self.offset += count as u64;
        Ok(count)
    }
}

/// Of entries with one name it keeps the last, and it turns hard links into files.
impl Sink for Shelf {
    fn demands(&self) -> Demands {
        Demands { own_progress: true, ..Demands::default() }
    }

    fn put(
        &mut self,
        items: Vec<Item>,
        contents: &dyn Contents,
        reporter: &Reporter,
    ) -> Result<()> {
        contents.announce(&Vec::from_iter(items.iter().filter(|item| item.has_content())));
        for mut item in items {
            if item.kind == EntryKind::HardLink && !item.has_content() {
                let Some(original) = self.resolve(&item) else {
                    let message = "left out: it is a hard link to nothing before it";
                    reporter.notice(Severity::Incomplete, item.path(), message);
                    continue;
                };
                item = original;
            } else {
                self.keep(&mut item, contents)?;
            }
            if item.kind == EntryKind::HardLink {
                item.kind = EntryKind::File;
                item.target.clear();
            }

            if let Some(earlier) = self.places.insert(item.name.clone(), self.items.len()) {
                self.items[earlier] = None;
            }
            self.items.push(Some(item));
        }
        Ok(())
    }
}

/// It yields them in the order of their names.
impl Source for Shelf {
    fn access(&self) -> Access {
        Access::Indexed
    }

    fn start(&mut self, _want: Want) -> Result<()> {
        self.is_yielded = false;
        Ok(())
    }

    fn next_batch(&mut self, _reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        if std::mem::replace(&mut self.is_yielded, true) {
            return Ok(None);
        }
        let mut items: Vec<Item> = self.items.iter().flatten().cloned().collect();
        items.sort_by(|a, b| components(&a.name).cmp(components(&b.name)));
        Ok(Some(Batch { items, contents: Box::new(&*self) }))
    }
}
