//! How an archive is made, and what that takes of the machine.

use crate::format::limits;
use crate::{Codec, Error, ErrorKind, Level, Password, Result, Settings, recompress, text};

/// The open blocks together hold at most this many times the block size.
pub const OPEN_BLOCKS: u64 = 2;
const MIN_BLOCK_SIZE: usize = 1 << 10;
/// Blocks are made smaller to save memory, but not below this.
const MIN_FITTED_BLOCK_SIZE: usize = 256 << 10;
/// Nor are they made smaller than this for the sake of tiny volumes.
const MIN_BLOCK_FOR_VOLUMES: usize = 64 << 10;
const MIN_VOLUME_SIZE: u64 = 1 << 10;
/// The catalog in the making, the dedup index and the read buffers, at their usual size.
const BASE_MEMORY: u64 = 24 << 20;
/// Of the memory allowed, one job may expand data to this part.
const EXPANSION_SHARE: u64 = 8;
/// A thread that recompresses holds its expanded data about this many times.
const EXPANSION_COPIES: u64 = 3;

/// How an archive is made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CreateOptions {
    /// Write tar or zip in place of kraftpack. These heed `level`, `reproducible`, `verify` and `force`,
    /// refuse `password`, `recovery` and `volume_size`, and have no use for the rest.
    #[cfg(feature = "convert")]
    pub format: Option<crate::foreign::Format>,
    /// What a byte saved is worth in time.
    pub level: Level,
    /// Use this codec for all data that it shrinks, in place of choosing.
    pub codec: Option<Codec>,
    /// Give each file blocks of its own.
    pub no_solid: bool,
    /// Store repeated data again.
    pub no_dedup: bool,
    /// The most data in a block, from 1 KiB to 256 MiB; by default the level's.
    pub block_size: Option<usize>,
    /// Write volumes of so many bytes, at least 1 KiB: `NAME.001`, `NAME.002` and so on. Blocks then
    /// hold half as much by default, or 64 KiB, so that a lost volume costs little beyond its own files.
    /// An added snapshot starts a new volume, and on disk keeps the size of earlier ones that were full.
    pub volume_size: Option<u64>,
    /// Undo the compression in JPEG, PNG, PDF, zip and gzip data, and apply ours. It is always on at
    /// [`Level::Best`], given the `recompress` feature.
    pub recompress: bool,
    /// Add so many percent of parity, up to 100, for [`repair`](crate::repair). By default an archive
    /// gets none, and an added snapshot as much as the one before.
    pub recovery: Option<u8>,
    /// Encrypt with this password. To add to an encrypted archive, it must be that archive's.
    pub password: Option<Password>,
    /// Drop owners, and store no time later than this one, in seconds since 1970.
    pub reproducible: Option<i64>,
    /// Decode and check the whole archive before it gets its name. When a snapshot is added, also read
    /// every file, and store afresh those that are damaged in the archive.
    pub verify: bool,
    /// Replace a file that has the archive's name. When a snapshot is added, go on after a damaged end
    /// that [`repair`](crate::repair) cannot mend; the bytes that are cut off are kept in a file.
    pub force: bool,
}

/// What fits the memory allowed.
#[derive(Clone, Copy)]
pub struct Fit {
    pub block_size: usize,
    pub threads: usize,
    /// The most that one job may expand data to; `None` if nothing is recompressed.
    pub expansion: Option<usize>,
}

impl CreateOptions {
    /// Checks the options, and fits them to `settings`.
    pub(crate) fn fit(&self, settings: &Settings) -> Result<Fit> {
        let policy = self.level.policy();
        let mut block_size =
            self.block_size.unwrap_or(policy.block_size.min(self.block_for_volumes()));
        self.check(block_size)?;

        let expansion = self.expansion(settings);
        let for_expansion = EXPANSION_COPIES * expansion.unwrap_or(0) as u64;
        loop {
            let shared = BASE_MEMORY + (OPEN_BLOCKS + 1) * block_size as u64;
            let each = policy.memory_per_byte * block_size as u64 + for_expansion;
            let allowed = settings.memory.unwrap_or(u64::MAX);
            if shared + each <= allowed {
                let threads = settings.threads_within(shared, each);
                return Ok(Fit { block_size, threads, expansion });
            }

            if self.block_size.is_some() || block_size <= MIN_FITTED_BLOCK_SIZE {
                let need = text::size(shared + each);
                let allowed = text::size(allowed);
                let message =
                    format!("encoding needs {need} of memory, and only {allowed} is allowed");
                return Err(Error::new(ErrorKind::Limit, message));
            }
            block_size /= 2;
        }
    }

    fn block_for_volumes(&self) -> usize {
        let half = self.volume_size.map_or(u64::MAX, |size| size / 2);
        usize::try_from(half).unwrap_or(usize::MAX).max(MIN_BLOCK_FOR_VOLUMES)
    }

    fn check(&self, block_size: usize) -> Result<()> {
        if self.volume_size.is_some_and(|size| size < MIN_VOLUME_SIZE) {
            return Err(Error::invalid(format!(
                "the volume size must be at least {MIN_VOLUME_SIZE}"
            )));
        }
        limits::BLOCK_SIZE.check(block_size)?;
        if block_size < MIN_BLOCK_SIZE {
            return Err(Error::invalid(format!(
                "the block size must be at least {MIN_BLOCK_SIZE}"
            )));
        }
        if self.recompress && !cfg!(feature = "recompress") {
            return Err(recompress::not_built());
        }
        if self.recovery.is_some_and(|percent| percent > 100) {
            return Err(Error::invalid("the percentage of parity must be at most 100"));
        }
        Ok(())
    }

    fn expansion(&self, settings: &Settings) -> Option<usize> {
        let is_wanted = self.recompress || self.level.policy().recompresses;
        if !is_wanted || !cfg!(feature = "recompress") {
            return None;
        }
        let allowed = settings.memory.unwrap_or(u64::MAX) / EXPANSION_SHARE;
        Some(allowed.min(recompress::MAX_EXPANSION as u64) as usize)
    }
}
