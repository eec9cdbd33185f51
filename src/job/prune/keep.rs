//! The rules by which snapshots are kept. They are those of borg, which never keep less than restic's.

use std::cmp::Reverse;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::options::{PruneOptions, PrunedSnapshot};

#[derive(Clone, Copy)]
enum Period {
    Day,
    Week,
    Month,
    Year,
}

impl Period {
    fn rule(self) -> &'static str {
        match self {
            Period::Day => "daily",
            Period::Week => "weekly",
            Period::Month => "monthly",
            Period::Year => "yearly",
        }
    }

    fn is_shared(self, a: Date, b: Date) -> bool {
        match self {
            Period::Day => a == b,
            Period::Week => {
                let [a, b] = [a, b].map(Date::iso_week_date);
                a.year() == b.year() && a.week() == b.week()
            }
            Period::Month => a.first_of_month() == b.first_of_month(),
            Period::Year => a.year() == b.year(),
        }
    }
}

/// A snapshot that has a date.
struct Dated<'a> {
    day: Date,
    snapshot: &'a mut PrunedSnapshot,
}

/// Says of each of `snapshots`, which are oldest first, why it stays, if it does.
pub fn apply(options: &PruneOptions, zone: &TimeZone, mut snapshots: Vec<&mut PrunedSnapshot>) {
    if !options.has_keep_rule() {
        for snapshot in snapshots {
            snapshot.kept_as = Some("not dropped");
        }
        return;
    }

    for (_, snapshot) in (0..options.keep_last).zip(snapshots.iter_mut().rev()) {
        snapshot.kept_as = Some("last");
    }
    if options.has_rule_of_dates() {
        keep_by_dates(options, zone, &mut snapshots);
    }
    // Whatever date it was given, it is what readers show and what the next add builds on.
    if let Some(newest) = snapshots.last_mut() {
        newest.kept_as.get_or_insert("newest");
    }
}

/// `None` for a time that no calendar has.
pub fn day_of(seconds: i64, zone: &TimeZone) -> Option<Date> {
    Some(zone.to_datetime(Timestamp::from_second(seconds).ok()?).date())
}

fn keep_by_dates(options: &PruneOptions, zone: &TimeZone, snapshots: &mut [&mut PrunedSnapshot]) {
    let mut dated = Vec::new();
    for snapshot in snapshots {
        match snapshot.time.and_then(|seconds| day_of(seconds, zone)) {
            Some(day) => dated.push(Dated { day, snapshot }),
            None => {
                snapshot.kept_as.get_or_insert("no date");
            }
        }
    }
    dated.sort_by_key(|it| Reverse((it.snapshot.time, it.snapshot.number)));

    keep_periods(Period::Day, options.keep_daily, &mut dated);
    keep_periods(Period::Week, options.keep_weekly, &mut dated);
    keep_periods(Period::Month, options.keep_monthly, &mut dated);
    keep_periods(Period::Year, options.keep_yearly, &mut dated);
}

/// Keeps `count` more of `dated`, which are latest first.
fn keep_periods(period: Period, mut count: u64, dated: &mut [Dated]) {
    for of_period in dated.chunk_by_mut(|a, b| period.is_shared(a.day, b.day)) {
        let last = &mut of_period[0].snapshot;
        if count > 0 && last.kept_as.is_none() {
            last.kept_as = Some(period.rule());
            count -= 1;
        }
    }

    // The first backup of all must be able to grow old enough to be a year's.
    if count > 0
        && let Some(oldest) = dated.last_mut()
    {
        oldest.snapshot.kept_as.get_or_insert("oldest");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The numbers and reasons of those that stay, of snapshots at these times in UTC.
    fn kept(counts: [u64; 5], hours_east: i8, times: &[&str]) -> String {
        let [keep_last, keep_daily, keep_weekly, keep_monthly, keep_yearly] = counts;
        let options = PruneOptions {
            keep_last,
            keep_daily,
            keep_weekly,
            keep_monthly,
            keep_yearly,
            ..PruneOptions::default()
        };

        let mut snapshots = Vec::new();
        for (number, time) in (1..).zip(times) {
            let time = format!("{time}:00Z").parse().ok().map(Timestamp::as_second);
            snapshots.push(PrunedSnapshot { number, time, label: None, kept_as: None });
        }
        let zone = TimeZone::fixed(jiff::tz::offset(hours_east));
        apply(&options, &zone, snapshots.iter_mut().collect());

        let describe = |it: &PrunedSnapshot| Some(format!("{} {}", it.number, it.kept_as?));
        Vec::from_iter(snapshots.iter().filter_map(describe)).join(", ")
    }

    #[test]
    fn each_rule_goes_on_where_the_one_before_ended() {
        // The last day of 2024 is in the first week of 2025. The 12th of January is a Sunday.
        let times = [
            "2023-03-01T12",
            "2023-06-01T12",
            "2024-11-30T12",
            "2024-12-31T12",
            "2025-01-02T12",
            "2025-01-12T12",
            "2025-01-13T08",
            "2025-01-13T20",
        ];
        assert_eq!(kept([2, 0, 0, 0, 0], 0, &times), "7 last, 8 last");
        assert_eq!(kept([0, 2, 0, 0, 0], 0, &times), "6 daily, 8 daily");
        assert_eq!(kept([0, 0, 4, 0, 0], 0, &times), "3 weekly, 5 weekly, 6 weekly, 8 weekly");
        assert_eq!(
            kept([1, 1, 1, 1, 1], 0, &times),
            "2 yearly, 4 monthly, 5 weekly, 6 daily, 8 last"
        );
        assert_eq!(kept([0, 0, 0, 0, 4], 0, &times), "1 oldest, 2 yearly, 4 yearly, 8 yearly");
        assert_eq!(kept([0, 2, 0, 0, 0], 5, &times), "7 daily, 8 daily");
    }

    #[test]
    fn dates_drop_neither_an_undated_snapshot_nor_the_newest() {
        let times = ["none", "2025-01-02T12", "2025-01-03T12", "2020-01-01T12"];
        assert_eq!(kept([0, 1, 0, 0, 0], 0, &times), "1 no date, 3 daily, 4 newest");
        assert_eq!(kept([1, 1, 0, 0, 0], 0, &times), "1 no date, 3 daily, 4 last");
        assert_eq!(kept([1, 0, 0, 0, 0], 0, &times), "4 last");
    }
}
