//! One entry of an archive.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use crate::flow::Packing;
use crate::format::{self, Catalog};
use crate::metadata::{EntryKind, Metadata};
use crate::name::bytes_path;
use crate::{Method, recompress};

/// A file, folder, link or device in an archive.
#[derive(Clone)]
pub struct Entry {
    pub(super) catalog: Arc<Catalog>,
    place: usize,
    pub(super) packed: u64,
    /// Its method in the file of another format that it is from.
    pub(super) foreign_method: Option<Method>,
}

impl Entry {
    pub(crate) fn at(catalog: Arc<Catalog>, place: usize) -> Entry {
        Entry { catalog, place, packed: 0, foreign_method: None }
    }

    pub(crate) fn stored(&self) -> &format::Entry {
        &self.catalog.entries[self.place]
    }

    /// Its name as stored. It may hold any bytes, and in an archive from a stranger also `..`.
    pub fn path(&self) -> &Path {
        self.stored().path()
    }

    /// Its type.
    pub fn kind(&self) -> EntryKind {
        self.stored().kind
    }

    /// Its mode, time, owner and attributes.
    pub fn metadata(&self) -> &Metadata {
        &self.stored().metadata
    }

    /// The length of its content, holes included.
    pub fn size(&self) -> u64 {
        self.stored().content.size
    }

    /// Its share of the blocks that it is in. Data that an earlier entry has too costs nothing.
    pub fn packed(&self) -> u64 {
        self.packed
    }

    /// How most of its content is packed; `None` for a kind without content.
    pub fn method(&self) -> Option<Method> {
        if !self.kind().has_content() {
            return None;
        }
        self.foreign_method.or_else(|| Some(self.main_method()))
    }

    fn main_method(&self) -> Method {
        let mut sizes: Vec<(Method, u64)> = Vec::new();
        for span in self.stored().content.spans() {
            let method = Method::of_block(self.catalog.block(span.block));
            match sizes.iter_mut().find(|(known, _)| *known == method) {
                Some((_, size)) => *size += u64::from(span.len),
                None => sizes.push((method, span.len.into())),
            }
        }
        let main = sizes.into_iter().max_by_key(|&(_, size)| size);
        main.map_or(Method::STORE, |(method, _)| method)
    }

    /// The offset in the archive of the block that holds most of it; `None` if it has no data. Entries
    /// that have the same one are best read together, so that it is decoded once.
    pub fn block(&self) -> Option<u64> {
        let mut sizes: BTreeMap<u64, u64> = BTreeMap::new();
        for span in self.stored().content.spans() {
            *sizes.entry(self.catalog.block(span.block).offset).or_default() += u64::from(span.len);
        }
        sizes.into_iter().max_by_key(|&(_, size)| size).map(|(offset, _)| offset)
    }

    /// What was undone before it was packed, if it was recompressed: `deflate`, `jpeg` or `png`.
    pub fn recompression(&self) -> Option<&'static str> {
        let largest = self.stored().content.rebuilt().max_by_key(|rebuilt| rebuilt.len)?;
        Some(recompress::label_name(largest.label))
    }

    /// The CRC-32 of its content, as zip and gzip compute it.
    pub fn crc32(&self) -> Option<u32> {
        self.kind().has_content().then_some(self.stored().content.crc)
    }

    /// Where a symbolic link points, or the first name of a hard link.
    pub fn target(&self) -> Option<&Path> {
        self.kind().has_target().then(|| bytes_path(&self.stored().target))
    }

    /// A device's major and minor number.
    pub fn device(&self) -> Option<[u32; 2]> {
        self.kind().is_device().then_some(self.stored().device)
    }

    pub(super) fn packing(&self) -> Packing {
        Packing {
            packed: Some(self.packed),
            method: self.method(),
            crc: self.crc32(),
            recompression: self.recompression(),
        }
    }
}

impl std::fmt::Debug for Entry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Entry")
            .field("path", &self.path())
            .field("kind", &self.kind())
            .finish_non_exhaustive()
    }
}
