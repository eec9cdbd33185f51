//! A tar file as a source.
//!
//! Small members are read into a buffer and come as one batch, so that a sink can take them on all
//! cores and in any order. A large member comes alone, and is read straight from the stream.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::blocks::{Blocks, Bytes};
use super::members::{Member, Members};
use crate::flow::{
    Access, Batch, Contents, Item, Layout, Location, Opened, Source, Want, read_buffered,
};
use crate::foreign::compressed::{Compression, decoded};
use crate::foreign::fault::cut_short;
use crate::foreign::input::{BUFFER, Input};
use crate::foreign::names::NameEncoding;
use crate::foreign::parts::Section;
use crate::pool::lock;
use crate::report::Reporter;
use crate::{Error, ErrorKind, Method, Result, Settings, Severity};

/// A member with more data than this is not buffered.
const LARGE: u64 = 4 << 20;
/// A batch ends once it holds this much, or this many members.
const BATCH_BYTES: usize = 4 << 20;
const BATCH_MEMBERS: usize = 2048;
/// A listing seeks from header to header, and has no use for much of what lies between.
const LISTING_BUFFER: usize = 16 << 10;

pub struct TarSource {
    input: Input,
    name: PathBuf,
    compression: Option<Compression>,
    encoding: Option<NameEncoding>,
    settings: Settings,
    want: Want,
    /// `None` outside a pass.
    members: Option<Members>,
    /// A large member that waits for the batch before it to be done.
    waiting: Option<Member>,
    /// An error that waits likewise.
    failure: Option<Error>,
    buffer: Vec<u8>,
}

impl TarSource {
    pub fn new(
        input: Input,
        name: &Path,
        compression: Option<Compression>,
        encoding: Option<NameEncoding>,
        settings: &Settings,
    ) -> TarSource {
        TarSource {
            input,
            name: name.to_owned(),
            compression,
            encoding,
            settings: settings.clone(),
            want: Want::Contents,
            members: None,
            waiting: None,
            failure: None,
            buffer: Vec::new(),
        }
    }

    fn open_bytes(&mut self) -> Result<Bytes> {
        if let Some(compression) = self.compression {
            let stream = decoded(&mut self.input, compression, &self.settings)?;
            return Ok(Bytes::Stream(stream));
        }
        let Input::File(parts) = &self.input else {
            return Ok(Bytes::Stream(self.input.stream()?));
        };
        let capacity = if self.want == Want::Entries { LISTING_BUFFER } else { BUFFER };
        Ok(Bytes::File(BufReader::with_capacity(capacity, Section::whole(parts))))
    }

    /// Gathers small members until the batch is full, a large one comes, or the archive ends.
    fn gather(&mut self, batch: &mut Gathered, reporter: &Reporter) -> Result<()> {
        let mut metadata_bytes = 0;
        while batch.items.len() < BATCH_MEMBERS
            && self.buffer.len() + metadata_bytes < BATCH_BYTES
            && let Some(members) = &mut self.members
        {
            let Some(Member { mut item, layout }) = members.next(reporter)? else {
                self.members = None;
                break;
            };
            metadata_bytes += weight(&item, layout.as_ref());
            let Some(layout) = layout else {
                batch.items.push(item);
                continue;
            };

            let len = layout.data_size();
            item.packing.method =
                Some(Method::foreign(self.compression.map_or("store", Compression::name)));
            if self.compression.is_none() {
                item.packing.packed = Some(len);
            }
            item.location = Location::Batch(batch.stored.len());
            if self.want == Want::Entries {
                batch.items.push(item);
                continue;
            }
            if len > LARGE {
                self.waiting = Some(Member { item, layout: Some(layout) });
                break;
            }

            let start = self.buffer.len();
            let read = members.blocks.append_to(&mut self.buffer, len as usize);
            let bytes = start..self.buffer.len();
            batch.stored.push(Stored { layout, bytes, outcome: read.clone() });
            batch.items.push(item);
            read?;
        }
        Ok(())
    }

    /// Ends the pass at an error of the stream. Damage is no failure of the job.
    fn stop_at(&mut self, error: Error, reporter: &Reporter) -> Result<()> {
        if error.kind() != ErrorKind::Damaged {
            return Err(error.about(&self.name));
        }
        let is_cut = error.message() == cut_short().message();
        let consequence = if self.compression.is_some() && !is_cut {
            "; the members before that point may be wrong too"
        } else {
            ""
        };
        let message = format!("{}{consequence}", error.message());
        reporter.notice(Severity::Damage, &self.name, message);
        Ok(())
    }
}

/// About the memory that a member takes beside its data, where that can be much.
fn weight(item: &Item, layout: Option<&Layout>) -> usize {
    let xattrs = item.metadata.xattrs.iter();
    let xattrs: usize = xattrs.map(|x| size_of_val(x) + x.name.len() + x.value.len()).sum();
    let owner = item.metadata.owner.user.len() + item.metadata.owner.group.len();
    let map = layout.map_or(0, |layout| size_of_val(&layout.data[..]));
    item.name.len() + item.target.len() + xattrs + owner + map
}

impl Source for TarSource {
    fn access(&self) -> Access {
        self.input.access()
    }

    fn repeats_names(&self) -> bool {
        true
    }

    fn start(&mut self, want: Want) -> Result<()> {
        self.want = want;
        self.waiting = None;
        self.failure = None;
        // The last pass's decoder goes first, so that two windows are never held at once.
        self.members = None;

        let blocks = Blocks::new(self.open_bytes()?);
        self.members = Some(Members::new(blocks, &self.name, self.encoding));
        Ok(())
    }

    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        let mut batch = Gathered::default();
        self.buffer.clear();
        if self.waiting.is_none()
            && let Err(error) = self.gather(&mut batch, reporter)
        {
            self.members = None;
            self.failure = Some(error.about(&self.name));
        }

        if !batch.items.is_empty() {
            let contents = Buffered { buffer: &self.buffer, stored: batch.stored };
            return Ok(Some(Batch { items: batch.items, contents: Box::new(contents) }));
        }
        if let Some(error) = self.failure.take() {
            self.stop_at(error, reporter)?;
        }
        if let Some(Member { item, layout: Some(layout) }) = self.waiting.take()
            && let Some(members) = &mut self.members
        {
            let contents = Streamed { blocks: Mutex::new(Some(&mut members.blocks)), layout };
            return Ok(Some(Batch { items: vec![item], contents: Box::new(contents) }));
        }
        Ok(None)
    }
}

#[derive(Default)]
struct Gathered {
    items: Vec<Item>,
    stored: Vec<Stored>,
}

struct Stored {
    layout: Layout,
    /// Where in the buffer its data is, and why that is not all of it.
    bytes: Range<usize>,
    outcome: Result<()>,
}

/// The contents of small members.
struct Buffered<'a> {
    buffer: &'a [u8],
    stored: Vec<Stored>,
}

impl Contents for Buffered<'_> {
    fn open(&self, item: &Item) -> Result<Opened<'_>> {
        let stored = match item.location {
            Location::Batch(place) => self.stored.get(place),
            _ => None,
        };
        let stored = stored.ok_or_else(|| Error::invalid("it has no content"))?;
        let bytes = &self.buffer[stored.bytes.clone()];
        let data: Box<dyn BufRead> = match &stored.outcome {
            Ok(()) => Box::new(bytes),
            Err(error) => Box::new(bytes.chain(BufReader::new(Failing(error)))),
        };
        Ok(Opened { layout: Some(stored.layout.clone()), xattrs: Vec::new(), data })
    }
}

struct Failing<'a>(&'a Error);

impl Read for Failing<'_> {
    fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        Err(self.0.clone().into())
    }
}

/// The content of one large member.
struct Streamed<'a> {
    blocks: Mutex<Option<&'a mut Blocks>>,
    layout: Layout,
}

impl Contents for Streamed<'_> {
    fn open(&self, _item: &Item) -> Result<Opened<'_>> {
        let blocks = lock(&self.blocks).take();
        let blocks = blocks.ok_or_else(|| Error::invalid("it has been read already"))?;
        let data = Box::new(Data { blocks, left: self.layout.data_size() });
        Ok(Opened { layout: Some(self.layout.clone()), xattrs: Vec::new(), data })
    }
}

/// Exactly `left` more bytes of the stream.
struct Data<'a> {
    blocks: &'a mut Blocks,
    left: u64,
}

impl BufRead for Data<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.left == 0 {
            return Ok(&[]);
        }
        let bytes = self.blocks.fill_buf()?;
        if bytes.is_empty() {
            return Err(cut_short().into());
        }
        Ok(&bytes[..self.left.min(bytes.len() as u64) as usize])
    }

    fn consume(&mut self, count: usize) {
        self.blocks.consume(count);
        self.left -= count as u64;
    }
}

impl Read for Data<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
