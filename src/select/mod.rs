//! Deciding how to pack data, from its content alone. The packing itself is in `codec` and `filter`.
//!
//! A block's kind suggests a filter, which a trial on a sample may reject. For each part that comes
//! out, estimates rule most codecs out, and a trial settles between those that are left.

mod estimate;
mod grid;
mod kind;
mod level;
mod plan;
pub mod sample;

pub use estimate::Profile;
pub use kind::{Kind, smooth};
pub use level::{Level, Policy};
pub use plan::Plan;

use crate::codec::{Effort, Shape, Tuning};
use crate::filter::records::{Layout, Predictor};
use crate::filter::{Filter, Filtered, arm64, columns, records, repeats, x86};
use crate::{Codec, block};

/// Below this size a codec would gain a few bytes at most.
const MIN_CODED: usize = 48;
/// Below this size, a filter's parts cost more to describe than they gain.
const MIN_FILTERED: usize = 4 << 10;
/// Codecs whose estimates are within this factor of the best go to trial, three at most.
const CLOSE: f64 = 1.2;
const MAX_TRIED: usize = 3;
/// Long repeats are taken out when they are this much of the data.
const MIN_REPEATED: f64 = 0.06;

/// Chooses for every block of an archive.
#[derive(Clone, Copy)]
pub struct Selector {
    pub policy: &'static Policy,
    /// The user's choice, which overrides ours.
    pub forced: Option<Codec>,
}

/// What a trial runs on: about a hundredth of a large block, in stretches long enough to learn from.
fn trial_sample(data: &[u8]) -> std::borrow::Cow<'_, [u8]> {
    let len = (data.len() / 128).clamp(8 << 10, 96 << 10);
    sample::gather(data, len / (4 << 10), 4 << 10, 1)
}

impl Selector {
    pub fn plan(&self, kind: Kind, data: Vec<u8>) -> Plan {
        if let Some(codec) = self.forced {
            return Plan::Coded { codec, tuning: self.tuning(kind), data };
        }
        let (kind, size) = (kind.of_block(&data), data.len());
        let filtered = match kind {
            _ if size < MIN_FILTERED => None,
            Kind::X86 => Some(x86::encode(&data)),
            Kind::Arm64 => Some(arm64::encode(&data)),
            Kind::Records(stride) => self.records(&data, grid::shape(&data, stride.into())),
            Kind::Pixels { stride, row } => {
                self.records(&data, grid::of_image(&data, stride.into(), row as usize))
            }
            Kind::Table { delimiter, columns } => self.columns(&data, delimiter, columns.into()),
            _ => None,
        };
        let Some(filtered) = filtered else { return self.plan_part(kind.plain(), data) };
        drop(data);
        // The targets of jumps lie near one another, which only `mix` can make use of.
        let is_jumps =
            |place| kind == Kind::X86 && place == x86::instruction::Field::LongJump as usize;
        Plan::filtered(filtered, size, |place, part| {
            self.plan_part(if is_jumps(place) { Kind::Binary } else { kind }, part)
        })
    }

    /// The stream for a catalog, given as runs that compress best apart.
    pub fn pack_catalog(&self, runs: [Vec<u8>; 3]) -> Vec<u8> {
        let (selector, size) =
            (Selector { forced: None, ..*self }, runs.iter().map(Vec::len).sum());
        if size < MIN_FILTERED {
            return selector.plan_part(Kind::Binary, runs.concat()).encode();
        }
        let split = Filtered { filter: Filter::Split, params: Vec::new(), parts: runs.into() };
        Plan::filtered(split, size, |_, run| selector.plan_part(Kind::Text, run)).encode()
    }

    pub fn tuning(&self, kind: Kind) -> Tuning {
        Tuning {
            effort: self.policy.effort,
            shape: if kind == Kind::Text { Shape::Text } else { Shape::Binary },
        }
    }

    fn plan_part(&self, kind: Kind, data: Vec<u8>) -> Plan {
        let (tuning, profile) = (self.tuning(kind), Profile::of(&data));
        let codec = self.choose(kind, &data, &profile);
        if self.policy.effort == Effort::Quick
            || profile.repeated < MIN_REPEATED
            || !matches!(codec, Codec::Bwt | Codec::Zstd)
        {
            return Plan::Coded { codec, tuning, data };
        }
        let (filtered, size) = (repeats::encode(&data), data.len());
        if filtered.parts[0].len() as f64 > (1.0 - MIN_REPEATED / 2.0) * size as f64 {
            return Plan::Coded { codec, tuning, data };
        }
        drop(data);
        Plan::filtered(filtered, size, |place, data| {
            let is_settled = place == 0 && codec == Codec::Bwt && data.len() > level::SMALL_BLOCK;
            Plan::Coded {
                codec: if is_settled {
                    codec
                } else {
                    self.choose(kind, &data, &Profile::of(&data))
                },
                tuning,
                data,
            }
        })
    }

    /// The codec for data that is not to be filtered further.
    fn choose(&self, kind: Kind, data: &[u8], profile: &Profile) -> Codec {
        if data.len() < MIN_CODED {
            return Codec::Store;
        }
        let priced = |codec, size: u64| self.policy.priced(codec, size as f64, data.len());
        let estimates =
            profile.estimates(&self.policy.codecs_for(kind, data.len()), self.policy.effort);
        let mut close: Vec<(Codec, f64)> =
            estimates.into_iter().map(|(codec, size)| (codec, priced(codec, size))).collect();
        close.sort_by(|a, b| a.1.total_cmp(&b.1));
        let best = close[0];
        close.retain(|&(codec, cost)| cost <= CLOSE * best.1 && codec != Codec::Store);
        close.truncate(if kind.is_particular() { MAX_TRIED - 1 } else { MAX_TRIED });
        if close.len() == 1 && best.1 < 0.8 * data.len() as f64 {
            return best.0;
        }
        let sample = trial_sample(data);
        let (scale, is_partial) =
            (data.len() as f64 / sample.len().max(1) as f64, sample.len() < data.len());
        let tried = close.into_iter().map(|(codec, estimate)| match codec {
            // Their estimates count their tables once, where a trial would count them for each sample.
            Codec::Huffman | Codec::Pack | Codec::Rle | Codec::Arith if is_partial => {
                (codec, estimate)
            }
            _ => {
                let size = block::encode(codec, &sample, self.tuning(kind)).len() as f64 * scale;
                (
                    codec,
                    self.policy.priced(codec, size, data.len())
                        * profile.unseen_gain(codec, size, scale),
                )
            }
        });
        let stored = [(Codec::Store, data.len() as f64)];
        stored
            .into_iter()
            .chain(tried)
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(Codec::Store, |best| best.0)
    }

    /// What `parts` would come to, by the workhorse.
    fn trial(&self, parts: &[impl AsRef<[u8]>]) -> usize {
        let size = |part: &[u8]| {
            block::encode(Codec::Bwt, part, Tuning::default())
                .len()
                .saturating_sub(40)
                .min(part.len())
        };
        parts.iter().map(|part| size(part.as_ref())).sum()
    }

    fn records(
        &self,
        data: &[u8],
        grid::Shape { layout, predictor, .. }: grid::Shape,
    ) -> Option<Filtered> {
        let stride = layout.stride();
        // A predictor that looks above needs those rows in the sample; they are left out of the count.
        let reach =
            predictor.0.iter().map(|term| term.distance.div_ceil(layout.fields)).max().unwrap_or(0)
                * stride;
        let len = (data.len() / 128 / 8).clamp(2 << 10, 16 << 10) + reach;
        let stretches: Vec<&[u8]> = sample::spread(&data[layout.skip..], 8, len, stride).collect();
        let trial = |(layout, predictor): &(Layout, Predictor)| {
            let mut planes = vec![Vec::<u8>::new(); layout.stride()];
            for stretch in &stretches {
                let parts =
                    records::encode(stretch, &Layout { skip: 0, ..*layout }, predictor).parts;
                let lead = reach.min(stretch.len() / 2) / layout.stride();
                planes.iter_mut().zip(parts).for_each(|(plane, part)| plane.extend(&part[lead..]));
            }
            self.trial(&planes)
        };
        let one_plane = Layout { width: 1, fields: 1, ..layout };
        let plain = trial(&(one_plane, Predictor::default()));
        let mut ways = vec![(layout, predictor.clone())];
        ways.extend((stride > 1).then(|| (layout, Predictor::default())));
        ways.extend((stride > 1 && layout.width == 1).then_some((one_plane, predictor)));
        let (size, (layout, predictor)) =
            ways.iter().map(|way| (trial(way), way)).min_by_key(|(size, _)| *size)?;
        // Plain data gains more from a whole block than a sample shows, and has `mix` to turn to.
        (size * 100 < plain * 92).then(|| records::encode(data, layout, predictor))
    }

    fn columns(&self, data: &[u8], delimiter: u8, count: usize) -> Option<Filtered> {
        let sample = sample::gather(data, 1, (data.len() / 128).clamp(32 << 10, 128 << 10), 1);
        let (by_column, by_row) =
            (self.trial(&columns::encode(&sample, delimiter, count).parts), self.trial(&[&sample]));
        // Rows gain more from a whole block than a sample shows, as their combinations come round again.
        (by_column * 100 < by_row * 85).then(|| columns::encode(data, delimiter, count))
    }
}
