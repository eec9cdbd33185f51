//! Choosing the codec for bytes that are not to be filtered further: estimates make a shortlist, and
//! a trial on a sample decides.

use super::advice::Advice;
use super::estimate::Profile;
use super::level::{Policy, SMALL_BLOCK};
use super::trial;
use crate::block;
use crate::codec::{Codec, Tuning};

/// Below this size a codec would gain a few bytes at most.
const MIN_CODED: usize = 48;
/// Estimates are good to about this factor, so codecs within it of the best go to trial.
const CLOSE_ESTIMATE: f64 = 1.2;
/// Trials are good to about this factor.
const CLOSE_TRIAL: f64 = 1.06;
/// A codec that is estimated below this share of the size is sure to beat storing.
const SURELY_SHRINKS: f64 = 0.8;
/// `mix` is fast only where long matches cover most of the data. Elsewhere it is five times as slow to
/// decode as block sorting, and does worse on a large block than a sample promises. So such a block
/// must be estimated, and then tried, below these shares of its size.
const WORTH_TRYING_MIX: f64 = 0.2;
const WORTH_RUNNING_MIX: f64 = 0.14;
/// On such data it seldom comes below this share of the other codecs that learn.
const MIX_AT_BEST: f64 = 0.88;
/// What no estimate brings below this share of its size is not worth a trial of `cm`.
const WORTH_TRYING_CM: f64 = 0.99;
/// What no trial brings below this share is not worth running `cm` on in case it wins.
const WORTH_RUNNING_CM: f64 = 0.97;

#[derive(Clone, Copy)]
pub struct Choice {
    pub codec: Codec,
    /// Beside `cm` any other codec takes little time, so one that comes close to it is run as well,
    /// and the smaller result is kept.
    pub runner_up: Option<Codec>,
}

impl Choice {
    pub fn only(codec: Codec) -> Choice {
        Choice { codec, runner_up: None }
    }
}

#[derive(Clone, Copy)]
struct Candidate {
    codec: Codec,
    /// Its size, with the price of its time.
    cost: f64,
}

pub fn choose(policy: &Policy, advice: Advice, data: &[u8], profile: &Profile) -> Choice {
    if data.len() < MIN_CODED {
        return Choice::only(Codec::Store);
    }

    let estimated = by_estimate(policy, advice, data.len(), profile);
    let favourite = estimated[0];
    let mut candidates = shortlist(estimated, advice.candidates.max_trials, data.len());
    if candidates.len() == 1 && favourite.cost < SURELY_SHRINKS * data.len() as f64 {
        return Choice::only(favourite.codec);
    }

    let tuning = Tuning { effort: policy.effort, shape: advice.shape };
    let sample = trial::sample(data, policy);
    let scale = data.len() as f64 / sample.len() as f64;
    let most_for_mix = WORTH_RUNNING_MIX * data.len() as f64;
    let mut least_packed = None;

    // The slowest trial comes last, when the others may have ruled it out.
    candidates.sort_by_key(|candidate| is_large_mix(candidate.codec, data.len()));
    for Candidate { codec, cost } in &mut candidates {
        if sample.len() < data.len() && is_estimated_better_than_tried(*codec) {
            continue;
        }

        let is_large_mix = is_large_mix(*codec, data.len());
        if is_large_mix && least_packed.is_some_and(|least| MIX_AT_BEST * least > most_for_mix) {
            *cost = f64::INFINITY;
            continue;
        }

        let packed = block::encode(*codec, &sample, tuning).len() as f64 * scale;
        let will_learn = advice.candidates.expects_context || packed < profile.order_0_size;
        let growth = if will_learn { scale } else { 1.0 };
        let unseen_gain = profile.unseen_gain(*codec, packed, growth);
        *cost = policy.cost(*codec, packed, data.len()) * unseen_gain;
        if is_large_mix && packed > most_for_mix {
            *cost = f64::INFINITY;
        }
        if matches!(codec, Codec::Bwt | Codec::Bwt16 | Codec::Lz16) {
            least_packed = Some(packed.min(least_packed.unwrap_or(packed)));
        }
    }

    // Storing comes first, so that it wins a tie.
    candidates.insert(0, Candidate { codec: Codec::Store, cost: data.len() as f64 });
    sort(&mut candidates);
    decide(&candidates, data.len())
}

/// The codec for one piece of data that has `choice` as a whole. Text comes sorted by the types of its
/// files, and where `lz16` wins overall, block sorting still wins on prose and on lists.
pub fn choose_for_piece(policy: &Policy, tuning: Tuning, choice: Choice, piece: &[u8]) -> Choice {
    if choice.codec != Codec::Lz16 || !tuning.shape.is_text() {
        return choice;
    }

    let sample = trial::sample(piece, policy);
    let size = |codec| block::encode(codec, &sample, tuning).len();
    if size(Codec::Bwt16) < size(Codec::Lz16) { Choice::only(Codec::Bwt16) } else { choice }
}

/// All candidates, the cheapest first.
fn by_estimate(policy: &Policy, advice: Advice, size: usize, profile: &Profile) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    for codec in advice.candidates.allowed(policy, size) {
        let packed = profile.estimate(codec, policy.effort) as f64;
        if !is_large_mix(codec, size) || packed < WORTH_TRYING_MIX * size as f64 {
            candidates.push(Candidate { codec, cost: policy.cost(codec, packed, size) });
        }
    }
    sort(&mut candidates);
    candidates
}

fn is_large_mix(codec: Codec, size: usize) -> bool {
    codec == Codec::Mix && size > SMALL_BLOCK
}

fn sort(candidates: &mut [Candidate]) {
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
}

/// Those of the sorted `candidates` that deserve a trial.
fn shortlist(mut candidates: Vec<Candidate>, max_trials: usize, size: usize) -> Vec<Candidate> {
    let favourite = candidates[0];

    candidates.retain(|candidate| candidate.codec != Codec::Store);
    if favourite.cost >= WORTH_TRYING_CM * size as f64 {
        candidates.retain(|candidate| candidate.codec != Codec::Cm);
    }

    if favourite.codec == Codec::Cm {
        // The trials of the others take no time beside its own.
        candidates.truncate(max_trials + 1);
    } else {
        candidates.retain(|candidate| candidate.cost <= CLOSE_ESTIMATE * favourite.cost);
        candidates.truncate(max_trials);
    }
    candidates
}

/// The estimates of these count their tables once, where a trial would scale them up with the sample.
fn is_estimated_better_than_tried(codec: Codec) -> bool {
    matches!(codec, Codec::Huffman | Codec::Pack | Codec::Rle | Codec::Arith)
}

/// The choice among sorted `candidates` that have been tried.
fn decide(candidates: &[Candidate], size: usize) -> Choice {
    let first = candidates[0];
    let Some(second) = candidates.get(1) else {
        return Choice::only(first.codec);
    };

    let is_close = second.cost < CLOSE_TRIAL * first.cost;
    if first.codec == Codec::Cm && (is_close || size <= SMALL_BLOCK) {
        return Choice { codec: Codec::Cm, runner_up: Some(second.codec) };
    }
    if second.codec == Codec::Cm && is_close && first.cost < WORTH_RUNNING_CM * size as f64 {
        return Choice { codec: Codec::Cm, runner_up: Some(first.codec) };
    }
    Choice::only(first.codec)
}
