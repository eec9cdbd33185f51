//! Delimited tables, such as CSV. The columns filter gains where each column follows its own past.

use std::borrow::Cow;

use super::glance::Glance;
use super::kind::{Confidence, Filtering, Kind, Proposal, Strategy};
use crate::block;
use crate::codec::{Codec, Shape, Tuning, sample};
use crate::filter::columns;
use crate::select::advice::{Advice, Candidates};
use crate::select::level::Policy;
use crate::select::trial;

const DELIMITERS: &[u8] = b",\t;|";
const MIN_COLUMNS: usize = 3;
/// The lines that are looked at, and how many of them may have fewer or more fields than the rest.
const LINES: usize = 16;
const SHORT_LINES: usize = 2;
const LONG_LINES: usize = 1;

/// A table, if nearly all of some lines from the middle have the same number of fields.
pub fn recognise(glance: &Glance) -> Option<Kind> {
    let second_half = &glance.data[glance.data.len() / 2..];
    let whole_lines = second_half.split_inclusive(|&byte| byte == b'\n').skip(1);
    let lines: Vec<&[u8]> = whole_lines.take(LINES).collect();
    if lines.len() < LINES || is_source_code(&lines) {
        return None;
    }

    for &delimiter in DELIMITERS {
        let mut counts: Vec<usize> =
            lines.iter().map(|line| count_fields(line, delimiter)).collect();
        counts.sort_unstable();

        let columns = counts[SHORT_LINES];
        let is_even = counts[LINES - 1 - LONG_LINES] == columns;
        if is_even && (MIN_COLUMNS..=columns::MAX_COLUMNS).contains(&columns) {
            return Some(Kind::Table { delimiter, columns: columns as u8 });
        }
    }
    None
}

/// Arrays in source code have even lines too, but indented ones.
fn is_source_code(lines: &[&[u8]]) -> bool {
    let indented = lines.iter().filter(|line| line.starts_with(b"\t") || line.starts_with(b"  "));
    indented.count() > lines.len() / 2
}

fn count_fields(mut line: &[u8], delimiter: u8) -> usize {
    let mut count = 0;
    while !line.is_empty() {
        line = &line[columns::first_field(line, delimiter).len()..];
        count += 1;
    }
    count
}

pub struct Table {
    pub delimiter: u8,
    pub columns: u8,
}

impl Strategy for Table {
    fn name(&self) -> &'static str {
        "table"
    }

    fn advice(&self) -> Advice {
        let shape = Shape::Table { delimiter: self.delimiter, columns: self.columns };
        Advice { candidates: Candidates::ALL, shape }
    }

    fn propose(&self, data: &[u8], policy: &Policy) -> Proposal {
        let mut unfiltered = self.advice();

        // `cm` reads a table by its columns already, and sees them side by side too.
        if policy.has_cm() {
            if is_better_read_as_text(data, unfiltered.shape) {
                unfiltered.shape = Shape::Text;
            }
            return Proposal::new(unfiltered, None);
        }

        Proposal::new(unfiltered, self.by_columns(data))
    }

    fn fallback(&self) -> Option<Kind> {
        Some(Kind::Text)
    }

    /// Each of its columns must be long enough to learn from.
    fn min_size(&self) -> usize {
        256 << 10
    }

    /// Tables with as many columns are likely to be versions or parts of one another.
    fn wants_full_blocks(&self) -> bool {
        true
    }
}

impl Table {
    /// `data` under the columns filter, if that gains.
    fn by_columns(&self, data: &[u8]) -> Option<Filtering> {
        /// Rows gain more from a whole block than a sample shows, as their combinations come round again.
        const MAX_PERCENT: usize = 85;

        let filter = |data| columns::encode(data, self.delimiter, self.columns.into());
        let sample = rows(data, trial::ONE_IN);
        let by_column = trial::packed_size(&filter(&sample).parts);
        let by_row = trial::packed_size(&[&sample]);
        if !trial::is_below(by_column, MAX_PERCENT, by_row) {
            return None;
        }

        let advice = Advice { candidates: Candidates::FOR_MANY_PARTS, shape: Shape::Binary };
        Some(Filtering::uniform(filter(data), advice, Confidence::Likely))
    }
}

/// Whether `cm` does better with its model of text, as it does where fields are mostly words.
fn is_better_read_as_text(data: &[u8], table: Shape) -> bool {
    /// How columns go together takes longer to learn than a sample is.
    const MAX_PERCENT: usize = 95;
    const ONE_IN: usize = 16;

    let sample = rows(data, ONE_IN);
    let size =
        |shape| block::encode(Codec::Cm, &sample, Tuning { shape, ..Tuning::default() }).len();
    trial::is_below(size(Shape::Text), MAX_PERCENT, size(table))
}

/// Consecutive rows from the middle, about one part in `one_in`.
fn rows(data: &[u8], one_in: usize) -> Cow<'_, [u8]> {
    const MIN_LEN: usize = 32 << 10;
    const MAX_LEN: usize = 128 << 10;

    sample::gather(data, 1, (data.len() / one_in).clamp(MIN_LEN, MAX_LEN), 1)
}
