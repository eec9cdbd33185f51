//! Which stamps can be trusted.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::format::stamps::Stamp;
use crate::os::Stat;

/// A file that changes twice within one tick of its file system's clock keeps its ctime. So a stamp
/// counts only if its tick was over before the file was read. A tick is some milliseconds; the rest of
/// this is for a file server whose clock runs a little behind.
const MIN_AGE: Duration = Duration::from_secs(1);
/// The same where times have no fractions: FAT counts in steps of two seconds.
const MIN_AGE_OF_WHOLE_SECONDS: Duration = Duration::from_secs(3);

pub fn of(stat: &Stat) -> Stamp {
    Stamp { inode: stat.id.inode, ctime: stat.ctime }
}

/// Whether any change to the file after `moment` is certain to give it another stamp.
pub fn is_trustworthy(stamp: &Stamp, moment: SystemTime) -> bool {
    let Ok(seconds) = u64::try_from(stamp.ctime.seconds) else { return false };
    let Ok(now) = moment.duration_since(UNIX_EPOCH) else { return false };

    let age = now.saturating_sub(Duration::new(seconds, stamp.ctime.nanos));
    let min_age = if stamp.ctime.nanos == 0 { MIN_AGE_OF_WHOLE_SECONDS } else { MIN_AGE };
    // A file system that has no such time gives zero.
    seconds > 0 && age >= min_age
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Timestamp;

    #[test]
    fn a_stamp_counts_only_once_its_tick_is_over() {
        let moment = UNIX_EPOCH + Duration::new(1000, 500_000_000);
        let counts = |seconds, nanos| {
            is_trustworthy(&Stamp { inode: 1, ctime: Timestamp { seconds, nanos } }, moment)
        };
        assert!(counts(999, 499_999_999) && counts(997, 0));
        assert!(!counts(999, 500_000_001) && !counts(998, 0));
        assert!(!counts(2000, 1) && !counts(0, 0) && !counts(-5, 1));
    }
}
