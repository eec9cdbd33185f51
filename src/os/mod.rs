//! Every call to the operating system. Linux is the tested one.

mod destination;
mod file;
mod inherit;
mod input;
mod listing;
mod map;
mod memory;
mod metadata;
mod owners;
mod path;
mod place;
mod process;
mod restore;
mod temporary;

pub use destination::{Cursor, Destination};
pub use file::{
    Failure, Volume, close, flush, has_name, is_bad_sector, lock_new, open_locked, punch_hole,
    read_at, write_at,
};
pub use inherit::{Inherited, inherit_access};
pub use input::Input;
pub use listing::{Listing, OpenFolder, list, list_folder, open_folder};
pub use memory::prefer_huge_pages;
pub use metadata::{FileId, Stat, has_no_xattrs, xattrs_of_path};
pub use owners::Names;
#[cfg(feature = "convert")]
pub use owners::Numbers;
pub use place::Place;
pub use process::spare_threads;
pub use restore::{Restorer, Subject, Wanted};
#[cfg(feature = "remote")]
pub use temporary::OnInterrupt;
pub use temporary::{Temporary, hold_interrupts, is_own_temporary, remove_temporary_files};
