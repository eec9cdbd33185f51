//! The codec `sound`: each sample is predicted from those around it, and only the error is coded.
//!
//! Sound is cut into segments, which decode independently, and each is coded in one of two ways.
//!
//! - [`quick`] takes differences and writes them in Rice codes, at the speed of zstd.
//! - [`fitted`] fits a linear predictor to every span of a few thousand samples, and codes the errors
//!   with rANS. At the highest effort, adaptive filters first take out what that predictor has left.
//!
//! All arithmetic wraps around, so bytes that are not sound come back exactly too.

mod adaptive;
mod covariance;
mod errors;
mod fit;
mod fitted;
mod guess;
mod pcm;
mod plane;
mod predictor;
mod quick;
mod rice;
mod search;
#[cfg(test)]
mod tests;

pub use guess::Guess;

use self::pcm::Pcm;
use super::layout::Layout;
use super::tuning::{Effort, Shape, Tuning};
use crate::cores::Cores;
use crate::format::wire::{Fields, Put};
use crate::{Error, Result, buffer};

/// The samples that an encoder puts into a segment, over all channels. Adaptive filters need long ones.
const SEGMENT_SAMPLES: usize = 1 << 19;
const LONG_SEGMENT_SAMPLES: usize = 1 << 21;
/// However many channels there are, each gets this much to be predicted from.
const MIN_SEGMENT_FRAMES: usize = 1 << 12;
const MAX_SEGMENT_FRAMES: usize = 1 << 22;
/// No more are decoded side by side, so that memory does not grow with the cores.
const SEGMENTS_AT_ONCE: usize = 16;

#[derive(Clone, Copy)]
enum Method {
    Quick = 0,
    Fitted = 1,
}

/// What a body starts with.
struct Header<'a> {
    method: Method,
    pcm: Pcm,
    segment_frames: usize,
    /// The bytes before the first whole frame.
    lead: &'a [u8],
}

impl<'a> Header<'a> {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(self.method as u8);
        self.pcm.write(out);
        out.put_varint(self.segment_frames as u64);
        out.put_bytes(self.lead);
    }

    fn read(fields: &mut Fields<'a>) -> Result<Header<'a>> {
        let method = match fields.byte()? {
            0 => Method::Quick,
            1 => Method::Fitted,
            other => return Err(Error::damaged(format_args!("its method is {other}"))),
        };
        let pcm = Pcm::read(fields)?;
        let segment_frames =
            fields.within(MIN_SEGMENT_FRAMES..=MAX_SEGMENT_FRAMES, "the length of a segment")?;
        Ok(Header { method, pcm, segment_frames, lead: fields.bytes()? })
    }

    fn segment_bytes(&self) -> usize {
        self.segment_frames.saturating_mul(self.pcm.frame_bytes())
    }
}

/// The layout that `shape` tells or that `data` suggests, and where its first frame starts.
fn layout_of(data: &[u8], shape: Shape) -> (Pcm, usize) {
    const BYTES: Pcm = Pcm { sample_bytes: 1, big_endian: false, unsigned: true, channels: 1 };

    if let Shape::Samples(Layout::Sound(sound)) = shape
        && let Some(pcm) = Pcm::of(sound)
    {
        return (pcm, 0);
    }
    Guess::of(data).map_or((BYTES, 0), |guess| (guess.pcm(), guess.start))
}

pub fn encode(data: &[u8], tuning: Tuning, out: &mut Vec<u8>) {
    let (pcm, start) = layout_of(data, tuning.shape);
    let (lead, rest) = data.split_at(start);
    let (frames, trail) = rest.split_at(rest.len() - rest.len() % pcm.frame_bytes());

    let (search, segment_samples) = match tuning.effort {
        Effort::Quick => (None, SEGMENT_SAMPLES),
        Effort::Normal => (Some(&search::NORMAL), SEGMENT_SAMPLES),
        Effort::Best => (Some(&search::BEST), LONG_SEGMENT_SAMPLES),
    };
    let method = if search.is_some() { Method::Fitted } else { Method::Quick };
    let frame_count = frames.len() / pcm.frame_bytes();
    let segment_count = (frame_count * pcm.channels).div_ceil(segment_samples).max(1);
    let segment_frames = frame_count.div_ceil(segment_count).max(MIN_SEGMENT_FRAMES);
    let header = Header { method, pcm, segment_frames, lead };
    header.write(out);

    let mut code = Vec::new();
    for segment in frames.chunks(header.segment_bytes()) {
        code.clear();
        match search {
            None => quick::encode(pcm, segment, &mut code),
            Some(search) => fitted::encode(pcm, segment, search, &mut code),
        }
        out.put_bytes(&code);
    }
    out.extend(trail);
}

pub fn decode(body: &[u8], size: usize, cores: &Cores) -> Result<Vec<u8>> {
    let mut fields = Fields::new(body);
    let header = Header::read(&mut fields)?;
    let pcm = header.pcm;

    let mut data: Vec<u8> = buffer::zeroed(size);
    let Some((lead, rest)) = data.split_at_mut_checked(header.lead.len()) else {
        return Err(Error::damaged("more bytes lead up to its sound than it has"));
    };
    let (frames, trail) = rest.split_at_mut(rest.len() - rest.len() % pcm.frame_bytes());

    let mut segments = Vec::new();
    for segment in frames.chunks_mut(header.segment_bytes()) {
        segments.push((fields.bytes()?, segment));
    }
    lead.copy_from_slice(header.lead);
    trail.copy_from_slice(fields.take(trail.len())?);
    fields.finish()?;

    for batch in segments.chunks_mut(SEGMENTS_AT_ONCE) {
        cores.map(batch.iter_mut().collect(), |(code, segment)| match header.method {
            Method::Quick => quick::decode(pcm, code, segment),
            Method::Fitted => fitted::decode(pcm, code, segment),
        })?;
    }
    Ok(data)
}

pub fn memory(body: &[u8], size: usize) -> Result<u64> {
    /// For each segment: tables, filters and the buffers for one span.
    const FIXED: usize = 1 << 19;

    let header = Header::read(&mut Fields::new(body))?;
    let planes = match header.method {
        Method::Quick => 0,
        Method::Fitted => header.segment_frames * fitted::MEMORY_PER_FRAME,
    };
    let at_once = size.div_ceil(header.segment_bytes()).min(SEGMENTS_AT_ONCE);
    Ok((at_once * (FIXED + planes)) as u64)
}
