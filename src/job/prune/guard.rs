//! The refusals that `--force` overrides. Above all, backups of a disk that was not mounted come out
//! nearly empty, and must not push the good ones out.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use jiff::tz::TimeZone;

use super::keep::day_of;
use super::options::PrunedSnapshot;
use crate::error::survivable;
use crate::format::Catalog;
use crate::metadata::EntryKind;
use crate::read::Committed;
use crate::write::{each_catalog, entries_in_catalog};
use crate::{Archive, Error, Result, SnapshotName, escape};

/// Fails if `name`, which has led to snapshot `number`, may have been meant for another of `snapshots`.
pub fn check_name(
    name: &SnapshotName,
    number: u64,
    snapshots: &[PrunedSnapshot],
    zone: &TimeZone,
) -> Result<()> {
    let doubt = match name {
        SnapshotName::Label(label) => {
            let count = snapshots.iter().filter(|it| it.label.as_ref() == Some(label)).count();
            if count == 1 {
                return Ok(());
            }
            format!("{count} snapshots have the label {}", escape(Path::new(label)))
        }
        SnapshotName::MadeBy(limit) => {
            let found = snapshots.iter().find(|it| it.number == number).and_then(|it| it.time);
            if found.and_then(|time| day_of(time, zone)) == day_of(*limit, zone) {
                return Ok(());
            }
            format!("the last snapshot made by that date is number {number}, of an earlier day")
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("{doubt}; nothing was pruned. Name the one to drop by its number")))
}

/// The hashes by which a file is known again: it may have changed, or moved.
struct Traits {
    name: u64,
    content: u64,
}

/// Fails if the `newest` snapshot has lost most of the files of the one `before`.
pub fn check_loss(archive: &Archive, before: &Committed, newest: &Committed) -> Result<()> {
    let Loss { files, lost } = loss(archive, before, newest)?;
    if lost <= files / 2 {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "snapshot {} lacks {lost} of the {files} files of snapshot {}, as if a disk had not been \
         mounted; nothing was pruned. If that is right, use --force",
        newest.number.unwrap_or(0),
        before.number.unwrap_or(0),
    )))
}

/// A disk may be missing for many nights, while other files go on changing. So this looks back for a
/// night on which most entries went, never to return, and fails if the snapshot before or after it
/// `is_expired`. Once one of the two has been dropped by force, that night is not found again.
pub fn check_earlier_losses(
    archive: &Archive,
    commits: &[Committed],
    is_expired: impl Fn(&Committed) -> bool,
) -> Result<()> {
    let Some(newest) = commits.last() else { return Ok(()) };
    let Some(first_expired) = commits.iter().position(&is_expired) else { return Ok(()) };
    let mut most_since = 0;

    let mut later: Option<&Committed> = None;
    for snapshot in commits[first_expired.saturating_sub(1)..].iter().rev() {
        let Ok(entries) = survivable(count_entries(archive, snapshot))? else { continue };
        if let Some(next) = later
            && entries > 2 * most_since
            && snapshot.number.map(|number| number + 1) == next.number
            && (is_expired(snapshot) || is_expired(next))
        {
            check_loss(archive, snapshot, newest)?;
        }
        most_since = most_since.max(entries);
        later = Some(snapshot);
    }
    Ok(())
}

fn count_entries(archive: &Archive, snapshot: &Committed) -> Result<usize> {
    snapshot.commit.catalogs.iter().map(|&offset| entries_in_catalog(archive, offset)).sum()
}

struct Loss {
    files: usize,
    lost: usize,
}

fn loss(archive: &Archive, before: &Committed, after: &Committed) -> Result<Loss> {
    if before.commit.catalogs == after.commit.catalogs {
        return Ok(Loss { files: 0, lost: 0 });
    }
    let hasher = RandomState::new();
    let traits = |catalog: Catalog| {
        let mut traits = Vec::new();
        for file in catalog.entries.iter().filter(|entry| entry.kind == EntryKind::File) {
            let content = hasher.hash_one((file.content.size, file.content.crc));
            traits.push(Traits { name: hasher.hash_one(&file.name), content });
        }
        traits
    };

    // In one go, so that two snapshots of one catalog each are read side by side.
    let offsets = [&after.commit.catalogs[..], &before.commit.catalogs].concat();
    let mut of_after = after.commit.catalogs.len();
    let mut present = HashSet::new();
    let mut loss = Loss { files: 0, lost: 0 };

    each_catalog(archive, &offsets, traits, |_, files| {
        let files = files?;
        if of_after > 0 {
            of_after -= 1;
            present.extend(files.iter().flat_map(|file| [file.name, file.content]));
        } else {
            let is_lost =
                |file: &&Traits| !present.contains(&file.name) && !present.contains(&file.content);
            loss.files += files.len();
            loss.lost += files.iter().filter(is_lost).count();
        }
        Ok(())
    })?;
    Ok(loss)
}
