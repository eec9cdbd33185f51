//! An archive's snapshots, and what damage has made of them.
//!
//! Files, pipes, salvage, `verify`, `repair` and `add` all learn here which snapshots there are. A
//! history is told of commits and of damage in the order in which they stand in the archive.
//!
//! Unless snapshots have been dropped, a commit does not hold its number, which is then its place in the
//! chain of commits. A place is given only where it is certain: where damage may hide a commit that
//! nothing names, the later ones have none.

use super::records::no_commit;
use crate::format::{Commit, RecordHead};
use crate::{Error, ErrorKind, Result};

/// A snapshot whose commit is intact.
#[derive(Clone)]
pub struct Committed {
    pub number: Option<u64>,
    /// In the chain of commits, counted from 1.
    pub place: Option<u64>,
    pub head: RecordHead,
    pub commit: Commit,
}

/// A commit, intact or not.
#[derive(Clone, Copy)]
struct Mark {
    offset: u64,
    place: Option<u64>,
}

/// Bytes in which no record could be found.
#[derive(Clone)]
struct Gap {
    start: u64,
    damage: Error,
}

#[derive(Clone, Default)]
pub struct History {
    /// Oldest first.
    pub commits: Vec<Committed>,
    /// What happened to the first commit that is lost.
    first_loss: Option<Error>,
    /// Whether the archive goes on past its last intact commit.
    has_tail: bool,
    last_mark: Option<Mark>,
    /// The first since the last mark.
    gap: Option<Gap>,
}

impl History {
    /// The last commit alone, which has a place only if it is the first as well.
    pub fn only_newest(head: RecordHead, commit: Commit) -> History {
        let mut history = History::default();
        history.add_commit(head, commit);
        history
    }

    /// The place of the last mark; 0 before the first.
    fn count(&self) -> Option<u64> {
        self.last_mark.map_or(Some(0), |mark| mark.place)
    }

    fn mark_next(&mut self, offset: u64, is_certain: bool) {
        let place = self.count().filter(|_| is_certain).map(|count| count + 1);
        self.last_mark = Some(Mark { offset, place });
        self.gap = None;
    }

    pub fn add_commit(&mut self, head: RecordHead, commit: Commit) {
        let last_offset = self.last_mark.map(|mark| mark.offset);
        if commit.previous != last_offset {
            // The one that it names went unseen. Unless the gap starts with it, others may have too.
            let gap = self.gap.take();
            let starts_gap = gap.as_ref().is_some_and(|gap| Some(gap.start) == commit.previous);
            if let Some(gap) = gap {
                self.first_loss.get_or_insert(gap.damage);
            }
            self.mark_next(commit.previous.unwrap_or(0), starts_gap);
        }

        self.mark_next(head.offset, true);
        let place = self.count();
        self.commits.push(Committed { number: commit.number.or(place), place, head, commit });
        self.has_tail = false;
    }

    /// Takes a commit of which only the head is intact.
    pub fn add_damaged_commit(&mut self, offset: u64, damage: Error) {
        self.first_loss.get_or_insert(damage);
        self.mark_next(offset, self.gap.is_none());
        self.has_tail = true;
    }

    /// Takes damage that starts where a record should.
    pub fn add_gap(&mut self, start: u64, damage: Error) {
        self.gap.get_or_insert(Gap { start, damage });
        self.has_tail = true;
    }

    /// Takes a record that is no commit.
    pub fn add_other(&mut self) {
        self.has_tail = true;
    }

    /// The last snapshot that is whole.
    pub fn newest(&self) -> Result<&Committed> {
        self.commits.last().ok_or_else(|| self.first_loss.clone().unwrap_or_else(no_commit))
    }

    /// What is wrong, if the archive does not end in an intact commit.
    pub fn tail(&self) -> Option<Error> {
        let Some(newest) = self.commits.last() else { return Some(no_commit()) };
        if !self.has_tail {
            return None;
        }
        let which = match newest.number {
            Some(number) => format!("is number {number}"),
            None => format!("ends at offset {}", newest.head.end()),
        };
        Some(Error::damaged(format_args!("{}; its last whole snapshot {which}", no_commit())))
    }

    /// Every snapshot up to the newest, unless one of them is lost.
    pub fn all(&self) -> Result<&[Committed]> {
        if self.newest()?.place == Some(self.commits.len() as u64) {
            return Ok(&self.commits);
        }
        Err(self.loss())
    }

    /// The snapshots from the newest back. Where one is lost there is an error in its place.
    pub fn newest_first(&self) -> impl Iterator<Item = Result<&Committed>> {
        let newest = std::iter::once(self.newest());
        let earlier = (0..self.commits.len()).rev().filter_map(|at| {
            let named = self.commits[at].commit.previous?;
            let before = self.commits[..at].last().filter(|before| before.head.offset == named);
            Some(before.ok_or_else(|| self.loss()))
        });
        newest.chain(earlier)
    }

    fn loss(&self) -> Error {
        Error::damaged(format_args!("a snapshot is lost: {}", self.cause()))
    }

    pub fn numbered(&self, number: u64) -> Result<&Committed> {
        if let Some(found) = self.commits.iter().find(|it| it.number == Some(number)) {
            return Ok(found);
        }

        let count = self.newest()?.number;
        let all = self.all().ok();
        if let Some(count) = count
            && (number == 0 || (number > count && !self.has_tail))
        {
            let first = all.and_then(|all| all[0].number).unwrap_or(1);
            let message = format!("there is no snapshot {number}; they go from {first} to {count}");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        if all.is_some() && Some(number) < count {
            let message = format!("there is no snapshot {number}; it has been pruned");
            return Err(Error::new(ErrorKind::NotFound, message));
        }

        let cause = match self.tail() {
            Some(tail) if count.is_some_and(|count| number > count) => tail.message().to_owned(),
            _ => self.cause().to_owned(),
        };
        Err(Error::damaged(format_args!("snapshot {number} cannot be found: {cause}")))
    }

    fn cause(&self) -> &str {
        self.first_loss.as_ref().map_or("a commit names one that is not there", Error::message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::RecordKind;
    use crate::testing::Rng;

    /// Snapshot `n` has other records from offset `100 n - 50`, and its commit at `100 n`.
    fn add_snapshot(history: &mut History, number: u64) {
        let offset = 100 * number;
        let head = RecordHead { kind: RecordKind::COMMIT, mask: 0, offset, len: 24, crc: 0 };
        let previous = (number > 1).then(|| offset - 100);
        history.add_commit(head, Commit { previous, ..Commit::default() });
    }

    #[test]
    fn no_damage_ever_shifts_a_number() {
        let damage = || Error::damaged("damage");
        let mut numbered_after_loss = 0;
        for seed in 0..2000 {
            let rng = &mut Rng::with_seed(seed);
            let mut history = History::default();
            let mut is_in_gap = false;
            for number in 1..=6 {
                if rng.u8(..6) == 0 {
                    history.add_gap(100 * number - 50, damage());
                    is_in_gap = true;
                }
                match rng.u8(..8) {
                    0 | 1 if is_in_gap => continue,
                    2 => history.add_gap(100 * number, damage()),
                    3 => history.add_damaged_commit(100 * number, damage()),
                    _ => add_snapshot(&mut history, number),
                }
                is_in_gap = history.gap.is_some();
            }

            for number in 1..=6 {
                match history.numbered(number) {
                    Ok(found) => {
                        assert_eq!(found.head.offset, 100 * number);
                        numbered_after_loss += usize::from(history.numbered(1).is_err());
                    }
                    Err(error) => assert_eq!(error.kind(), ErrorKind::Damaged),
                }
            }
        }
        assert!(numbered_after_loss > 100);
    }
}
