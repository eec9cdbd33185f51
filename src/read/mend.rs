//! Working out from its parity what an archive's bytes were. This needs no header, no commit and no
//! password. What parity cannot mend is passed on as it is, so nothing is ever lost by it.

use std::collections::BTreeMap;
use std::io::Write;

use super::records::Records;
use crate::error::survivable;
use crate::format::parity::{Group, Parity};
use crate::format::record::{HEAD_LEN, MAGIC};
use crate::format::{RecordHead, RecordKind, crc, limits, reed_solomon};
use crate::store::Search;
use crate::{Observer, Result, buffer};

const STEP: usize = 1 << 20;
/// No snapshot is shorter: a head, four fields of a byte each, and the length.
const SHORTEST_SNAPSHOT: usize = HEAD_LEN + 8;

/// What mending came to.
#[derive(Default)]
pub struct Mended {
    /// Where the output ends.
    pub end: u64,
    /// Bytes that the input has otherwise.
    pub changed: u64,
    /// Bytes that the input lacks at its end.
    pub appended: u64,
    /// Bytes after the last commit that cannot be of the archive, and are left out.
    pub junk: u64,
    /// Where the last commit ends that is intact in the output.
    pub last_commit_end: Option<u64>,
    /// The first damage that is still there.
    pub remaining: Option<String>,
}

impl Mended {
    pub fn bytes(&self) -> u64 {
        self.changed + self.appended + self.junk
    }
}

/// Writes to `out` what the archive was from the record at `start` on.
pub fn mend(
    records: &Records,
    start: u64,
    out: &mut dyn Write,
    observer: &dyn Observer,
) -> Result<Mended> {
    let len = records.store.known_len();
    let groups = find_groups(records, start)?;
    observer.expect(len - start);

    let mut mender =
        Mender { records, out, observer, done: Mended { end: start, ..Mended::default() } };
    for (group, heads) in &groups {
        if group.start >= mender.done.end {
            mender.copy_records(group.start)?;
            mender.mend_group(group, heads)?;
        }
    }

    if mender.ends_in_commit() && is_junk(records, mender.done.end)? {
        mender.done.junk = len - mender.done.end;
    } else {
        mender.copy_records(len)?;
    }
    if !mender.ends_in_commit() {
        mender.give_up("its end is missing, and no parity covers that".to_owned());
    }
    Ok(mender.done)
}

/// Every group that has an intact parity record, with the heads of those.
fn find_groups(records: &Records, start: u64) -> Result<BTreeMap<Group, Vec<RecordHead>>> {
    let mut groups: BTreeMap<Group, Vec<RecordHead>> = BTreeMap::new();
    let mut search = Search::new(&*records.store, start);
    while let Some(found) = search.next()? {
        if found.head.kind != RecordKind::PARITY || !found.is_in_place() {
            continue;
        }
        let Ok(payload) = survivable(records.payload(&found.head))? else { continue };
        if let Ok(parity) = survivable(Parity::decode(&payload, found.at))? {
            groups.entry(parity.group).or_default().push(found.head);
        }
    }
    Ok(groups)
}

/// Whether what follows `offset` was added by something else, such as a line end. Zeros, or the start
/// of a record, may be what is left of a snapshot, and so may anything that is long enough.
fn is_junk(records: &Records, offset: u64) -> Result<bool> {
    let mut rest = [0; SHORTEST_SNAPSHOT];
    let len = records.store.read_at(offset, &mut rest)?;
    Ok(len < SHORTEST_SNAPSHOT && rest[0] != 0 && rest[0] != MAGIC[0])
}

/// Whether `bytes` are whole records that belong at `offset`.
fn are_records(mut bytes: &[u8], mut offset: u64) -> bool {
    while let Some(Ok(head)) = bytes.first_chunk().map(RecordHead::decode)
        && let Some((record, rest)) = bytes.split_at_checked(HEAD_LEN + head.len as usize)
        && head.offset == offset
        && crc::of(&record[HEAD_LEN..]) == head.crc
    {
        bytes = rest;
        offset = head.end();
    }
    bytes.is_empty()
}

fn has_whole_commit(group: &Group, shards: &[u8]) -> bool {
    are_records(&shards[group.commit()], group.commit_offset())
}

fn is_whole(group: &Group, shards: &[u8]) -> bool {
    are_records(&shards[group.data()], group.start) && has_whole_commit(group, shards)
}

struct Mender<'a> {
    records: &'a Records,
    out: &'a mut dyn Write,
    observer: &'a dyn Observer,
    done: Mended,
}

impl Mender<'_> {
    fn ends_in_commit(&self) -> bool {
        self.done.last_commit_end == Some(self.done.end)
    }

    fn give_up(&mut self, why: String) {
        self.done.remaining.get_or_insert(why);
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes)?;
        self.done.end += bytes.len() as u64;
        self.observer.advance(bytes.len() as u64);
        Ok(())
    }

    /// Writes the next bytes, and counts those that the input has otherwise, or lacks.
    fn write_mended(&mut self, bytes: &[u8]) -> Result<()> {
        for bytes in bytes.chunks(STEP) {
            let mut old = vec![0; bytes.len()];
            let len = self.records.store.read_at(self.done.end, &mut old)?;
            let differing = old[..len].iter().zip(bytes).filter(|(old, new)| old != new).count();
            self.done.changed += differing as u64;
            self.done.appended += (bytes.len() - len) as u64;
            self.write(bytes)?;
        }
        Ok(())
    }

    /// Copies the input as it is, up to `end` or its own.
    fn copy_bytes(&mut self, end: u64) -> Result<()> {
        let mut bytes = vec![0; STEP];
        while self.done.end < end {
            let wanted = (end - self.done.end).min(STEP as u64) as usize;
            let len = self.records.store.read_at(self.done.end, &mut bytes[..wanted])?;
            if len == 0 {
                break;
            }
            self.write(&bytes[..len])?;
        }
        Ok(())
    }

    /// Copies records that no parity covers, and which must therefore be intact.
    fn copy_records(&mut self, end: u64) -> Result<()> {
        while self.done.end < end {
            let offset = self.done.end;
            let record = self.records.head(offset).and_then(|head| {
                let payload = self.records.payload(&head)?;
                Ok((head, payload))
            });
            let Some((head, mut payload)) = survivable(record)?.ok().filter(|it| it.0.end() <= end)
            else {
                self.give_up(format!("no parity covers the record at offset {offset}"));
                return self.copy_bytes(end);
            };

            for byte in &mut payload {
                *byte ^= head.mask;
            }
            self.write(&head.encode())?;
            self.write(&payload)?;
            if head.kind == RecordKind::COMMIT {
                self.done.last_commit_end = Some(head.end());
            }
        }
        Ok(())
    }

    fn mend_group(&mut self, group: &Group, heads: &[RecordHead]) -> Result<()> {
        let size = group.shards() * group.shard_len();
        let parity_size = usize::from(group.count) * group.shard_len();
        limits::check_memory((size + 2 * parity_size) as u64, self.records.settings.memory)?;
        buffer::probe(size)?;

        let mut shards = buffer::zeroed(size);
        self.records.store.read_at(group.start, &mut shards[group.data()])?;
        self.records.store.read_at(group.commit_offset(), &mut shards[group.commit()])?;

        if !is_whole(group, &shards) {
            let bad = self.restore(group, &mut shards, heads)?;
            if !is_whole(group, &shards) {
                self.give_up(format!(
                    "the group at offset {} has {bad} bad shards, and parity for {}",
                    group.start,
                    heads.len()
                ));
                return self.copy_bytes(group.commit_offset() + u64::from(group.commit_len));
            }
        }

        self.write_mended(&shards[group.data()])?;
        for record in reed_solomon::records(group, &shards)? {
            self.write_mended(&record?)?;
        }
        self.write_mended(&shards[group.commit()])?;
        if group.commit_len > 0 {
            self.done.last_commit_end = Some(self.done.end);
        }
        Ok(())
    }

    /// Mends `shards` if the parity records with `heads` are enough, and returns how many were bad.
    fn restore(&self, group: &Group, shards: &mut [u8], heads: &[RecordHead]) -> Result<usize> {
        let mut payloads = Vec::new();
        for head in heads {
            payloads.push(self.records.payload(head)?);
        }
        let mut parity = Vec::new();
        for (payload, head) in payloads.iter().zip(heads) {
            parity.push(Parity::decode(payload, head.offset)?);
        }

        let doubted = if has_whole_commit(group, shards) {
            0..0
        } else {
            group.commit().start / group.shard_len()..group.shards()
        };
        reed_solomon::mend(group, shards, &parity, doubted)
    }
}
