//! The two ways to an archive's history: back along the chain of commits from the end of a file, or
//! through all records from the front, as pipes and `verify` must, and files whose chain is broken.

use super::history::History;
use super::records::Records;
use crate::error::{About, ensure, survivable};
use crate::format::{Commit, RecordHead, RecordKind};
use crate::{Error, Result};

/// How much of a history is wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Newest,
    All,
}

/// The history of `records`. With `drops_blocks`, a pipe keeps no content.
pub fn read_history(records: &Records, depth: Depth, drops_blocks: bool) -> Result<History> {
    if let Some(len) = records.store.len()
        && let Ok(Some(history)) = survivable(follow_chain(records, len, depth))?
    {
        return Ok(history);
    }

    let mut scan = Scan::new(records);
    while let Some(seen) = scan.next()? {
        if let Seen::Block(head) = seen
            && drops_blocks
        {
            records.release(&head);
        }
    }
    Ok(scan.history)
}

/// `None` if no commit ends at `end`.
fn follow_chain(records: &Records, end: u64, depth: Depth) -> Result<Option<History>> {
    let Some(mut head) = records.commit_ending_at(end)? else { return Ok(None) };
    if depth == Depth::Newest {
        return Ok(Some(History::only_newest(head, records.commit(head.offset)?)));
    }

    let mut chain = Vec::new();
    loop {
        let commit = records.commit(head.offset)?;
        let previous = commit.previous;
        chain.push((head, commit));
        let Some(previous) = previous else { break };
        head = records.head(previous)?;
    }

    let mut history = History::default();
    for (head, commit) in chain.into_iter().rev() {
        history.add_commit(head, commit);
    }
    Ok(Some(history))
}

pub enum Seen {
    /// Of blocks, catalogs and records that may be skipped, only the head is checked.
    Block(RecordHead),
    Catalog(RecordHead),
    Other(RecordHead),
    Commit,
    Damage(Error),
}

/// Goes through the records in their order. After a bad head, it searches for the next good one.
pub struct Scan<'a> {
    records: &'a Records,
    position: u64,
    pub history: History,
    /// The offsets of the catalogs before the last commit.
    committed: Vec<u64>,
    /// The offsets of those after it.
    uncommitted: Vec<u64>,
    /// Whether a record may have been missed, so that a commit may rightly name unseen ones.
    has_gaps: bool,
}

impl<'a> Scan<'a> {
    pub fn new(records: &'a Records) -> Scan<'a> {
        Scan {
            records,
            position: 0,
            history: History::default(),
            committed: Vec::new(),
            uncommitted: Vec::new(),
            has_gaps: false,
        }
    }

    /// Damage is something seen; an error means that the scan cannot go on.
    pub fn next(&mut self) -> Result<Option<Seen>> {
        let name = &self.records.name;
        if !self.records.store.reaches(self.position.saturating_add(1)).about(name)?
            || self.position == u64::MAX
        {
            return Ok(None);
        }
        match survivable(self.step().about(name))? {
            Ok(seen) => Ok(Some(seen)),
            Err(damage) => {
                self.has_gaps = true;
                Ok(Some(Seen::Damage(damage)))
            }
        }
    }

    fn step(&mut self) -> Result<Seen> {
        let offset = self.position;
        let head = match survivable(self.records.head(offset))? {
            Ok(head) => head,
            Err(damage) => {
                let damage = self.records.with_whereabouts(damage, offset);
                let damage = damage.within(format_args!("the record at offset {offset}"));
                self.history.add_gap(offset, damage.clone());
                self.position = self.records.next_record(offset + 1)?;
                return Err(damage);
            }
        };
        self.position = head.end();
        self.history.add_other();

        let damaged = |cause| {
            self.records
                .with_whereabouts(Error::damaged(cause), offset)
                .within(head.kind.at(offset))
        };
        if !self.records.store.reaches(head.end())? {
            return Err(damaged("it is cut short"));
        }
        match head.kind {
            RecordKind::BLOCK => Ok(Seen::Block(head)),
            RecordKind::CATALOG => {
                self.uncommitted.push(offset);
                Ok(Seen::Catalog(head))
            }
            RecordKind::COMMIT => self.take_commit(head),
            RecordKind::HEADER if offset == 0 => Ok(Seen::Other(head)),
            RecordKind::HEADER => Err(damaged("it is a second one")),
            kind if kind.is_skippable() => Ok(Seen::Other(head)),
            kind => Err(Error::newer(kind)),
        }
    }

    fn take_commit(&mut self, head: RecordHead) -> Result<Seen> {
        let checked = self.records.commit(head.offset).and_then(|commit| {
            self.check(&commit).map_err(|error| error.within(head.kind.at(head.offset)))?;
            Ok(commit)
        });
        match survivable(checked)? {
            Ok(commit) => {
                self.committed.append(&mut self.uncommitted);
                self.history.add_commit(head, commit);
                Ok(Seen::Commit)
            }
            Err(damage) => {
                self.history.add_damaged_commit(head.offset, damage.clone());
                Err(damage)
            }
        }
    }

    /// A reader of a pipe acts on catalogs before it sees their commit, so the two must agree.
    fn check(&self, commit: &Commit) -> Result<()> {
        if self.has_gaps {
            return Ok(());
        }
        let is_new = |offset: &&u64| self.committed.binary_search(offset).is_err();
        let lists_them = commit.catalogs.iter().filter(is_new).eq(&self.uncommitted);
        ensure!(lists_them, "it does not list the catalogs before it");

        let is_locked = self.records.header.lock.is_some();
        ensure!(commit.seal.is_empty() != is_locked, "its seal does not go with the header");

        let last = self.history.commits.last();
        let last_offset = last.map(|last| last.head.offset);
        ensure!(commit.previous == last_offset, "it does not name the commit before it");

        let is_numbered = self.records.header.numbered;
        ensure!(commit.number.is_some() == is_numbered, "its number does not go with the header");
        let rises = !is_numbered || commit.number > last.and_then(|last| last.number);
        ensure!(rises, "its number is not above that of the commit before it");
        Ok(())
    }
}
