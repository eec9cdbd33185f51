//! Printing: the contents of some entries of any source, one after another.

use std::io::{BufRead, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::route::Route;
use super::shelf::Shelf;
use super::transfer::Transfer;
use crate::buffer::ZEROS;
use crate::error::About;
use crate::flow::{Access, Contents, Demands, Item, Opened, Sink, Source, read_through};
use crate::name::{components, stored_name};
use crate::read::ArchiveSource;
use crate::report::Reporter;
use crate::{Archive, Error, ErrorKind, Report, Result, Severity, escape};

/// What [`Archive::cat`] writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CatOptions {
    /// Entries, folders or globs, in the order in which they are written. What one of them picks is in
    /// the order of the names.
    pub paths: Vec<PathBuf>,
    /// Start this far into each file.
    pub offset: u64,
    /// Write at most this much of each file.
    pub length: Option<u64>,
}

impl Archive {
    /// Writes the content of files to `out`. A path that picks nothing is an error before anything is
    /// written, and a damaged file ends the job. An error from `out` names no file.
    pub fn cat(&self, options: &CatOptions, mut out: impl Write) -> Result<Report> {
        let reporter = Reporter::new(self.settings());
        cat(
            &mut ArchiveSource::holding(self, &options.paths)?,
            self.name(),
            options,
            &mut out,
            &reporter,
        )
        .map_err(|error| self.with_last_sighting(error))?;
        Ok(reporter.finish(self.known_len()))
    }
}

pub fn cat(
    source: &mut dyn Source,
    archive: &Path,
    options: &CatOptions,
    out: &mut dyn Write,
    reporter: &Reporter,
) -> Result<()> {
    let end = options.offset.saturating_add(options.length.unwrap_or(u64::MAX));
    let mut printer =
        Printer { out, range: options.offset..end, archive, files: 0, order: Order::Trusted };

    let paths = &options.paths;
    let mut all = Transfer::new(Route::picking(paths)?, reporter).named(archive);

    match source.access() {
        Access::Indexed | Access::Rewindable if paths.len() == 1 => {}
        Access::Indexed => all.settle_route(source)?,
        Access::OnePass if paths.len() == 1 && !source.repeats_names() => {}
        Access::Rewindable => {
            // A pass for each path reads the whole archive each time, which only large files are worth.
            let mut shelf = Shelf::new(Some(Shelf::IN_MEMORY));
            match all.run(source, &mut shelf) {
                Ok(()) => return printer.print_shelf(&mut shelf, &mut all, paths, reporter),
                Err(error) if error.kind() == ErrorKind::Limit => all.settle_route(source)?,
                Err(error) => return Err(error),
            }
        }
        Access::OnePass => {
            let only_name = (paths.len() == 1).then(|| stored_name(&paths[0]));
            let mut sorter = Sorter { shelf: Shelf::new(None), printer: &mut printer, only_name };
            all.run(source, &mut sorter)?;

            let mut shelf = sorter.shelf;
            if printer.files == 0 {
                return printer.print_shelf(&mut shelf, &mut all, paths, reporter);
            }
            return Ok(printer.out.flush()?);
        }
    }
    printer.print_each(source, paths, reporter)
}

/// Takes the entries of a pipe. They wait, since a later one may replace them or come first. But a large
/// file that is all that was asked for is printed at once.
struct Sorter<'a, 'b> {
    shelf: Shelf,
    printer: &'a mut Printer<'b>,
    only_name: Option<Vec<u8>>,
}

impl Sink for Sorter<'_, '_> {
    fn demands(&self) -> Demands {
        self.shelf.demands()
    }

    fn put(
        &mut self,
        items: Vec<Item>,
        contents: &dyn Contents,
        reporter: &Reporter,
    ) -> Result<()> {
        if self.printer.files > 0 {
            for item in &items {
                let message = "not printed: an earlier entry of this name has been, and was too large to hold back";
                reporter.notice(Severity::Incomplete, item.path(), message);
            }
            return Ok(());
        }

        let is_large = |item: &Item| item.size.is_none_or(|size| size > Shelf::IN_MEMORY);
        match &items[..] {
            [item] if is_large(item) && self.only_name.as_ref() == Some(&item.name) => {
                self.printer.put(items, contents, reporter)
            }
            _ => self.shelf.put(items, contents, reporter),
        }
    }
}

struct Printer<'a> {
    out: &'a mut dyn Write,
    range: Range<u64>,
    archive: &'a Path,
    files: u64,
    order: Order,
}

/// What a survey has shown of the order in which a source has the files.
enum Order {
    Trusted,
    RisingTo(Vec<u8>),
    Broken,
}

impl Printer<'_> {
    /// Prints what `filling` has put on `shelf`.
    fn print_shelf(
        &mut self,
        shelf: &mut Shelf,
        filling: &mut Transfer,
        paths: &[PathBuf],
        reporter: &Reporter,
    ) -> Result<()> {
        filling.route.settle(reporter).about(self.archive)?;
        if reporter.severity() > Severity::Info && shelf.is_empty() {
            return Ok(());
        }
        self.print_each(shelf, paths, reporter)
    }

    fn print_each(
        &mut self,
        source: &mut dyn Source,
        paths: &[PathBuf],
        reporter: &Reporter,
    ) -> Result<()> {
        let silent = Reporter::silent();
        for (place, path) in paths.iter().enumerate() {
            // Every pass meets the same damage.
            let listener = if place == 0 { reporter } else { &silent };
            let files_before = self.files;

            self.print_path(source, path, listener)?;

            if self.files == files_before && listener.severity() == Severity::Info {
                return Err(Error::invalid("this is no regular file, and holds none").about(path));
            }
        }
        Ok(self.out.flush()?)
    }

    /// Prints what `path` picks in the order of the names, whatever order `source` has.
    fn print_path(
        &mut self,
        source: &mut dyn Source,
        path: &Path,
        reporter: &Reporter,
    ) -> Result<()> {
        let archive = self.archive;
        let new_transfer = || {
            let mut transfer = Transfer::new(Route::picking(&[path.to_owned()])?, reporter);
            transfer.refusal = "not printed";
            Ok::<_, Error>(transfer.named(archive))
        };

        self.order =
            if source.repeats_names() { Order::RisingTo(Vec::new()) } else { Order::Trusted };
        let printed = new_transfer()?.run(source, self);
        if !matches!(std::mem::replace(&mut self.order, Order::Trusted), Order::Broken) {
            return printed;
        }

        let mut shelf = Shelf::new(None);
        new_transfer()?.run(source, &mut shelf)?;
        new_transfer()?.run(&mut shelf, self)
    }

    fn print(&mut self, item: &Item, contents: &dyn Contents) -> Result<()> {
        if let Some(data) = contents.open_range(item, &self.range)? {
            return self.copy(data);
        }
        let read = match contents.open(item) {
            Ok(opened) => self.copy_range(opened)?,
            Err(error) => Err(error),
        };
        read.map_err(|error| error.within(escape(item.path())).about(self.archive))
    }

    fn copy(&mut self, mut data: impl BufRead) -> Result<()> {
        while let bytes @ [_, ..] = data.fill_buf()? {
            self.out.write_all(bytes)?;
            let count = bytes.len();
            data.consume(count);
        }
        Ok(())
    }

    /// Reads to the end, for the checksum's sake. The outer error is from writing, the inner from reading.
    fn copy_range(&mut self, opened: Opened) -> Result<Result<()>> {
        let mut position = 0;
        let read = read_through(opened, |piece| {
            self.write_zeros(position..piece.at)?;
            position = piece.at + piece.bytes.len() as u64;

            let wanted = self.wanted_of(piece.at..position);
            let skipped = (wanted.start - piece.at) as usize;
            Ok(self
                .out
                .write_all(&piece.bytes[skipped..][..(wanted.end - wanted.start) as usize])?)
        })?;
        match read {
            Ok(size) => self.write_zeros(position..size).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    /// The part of `range` that is to be printed, which may be empty.
    fn wanted_of(&self, range: Range<u64>) -> Range<u64> {
        let start = self.range.start.clamp(range.start, range.end);
        start..self.range.end.clamp(start, range.end)
    }

    fn write_zeros(&mut self, hole: Range<u64>) -> Result<()> {
        let Range { mut start, end } = self.wanted_of(hole);
        while start < end {
            let count = (end - start).min(ZEROS.len() as u64);
            self.out.write_all(&ZEROS[..count as usize])?;
            start += count;
        }
        Ok(())
    }
}

impl Sink for Printer<'_> {
    fn demands(&self) -> Demands {
        Demands {
            link_contents: true,
            unique_names: true,
            only_looks: true,
            own_progress: true,
            ..Demands::default()
        }
    }

    fn foresee(&mut self, items: &[Item]) -> Result<()> {
        let Order::RisingTo(last) = &mut self.order else { return Ok(()) };
        for item in items.iter().filter(|item| item.has_content()) {
            if components(&item.name).lt(components(last)) {
                self.order = Order::Broken;
                return Err(Error::invalid("its files are not in the order of their names"));
            }
            last.clone_from(&item.name);
        }
        Ok(())
    }

    fn put(
        &mut self,
        items: Vec<Item>,
        contents: &dyn Contents,
        reporter: &Reporter,
    ) -> Result<()> {
        let files: Vec<&Item> = items.iter().filter(|item| item.has_content()).collect();
        contents.announce(&files);
        for item in files {
            self.print(item, contents)?;
            self.files += 1;
            reporter.count(item.size.unwrap_or(0));
        }
        Ok(())
    }
}
