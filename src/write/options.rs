//! How an archive is made, and what that takes of the machine.

use super::groups;
use crate::format::limits;
use crate::{Codec, Error, ErrorKind, Level, Password, Result, Settings, recompress, text};

const MIN_BLOCK_SIZE: usize = 1 << 10;
/// The catalog in the making, the dedup index and the read buffers, at their usual size.
const BASE_MEMORY: u64 = 24 << 20;

/// How an archive is made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CreateOptions {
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
    /// Decode and check the whole archive before it gets its name.
    pub verify: bool,
    /// Replace a file that has the archive's name.
    pub force: bool,
}

impl CreateOptions {
    /// The most that one job may expand data to; `None` if nothing is recompressed.
    pub(super) fn expansion(&self, settings: &Settings) -> Option<usize> {
        let allowed = settings
            .memory
            .map_or(u64::MAX, |allowed| allowed / 8)
            .min(recompress::MAX_EXPANSION as u64);
        (cfg!(feature = "recompress") && (self.recompress || self.level.policy().recompresses))
            .then_some(allowed as usize)
    }

    /// The block size and the thread count that fit the memory allowed.
    pub(super) fn fit(&self, settings: &Settings) -> Result<(usize, usize)> {
        let policy = self.level.policy();
        let mut block_size =
            limits::BLOCK_SIZE.check(self.block_size.unwrap_or(policy.block_size))?;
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
        let expansion = self.expansion(settings).unwrap_or(0) as u64;
        let shared = |block_size| BASE_MEMORY + (groups::OPEN_BLOCKS + 1) * block_size as u64;
        let each = |block_size| policy.memory_per_byte * block_size as u64 + 3 * expansion;
        while let Some(allowed) =
            settings.memory.filter(|&m| m < shared(block_size) + each(block_size))
        {
            if self.block_size.is_some() || block_size <= 256 << 10 {
                let [need, allowed] =
                    [shared(block_size) + each(block_size), allowed].map(text::size);
                let message =
                    format!("encoding needs {need} of memory, and only {allowed} is allowed");
                return Err(Error::new(ErrorKind::Limit, message));
            }
            block_size /= 2;
        }
        Ok((block_size, settings.threads_within(shared(block_size), each(block_size))))
    }
}
