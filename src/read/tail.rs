//! What follows an archive's last whole snapshot, and so stands in the way of the next.

use std::io::{self, Write};

use super::archive::Archive;
use super::mend::mend;
use super::records::Records;
use crate::Result;
use crate::error::{About, survivable};
use crate::format::RecordKind;
use crate::format::record::HEAD_LEN;
use crate::report::Reporter;
use crate::store::Search;

/// A commit ends in its length, which is never 0, so it cannot end in this many zeros.
const TELLING_ZEROS: usize = 8;

pub enum Tail {
    /// A snapshot that lacks only these bytes at its end, which its parity gave.
    Completable(Vec<u8>),
    /// A snapshot that `repair` brings back.
    Mendable,
    /// Intact records, of which the last may be cut short: what a killed add leaves.
    Unfinished,
    /// Damage with no sign of a snapshot in it, which breaks off or ends in zeros: what a power cut
    /// leaves of an add.
    Unwritten,
    /// Damage from this offset on, in what may be a finished snapshot.
    Doubtful(u64),
}

/// Drops so many bytes, and keeps those that follow.
struct Surplus {
    to_drop: u64,
    kept: Vec<u8>,
}

impl Write for Surplus {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let dropped = self.to_drop.min(bytes.len() as u64);
        self.to_drop -= dropped;
        self.kept.extend(&bytes[dropped as usize..]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Archive {
    /// `None` if the archive ends in an intact commit.
    pub(crate) fn judge_tail(&self) -> Result<Option<Tail>> {
        let history = self.history()?;
        let start = history.newest().about(self.name())?.head.end();
        if history.tail().is_none() {
            return Ok(None);
        }
        judge(&self.records, start).map(Some).about(self.name())
    }
}

fn judge(records: &Records, start: u64) -> Result<Tail> {
    let mut surplus = Surplus { to_drop: records.store.known_len() - start, kept: Vec::new() };
    let mended = mend(records, start, &mut surplus, Reporter::silent().observer())?;
    if mended.last_commit_end.is_some() && mended.bytes() > 0 {
        let only_lacks_its_end = mended.remaining.is_none() && mended.bytes() == mended.appended;
        return Ok(if only_lacks_its_end {
            Tail::Completable(surplus.kept)
        } else {
            Tail::Mendable
        });
    }

    match first_damage(records, start)? {
        None => Ok(Tail::Unfinished),
        Some(_) if is_unwritten(records, start)? => Ok(Tail::Unwritten),
        Some(offset) => Ok(Tail::Doubtful(offset)),
    }
}

/// The offset of the first record that an unfinished add would not have left.
fn first_damage(records: &Records, start: u64) -> Result<Option<u64>> {
    let len = records.store.known_len();
    let mut offset = start;
    while len.saturating_sub(offset) >= HEAD_LEN as u64 {
        let Ok(head) = survivable(records.head(offset))? else { return Ok(Some(offset)) };
        if head.end() > len {
            break;
        }
        if head.kind == RecordKind::COMMIT || survivable(records.check(&head))?.is_err() {
            return Ok(Some(offset));
        }
        offset = head.end();
    }
    Ok(None)
}

fn is_unwritten(records: &Records, start: u64) -> Result<bool> {
    let len = records.store.known_len();
    let mut last_end = start;
    let mut search = Search::new(&*records.store, start);
    while let Some(found) = search.next()? {
        let is_sign_of_snapshot = match found.head.kind {
            RecordKind::COMMIT => true,
            RecordKind::CATALOG => survivable(records.check(&found.head))?.is_ok(),
            _ => false,
        };
        if is_sign_of_snapshot || !found.is_in_place() {
            return Ok(false);
        }
        last_end = found.head.end();
    }

    let mut last_bytes = [0; TELLING_ZEROS];
    records.store.read_at(len - TELLING_ZEROS as u64, &mut last_bytes)?;
    Ok(last_end >= len || last_bytes == [0; TELLING_ZEROS])
}
