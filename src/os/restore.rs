//! Putting stored metadata on extracted files.

use std::fs::File;
use std::io;
use std::os::unix::fs::{fchown, lchown};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::fs::{AtFlags, CWD, Mode, Timespec, Timestamps};
use rustix::io::Errno;
use xattr::FileExt;

use super::metadata::{Stat, has_no_xattrs};
use super::owners::Numbers;
use super::path::{set_mode_without_following, through_handle};
use super::place::Place;
use super::process::{is_root, umask};
use crate::metadata::{EntryKind, Metadata, Timestamp, Xattr};
use crate::name::bytes_path;
use crate::{Error, Result, escape};

const ACCESS_ACL: &str = "system.posix_acl_access";
const DEFAULT_ACL: &str = "system.posix_acl_default";

const SETUID_AND_SETGID: u32 = 0o6000;
const GROUP_BITS: u32 = 0o070;

/// What a file is to be given.
pub struct Wanted<'a> {
    pub kind: EntryKind,
    pub metadata: &'a Metadata,
    /// Whether the mode is only a default, which the umask narrows.
    pub has_default_mode: bool,
    /// Whether it stays with whoever extracts it.
    pub has_default_owner: bool,
}

/// A file to put metadata on: open, or for links and devices, which cannot be opened, by a path.
pub enum Subject<'a> {
    Open(&'a File),
    Named(PathBuf),
}

pub struct Restorer {
    is_root: bool,
    /// Present if owners are to be restored.
    owners: Option<Numbers>,
    /// How many attributes were passed over because only root may set them.
    privileged_xattrs: AtomicU64,
}

impl Restorer {
    pub fn new(same_owner: bool) -> Restorer {
        let is_root = is_root();
        let owners = (is_root && same_owner).then(Numbers::default);
        Restorer { is_root, owners, privileged_xattrs: AtomicU64::new(0) }
    }

    pub fn privileged_xattrs(&self) -> u64 {
        self.privileged_xattrs.load(Ordering::Relaxed)
    }

    /// Restores what it can, and returns the first failure.
    ///
    /// The order matters: a new owner clears setuid and capabilities, and attributes need the write
    /// permission that an ACL or the mode may take away.
    pub fn restore(&self, subject: &Subject, wanted: &Wanted) -> Result<()> {
        let Metadata { mode, mtime, owner, .. } = wanted.metadata;
        let mut mode = *mode;
        let mut outcome = Ok(());

        let mut has_owner = false;
        if let Some(numbers) = &self.owners
            && !wanted.has_default_owner
        {
            outcome = named("owner", subject.set_owner(numbers.of(owner)));
            has_owner = outcome.is_ok();
        }
        // A program must not run as someone whom the archive did not name.
        if !has_owner && wanted.kind != EntryKind::Directory {
            mode &= !SETUID_AND_SETGID;
        }

        outcome = outcome.and(self.restore_xattrs(subject, wanted));

        if wanted.kind != EntryKind::Symlink {
            if wanted.has_default_mode {
                mode &= !umask();
            } else if let Err(error) = restore_acls(subject, wanted) {
                // Without its ACL, these bits would open the file to others than they were meant for.
                mode &= !GROUP_BITS | owning_group_bits(wanted.metadata);
                outcome = outcome.and(Err(error));
            }
            outcome = outcome.and(named("mode", subject.set_mode(mode)));
        }

        outcome.and(named("time", subject.set_mtime(*mtime)))
    }

    /// All but the ACLs.
    fn restore_xattrs(&self, subject: &Subject, wanted: &Wanted) -> Result<()> {
        let xattrs = &wanted.metadata.xattrs;
        if !xattrs.is_empty() && wanted.kind != EntryKind::Symlink {
            // A folder's default ACL may have denied the permission to write. A failure shows below.
            let _ = subject.set_mode(0o700);
        }

        let mut outcome = Ok(());
        for xattr in xattrs.iter().filter(|xattr| !is_acl(xattr)) {
            let Err(error) = subject.set_xattr(xattr) else { continue };

            let is_for_anyone =
                [&b"user."[..], b"system."].iter().any(|it| xattr.name.starts_with(it));
            if self.is_root || is_for_anyone {
                outcome = outcome.and(named(&escape(bytes_path(&xattr.name)), Err(error)));
            } else {
                self.privileged_xattrs.fetch_add(1, Ordering::Relaxed);
            }
        }
        outcome
    }
}

fn named(what: &str, outcome: io::Result<()>) -> Result<()> {
    outcome.map_err(|error| Error::from(error).within(what))
}

fn is_owned_by(file: &File, uid: u32, gid: u32) -> bool {
    Stat::of_file(file).is_ok_and(|stat| stat.uid == uid && stat.gid == gid)
}

fn is_acl(xattr: &Xattr) -> bool {
    xattr.name == ACCESS_ACL.as_bytes() || xattr.name == DEFAULT_ACL.as_bytes()
}

fn acl<'a>(metadata: &'a Metadata, name: &str) -> Option<&'a Xattr> {
    metadata.xattrs.iter().find(|xattr| xattr.name == name.as_bytes())
}

/// Leaves the file with the ACLs that were stored, and none that it had or got from its folder.
fn restore_acls(subject: &Subject, wanted: &Wanted) -> Result<()> {
    let may_have_any = match subject {
        Subject::Open(file) => !has_no_xattrs(file),
        Subject::Named(_) => true,
    };

    let mut outcome = Ok(());
    for name in [DEFAULT_ACL, ACCESS_ACL] {
        let applies = name == ACCESS_ACL || wanted.kind == EntryKind::Directory;
        if may_have_any && applies {
            outcome = outcome.and(named(name, subject.remove_xattr(name)));
        }
        if let Some(stored) = acl(wanted.metadata, name) {
            outcome = outcome.and(named(name, subject.set_xattr(stored)));
        }
    }
    outcome
}

/// What the stored ACL allows the file's own group, placed as in a mode; nothing if there is none.
fn owning_group_bits(metadata: &Metadata) -> u32 {
    // As Linux encodes an ACL: a version, then entries of a tag, permissions and an id.
    const VERSION_LEN: usize = 4;
    const ENTRY_LEN: usize = 8;
    const OWNING_GROUP_TAG: [u8; 2] = [4, 0];

    let entries = acl(metadata, ACCESS_ACL).and_then(|acl| acl.value.get(VERSION_LEN..));
    let mut entries = entries.unwrap_or_default().chunks_exact(ENTRY_LEN);
    let group = entries.find(|entry| entry.starts_with(&OWNING_GROUP_TAG));
    group.map_or(0, |entry| u32::from(entry[2] & 0o7) << 3)
}

impl Subject<'_> {
    /// What stands at `place`, for as long as that is open.
    pub fn at(place: &Place) -> Subject<'static> {
        Subject::Named(through_handle(&place.folder, place.name))
    }

    fn set_owner(&self, (uid, gid): (u32, u32)) -> io::Result<()> {
        // To the system these mean "leave as it is".
        if uid == u32::MAX || gid == u32::MAX {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        match self {
            // Looking costs a third of what changing does.
            Subject::Open(file) if is_owned_by(file, uid, gid) => Ok(()),
            Subject::Open(file) => fchown(file, Some(uid), Some(gid)),
            Subject::Named(path) => lchown(path, Some(uid), Some(gid)),
        }
    }

    fn set_xattr(&self, Xattr { name, value }: &Xattr) -> io::Result<()> {
        match self {
            Subject::Open(file) => file.set_xattr(bytes_path(name), value),
            Subject::Named(path) => xattr::set(path, bytes_path(name), value),
        }
    }

    /// It is no error if there is none of this name.
    fn remove_xattr(&self, name: &str) -> io::Result<()> {
        let removed = match self {
            Subject::Open(file) => rustix::fs::fremovexattr(file, name),
            Subject::Named(path) => rustix::fs::lremovexattr(path, name),
        };
        match removed {
            Ok(()) | Err(Errno::NODATA | Errno::NOTSUP) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    fn set_mode(&self, mode: u32) -> io::Result<()> {
        match self {
            Subject::Open(file) => Ok(rustix::fs::fchmod(file, Mode::from_raw_mode(mode))?),
            Subject::Named(path) => set_mode_without_following(path, mode),
        }
    }

    fn set_mtime(&self, mtime: Timestamp) -> io::Result<()> {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_OMIT },
            last_modification: Timespec { tv_sec: mtime.seconds, tv_nsec: mtime.nanos.into() },
        };
        let set = match self {
            Subject::Open(file) => rustix::fs::futimens(file, &times),
            Subject::Named(path) => {
                rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)
            }
        };
        Ok(set?)
    }
}
