//! What the next float of a matrix is expected to be, and how far off that is likely to be.
//!
//! The centre is a weighted sum of the floats before it in its row. Each column has weights of its own,
//! which learn from every row in steps that shrink as rows go by. The spread is the mean error so far
//! in this row, times a factor for the column. All values are fixed-point numbers.

use crate::Result;
use crate::format::wire::{Fields, Put};

/// A float of the usual size has a value of about 2 to this power.
pub const USUAL_BITS: u32 = 26;
/// No value is larger.
pub const MAX_VALUE: i64 = 1 << 38;

pub const MAX_COLUMNS: usize = 1 << 14;
/// A float is predicted only from those in its own group of this many columns.
const GROUP: usize = 512;
pub const MAX_MEMORY: usize = MAX_COLUMNS * (GROUP / 2 + 4) * size_of::<i32>();

/// Inputs are values with fewer bits, so that products fit 32.
const INPUT_SHIFT: u32 = 17;
const MAX_INPUT: i64 = (1 << 13) - 1;
/// The first input of a group is this constant, through which a column learns its mean.
const BIAS: i32 = 1 << (USUAL_BITS - INPUT_SHIFT);
/// Weights have 24 bits of fraction, of which a prediction uses 12. A step has 32.
const WEIGHT_SHIFT: u32 = 12;
const SUM_SHIFT: u32 = INPUT_SHIFT - 12;
const STEP_BITS: u32 = 32;
const STEP_SHIFT: u32 = 8;
const MAX_STEP: i64 = (1 << 17) - 1;

/// A column's factor has so many bits of fraction, and stays within 16 times 1 either way.
const FACTOR_BITS: u32 = 12;
const MIN_FACTOR: i64 = 1 << (FACTOR_BITS - 4);
const MAX_FACTOR: i64 = 1 << (FACTOR_BITS + 4);
/// Each row moves the level that rows start at by one part in this many.
const LEVEL_ROWS: i64 = 8;
const MAX_COUNT: usize = (1 << 16) - 1;

/// Each count says how many floats or rows a belief is worth before any has been seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    /// 0 if the floats are not in rows.
    pub columns: usize,
    /// That a row has the level of those before it.
    pub level_count: usize,
    /// The level is a mean over about this many floats at most.
    pub level_memory: usize,
    /// That a column's factor is 1.
    pub factor_count: usize,
    /// That all weights are 0. If this is 0, they stay so.
    pub weight_count: usize,
}

impl Params {
    pub fn write(&self, out: &mut Vec<u8>) {
        let Params { columns, level_count, level_memory, factor_count, weight_count } = *self;
        for number in [columns, level_count, level_memory, factor_count, weight_count] {
            out.put_varint(number as u64);
        }
    }

    pub fn read(fields: &mut Fields) -> Result<Params> {
        Ok(Params {
            columns: fields.within(0..=MAX_COLUMNS, "the number of columns")?,
            level_count: fields.within(1..=MAX_COUNT, "the count for levels")?,
            level_memory: fields.within(1..=MAX_COUNT, "the memory of levels")?,
            factor_count: fields.within(1..=MAX_COUNT, "the count for factors")?,
            weight_count: fields.within(0..=MAX_COUNT, "the count for weights")?,
        })
    }
}

#[derive(Clone, Copy)]
pub struct Expected {
    pub centre: i64,
    /// At least 1.
    pub spread: i64,
}

pub struct Model {
    params: Params,
    row: usize,
    column: usize,
    /// The mean error in this row, over its columns' factors; and what that starts at.
    level: i64,
    first_level: i64,
    factors: Vec<i64>,
    predictor: Option<Predictor>,
}

impl Model {
    pub fn new(params: Params) -> Model {
        let has_weights = params.columns > 0 && params.weight_count > 0;
        Model {
            params,
            row: 0,
            column: 0,
            level: 1 << USUAL_BITS,
            first_level: 1 << USUAL_BITS,
            factors: vec![1 << FACTOR_BITS; params.columns],
            predictor: if has_weights { Some(Predictor::new(params.columns)) } else { None },
        }
    }

    #[inline(always)]
    fn factor(&self) -> i64 {
        self.factors.get(self.column).copied().unwrap_or(1 << FACTOR_BITS)
    }

    #[inline(always)]
    pub fn expect(&self) -> Expected {
        let centre = match &self.predictor {
            Some(predictor) => predictor.predict(),
            None => 0,
        };
        Expected { centre, spread: ((self.level * self.factor()) >> FACTOR_BITS) + 1 }
    }

    /// Hears the `value` that came where it had `expected` one.
    #[inline(always)]
    pub fn learn(&mut self, expected: Expected, value: i64) {
        let params = self.params;
        let error = value - expected.centre;
        if let Some(predictor) = &mut self.predictor {
            predictor.learn(value, error, (self.row + params.weight_count) as i64);
        }

        let scaled = error.abs() << FACTOR_BITS;
        let level_seen = scaled / self.factor();
        if let Some(factor) = self.factors.get_mut(self.column) {
            let seen = (scaled / (self.level + 1)).min(MAX_FACTOR);
            *factor += (seen - *factor) / (self.row + params.factor_count) as i64;
            *factor = (*factor).max(MIN_FACTOR);
        }
        let count = (self.column + params.level_count).min(params.level_memory);
        self.level += (level_seen - self.level) / count as i64;

        self.column += 1;
        if self.column == params.columns {
            self.end_row();
        }
    }

    fn end_row(&mut self) {
        self.row += 1;
        self.column = 0;
        self.first_level += (self.level - self.first_level) / LEVEL_ROWS;
        self.level = self.first_level;
        if let Some(predictor) = &mut self.predictor {
            predictor.start = 0;
            predictor.start_group();
        }
    }
}

struct Predictor {
    /// Those of each column in turn: one for each input that it has.
    weights: Vec<i32>,
    /// Where this column's are.
    start: usize,
    inputs: Vec<i32>,
    /// The sum of their squares.
    energy: i64,
}

impl Predictor {
    fn new(columns: usize) -> Predictor {
        let weights = vec![0; (0..columns).map(|column| column % GROUP + 1).sum()];
        let mut predictor = Predictor { weights, start: 0, inputs: Vec::new(), energy: 0 };
        predictor.start_group();
        predictor
    }

    fn start_group(&mut self) {
        self.inputs.clear();
        self.inputs.push(BIAS);
        self.energy = i64::from(BIAS * BIAS);
    }

    #[inline(always)]
    fn predict(&self) -> i64 {
        let mut sum = 0i32;
        for (weight, &input) in self.weights[self.start..].iter().zip(&self.inputs) {
            sum = sum.wrapping_add((weight >> WEIGHT_SHIFT).wrapping_mul(input));
        }
        i64::from(sum) << SUM_SHIFT
    }

    /// Moves the weights as least squares would after so many `rows`, were the inputs independent.
    #[inline(always)]
    fn learn(&mut self, value: i64, error: i64, rows: i64) {
        let as_input = |value: i64| (value >> INPUT_SHIFT).clamp(-MAX_INPUT, MAX_INPUT);
        let count = self.inputs.len();

        let power = self.energy / count as i64;
        let step = (as_input(error) << STEP_BITS) / (power * rows);
        let step = step.clamp(-MAX_STEP, MAX_STEP) as i32;
        for (weight, &input) in self.weights[self.start..].iter_mut().zip(&self.inputs) {
            let change = (step.wrapping_mul(input) + (1 << (STEP_SHIFT - 1))) >> STEP_SHIFT;
            *weight = weight.wrapping_add(change);
        }

        self.start += count;
        if count == GROUP {
            self.start_group();
        } else {
            let input = as_input(value);
            self.inputs.push(input as i32);
            self.energy += input * input;
        }
    }
}
