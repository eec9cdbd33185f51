//! Replacing a damaged archive with a mended one.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::mend::{Mended, mend};
use super::records::Records;
use super::scan::{Depth, read_history};
use crate::error::{About, survivable};
use crate::report::Reporter;
use crate::store::{self, NewArchive, Volumes};
use crate::{Error, Report, Result, Settings, Severity, escape, os, text};

/// Restores the archive at `path` to the very bytes that it was written with. If it was cut
/// short, nothing can tell whether snapshots followed the one that the cut went through; a notice says so.
///
/// The result goes to `output`, which must not exist and gets the
/// same owner and permissions, or else replaces the archive in one step.
/// [`Report::bytes`] counts the bytes that were mended.
///
/// Damage that is past mending is an [`ErrorKind::Damaged`](crate::ErrorKind::Damaged) error. If other
/// damage could be mended, the result is written all the same, with the rest as it was.
pub fn repair(
    path: impl AsRef<Path>,
    output: Option<&Path>,
    settings: &Settings,
) -> Result<Report> {
    let path = path.as_ref();
    let reporter = Reporter::new(settings);
    let is_in_volumes = |volumes: &Volumes| {
        volumes.depot.is_remote() || volumes.row.numbers().len() > 1 || !path.exists()
    };
    let volumes = Volumes::find(path, settings)?.filter(is_in_volumes);
    let path = &*store::display_name(path);
    if output.is_some_and(|output| store::scheme(output).is_some()) {
        return Err(Error::invalid("it can be repaired only into a file").about(path));
    }

    let (records, file) = match volumes {
        Some(volumes) => (Records::unopened(volumes.store(settings), path, settings), None),
        None => {
            let file = os::open_locked(path, false)?;
            let is_regular = file.metadata().about(path)?.is_file();
            (open(&file, path, settings)?, is_regular.then_some(file))
        }
    };
    let new = match (output, &file) {
        (Some(output), _) => NewArchive::create(output, false)?,
        (None, Some(file)) => NewArchive::replacing(path, file.try_clone().about(path)?)?,
        (None, None) => {
            let message =
                "a device, volumes or a URL can be repaired only into a file; give --output";
            return Err(Error::invalid(message).about(path));
        }
    };
    if let (Some(file), Some(output), Some(copy)) = (&file, output, new.readable()) {
        os::inherit_access(copy, file).about(output)?;
    }

    let mut mended = write_mended(&records, &new, output.unwrap_or(path), &reporter)?;
    if mended.remaining.is_none()
        && let Some(written) = new.readable()
    {
        mended.remaining = lost_snapshot(written, output.unwrap_or(path), settings)?;
    }

    if let Some(why) = &mended.remaining
        && mended.bytes() == 0
    {
        records.check_is_ours().about(path)?;
        return Err(Error::damaged(past_mending(why)).about(path));
    }

    if mended.junk > 0
        && output.is_none()
        && let Some(file) = &file
    {
        let kept = store::keep_tail(path, file, mended.end)?;
        let size = text::size(mended.junk);
        let message =
            format!("cut off {size} that were not of it, and kept them in {}", escape(&kept));
        reporter.notice(Severity::Warning, path, message);
    }
    if mended.bytes() > 0 || output.is_some() {
        new.persist(&reporter)?;
    }

    if mended.appended > 0 {
        let message = "it was cut short. The snapshot that the cut went through is whole again, \
                       but any that followed it are lost";
        reporter.notice(Severity::Warning, path, message);
    }
    if let Some(why) = &mended.remaining {
        let size = text::size(mended.bytes());
        let message = format!("mended {size}, and left the rest as it was; {}", past_mending(why));
        return Err(Error::damaged(message).about(output.unwrap_or(path)));
    }
    Ok(Report { bytes: mended.bytes(), ..reporter.finish(mended.end) })
}

fn open(file: &File, path: &Path, settings: &Settings) -> Result<Records> {
    let store = store::of_file(file.try_clone().about(path)?, settings.mmap).about(path)?;
    if store.is_pipe() {
        return Err(Error::invalid("a pipe cannot be repaired").about(path));
    }
    Ok(Records::unopened(store, path, settings))
}

fn write_mended(
    records: &Records,
    new: &NewArchive,
    name: &Path,
    reporter: &Reporter,
) -> Result<Mended> {
    let mut out = BufWriter::new(Named { out: new.output(), name });
    let mended = mend(records, 0, &mut out, reporter.observer()).about(&records.name)?;
    out.flush()?;
    Ok(mended)
}

/// An output whose errors name it, so that they are not taken for the input's.
struct Named<'a, W> {
    out: W,
    name: &'a Path,
}

impl<W: Write> Write for Named<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.out.write(bytes).about(self.name)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.out.flush().about(self.name)?)
    }
}

/// What a reader would miss in the history of `file`, all of whose records are intact.
fn lost_snapshot(file: &File, name: &Path, settings: &Settings) -> Result<Option<String>> {
    let history = read_history(&open(file, name, settings)?, Depth::All, false).about(name)?;
    let loss = history.tail().or_else(|| history.all().err());
    Ok(loss.map(|loss| loss.message().to_owned()))
}

fn past_mending(why: &str) -> String {
    format!("repair cannot mend this: {why}")
}

/// Whether [`repair`] would succeed. It says so to `reporter`.
pub fn assess(records: &Records, reporter: &Reporter) -> Result<bool> {
    let mended = survivable(mend(records, 0, &mut io::sink(), Reporter::silent().observer()))?;
    let verdict = match &mended {
        Ok(mended) => match (&mended.remaining, mended.bytes()) {
            (None, 0) => past_mending("the stored bytes are as they were written"),
            (None, _) => "repair can mend this".to_owned(),
            (Some(why), 0) => past_mending(why),
            (Some(why), _) => format!("{}; it can mend the other damage", past_mending(why)),
        },
        Err(error) => past_mending(error.message()),
    };
    reporter.notice(Severity::Damage, &records.name, verdict);
    Ok(mended.is_ok_and(|mended| mended.remaining.is_none() && mended.bytes() > 0))
}
