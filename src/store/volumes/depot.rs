//! What a place that keeps volumes can do.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use crate::Result;
use crate::store::positioned::Store;

/// Which of an archive's names a volume has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct VolumeNumber(u32);

impl VolumeNumber {
    /// The archive's own name, with no ending. It stands in place of the first.
    pub const BARE: VolumeNumber = VolumeNumber(0);
    pub const FIRST: VolumeNumber = VolumeNumber(1);
    pub const SECOND: VolumeNumber = VolumeNumber(2);
    pub const LAST: VolumeNumber = VolumeNumber(99_999);

    pub fn next(self) -> VolumeNumber {
        VolumeNumber(self.0.max(1) + 1)
    }

    pub fn is_first(self) -> bool {
        self <= VolumeNumber::FIRST
    }

    /// What is added to the archive's name.
    pub fn ending(self) -> String {
        if self == VolumeNumber::BARE { String::new() } else { format!(".{:03}", self.0) }
    }

    pub fn of_ending(ending: &[u8]) -> Option<VolumeNumber> {
        if ending.is_empty() {
            return Some(VolumeNumber::BARE);
        }
        let digits = str::from_utf8(ending.strip_prefix(b".")?).ok()?;
        let number = VolumeNumber(digits.parse().ok()?);
        (number <= VolumeNumber::LAST && number.ending().as_bytes() == ending).then_some(number)
    }
}

#[derive(Clone)]
pub struct Volume {
    pub number: VolumeNumber,
    pub store: Arc<dyn Store>,
}

impl Volume {
    pub fn len(&self) -> u64 {
        self.store.known_len()
    }
}

/// How a new volume comes by its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Claim {
    /// It is the first of those that a writer makes, and settles which of two writers wins.
    First,
    /// It is the first of an added snapshot. It must be small enough that no other writer can also win.
    FirstOfAdded,
    Later,
}

/// A volume that nobody can see yet. It vanishes if it is dropped.
pub trait NewVolume: Write + Send {
    /// The most bytes that it can take.
    fn capacity(&self) -> u64;

    /// Makes all that was written durable.
    fn end(&mut self) -> Result<()>;

    /// What was written, if that can be read before it has its name.
    fn read_back(&self) -> Result<Option<Arc<dyn Store>>>;

    /// Gives it its name. Without `replace`, one that is taken is [`Exists`](crate::ErrorKind::Exists).
    fn publish(self: Box<Self>, replace: bool) -> Result<()>;
}

/// The volumes of one archive, wherever they are.
pub trait Depot: Send + Sync {
    /// What messages call a volume.
    fn name(&self, number: VolumeNumber) -> PathBuf;

    /// All that have such names, in their order. Some may be of other archives.
    fn list(&self) -> Result<Vec<Volume>>;

    /// Whether the last listing may have missed later volumes.
    fn may_hide_volumes(&self) -> bool {
        false
    }

    fn is_remote(&self) -> bool;

    /// Refuses at once if nothing can be written here.
    fn check_writable(&self) -> Result<()> {
        Ok(())
    }

    fn start(&self, number: VolumeNumber, claim: Claim) -> Result<Box<dyn NewVolume>>;

    fn remove(&self, number: VolumeNumber) -> Result<()>;

    /// Runs `publish`, and removes the `old` volumes that it has not replaced. If it fails, they stay.
    fn replace(&self, old: &[VolumeNumber], publish: &mut dyn FnMut() -> Result<()>) -> Result<()>;

    /// Makes the names that have been given durable.
    fn sync(&self) -> Result<()> {
        Ok(())
    }
}
