//! Finding the shape of numeric data: the length of a record, the words in it, the length of a row,
//! and the weights that predict a word from its neighbours.

use super::estimate::parsed_bits;
use super::sample;
use crate::filter::records::{Layout, MAX_STRIDE, Predictor, Term, WEIGHT_BITS};
use crate::{codec, entropy};

/// Rows are looked for up to this many records long, or fewer if records are long.
const MAX_ROW: usize = 8192;
/// Words that a layout is judged on, and that weights are fitted to.
const JUDGED: usize = 2048;
const FITTED: usize = 4096;
/// How far back along one line a prediction looks.
const LINE_TERMS: usize = 8;

/// How unlike two stretches are. Large differences all count the same.
fn unlikeness(a: &[u8], b: &[u8]) -> u32 {
    const CAP: u8 = 24;
    let pairs = a.chunks(256).zip(b.chunks(256));
    let of_pair =
        |(a, b): (&u8, &u8)| u16::from(a.wrapping_sub(*b).min(b.wrapping_sub(*a)).min(CAP));
    pairs.map(|(a, b)| u32::from(a.iter().zip(b).map(of_pair).sum::<u16>())).sum()
}

/// The length of a record, if bytes are clearly more alike at that distance than at others.
pub fn stride(data: &[u8]) -> Option<usize> {
    let mut costs = [0; MAX_STRIDE];
    for stretch in
        sample::spread(data, 8, 256 + MAX_STRIDE, 1).filter(|stretch| stretch.len() > MAX_STRIDE)
    {
        for (distance, cost) in (1..).zip(&mut costs) {
            *cost += unlikeness(&stretch[MAX_STRIDE..], &stretch[MAX_STRIDE - distance..]);
        }
    }
    let mut sorted = costs;
    sorted.sort_unstable();
    let (least, usual) = (sorted[0], sorted[MAX_STRIDE * 3 / 4]);
    let near = least + (usual - least) / 4;
    let stride = 1 + costs.iter().take_while(|&&cost| cost > near).count();
    (least * 16 < usual * 15 && planes_pay(&sample::gather(data, 2, 3 << 10, stride), stride))
        .then_some(stride)
}

/// Whether each byte of a record, coded apart or as its step from the last, beats copying repeats.
fn planes_pay(sample: &[u8], stride: usize) -> bool {
    let plane_bits = |first: usize| {
        let (mut bytes, mut steps, mut last) = ([0; 256], [0; 256], 0u8);
        for &byte in sample.iter().skip(first).step_by(stride) {
            bytes[usize::from(byte)] += 1;
            steps[usize::from(byte.wrapping_sub(std::mem::replace(&mut last, byte)))] += 1;
        }
        // Few bytes look more regular than they are, by about a bit for each value among them.
        let bits = |counts: [u32; 256]| {
            entropy::total_bits(&counts) + counts.iter().filter(|&&count| count > 0).count() as f64
        };
        bits(bytes).min(bits(steps))
    };
    (0..stride).map(plane_bits).sum::<f64>() < 0.95 * parsed_bits(sample)
}

/// Places of words, in short runs spread over the records past the first `margin` words.
fn places(words: usize, margin: usize, count: usize) -> impl Iterator<Item = usize> {
    const RUN: usize = 32;
    let step = (words.saturating_sub(margin) * RUN / count).max(RUN) | 1;
    (margin..words).step_by(step).flat_map(move |start| start..words.min(start + RUN))
}

struct Grid<'a> {
    layout: Layout,
    records: &'a [u8],
}

impl<'a> Grid<'a> {
    fn new(data: &'a [u8], layout: Layout) -> Grid<'a> {
        Grid { layout, records: &data[layout.skip..] }
    }

    fn words(&self) -> usize {
        self.records.len() / self.layout.width
    }

    /// The bits for each byte that the planes would take, coded without context.
    fn cost(&self, predictor: &Predictor) -> f64 {
        let Layout { width, fields, .. } = self.layout;
        let (mut planes, mut count) = (vec![[0; 256]; width * fields], 0);
        for place in places(self.words(), 0, JUDGED * fields.min(4)) {
            let residue = self.layout.residue(self.records, place, predictor).to_le_bytes();
            planes[place % fields * width..][..width]
                .iter_mut()
                .zip(residue)
                .for_each(|(plane, byte)| plane[usize::from(byte)] += 1);
            count += width;
        }
        planes.iter().map(|plane| entropy::total_bits(plane)).sum::<f64>() / count.max(1) as f64
    }

    /// The length of a row in words, if records are much like those at some long distance.
    fn row(&self) -> Option<usize> {
        const MIN_ROW: usize = 16;
        let (layout, fields) = (&self.layout, self.layout.fields);
        let longest = (MAX_ROW * 4 / self.layout.stride().max(4)).min(self.words() / fields / 8);
        let word = |place| layout.word(self.records, place);
        let is_lively = |&place: &usize| word(place) != word(place - fields);
        let probes: Vec<usize> =
            places(self.words(), (longest + 1) * fields, 4096).filter(is_lively).collect();
        let probes: Vec<usize> = probes.iter().copied().step_by(probes.len() / 64 + 1).collect();
        // Slopes are compared, since in smooth data all near words are alike.
        let slope = |place: usize| word(place).wrapping_sub(word(place - fields));
        let bits = |place: usize, row: usize| {
            (layout.difference(slope(place), slope(place - row * fields)).unsigned_abs() | 1)
                .ilog2()
        };
        let mut costs = vec![0; longest.saturating_sub(MIN_ROW)];
        for &place in &probes {
            (MIN_ROW..).zip(&mut costs).for_each(|(row, cost)| *cost += bits(place, row));
        }
        let (best, least) = costs.iter().enumerate().min_by_key(|(_, cost)| **cost)?;
        let mean = costs.iter().sum::<u32>() / costs.len() as u32;
        (least + probes.len() as u32 / 2 < mean).then_some((best + MIN_ROW) * fields)
    }

    /// Weights for the words at `distances`, of which the first is the base. Least squares would chase
    /// the few large errors, so each round counts a word for less the worse the last one fitted it.
    fn fit(&self, distances: &[usize]) -> Predictor {
        let (layout, others) = (&self.layout, distances.len() - 1);
        let observe = |place: usize| -> Vec<f64> {
            let base = layout.word(self.records, place - distances[0]);
            distances[1..]
                .iter()
                .chain(&[0])
                .map(|back| layout.difference(layout.word(self.records, place - back), base) as f64)
                .collect()
        };
        let rows: Vec<Vec<f64>> =
            places(self.words(), distances.iter().copied().max().unwrap_or(0), FITTED)
                .map(observe)
                .collect();
        let mut weights = vec![0.0; others];
        for _ in 0..4 {
            let mut system = vec![vec![0.0; others + 1]; others];
            for row in &rows {
                let error = row[others]
                    - row.iter().zip(&weights).map(|(x, weight)| x * weight).sum::<f64>();
                let say =
                    1.0 / (4.0 + error * error + row.iter().map(|x| x * x).sum::<f64>() / 4096.0);
                for (equation, x) in system.iter_mut().zip(row) {
                    equation.iter_mut().zip(row).for_each(|(sum, y)| *sum += say * x * y);
                }
            }
            weights = solve(system);
        }
        let weights = [0.0]
            .into_iter()
            .chain(weights)
            .map(|weight| (weight * f64::from(1 << WEIGHT_BITS)).round() as i16);
        Predictor(
            distances
                .iter()
                .zip(weights)
                .map(|(&distance, weight)| Term { distance, weight })
                .collect(),
        )
    }
}

/// Solves linear equations, each given as its factors and then its right side, by elimination.
fn solve(mut system: Vec<Vec<f64>>) -> Vec<f64> {
    for at in 0..system.len() {
        // A little extra on the diagonal keeps a term that says nothing at weight 0.
        let pivot = system[at][at] * 1.000_001 + 1e-6;
        let scaled: Vec<f64> = system[at].iter().map(|x| x / pivot).collect();
        for equation in &mut system {
            let factor = equation[at];
            equation.iter_mut().zip(&scaled).for_each(|(x, y)| *x -= factor * y);
        }
        system[at] = scaled;
    }
    system.iter().map(|equation| equation[equation.len() - 1]).collect()
}

pub struct Shape {
    pub layout: Layout,
    /// The length of a row in words.
    pub row: Option<usize>,
    /// The best one found.
    pub predictor: Predictor,
}

impl Shape {
    /// The model for the data when it is split into so many planes: 1, or one for each byte of a record.
    pub fn of_planes(&self, planes: usize) -> codec::Shape {
        let stride = self.layout.stride() / planes;
        codec::Shape::Records {
            stride,
            row: self.row.map_or(2, |row| row / self.layout.fields) * stride,
        }
    }
}

/// The shape of `data`, whose records have `stride` bytes.
pub fn shape(data: &[u8], stride: usize) -> Shape {
    let widths = [1, 2, 3, 4, 8].into_iter().filter(|width| stride.is_multiple_of(*width));
    let orders = widths.flat_map(|width| {
        (0..width).flat_map(move |skip| {
            [false, true].map(|big_endian| Layout {
                skip,
                width,
                fields: stride / width,
                big_endian,
            })
        })
    });
    let judged = orders.map(|layout| (Grid::new(data, layout).cost(&delta(&layout)), layout));
    let layout =
        judged.min_by(|a, b| a.0.total_cmp(&b.0)).expect("every stride is a multiple of 1").1;

    let grid = Grid::new(data, layout);
    fitted(&grid, grid.row())
}

/// The shape of an image whose pixels have `stride` bytes, and whose rows have `row` pixels.
pub fn of_image(data: &[u8], stride: usize, row: usize) -> Shape {
    let width = if stride > 4 { 2 } else { 1 };
    let layout = Layout { skip: 0, width, fields: stride / width, big_endian: true };
    fitted(&Grid::new(data, layout), (row > 2).then_some(row * layout.fields))
}

fn delta(layout: &Layout) -> Predictor {
    Predictor(vec![Term { distance: layout.fields, weight: 0 }])
}

fn fitted(grid: &Grid, row: Option<usize>) -> Shape {
    let (layout, step) = (grid.layout, grid.layout.fields);
    let line: Vec<usize> = (1..=LINE_TERMS).map(|back| back * step).collect();
    let mut predictors = vec![delta(&layout), grid.fit(&line)];
    if let Some(row) = row.filter(|_| layout.fields <= 4) {
        let (term, one) = (|distance, weight| Term { distance, weight }, 1 << WEIGHT_BITS);
        predictors.push(Predictor(vec![term(row, 0)]));
        predictors.push(Predictor(vec![term(step, 0), term(row, one), term(row + step, -one)]));
        predictors.push(grid.fit(&[
            step,
            row,
            row + step,
            row - step,
            2 * step,
            2 * row,
            row + 2 * step,
            2 * row + step,
            2 * row - step,
            row - 2 * step,
        ]));
    }
    // Each term costs time, so a longer predictor must be clearly better.
    let priced = |predictor: &Predictor| {
        grid.cost(predictor) * if predictor.0.len() > 1 { 1.01 } else { 1.0 }
    };
    let predictor = predictors
        .into_iter()
        .map(|p| (priced(&p), p))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap_or_default()
        .1;
    Shape { layout, row, predictor }
}
