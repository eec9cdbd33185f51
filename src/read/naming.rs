//! The names of snapshots, and finding the one that a name means.

use std::fmt;
use std::path::Path;

use super::history::{Committed, History};
use super::records::Records;
use crate::error::{About, survivable};
use crate::format::{Notes, RecordKind};
use crate::{Error, ErrorKind, Result, escape};

/// A way to say which snapshot is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SnapshotName {
    /// Its number, counted from 1. Pruning does not change it.
    Number(u64),
    /// Its place from the end: 1 is the newest, and 2 the one before.
    FromNewest(u64),
    /// The newest that has this label.
    Label(String),
    /// The last that was made by this time, in seconds since 1970.
    MadeBy(i64),
}

impl fmt::Display for SnapshotName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            SnapshotName::Number(number) => write!(f, "snapshot {number}"),
            SnapshotName::FromNewest(place) => write!(f, "snapshot -{place}"),
            SnapshotName::Label(label) => {
                write!(f, "snapshot with the label {}", escape(Path::new(label)))
            }
            SnapshotName::MadeBy(_) => f.write_str("snapshot made by that date"),
        }
    }
}

impl SnapshotName {
    /// Refuses a label that could be taken for another kind of name, or is not fit to be shown.
    pub fn check_label(label: &str) -> Result<()> {
        let why = if label.is_empty() || label.len() > Notes::MAX_LABEL {
            format!("have from 1 to {} bytes", Notes::MAX_LABEL)
        } else if label.contains(char::is_control) {
            "have no control characters".to_owned()
        } else if label.starts_with(['-', '+', '@']) {
            "not start with -, + or @".to_owned()
        } else if label.bytes().all(|byte| byte.is_ascii_digit()) || starts_with_date(label) {
            "not be a number, or start with a date".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::invalid(format!("a label must {why}")))
    }

    /// Whether a snapshot that is unfinished or lost at the archive's end might be the one meant.
    pub(super) fn depends_on_newest(&self) -> bool {
        !matches!(self, SnapshotName::Number(_))
    }

    /// It is an error if damage may hide the one that is meant.
    pub(super) fn find<'h>(
        &self,
        history: &'h History,
        records: &Records,
    ) -> Result<&'h Committed> {
        let found = match self {
            SnapshotName::Number(number) => return history.numbered(*number).about(&records.name),
            SnapshotName::FromNewest(place) => at_place(*place, history),
            SnapshotName::Label(label) => with_label(label, history, records),
            SnapshotName::MadeBy(time) => made_by(*time, history, records),
        };
        let missing = || Error::new(ErrorKind::NotFound, format!("there is no {self}"));
        found.and_then(|found| found.ok_or_else(missing)).about(&records.name)
    }
}

fn starts_with_date(text: &str) -> bool {
    let shape = text.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte });
    let date = b"0000-00-00";
    shape.take(date.len()).eq(*date)
}

fn at_place(place: u64, history: &History) -> Result<Option<&Committed>> {
    for (own_place, snapshot) in (1..).zip(history.newest_first()) {
        let snapshot = snapshot?;
        if own_place == place {
            return Ok(Some(snapshot));
        }
    }
    Ok(None)
}

fn with_label<'h>(
    label: &str,
    history: &'h History,
    records: &Records,
) -> Result<Option<&'h Committed>> {
    for snapshot in history.newest_first() {
        let snapshot = snapshot?;
        if notes_of(snapshot, records)?.label.as_deref() == Some(label) {
            return Ok(Some(snapshot));
        }
    }
    Ok(None)
}

/// Times can be given by hand, and so need not rise.
fn made_by<'h>(
    limit: i64,
    history: &'h History,
    records: &Records,
) -> Result<Option<&'h Committed>> {
    let mut latest = None;
    let mut latest_time = None;
    for snapshot in history.newest_first() {
        let snapshot = snapshot?;
        let time = notes_of(snapshot, records)?.time;
        if time > latest_time && time <= Some(limit) {
            latest = Some(snapshot);
            latest_time = time;
        }
    }
    Ok(latest)
}

/// Empty if the snapshot has none. They stand between its last catalog and its commit.
pub fn notes_of(snapshot: &Committed, records: &Records) -> Result<Notes> {
    let Committed { head: commit_head, commit, .. } = snapshot;
    let mut offset = commit.catalogs.iter().copied().chain(commit.previous).max().unwrap_or(0);
    let mut last_notes = None;
    let mut damage = None;

    while offset < commit_head.offset {
        match survivable(records.head(offset))? {
            Ok(head) => {
                if head.kind == RecordKind::NOTES {
                    last_notes = Some(offset);
                }
                offset = head.end();
            }
            Err(error) => {
                damage.get_or_insert(error.within(format_args!("the record at offset {offset}")));
                offset = records.next_record(offset + 1)?;
            }
        }
    }

    match (last_notes, damage) {
        (Some(offset), _) => Notes::decode(&records.secret_payload(offset, RecordKind::NOTES)?)
            .map_err(|error| error.within(RecordKind::NOTES.at(offset)).about(&records.name)),
        (None, Some(damage)) => Err(damage.about(&records.name)),
        (None, None) => Ok(Notes::default()),
    }
}
