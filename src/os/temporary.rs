//! Files that get their real name only when they are whole, and are removed otherwise.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError, RwLock};

use super::destination::{Cursor, Destination};
use super::place::Place;
use crate::name::split_name;
use crate::pool::lock;

/// Where each temporary file of this process is, by its number.
static REGISTRY: Mutex<BTreeMap<u64, Location>> = Mutex::new(BTreeMap::new());
/// What else must be undone if the process is interrupted.
static ACTIONS: Mutex<BTreeMap<u64, Box<dyn FnOnce() + Send>>> = Mutex::new(BTreeMap::new());
/// Whether the process is ending. Whoever makes a file holds this for reading until it is registered.
static IS_ENDING: RwLock<bool> = RwLock::new(false);

struct Location {
    destination: Arc<Destination>,
    name: Vec<u8>,
}

impl Location {
    fn remove(&self) {
        let mut cursor = Cursor::new(&self.destination);
        let _ = cursor.find(&self.name).and_then(|place| place.remove());
    }
}

/// Removes the unfinished files and uploads of all running jobs, which fail from then on. Call it before the
/// process ends on a signal, from an ordinary thread.
pub fn remove_temporary_files() {
    *IS_ENDING.write().unwrap_or_else(PoisonError::into_inner) = true;

    let registry = lock(&REGISTRY);
    for location in registry.values() {
        location.remove();
    }
    drop(registry);

    // The lock is held throughout, so that whoever drops one of them waits for it to be done.
    let mut actions = lock(&ACTIONS);
    while let Some((_, action)) = actions.pop_first() {
        action();
    }
}

/// Has [`remove_temporary_files`] wait for as long as the result lives. Fails if that has been called.
pub fn hold_interrupts() -> io::Result<impl Drop> {
    let is_ending = IS_ENDING.read().unwrap_or_else(PoisonError::into_inner);
    if *is_ending {
        return Err(io::Error::other("interrupted"));
    }
    Ok(is_ending)
}

/// Something to undo, when it is dropped or the process is interrupted, unless it is cancelled.
#[cfg(feature = "remote")]
pub struct OnInterrupt(u64);

#[cfg(feature = "remote")]
impl OnInterrupt {
    pub fn new(action: impl FnOnce() + Send + 'static) -> OnInterrupt {
        static NEXT: AtomicU64 = AtomicU64::new(0);

        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        lock(&ACTIONS).insert(number, Box::new(action));
        OnInterrupt(number)
    }

    pub fn cancel(self) {
        lock(&ACTIONS).remove(&self.0);
    }
}

#[cfg(feature = "remote")]
impl Drop for OnInterrupt {
    fn drop(&mut self) {
        let mut actions = lock(&ACTIONS);
        if let Some(action) = actions.remove(&self.0) {
            action();
        }
    }
}

/// How the names of this process's temporary files start.
static PREFIX: LazyLock<String> = LazyLock::new(|| format!(".kpk-{}-", std::process::id()));

/// Whether a file that is called `name` within its folder is a temporary one of this process.
pub fn is_own_temporary(name: &[u8]) -> bool {
    let number = name.strip_prefix(PREFIX.as_bytes()).and_then(|rest| rest.strip_suffix(b".tmp"));
    let number = number.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    number.is_some_and(|number| lock(&REGISTRY).contains_key(&number))
}

/// A name beside a final one. It holds no handle, so any number can be open at once.
pub struct Temporary {
    number: u64,
    name: Vec<u8>,
}

impl Temporary {
    /// Has `make` create something under an unused name in the folder of `name`.
    pub fn beside<T>(
        cursor: &mut Cursor,
        name: &[u8],
        mut make: impl FnMut(&Place) -> io::Result<T>,
    ) -> io::Result<(Temporary, T)> {
        static NEXT: AtomicU64 = AtomicU64::new(0);

        let _uninterrupted = hold_interrupts()?;

        let folder = &name[..name.len() - split_name(name).1.len()];
        loop {
            let number = NEXT.fetch_add(1, Ordering::Relaxed);
            let name = [folder, format!("{}{number}.tmp", *PREFIX).as_bytes()].concat();
            let made = match make(&cursor.place(&name)?) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => continue,
                made => made?,
            };

            let location = Location { destination: cursor.destination(), name: name.clone() };
            lock(&REGISTRY).insert(number, location);
            return Ok((Temporary { number, name }, made));
        }
    }

    /// Whether some process may have given a temporary file this name.
    pub fn is_name(name: &[u8]) -> bool {
        name.starts_with(b".kpk-") && name.ends_with(b".tmp")
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Gives the file the name `name`, in one step.
    pub fn persist(self, cursor: &mut Cursor, name: &[u8], replace: bool) -> io::Result<()> {
        cursor.find(&self.name)?.rename(split_name(name).1, replace)?;

        // Renaming one name of a file over another of its names leaves both, so then `drop` still looks.
        if !replace {
            lock(&REGISTRY).remove(&self.number);
        }
        Ok(())
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut registry = lock(&REGISTRY);
        if let Some(location) = registry.remove(&self.number) {
            location.remove();
        }
    }
}
