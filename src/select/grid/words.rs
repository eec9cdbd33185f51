//! Data read as words in some layout: what a predictor costs on it, and how long its rows are.

use crate::codec::entropy;
use crate::filter::records::{Layout, Predictor};

pub struct Words<'a> {
    pub layout: Layout,
    records: &'a [u8],
}

impl<'a> Words<'a> {
    pub fn new(data: &'a [u8], layout: Layout) -> Words<'a> {
        Words { layout, records: &data[layout.skip..] }
    }

    fn count(&self) -> usize {
        self.records.len() / self.layout.width
    }

    pub fn word(&self, place: usize) -> u64 {
        self.layout.word(self.records, place)
    }

    /// The places of about `wanted` words, in short runs spread over all but the first `margin`.
    pub fn sample(&self, margin: usize, wanted: usize) -> impl Iterator<Item = usize> + use<> {
        const RUN: usize = 32;

        let count = self.count();
        // An odd step does not keep meeting the same field or column.
        let step = (count.saturating_sub(margin) * RUN / wanted).max(RUN) | 1;
        (margin..count).step_by(step).flat_map(move |start| start..count.min(start + RUN))
    }

    /// The bits for each byte that the planes would take, coded without context.
    pub fn cost(&self, predictor: &Predictor) -> f64 {
        /// The words that are judged for each field, up to so many fields.
        const JUDGED: usize = 2048;
        const MAX_FIELDS: usize = 4;

        let Layout { width, fields, .. } = self.layout;
        let mut planes = vec![[0; 256]; width * fields];
        let mut bytes = 0;
        for place in self.sample(0, JUDGED * fields.min(MAX_FIELDS)) {
            let residue = self.layout.residue(self.records, place, predictor);
            let planes_of_field = &mut planes[place % fields * width..][..width];
            for (plane, byte) in planes_of_field.iter_mut().zip(residue.to_le_bytes()) {
                plane[usize::from(byte)] += 1;
            }
            bytes += width;
        }

        let bits: f64 = planes.iter().map(|plane| entropy::total_bits(plane)).sum();
        bits / bytes.max(1) as f64
    }

    /// Whether most words, but for zeros, would be floats that are neither tiny nor huge.
    pub fn are_floats(&self) -> bool {
        const LOOKED_AT: usize = 512;
        /// The seven bits after the sign.
        const USUAL: std::ops::Range<u64> = 0x28..0x58;

        let words = self.sample(0, LOOKED_AT).map(|place| self.word(place));
        let vote = |word: u64| if USUAL.contains(&(word << 1 >> 57)) { 1 } else { -1 };
        matches!(self.layout.width, 4 | 8)
            && words.filter(|&word| word != 0).map(vote).sum::<i32>() > 0
    }

    /// The length of a row in words, if records are much like those at some long distance. It is
    /// judged at about so many `probes`.
    pub fn find_row(&self, probes: usize) -> Option<usize> {
        /// Rows are looked for between these numbers of records, and up to this many bytes.
        const MIN_ROW: usize = 16;
        const MAX_ROW: usize = 8192;
        const MAX_ROW_BYTES: usize = 32 << 10;
        /// Fewer rows do not show that they are alike.
        const MIN_ROWS: usize = 8;

        let fields = self.layout.fields;
        let records = self.count() / fields;
        let longest = MAX_ROW.min(MAX_ROW_BYTES / self.layout.stride()).min(records / MIN_ROWS);
        let probes = self.probes((longest + 1) * fields, probes);

        // Slopes are compared, since in smooth data all near words are alike.
        let mut costs = vec![0; longest.saturating_sub(MIN_ROW)];
        for &place in &probes {
            let slope = self.slope(place);
            for (row, cost) in (MIN_ROW..).zip(&mut costs) {
                let difference = self.layout.difference(slope, self.slope(place - row * fields));
                *cost += (difference.unsigned_abs() | 1).ilog2();
            }
        }

        let (best, least) = costs.iter().enumerate().min_by_key(|&(_, cost)| cost)?;
        let mean = costs.iter().sum::<u32>() / costs.len() as u32;
        let half_a_bit_each = probes.len() as u32 / 2;
        if least + half_a_bit_each < mean { Some((MIN_ROW + best) * fields) } else { None }
    }

    /// About `count` places past `margin` where the data changes. Flat stretches are alike at any distance.
    fn probes(&self, margin: usize, count: usize) -> Vec<usize> {
        const SEARCHED: usize = 4096;

        let places = self.sample(margin, SEARCHED);
        let changing: Vec<usize> = places.filter(|&place| self.slope(place) != 0).collect();
        let step = changing.len() / count + 1;
        changing.into_iter().step_by(step).collect()
    }

    /// The step to a word from the same field of the record before.
    fn slope(&self, place: usize) -> u64 {
        self.word(place).wrapping_sub(self.word(place - self.layout.fields))
    }
}
