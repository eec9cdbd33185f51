//! Dates and the names of snapshots, as people write and read them.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use kraftpack::SnapshotName;

const EXPECTED: &str = "expected a date such as 2026-03-01, '2026-03-01 14:30', \
                        2026-03-01T14:30:00Z, or @ and the seconds since 1970";

/// The seconds that a written date covers: a day, a minute or a second.
#[derive(Debug, PartialEq, Eq)]
struct Period {
    first: i64,
    last: i64,
}

/// The first second of a date, which is in local time unless it says otherwise.
pub fn parse_time(text: &str) -> Result<i64, String> {
    let period = parse_period(text, &TimeZone::system()).ok_or(EXPECTED)?;
    Ok(period.first)
}

/// Parses `3`, `-1`, a date or a label.
pub fn parse_snapshot(text: &str) -> Result<SnapshotName, String> {
    if SnapshotName::check_label(text).is_ok() {
        return Ok(SnapshotName::Label(text.to_owned()));
    }
    if let Ok(number) = text.parse() {
        return Ok(SnapshotName::Number(number));
    }
    if let Some(Ok(place)) = text.strip_prefix('-').map(str::parse) {
        return Ok(SnapshotName::FromNewest(place));
    }
    match parse_period(text, &TimeZone::system()) {
        Some(period) => Ok(SnapshotName::MadeBy(period.last)),
        None => Err("expected a number, -1 for the newest, a label, or a date such as 2026-03-01 \
                     or '2026-03-01 14:30'"
            .to_owned()),
    }
}

fn parse_period(text: &str, zone: &TimeZone) -> Option<Period> {
    const DATE_LEN: usize = "2026-03-01".len();
    const MINUTE_LEN: usize = "2026-03-01 14:30".len();

    if let Some(seconds) = text.strip_prefix('@') {
        let second = Timestamp::from_second(seconds.parse().ok()?).ok()?.as_second();
        return Some(Period { first: second, last: second });
    }
    if text.len() == DATE_LEN {
        let day: Date = text.parse().ok()?;
        let first = local_second(day.to_datetime(Time::midnight()), zone)?;
        let next = local_second(day.checked_add(1.day()).ok()?.into(), zone)?;
        return Some(Period { first, last: next - 1 });
    }

    // As a local time, an offset would be passed over.
    let first = match text.parse::<Timestamp>() {
        Ok(time) => time.as_second(),
        Err(_) if text.contains('[') => return None,
        Err(_) => local_second(text.parse().ok()?, zone)?,
    };
    let has_seconds = text.as_bytes().get(MINUTE_LEN) == Some(&b':');
    Some(Period { first, last: if has_seconds { first } else { first + 59 } })
}

fn local_second(time: DateTime, zone: &TimeZone) -> Option<i64> {
    zone.to_timestamp(time).ok().map(Timestamp::as_second)
}

/// When a snapshot was made, in local time.
pub fn snapshot_time(time: Option<i64>) -> String {
    let Some(seconds) = time else { return "no date".to_owned() };
    match Timestamp::from_second(seconds) {
        Ok(time) => TimeZone::system().to_datetime(time).strftime("%Y-%m-%d %H:%M:%S").to_string(),
        Err(_) => format!("@{seconds}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_covers_all_that_it_leaves_open() {
        const MARCH_1: i64 = 1_772_323_200;
        const HOUR: i64 = 3600;

        let zone = TimeZone::fixed(jiff::tz::offset(2));
        let afternoon = MARCH_1 + 14 * HOUR + 1800;
        for (text, first, len) in [
            ("2026-03-01", MARCH_1 - 2 * HOUR, 24 * HOUR),
            ("2026-03-01 14:30", afternoon - 2 * HOUR, 60),
            ("2026-03-01T14:30:05", afternoon - 2 * HOUR + 5, 1),
            ("2026-03-01T14:30:00Z", afternoon, 1),
            ("2026-03-01T14:30-01:00", afternoon + HOUR, 60),
            ("@-7", -7, 1),
        ] {
            let expected = Period { first, last: first + len - 1 };
            assert_eq!(parse_period(text, &zone), Some(expected), "{text}");
        }
        for text in ["", "2026-02-30", "2026-03-01 25:00", "@", "@1e9", "2026-03-01T14:30[UTC]"] {
            assert_eq!(parse_period(text, &zone), None, "{text}");
        }
    }

    #[test]
    fn names_are_told_apart() {
        assert_eq!(parse_snapshot("12"), Ok(SnapshotName::Number(12)));
        assert_eq!(parse_snapshot("-2"), Ok(SnapshotName::FromNewest(2)));
        assert_eq!(parse_snapshot("@5"), Ok(SnapshotName::MadeBy(5)));
        for label in ["nightly", "2026-q1", "4.2.1", "før flytting"] {
            assert_eq!(parse_snapshot(label), Ok(SnapshotName::Label(label.to_owned())));
        }
        for text in ["", "2026-13-01", "-x", "99999999999999999999"] {
            assert!(parse_snapshot(text).is_err(), "{text}");
        }
    }
}
