//! Joining the regions of a block into tracks, each of which is one call of a codec.

use std::borrow::Cow;
use std::ops::Range;

use crate::codec::layout::Layout;
use crate::filter::Filtered;
use crate::filter::regions::{self, Stretch};
use crate::select::region::Region;
use crate::select::repetition::visit_anchors;

/// Each is a stream, and a record has room for twice as many.
pub const MAX_TRACKS: usize = 512;
/// A shorter region gains more from a model that is already set up than from one of its own.
const MIN_ALONE: usize = 64 << 10;

/// Whole frames or rows of one layout.
#[derive(Clone)]
pub struct Track {
    pub layout: Layout,
    /// Whether much of it is also in another track, which its codec cannot know.
    pub has_copies: bool,
    /// In the block, and in order.
    ranges: Vec<Range<usize>>,
    is_shared: bool,
}

impl Track {
    pub fn len(&self) -> usize {
        self.ranges.iter().map(Range::len).sum()
    }

    pub fn bytes<'a>(&self, block: &'a [u8]) -> Cow<'a, [u8]> {
        let stretches: Vec<&[u8]> = self.ranges.iter().map(|range| &block[range.clone()]).collect();
        match stretches[..] {
            [whole] => Cow::Borrowed(whole),
            _ => Cow::Owned(stretches.concat()),
        }
    }
}

/// The tracks for `regions`, which are in order and apart. Those that find no room are in none.
pub fn tracks(regions: &[Region]) -> Vec<Track> {
    let mut tracks: Vec<Track> = Vec::new();
    for region in regions {
        let range = region.whole_units();
        if range.is_empty() {
            continue;
        }

        // Where duplicates have dropped out of a region, its pieces go on from one another.
        let is_sequel = region.offset > 0;
        let is_shared = range.len() < MIN_ALONE;
        let is_full = tracks.len() == MAX_TRACKS;
        let suits = |track: &&mut Track| {
            track.layout == region.layout
                && (is_sequel || is_full || (is_shared && track.is_shared))
        };

        if let Some(track) = tracks.iter_mut().rfind(suits) {
            track.ranges.push(range);
        } else if !is_full {
            tracks.push(Track {
                layout: region.layout,
                has_copies: false,
                ranges: vec![range],
                is_shared,
            });
        }
    }
    tracks
}

/// Finds the tracks that have copies: frames of one scene, cuts of one take, checkpoints of one model.
pub fn mark_copies(block: &[u8], tracks: &mut [Track]) {
    /// Less than one part in this many cannot make up for the loss of a codec.
    const ONE_IN: u32 = 8;

    if tracks.len() < 2 {
        return;
    }
    let stretches = stretches_of(tracks);
    let track_at = |at: usize| {
        let stretch =
            stretches.get(stretches.partition_point(|stretch| stretch.range.end <= at))?;
        if stretch.range.contains(&at) { Some(stretch.part) } else { None }
    };

    let mut anchors = vec![0; tracks.len()];
    let mut copies = vec![0; tracks.len()];
    visit_anchors(block, |at, source| {
        let Some(track) = track_at(at) else { return };
        anchors[track] += 1;
        if let Some(other) = source.and_then(track_at)
            && other != track
        {
            copies[track] += 1;
            copies[other] += 1;
        }
    });
    for (index, track) in tracks.iter_mut().enumerate() {
        track.has_copies = ONE_IN * copies[index] > anchors[index];
    }
}

/// The ranges of all `tracks` in order, each with the index of its track.
fn stretches_of(tracks: &[Track]) -> Vec<Stretch> {
    let mut in_tracks = Vec::new();
    for (part, track) in tracks.iter().enumerate() {
        in_tracks.extend(track.ranges.iter().map(|range| Stretch { range: range.clone(), part }));
    }
    in_tracks.sort_by_key(|stretch| stretch.range.start);
    in_tracks
}

/// `block` as one part for each of `tracks`, and then one for all the rest, if there is any.
pub fn deal_out(block: &[u8], tracks: &[Track]) -> Filtered {
    let rest = tracks.len();
    let mut stretches = Vec::new();
    let mut done = 0;
    for stretch in stretches_of(tracks) {
        if done < stretch.range.start {
            stretches.push(Stretch { range: done..stretch.range.start, part: rest });
        }
        done = stretch.range.end;
        stretches.push(stretch);
    }
    if done < block.len() {
        stretches.push(Stretch { range: done..block.len(), part: rest });
    }
    regions::encode(block, &stretches)
}
