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
mod trials;

pub use estimate::Profile;
pub use kind::{Kind, smooth};
pub use level::{Level, Policy};
pub use plan::Plan;

use crate::codec::x86::Field;
use crate::codec::{Effort, Shape, Tuning};
use crate::filter::{Filter, Filtered, arm64, repeats, x86};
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

/// The length from which repeats are better taken out than left to a codec; `None` if it would not gain.
fn long_repeat(codec: Codec) -> Option<usize> {
    match codec {
        Codec::Bwt | Codec::Zstd => Some(112),
        Codec::Cm => Some(512),
        _ => None,
    }
}

/// What the part at `place` is like, of the filter for this kind.
fn of_part(kind: Kind, place: usize) -> (Kind, Shape) {
    let addresses = |stride| Shape::Records { stride, row: 2 * stride };
    match kind {
        Kind::X86 if place == 0 => (kind, Shape::X86),
        // The targets of jumps lie near one another, which block sorting makes no use of.
        Kind::X86 if place == Field::LongJump as usize => (Kind::Binary, addresses(4)),
        Kind::X86 if place != Field::ShortJump as usize => (kind, addresses(4)),
        Kind::Arm64 if place == 0 => (kind, Shape::Arm64),
        Kind::Arm64 => (kind, addresses(3)),
        _ => (kind, Shape::Binary),
    }
}

impl Selector {
    pub fn plan(&self, kind: Kind, data: Vec<u8>) -> Plan {
        let (kind, size) = (kind.of_block(&data), data.len());
        if let Some(codec) = self.forced {
            return Plan::Coded { codec, rival: None, tuning: self.tuning(kind.shape()), data };
        }
        if size < MIN_FILTERED {
            return self.plan_part(kind.plain(), kind.plain().shape(), data);
        }
        let grid = match kind {
            Kind::Records(stride) => Some(grid::shape(&data, stride.into())),
            Kind::Pixels { stride, row } => {
                Some(grid::of_image(&data, stride.into(), row as usize))
            }
            _ => None,
        };
        let plain = if matches!(kind, Kind::Pixels { .. }) { kind } else { kind.plain() };
        let shape = match kind {
            Kind::Table { .. } if self.has_cm() => trials::table_model(&data, kind.shape()),
            _ => grid.as_ref().map_or(kind.shape(), |grid| grid.of_planes(1)),
        };
        // A small block may go to `mix`, which often does better without a filter than trials show.
        let is_sure = matches!(kind, Kind::X86 | Kind::Arm64 | Kind::Pixels { .. });
        let unfiltered = (size <= level::SMALL_BLOCK && !is_sure).then(|| data.clone());
        let plan = match self.filter(kind, grid.as_ref(), &data) {
            Some(filtered) => {
                drop(data);
                let planes = grid.map(|grid| grid.of_planes(filtered.parts.len()));
                Plan::filtered(filtered, size, |place, part| {
                    let (kind, shape) = of_part(kind, place);
                    self.plan_part(kind, planes.unwrap_or(shape), part)
                })
            }
            None => self.plan_part(plain, shape, data),
        };
        match unfiltered.filter(|_| matches!(plan, Plan::Filtered { .. })) {
            Some(data) => plan.or_smaller(self.coded(plain, self.tuning(shape), data)),
            None => plan,
        }
    }

    fn has_cm(&self) -> bool {
        self.policy.codecs.contains(&Codec::Cm)
    }

    /// `data` under the filter for its kind, if that has one, and it gains.
    fn filter(&self, kind: Kind, grid: Option<&grid::Shape>, data: &[u8]) -> Option<Filtered> {
        match kind {
            Kind::X86 => Some(x86::encode(data)),
            Kind::Arm64 => Some(arm64::encode(data)),
            // `cm` reads a table by its columns already, and sees them side by side too.
            Kind::Table { delimiter, columns } if !self.has_cm() => {
                trials::columns(data, delimiter, columns.into())
            }
            _ => trials::records(data, grid?),
        }
    }

    /// The stream for a catalog, given as runs that compress best apart.
    pub fn pack_catalog(&self, runs: [Vec<u8>; 3]) -> Vec<u8> {
        let size = runs.iter().map(Vec::len).sum();
        if size < MIN_FILTERED {
            return self.plan_part(Kind::Binary, Shape::Binary, runs.concat()).encode();
        }
        let split = Filtered { filter: Filter::Split, params: Vec::new(), parts: runs.into() };
        Plan::filtered(split, size, |_, run| self.plan_part(Kind::Text, Shape::Binary, run))
            .encode()
    }

    pub fn tuning(&self, shape: Shape) -> Tuning {
        Tuning { effort: self.policy.effort, shape }
    }

    fn plan_part(&self, kind: Kind, shape: Shape, data: Vec<u8>) -> Plan {
        let (tuning, profile, size) = (self.tuning(shape), Profile::of(&data), data.len());
        let (codec, rival) = self.choose(kind, tuning, &data, &profile);
        // Records and instructions must stay whole for a model that follows them.
        let may_cut = self.policy.effort != Effort::Quick
            && (codec != Codec::Cm
                || matches!(shape, Shape::Text | Shape::Binary | Shape::Arm64)
                || profile.repeated > 0.9);
        let cut = long_repeat(codec)
            .filter(|_| may_cut && profile.repeated >= MIN_REPEATED)
            .map(|min| repeats::encode(&data, min));
        let Some(cut) =
            cut.filter(|cut| cut.parts[0].len() as f64 <= (1.0 - MIN_REPEATED / 2.0) * size as f64)
        else {
            return Plan::Coded { codec, rival, tuning, data };
        };
        drop(data);
        let tuning = if shape == Shape::Text { self.tuning(Shape::Boilerplate) } else { tuning };
        Plan::filtered(cut, size, |place, data| {
            match place == 0 && codec != Codec::Zstd && data.len() > level::SMALL_BLOCK {
                true => Plan::Coded { codec, rival, tuning, data },
                false => self.coded(kind, tuning, data),
            }
        })
    }

    fn coded(&self, kind: Kind, tuning: Tuning, data: Vec<u8>) -> Plan {
        let (codec, rival) = self.choose(kind, tuning, &data, &Profile::of(&data));
        Plan::Coded { codec, rival, tuning, data }
    }

    /// The codec for data that is not to be filtered further. Beside `cm` any other takes little
    /// time, so one that comes close to it is named too, to be run as well.
    fn choose(
        &self,
        kind: Kind,
        tuning: Tuning,
        data: &[u8],
        profile: &Profile,
    ) -> (Codec, Option<Codec>) {
        if data.len() < MIN_CODED {
            return (Codec::Store, None);
        }
        let priced = |codec, size| self.policy.priced(codec, size, data.len());
        let estimates =
            profile.estimates(&self.policy.codecs_for(kind, data.len()), self.policy.effort);
        let mut close: Vec<(Codec, f64)> = estimates
            .into_iter()
            .map(|(codec, size)| (codec, priced(codec, size as f64)))
            .collect();
        close.sort_by(|a, b| a.1.total_cmp(&b.1));
        let best = close[0];
        // What cannot shrink is not worth even a trial of `cm`.
        let shrinks = best.1 < 0.99 * data.len() as f64;
        close.retain(|&(codec, cost)| {
            codec != Codec::Store
                && (shrinks || codec != Codec::Cm)
                && (cost <= CLOSE * best.1 || best.0 == Codec::Cm)
        });
        close.truncate(
            if kind.is_particular() { MAX_TRIED - 1 } else { MAX_TRIED }
                + usize::from(best.0 == Codec::Cm),
        );
        if close.len() == 1 && best.1 < 0.8 * data.len() as f64 {
            return (best.0, None);
        }
        let sample = trials::sample(data);
        let scale = data.len() as f64 / sample.len() as f64;
        for (codec, cost) in &mut close {
            // These estimates count their tables once, where a trial would count them for each sample.
            if scale == 1.0
                || !matches!(codec, Codec::Huffman | Codec::Pack | Codec::Rle | Codec::Arith)
            {
                let size = block::encode(*codec, &sample, tuning).len() as f64 * scale;
                *cost = priced(*codec, size) * profile.unseen_gain(*codec, size, scale);
            }
        }
        close.insert(0, (Codec::Store, data.len() as f64));
        close.sort_by(|a, b| a.1.total_cmp(&b.1));
        match close[..] {
            [(Codec::Cm, least), (rival, cost), ..]
                if cost < 1.06 * least || data.len() <= level::SMALL_BLOCK =>
            {
                (Codec::Cm, Some(rival))
            }
            [(first, least), (Codec::Cm, cost), ..]
                if cost < 1.06 * least && least < 0.97 * data.len() as f64 =>
            {
                (Codec::Cm, Some(first))
            }
            _ => (close[0].0, None),
        }
    }
}
