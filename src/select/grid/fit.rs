//! Fitting the weights of a predictor.
//!
//! Least squares would chase the few large errors. So it is run several times, and each round counts
//! a word for less the worse the last one fitted it.

use super::words::Words;
use crate::codec::least_squares::solve;
use crate::filter::records::{Predictor, Term, WEIGHT_BITS};

/// The words that weights are fitted to.
const FITTED: usize = 4096;
/// More rounds hardly move the weights.
const ROUNDS: usize = 4;
/// Squared errors below this count alike, so that no exact fit outweighs all others.
const ERROR_FLOOR: f64 = 4.0;
/// That floor rises by one part in this many of the squares of the inputs, for loud passages.
const INPUTS_PER_FLOOR: f64 = 4096.0;

/// Weights for the words at `distances`, of which the first is the base.
pub fn fit(words: &Words, distances: &[usize]) -> Predictor {
    let margin = distances.iter().copied().max().unwrap_or(0);
    let observations: Vec<Vec<f64>> =
        words.sample(margin, FITTED).map(|place| observe(words, place, distances)).collect();

    let mut weights = vec![0.0; distances.len() - 1];
    for _ in 0..ROUNDS {
        weights = refit(&observations, &weights);
    }

    let mut terms = vec![Term { distance: distances[0], weight: 0 }];
    for (&distance, weight) in distances[1..].iter().zip(weights) {
        let weight = (weight * f64::from(1 << WEIGHT_BITS)).round() as i16;
        terms.push(Term { distance, weight });
    }
    Predictor(terms)
}

/// The inputs for the word at `place`, and last the word itself, all as differences from the base.
fn observe(words: &Words, place: usize, distances: &[usize]) -> Vec<f64> {
    let base = words.word(place - distances[0]);
    let from_base = |back: &usize| words.layout.difference(words.word(place - back), base) as f64;
    distances[1..].iter().chain(&[0]).map(from_base).collect()
}

/// One round of weighted least squares.
fn refit(observations: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let inputs = weights.len();
    let mut equations = vec![vec![0.0; inputs + 1]; inputs];

    for observation in observations {
        let predicted: f64 = observation.iter().zip(weights).map(|(x, weight)| x * weight).sum();
        let error = observation[inputs] - predicted;
        let energy: f64 = observation.iter().map(|x| x * x).sum();
        let importance = 1.0 / (ERROR_FLOOR + error * error + energy / INPUTS_PER_FLOOR);

        for (equation, x) in equations.iter_mut().zip(observation) {
            for (sum, y) in equation.iter_mut().zip(observation) {
                *sum += importance * x * y;
            }
        }
    }
    solve(equations)
}
