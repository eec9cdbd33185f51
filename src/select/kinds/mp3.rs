//! MP3, which a glance takes for any other compressed data. Its side information needs context mixing.

use super::kind::{Confidence, Filtering};
use crate::codec::Shape;
use crate::filter::mp3::{self, FRAME_RECORD, GRANULE_RECORD};
use crate::select::advice::{Advice, Candidates};
use crate::select::level::Policy;

/// The filter gains about half of what it takes out, which must be one part in this many.
const MIN_SHARE: usize = 500;

/// `data` under the filter, if it has enough frames. All else in it gets the advice `other`.
pub fn filtering(data: &[u8], other: Advice, policy: &Policy) -> Option<Filtering> {
    if !policy.has_cm() {
        return None;
    }

    let frames = mp3::find_frames(data);
    let taken_out: usize = frames.iter().map(|frame| frame.head_len()).sum();
    if taken_out <= data.len() / MIN_SHARE {
        return None;
    }

    let output = mp3::encode(data, &frames);
    let mut advice = vec![other; output.parts.len()];
    advice[mp3::FRAMES] = records(FRAME_RECORD);
    advice[mp3::GRANULES] = records(GRANULE_RECORD);
    Some(Filtering { output, advice, confidence: Confidence::Likely })
}

/// In stereo, a granule is most like the one two before it.
fn records(stride: usize) -> Advice {
    Advice { candidates: Candidates::ALL, shape: Shape::Records { stride, row: 2 * stride } }
}
