//! A lone compressed file, as an archive of one file.

use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use super::decoder::trailing_junk;
use super::kind::Compression;
use super::stream::decoded;
use crate::flow::{Access, Batch, Contents, Item, Location, Opened, Source, Want, read_buffered};
use crate::foreign::input::{Input, Stream, discard};
use crate::name::{path_bytes, split_name};
use crate::os::Stat;
use crate::pool::lock;
use crate::report::Reporter;
use crate::{EntryKind, Error, Metadata, Method, Result, Settings, Severity, Timestamp};

const ENDINGS: [&str; 9] = ["gz", "gzip", "zst", "zstd", "xz", "bz2", "lz4", "lzma", "z"];
const TAR_ENDINGS: [&str; 5] = ["tgz", "tzst", "txz", "tbz", "tbz2"];

pub struct LoneSource {
    input: Mutex<Input>,
    compression: Compression,
    settings: Settings,
    item: Item,
    is_yielded: bool,
    has_junk: AtomicBool,
}

impl LoneSource {
    pub fn new(
        mut input: Input,
        path: &Path,
        compression: Compression,
        settings: &Settings,
    ) -> LoneSource {
        let header = match compression {
            Compression::Gzip => flate2::bufread::GzDecoder::new(input.preview()).header().cloned(),
            _ => None,
        };
        let header = header.unwrap_or_default();
        let stat = input.len().and_then(|_| Stat::of(path, true).ok());

        let mtime = match stat {
            _ if header.mtime() != 0 => Timestamp { seconds: header.mtime().into(), nanos: 0 },
            Some(stat) => stat.mtime,
            None => now(),
        };
        let mut metadata = Metadata { mtime, ..Metadata::default() };
        if let Some(stat) = stat {
            metadata.mode = stat.mode & 0o777;
        }

        let name = member_name(stat.map(|_| path), header.filename());
        let mut item = Item::new(name, EntryKind::File, metadata);
        item.has_default_mode = true;
        item.has_default_owner = true;
        item.size = None;
        item.location = Location::Batch(0);
        item.packing.packed = input.len();
        item.packing.method = Some(Method::foreign(compression.name()));

        let settings = settings.clone();
        LoneSource {
            input: Mutex::new(input),
            compression,
            settings,
            item,
            is_yielded: false,
            has_junk: AtomicBool::new(false),
        }
    }
}

/// Whether a compressed file's name says that a tar file is in it.
pub fn is_tar_name(path: &Path) -> bool {
    member_name(Some(path), None).to_ascii_lowercase().ends_with(b".tar")
}

fn now() -> Timestamp {
    let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
    Timestamp { seconds: seconds as i64, nanos: 0 }
}

/// The file's own name without its ending, or else the name that gzip stored. It is never the file's own
/// name, which extraction would then want to replace.
fn member_name(path: Option<&Path>, stored: Option<&[u8]>) -> Vec<u8> {
    let file_name = path.and_then(Path::file_name).map(PathBuf::from);
    if let Some(file_name) = &file_name
        && let Some(ending) = file_name.extension().and_then(|ending| ending.to_str())
    {
        let ending = ending.to_ascii_lowercase();
        if ENDINGS.contains(&ending.as_str()) {
            return path_bytes(&file_name.with_extension("")).to_vec();
        }
        if TAR_ENDINGS.contains(&ending.as_str()) {
            return path_bytes(&file_name.with_extension("tar")).to_vec();
        }
    }

    let own = file_name.as_deref().map(path_bytes);
    if let Some(stored) = stored.map(|stored| split_name(stored).1)
        && !matches!(stored, b"" | b"." | b"..")
        && own != Some(stored)
    {
        return stored.to_vec();
    }
    match own {
        Some(own) => [own, b".out"].concat(),
        None => b"data".to_vec(),
    }
}

impl Source for LoneSource {
    fn access(&self) -> Access {
        lock(&self.input).access()
    }

    fn start(&mut self, _want: Want) -> Result<()> {
        self.is_yielded = false;
        Ok(())
    }

    fn next_batch(&mut self, reporter: &Reporter) -> Result<Option<Batch<'_>>> {
        if std::mem::take(self.has_junk.get_mut()) {
            let message = "other data follows the compressed data, and was not read";
            reporter.notice(Severity::Incomplete, self.item.path(), message);
        }
        if self.is_yielded {
            return Ok(None);
        }
        self.is_yielded = true;
        Ok(Some(Batch { items: vec![self.item.clone()], contents: Box::new(&*self) }))
    }
}

impl Contents for &LoneSource {
    fn open(&self, item: &Item) -> Result<Opened<'_>> {
        if !item.has_content() {
            return Err(Error::invalid("it has no content"));
        }
        let stream = decoded(&mut lock(&self.input), self.compression, &self.settings)?;
        let data = Box::new(UpToJunk { stream, has_junk: &self.has_junk });
        Ok(Opened { layout: None, xattrs: Vec::new(), data })
    }

    fn measure(&self, item: &Item) -> Result<Option<u64>> {
        if self.access() == Access::OnePass {
            return Ok(None);
        }
        Ok(Some(discard(&mut self.open(item)?.data, u64::MAX)?))
    }
}

/// Ends where other data follows the compressed data, since all before that has been checked.
struct UpToJunk<'a> {
    stream: Stream<'static>,
    has_junk: &'a AtomicBool,
}

impl BufRead for UpToJunk<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.stream.fill_buf().map_err(Error::from) {
            Err(error) if trailing_junk(&error).is_some() => {
                self.has_junk.store(true, Ordering::Relaxed);
                Ok(&[])
            }
            bytes => Ok(bytes?),
        }
    }

    fn consume(&mut self, count: usize) {
        self.stream.consume(count);
    }
}

impl Read for UpToJunk<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_buffered(self, buffer)
    }
}
