//! Planning a block: its kind's filter, then the removal of long repeats, then a codec for each part.

use super::advice::{Advice, Candidates};
use super::choice::{Choice, choose, choose_for_piece};
use super::estimate::Profile;
use super::floats;
use super::kinds::{Confidence, Kind};
use super::level::{Policy, SMALL_BLOCK};
use super::plan::Plan;
use super::region::{Medium, Region};
use super::regions::{self, Track};
use crate::codec::{Codec, Effort, Shape, Tuning};
use crate::cores::Cores;
use crate::filter::{Filter, Filtered, repeats};
use crate::format::Stream;

/// Below this size, a filter's parts cost more to describe than they gain.
const MIN_FILTERED: usize = 4 << 10;
/// From this size, samples that their codec does not suit are worth a filter of their own.
const MIN_APART: usize = 256 << 10;
/// Long repeats are looked for when they seem to be this share of the data, and are taken out if
/// half of that is found.
const MIN_REPEATED: f64 = 0.06;
/// Above this share, taking repeats out gains more than keeping records whole does.
const MOSTLY_REPEATED: f64 = 0.9;
/// A codec that follows matches codes shorter repeats than this for almost nothing.
const LONG_CUT: usize = 512;
/// Block sorting pays for each byte of a repeat, and zstd misses many that are far apart.
const SHORT_CUT: usize = 88;

/// Chooses for every block of an archive.
#[derive(Clone, Copy)]
pub struct Selector {
    pub policy: &'static Policy,
    /// The user's choice, which overrides ours.
    pub forced: Option<Codec>,
}

impl Selector {
    /// The plan for a block. Its `regions` are in order and apart.
    pub fn plan(&self, kind: Kind, data: Vec<u8>, regions: &[Region]) -> Plan {
        self.plan_on(&Cores::none(), kind, data, regions)
    }

    /// The same. Idle `cores` help where the block must be encoded to be planned.
    pub fn plan_on(&self, cores: &Cores, kind: Kind, data: Vec<u8>, regions: &[Region]) -> Plan {
        self.beside_rival(cores, data, |selector, data| selector.plan_block(kind, data, regions))
    }

    /// What `plan` makes of `data` at this level, or at its rival if that comes out smaller.
    fn beside_rival(
        &self,
        cores: &Cores,
        data: Vec<u8>,
        plan: impl Fn(&Selector, Vec<u8>) -> Plan,
    ) -> Plan {
        let (Some(rival), None) = (self.policy.rival, self.forced) else {
            return plan(self, data);
        };

        // Where `cm` has won its trial on a large block, it only gains as the block goes on.
        let own = plan(self, data.clone());
        if data.len() > SMALL_BLOCK && own.main_codec() == Codec::Cm {
            return own;
        }
        own.or_smaller(plan(&Selector { policy: rival, forced: None }, data), cores)
    }

    fn plan_block(&self, kind: Kind, data: Vec<u8>, regions: &[Region]) -> Plan {
        match kind {
            Kind::Samples(Medium::Floats) => {
                let regions = floats::find_between(regions, &data);
                self.plan_samples(data, &regions)
            }
            Kind::Samples(_) => self.plan_samples(data, regions),
            _ => self.plan_kind(kind, data),
        }
    }

    /// Gives each track its codec if that gains, and leaves the others to the ordinary way.
    fn plan_samples(&self, data: Vec<u8>, regions: &[Region]) -> Plan {
        let mut tracks = regions::tracks(regions);
        if let Some(forced) = self.forced {
            tracks.retain(|track| regions::codec_for(track.layout) == forced);
            return self.plan_tracks(data, &tracks, &[], None);
        }
        regions::mark_copies(&data, &mut tracks);

        let mut confirmed = Vec::new();
        let mut apart = Vec::new();
        for mut track in tracks {
            let bytes = track.bytes(&data);
            if let Some(layout) = regions::confirm(self.policy, track.layout, &bytes) {
                track.layout = layout;
                confirmed.push(track);
            } else if track.len() >= MIN_APART && self.kind_of(&bytes).is_particular() {
                apart.push(track);
            }
        }

        if confirmed.iter().chain(&apart).any(|track| track.has_copies) {
            self.plan_copies(data, confirmed, apart)
        } else {
            self.plan_tracks(data, &confirmed, &apart, None)
        }
    }

    /// Tracks that repeat one another may do better together, where matches reach from one to the next.
    /// No sample shows by how much, so the block is encoded each way.
    fn plan_copies(&self, data: Vec<u8>, mut confirmed: Vec<Track>, mut apart: Vec<Track>) -> Plan {
        let cores = &Cores::none();
        let mut plan = self.plan_tracks(data.clone(), &confirmed, &apart, None);

        confirmed.retain(|track| !track.has_copies);
        apart.retain(|track| !track.has_copies);
        // A filter suits the first copy, but breaks the matches of the others.
        let kind = self.kind_of(&data);
        if kind.is_particular() {
            plan = plan.or_smaller(self.plan_tracks(data.clone(), &confirmed, &apart, None), cores);
        }
        plan.or_smaller(self.plan_tracks(data, &confirmed, &apart, Some(kind.plain())), cores)
    }

    /// The `confirmed` tracks go to their codecs. Each of those that stay `apart` goes the ordinary
    /// way alone, and all other bytes go that way together: as `rest`, or else as what they look like.
    fn plan_tracks(
        &self,
        data: Vec<u8>,
        confirmed: &[Track],
        apart: &[Track],
        rest: Option<Kind>,
    ) -> Plan {
        let tracks = [confirmed, apart].concat();

        let plan_part = |index: usize, part: Vec<u8>| {
            if let Some(&Track { layout, .. }) = confirmed.get(index) {
                let choice = Choice::only(regions::codec_for(layout));
                return Plan::Coded {
                    choice,
                    tuning: self.tuning(Shape::Samples(layout)),
                    data: part,
                };
            }
            let kind = match rest {
                Some(kind) if index == tracks.len() => kind,
                _ => self.kind_of(&part),
            };
            self.plan_kind(kind, part)
        };
        if tracks.is_empty() || tracks[0].len() == data.len() {
            return plan_part(0, data);
        }

        let plan = Plan::filtered(regions::deal_out(&data, &tracks), data.len(), plan_part);
        if plan.fits() { plan } else { self.plan_part(Kind::Binary.advice(), data) }
    }

    fn kind_of(&self, data: &[u8]) -> Kind {
        Kind::ordinary_of_most(data, self.policy.looks_closely)
    }

    /// The ordinary way.
    fn plan_kind(&self, kind: Kind, data: Vec<u8>) -> Plan {
        let kind = kind.of_block(&data);
        let size = data.len();

        if let Some(codec) = self.forced {
            let tuning = self.tuning(kind.shape());
            return Plan::Coded { choice: Choice::only(codec), tuning, data };
        }
        if size < MIN_FILTERED {
            return self.plan_part(kind.plain().advice(), data);
        }

        let proposal = kind.propose(&data, self.policy);
        let parts: Vec<&[u8]> = match &proposal.filtering {
            Some(filtering) => filtering.output.parts.iter().map(Vec::as_slice).collect(),
            None => vec![&data],
        };
        if let Some(guess) = regions::best_guess(self.policy, &proposal.guesses, &data, &parts) {
            drop(proposal);
            return self.plan_tracks(data, &regions::tracks(&[guess]), &[], None);
        }

        let Some(filtering) = proposal.filtering else {
            return self.plan_part(proposal.unfiltered, data);
        };

        // A small block may go to `mix`, which often does better without a filter than trials show.
        let mut unfiltered = None;
        if size <= SMALL_BLOCK && filtering.confidence == Confidence::Likely {
            unfiltered = Some(self.plan_leaf(proposal.unfiltered, data));
        } else {
            drop(data);
        }

        let filtered = Plan::filtered(filtering.output, size, |index, part| {
            self.plan_part(filtering.advice[index], part)
        });
        match unfiltered {
            Some(unfiltered) => filtered.or_smaller(unfiltered, &Cores::none()),
            None => filtered,
        }
    }

    /// The stream for a catalog, given as runs that compress best apart.
    pub fn pack_catalog(&self, runs: Vec<Vec<u8>>) -> Vec<u8> {
        if !Selector::packs_runs_apart(&runs) {
            return self.pack_run(runs.concat());
        }

        let size = runs.iter().map(Vec::len).sum();
        let streams: Vec<Vec<u8>> = runs.into_iter().map(|run| self.pack_run(run)).collect();
        Stream::filtered(Filter::Split as u8, size, &[], &streams)
    }

    pub fn packs_runs_apart(runs: &[Vec<u8>]) -> bool {
        runs.iter().map(Vec::len).sum::<usize>() >= MIN_FILTERED
    }

    /// The stream for one run of a catalog.
    pub fn pack_run(&self, run: Vec<u8>) -> Vec<u8> {
        let advice = Advice { candidates: Candidates::ALL, shape: Shape::Binary };
        self.beside_rival(&Cores::none(), run, |selector, run| selector.plan_part(advice, run))
            .encode()
    }

    pub fn tuning(&self, shape: Shape) -> Tuning {
        Tuning { effort: self.policy.effort, shape }
    }

    /// The plan for a block or for one output of its filter, with long repeats taken out if that gains.
    fn plan_part(&self, mut advice: Advice, data: Vec<u8>) -> Plan {
        let size = data.len();
        let profile = Profile::of(&data);
        let (choice, cut) =
            if self.policy.effort == Effort::Quick || profile.repeated < MIN_REPEATED {
                (choose(self.policy, advice, &data, &profile), None)
            } else {
                self.choose_without_repeats(advice, &data, &profile)
            };

        let Some(cut) = cut else {
            return self.plan_pieces(choice, advice, data);
        };
        drop(data);

        if advice.shape == Shape::Text {
            advice.shape = Shape::Boilerplate;
        }
        Plan::filtered(cut, size, |index, part| {
            // A small rest has more candidates.
            if index == repeats::LITERALS && part.len() > SMALL_BLOCK {
                self.plan_pieces(choice, advice, part)
            } else {
                self.plan_leaf(advice, part)
            }
        })
    }

    /// The codec for data that repeats itself, and the data as that codec would have it cut. Every
    /// codec is spared the longest repeats, so they are judged on what is left after those.
    fn choose_without_repeats(
        &self,
        advice: Advice,
        data: &[u8],
        profile: &Profile,
    ) -> (Choice, Option<Filtered>) {
        // Records and instructions must stay whole for a model that follows them.
        let has_structure = !matches!(advice.shape, Shape::Text | Shape::Binary | Shape::Arm64);
        let stays_whole =
            self.policy.has_cm() && has_structure && profile.repeated <= MOSTLY_REPEATED;
        let cut = if stays_whole { None } else { cut_repeats(data, LONG_CUT) };

        let choice = match &cut {
            Some(cut) => {
                let left = &cut.parts[repeats::LITERALS];
                choose(self.policy, advice, left, &Profile::of(left))
            }
            None => choose(self.policy, advice, data, profile),
        };

        if matches!(choice.codec, Codec::Bwt | Codec::Bwt16 | Codec::Zstd) {
            drop(cut);
            return (choice, cut_repeats(data, SHORT_CUT));
        }
        (choice, cut)
    }

    /// The plan for `data` under `choice`, in pieces if its codec wants that.
    fn plan_pieces(&self, choice: Choice, advice: Advice, data: Vec<u8>) -> Plan {
        let tuning = self.tuning(advice.shape);
        Plan::coded(choice, tuning, data, |piece| {
            choose_for_piece(self.policy, tuning, choice, piece)
        })
    }

    /// The plan for bytes that are not to be filtered further.
    fn plan_leaf(&self, advice: Advice, data: Vec<u8>) -> Plan {
        let choice = choose(self.policy, advice, &data, &Profile::of(&data));
        Plan::Coded { choice, tuning: self.tuning(advice.shape), data }
    }
}

/// `data` without its repeats of `shortest` bytes or more, if there are enough of them.
fn cut_repeats(data: &[u8], shortest: usize) -> Option<Filtered> {
    let cut = repeats::encode(data, shortest);
    let left = cut.parts[repeats::LITERALS].len() as f64;
    if left > (1.0 - MIN_REPEATED / 2.0) * data.len() as f64 {
        return None;
    }
    Some(cut)
}
