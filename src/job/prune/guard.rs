//! The refusal to prune after a backup that has come out nearly empty, as that of a disk does which was
//! not mounted. Such snapshots would push the good ones out.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::options::PrunedSnapshot;
use crate::format::Catalog;
use crate::metadata::EntryKind;
use crate::read::Committed;
use crate::write::each_catalog;
use crate::{Archive, Error, Result};

/// The hashes by which a file is known again: it may have changed, or moved.
struct Traits {
    name: u64,
    content: u64,
}

/// Fails if the newest of `commits` has lost most of the files of the one before. `fates` has one for each.
pub fn check(archive: &Archive, commits: &[Committed], fates: &[PrunedSnapshot]) -> Result<()> {
    let mut snapshots = commits.iter().zip(fates).rev();
    let Some((newest, newest_fate)) = snapshots.next() else { return Ok(()) };
    if newest_fate.kept_as.is_none() {
        return Ok(());
    }

    // A disk may be missing for many nights. Then the last snapshot that differs must not be dropped.
    let differs = |before: &Committed| before.commit.catalogs != newest.commit.catalogs;
    let Some((nights, (before, fate))) = snapshots.enumerate().find(|(_, (it, _))| differs(it))
    else {
        return Ok(());
    };
    if nights > 0 && fate.kept_as.is_some() {
        return Ok(());
    }

    let Loss { files, lost } = loss(archive, before, newest)?;
    if lost <= files / 2 {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "snapshot {} lacks {lost} of the {files} files of snapshot {}, as if a disk had not been \
         mounted; nothing was pruned. If that is right, use --force",
        newest_fate.number, fate.number
    )))
}

struct Loss {
    files: usize,
    lost: usize,
}

fn loss(archive: &Archive, before: &Committed, after: &Committed) -> Result<Loss> {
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
