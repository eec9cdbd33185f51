//! Fitting a model to a channel.
//!
//! Short runs of samples are drawn from all over it. In each round every run goes to the predictor
//! that suits it best, and every predictor is fitted to its runs by least squares, in which a sample
//! counts for less the worse it was predicted. So one predictor comes to know flat noise, another
//! edges of some direction, and the blend finds each where it applies.

use super::model::{MAX_FINE_LEVELS, Model, Source, Sources, Tap, WEIGHT_BITS};
use super::predict::{Canvas, Channel};
use super::recipe::Recipe;
use super::sheets::Offset;
use super::wavefront::{Place, REACH};
use crate::codec::cpu::vectorised;
use crate::codec::least_squares::solve;

/// The samples in a run.
const RUN: usize = 8;
/// Sums are taken over so many floats side by side, in an order that is the same on any processor.
const GROUP: usize = 8;
/// Errors below this, in steps between samples, count alike, so that no exact fit outweighs all others.
const ERROR_FLOOR: f32 = 0.3;

/// Contexts tell expected errors apart from so many octaves below one level on, and heed the fraction
/// of a guess up to so many above.
const FLOOR_OCTAVES: u32 = 3;
const FINE_OCTAVES: u8 = 1;
/// These suit most pictures.
const RATE: u8 = 5;
const SHARPNESS: u8 = 110;

type Group = [f32; GROUP];

pub fn model(canvas: &Canvas, channel: Channel, sources: Sources, recipe: &Recipe) -> Model {
    let samples = canvas.front.samples();
    let has_reference = sources.earlier_channels > 0 || sources.has_slices;
    let floor_bits = channel.fraction_bits.saturating_sub(FLOOR_OCTAVES) as u8;
    let fine_octaves = (channel.fraction_bits as u8 - floor_bits) + FINE_OCTAVES;
    let fine_levels = if recipe.splits_by_fraction && channel.fraction_bits > 1 {
        (fine_octaves * recipe.levels_per_octave).min(MAX_FINE_LEVELS)
    } else {
        0
    };

    let mut model = Model {
        taps: taps(recipe, sources),
        predictors: Vec::new(),
        rate: RATE,
        sharpness: SHARPNESS,
        // In the order of `predict::clues`.
        clue_weights: if has_reference {
            [22, 8, 14, 32, 40, 100]
        } else {
            [0, 0, 22, 48, 44, 100]
        },
        floor_bits,
        levels_per_octave: recipe.levels_per_octave,
        fine_levels,
    };

    let runs = (samples / recipe.fits_one_in / RUN).clamp(recipe.min_runs, recipe.max_runs);
    let runs = runs.min(samples.div_ceil(RUN));
    let fitted = vectorised(
        #[inline(always)]
        |_| Examples::draw(canvas, channel, &model, runs).fit(recipe),
    );
    // Deep samples differ by more from their neighbours, which magnifies the rounding of weights.
    let weight_bits = (recipe.weight_bits + (8 - channel.fraction_bits) / 2).min(WEIGHT_BITS);
    model.predictors =
        fitted.iter().map(|weights| quantise(&model.taps, weights, weight_bits)).collect();
    model
}

/// The nearest samples of each source. The nearest of all, its base, comes last: a decoder has the
/// sample to the left latest, and can weigh the others meanwhile.
fn taps(recipe: &Recipe, sources: Sources) -> Vec<Tap> {
    let mut wanted = Vec::new();
    for (back, &count) in (1..=sources.earlier_channels).zip(&recipe.channel_taps) {
        wanted.push((Source::Channel(back), count));
    }
    if sources.has_slices && sources.earlier_channels == 0 {
        wanted.push((Source::Slice, recipe.slice_taps));
    }
    wanted.push((Source::Channel(0), recipe.own_taps));

    let reach = -(REACH as isize)..=REACH as isize;
    let mut around: Vec<(isize, isize)> =
        reach.clone().flat_map(|down| reach.clone().map(move |right| (down, right))).collect();
    around.sort_by_key(|&(down, right)| {
        (down * down + right * right, (down, right) > (0, 0), down.abs())
    });

    let mut taps = Vec::new();
    for (source, count) in wanted {
        let known = around.iter().filter(|&&at| source != Source::Channel(0) || at < (0, 0));
        let start = taps.len();
        taps.extend(known.take(count).map(|&(down, right)| Tap { source, right, down }));
        taps[start..].reverse();
    }
    taps
}

/// For each tap, the base of its source.
fn bases(taps: &[Tap]) -> Vec<usize> {
    let base = |tap: &Tap| taps.iter().rposition(|other| other.source == tap.source).unwrap_or(0);
    taps.iter().map(base).collect()
}

/// The stored form of the weights of the taps that are no bases. The bases make each source's weights
/// add up to 0, and the channel's own to 1, so that a flat area is predicted exactly.
fn quantise(taps: &[Tap], fitted: &[f32], weight_bits: u32) -> Vec<i16> {
    let steps = (1 << weight_bits) as f32;
    let mut weights = vec![0i32; taps.len()];
    let mut fitted = fitted.iter();

    weights[taps.len() - 1] = 1 << WEIGHT_BITS;
    for (tap, base) in bases(taps).into_iter().enumerate().filter(|(tap, base)| tap != base) {
        let weight = fitted.next().map_or(0.0, |weight| weight.clamp(-7.0, 7.0));
        weights[tap] = ((weight * steps).round() as i32) << (WEIGHT_BITS - weight_bits);
        weights[base] -= weights[tap];
    }
    weights
        .into_iter()
        .map(|weight| weight.clamp(i16::MIN.into(), i16::MAX.into()) as i16)
        .collect()
}

/// Runs of samples with what their taps read, each as its difference from its base.
struct Examples {
    /// For each run: a group for each tap that is no base, and then one for the samples themselves.
    groups: Vec<Group>,
    inputs: usize,
    /// For each run, how it slopes: from 0 for upright edges to 1 for level ones.
    slopes: Vec<f32>,
}

impl Examples {
    #[inline(always)]
    fn draw(canvas: &Canvas, channel: Channel, model: &Model, runs: usize) -> Examples {
        /// A flat run teaches nothing, so up to this many times as many are looked at.
        const TRIES: usize = 4;
        /// Steps of irrational length, out of 2^32, spread the runs evenly.
        const STEP_ACROSS: u32 = 3_242_174_889;
        const STEP_DOWN: u32 = 2_447_445_414;

        let offsets = canvas.offsets(model, channel.sheet);
        let mut pairs: Vec<(Offset, Offset)> = Vec::new();
        for (tap, base) in bases(&model.taps).into_iter().enumerate() {
            if tap != base {
                pairs.push((offsets[tap], offsets[base]));
            }
        }
        let inputs = pairs.len();
        pairs.push((Offset::HERE, Offset::LEFT));

        let front = canvas.front;

        let mut examples =
            Examples { groups: Vec::with_capacity(runs * pairs.len()), inputs, slopes: Vec::new() };
        for index in 1..=(TRIES * runs) as u32 {
            let within = |step: u32, len: usize| {
                ((u64::from(index.wrapping_mul(step)) * len as u64) >> 32) as usize
            };
            let x = within(STEP_ACROSS, front.width.saturating_sub(RUN) + 1);
            let start = front.place(x, within(STEP_DOWN, front.rows));

            let across =
                magnitude(&differences(canvas, channel, start, Offset::HERE, Offset::LEFT));
            let down = magnitude(&differences(canvas, channel, start, Offset::HERE, Offset::ABOVE));
            if across + down > 0.0 {
                for &(tap, base) in &pairs {
                    examples.groups.push(differences(canvas, channel, start, tap, base));
                }
                examples.slopes.push(down / (across + down));
            }
            if examples.slopes.len() == runs {
                break;
            }
        }
        examples
    }

    #[inline(always)]
    fn runs(&self) -> std::slice::ChunksExact<'_, Group> {
        self.groups.chunks_exact(self.inputs + 1)
    }

    /// The weights of each predictor.
    #[inline(always)]
    fn fit(&self, recipe: &Recipe) -> Vec<Vec<f32>> {
        /// Without a prediction the errors say little, so a rough first fit will do.
        const FIRST_ONE_IN: usize = 4;

        let rough = self.refit(&[vec![0.0; self.inputs]], None, FIRST_ONE_IN).remove(0);
        let classes = self.first_classes(&rough, recipe.predictors);
        let mut predictors = self.refit(&vec![rough; recipe.predictors], Some(&classes), 1);
        for _ in 1..recipe.rounds {
            predictors = self.refit(&predictors, None, 1);
        }
        predictors
    }

    /// The quietest runs for the first predictors, and the others by their slope.
    #[inline(always)]
    fn first_classes(&self, weights: &[f32], count: usize) -> Vec<usize> {
        if count == 1 {
            return vec![0; self.slopes.len()];
        }

        let mut loudness = Vec::new();
        for run in self.runs() {
            loudness.push(magnitude(&errors(run, weights)));
        }
        let mut order: Vec<usize> = (0..loudness.len()).collect();
        order.sort_by(|&a, &b| loudness[a].total_cmp(&loudness[b]));
        let share = order.len().div_ceil(count).max(1);
        order[share.min(loudness.len())..]
            .sort_by(|&a, &b| self.slopes[a].total_cmp(&self.slopes[b]));

        let mut classes = vec![0; order.len()];
        for (rank, run) in order.into_iter().enumerate() {
            classes[run] = rank / share;
        }
        classes
    }

    /// One round of weighted least squares, on one run in so many. A run goes to its one of
    /// `classes`, or without those to the predictor that suits it best.
    #[inline(always)]
    fn refit(
        &self,
        predictors: &[Vec<f32>],
        classes: Option<&[usize]>,
        one_in: usize,
    ) -> Vec<Vec<f32>> {
        let mut members = vec![Vec::new(); predictors.len()];
        for (index, run) in self.runs().enumerate().step_by(one_in) {
            let mut class = classes.map_or(0, |classes| classes[index]);
            let mut least = errors(run, &predictors[class]);
            if classes.is_none() {
                for (other, weights) in predictors.iter().enumerate().skip(1) {
                    let errors = errors(run, weights);
                    if magnitude(&errors) < magnitude(&least) {
                        least = errors;
                        class = other;
                    }
                }
            }
            members[class].push(Weighted { run, importance: importance(&least) });
        }

        let mut refitted = Vec::new();
        for members in &members {
            refitted.push(Products::of(members, self.inputs).solve());
        }
        refitted
    }
}

/// For a run from `start` on, how many levels the cells at `tap` are above those at `base`.
#[inline(always)]
fn differences(
    canvas: &Canvas,
    channel: Channel,
    start: Place,
    tap: Offset,
    base: Offset,
) -> Group {
    let tap: [i16; RUN] = canvas.samples.run(channel.sheet, start, tap);
    let base: [i16; RUN] = canvas.samples.run(channel.sheet, start, base);
    let mut differences = [0.0; GROUP];
    for (at, difference) in differences.iter_mut().enumerate() {
        *difference = ((i32::from(tap[at]) - i32::from(base[at])) >> channel.fraction_bits) as f32;
    }
    differences
}

#[inline(always)]
fn errors(run: &[Group], weights: &[f32]) -> Group {
    // Two sums, so that neither waits long for its last addition.
    let mut sums = [run[weights.len()], [0.0; GROUP]];
    let (pairs, odd) = weights.as_chunks::<2>();
    for (inputs, weights) in run.as_chunks::<2>().0.iter().zip(pairs) {
        sums[0] = add_scaled(sums[0], inputs[0], [-weights[0]; GROUP]);
        sums[1] = add_scaled(sums[1], inputs[1], [-weights[1]; GROUP]);
    }
    if let [weight] = odd {
        sums[1] = add_scaled(sums[1], run[weights.len() - 1], [-weight; GROUP]);
    }
    add_scaled(sums[0], sums[1], [1.0; GROUP])
}

/// `sums + values * factors`.
#[inline(always)]
fn add_scaled(mut sums: Group, values: Group, factors: Group) -> Group {
    for (at, sum) in sums.iter_mut().enumerate() {
        *sum += values[at] * factors[at];
    }
    sums
}

/// The mean of the absolute values.
#[inline(always)]
fn magnitude(group: &Group) -> f32 {
    let pair = |at: usize| group[at].abs() + group[at + GROUP / 2].abs();
    ((pair(0) + pair(2)) + (pair(1) + pair(3))) / GROUP as f32
}

/// What an error costs goes with its size against those around it, and less than its square.
#[inline(always)]
fn importance(errors: &Group) -> Group {
    let usual = magnitude(errors) + ERROR_FLOOR;
    let mut importance = *errors;
    for value in &mut importance {
        *value = 1.0 / (usual * (usual + value.abs()));
    }
    importance
}

/// The sums of the products of every two of a run's groups.
struct Products {
    /// The lower triangle, row by row.
    sums: Vec<Group>,
    inputs: usize,
}

/// A run, and what each of its samples counts for.
#[derive(Clone, Copy)]
struct Weighted<'a> {
    run: &'a [Group],
    importance: Group,
}

impl Products {
    #[inline(always)]
    fn of(members: &[Weighted], inputs: usize) -> Products {
        /// So many runs are added to a sum while it is at hand.
        const AT_ONCE: usize = 4;

        let mut products =
            Products { sums: vec![[0.0; GROUP]; (inputs + 1) * (inputs + 2) / 2], inputs };
        let (batches, rest) = members.as_chunks::<AT_ONCE>();
        for batch in batches {
            products.add(batch);
        }
        for &member in rest {
            products.add(&[member]);
        }
        products
    }

    #[inline(always)]
    fn add<const N: usize>(&mut self, members: &[Weighted; N]) {
        let mut sums = &mut self.sums[..];
        for row in 0..=self.inputs {
            let (own, later) = sums.split_at_mut(row + 1);
            sums = later;

            let mut weighted = [[0.0; GROUP]; N];
            let mut runs = [&[][..]; N];
            for (at, member) in members.iter().enumerate() {
                weighted[at] = add_scaled([0.0; GROUP], member.run[row], member.importance);
                runs[at] = &member.run[..own.len()];
            }
            for (column, sum) in own.iter_mut().enumerate() {
                let mut total = *sum;
                for (run, &weighted) in runs.iter().zip(&weighted) {
                    total = add_scaled(total, run[column], weighted);
                }
                *sum = total;
            }
        }
    }

    fn solve(&self) -> Vec<f32> {
        /// Draws the weights that few examples speak for towards 0.
        const PRIOR: f64 = 5.0;

        let sum = |a: usize, b: usize| -> f64 {
            let row = a.max(b);
            self.sums[row * (row + 1) / 2 + a.min(b)].iter().map(|&sum| f64::from(sum)).sum()
        };
        let mut equations = Vec::new();
        for row in 0..self.inputs {
            let mut equation: Vec<f64> = (0..=self.inputs).map(|column| sum(row, column)).collect();
            equation[row] += PRIOR;
            equations.push(equation);
        }
        solve(equations).into_iter().map(|weight| weight as f32).collect()
    }
}
