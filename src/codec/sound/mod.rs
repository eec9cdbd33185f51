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
mod partner;
mod pcm;
mod plane;
mod predictor;
mod quick;
mod rice;
mod scaled;
mod search;

pub use guess::Guess;
pub use scaled::are_scaled_integers;

use std::borrow::Cow;

use self::pcm::Pcm;
use super::layout::{Layout, Number};
use super::tuning::{Effort, Shape, Tuning};
use crate::cores::Cores;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Error, Result, buffer};

/// The samples that an encoder puts into a segment, over all channels. Adaptive filters need long ones.
const SEGMENT_SAMPLES: usize = 1 << 19;
const LONG_SEGMENT_SAMPLES: usize = 1 << 21;
/// However many channels there are, each gets this much to be predicted from.
const MIN_SEGMENT_FRAMES: usize = 1 << 12;
const MAX_SEGMENT_FRAMES: usize = 1 << 22;
/// No more are coded side by side, so that memory does not grow with the cores.
const SEGMENTS_AT_ONCE: usize = 16;

#[derive(Clone, Copy)]
enum Method {
    Quick = 0,
    Fitted = 1,
}

/// Added to the method if samples are [`scaled`] floats.
const SCALED: u8 = 2;

/// What a body starts with.
struct Header<'a> {
    method: Method,
    is_scaled: bool,
    pcm: Pcm,
    segment_frames: usize,
    /// The bytes before the first whole frame.
    lead: &'a [u8],
}

impl<'a> Header<'a> {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(self.method as u8 + u8::from(self.is_scaled) * SCALED);
        self.pcm.write(out);
        out.put_varint(self.segment_frames as u64);
        out.put_bytes(self.lead);
    }

    fn read(fields: &mut Fields<'a>) -> Result<Header<'a>> {
        let first = fields.byte()?;
        let is_scaled = first & SCALED != 0;
        let method = match first & !SCALED {
            0 => Method::Quick,
            1 => Method::Fitted,
            _ => return Err(Error::damaged(format_args!("its method is {first}"))),
        };
        let pcm = Pcm::read(fields)?;
        ensure!(!is_scaled || pcm.can_be_floats(), "its samples cannot be floats");
        let segment_frames =
            fields.within(MIN_SEGMENT_FRAMES..=MAX_SEGMENT_FRAMES, "the length of a segment")?;
        Ok(Header { method, is_scaled, pcm, segment_frames, lead: fields.bytes()? })
    }

    fn decode_segment(&self, code: &[u8], frames: &mut [u8]) -> Result<()> {
        match self.method {
            Method::Quick => quick::decode(self.pcm, code, frames)?,
            Method::Fitted => fitted::decode(self.pcm, code, frames)?,
        }
        if self.is_scaled {
            scaled::to_floats(frames, self.pcm.big_endian);
        }
        Ok(())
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

pub fn encode(data: &[u8], tuning: Tuning, cores: &Cores, out: &mut Vec<u8>) {
    let (pcm, start) = layout_of(data, tuning.shape);
    let (lead, rest) = data.split_at(start);
    let (frames, trail) = rest.split_at(rest.len() - rest.len() % pcm.frame_bytes());

    let has_floats = matches!(
        tuning.shape,
        Shape::Samples(Layout::Sound(sound)) if sound.sample.number == Number::Float
    );
    let is_scaled =
        has_floats && pcm.can_be_floats() && are_scaled_integers(frames, pcm.big_endian);

    let (search, segment_samples) = match tuning.effort {
        Effort::Quick => (None, SEGMENT_SAMPLES),
        Effort::Normal => (Some(&search::NORMAL), SEGMENT_SAMPLES),
        Effort::Best => (Some(&search::BEST), LONG_SEGMENT_SAMPLES),
    };
    let method = if search.is_some() { Method::Fitted } else { Method::Quick };
    let frame_count = frames.len() / pcm.frame_bytes();
    let segment_count = (frame_count * pcm.channels).div_ceil(segment_samples).max(1);
    let segment_frames = frame_count.div_ceil(segment_count).max(MIN_SEGMENT_FRAMES);
    let header = Header { method, is_scaled, pcm, segment_frames, lead };
    header.write(out);

    let encode_segment = |segment: &[u8]| {
        let mut segment = Cow::Borrowed(segment);
        if is_scaled {
            segment = Cow::Owned(scaled::to_integers(&segment, pcm.big_endian));
        }

        let mut code = Vec::new();
        match search {
            None => quick::encode(pcm, &segment, &mut code),
            Some(search) => fitted::encode(pcm, &segment, search, &mut code),
        }
        code
    };
    let segments: Vec<&[u8]> = frames.chunks(header.segment_bytes()).collect();
    for batch in segments.chunks(SEGMENTS_AT_ONCE) {
        for code in cores.each(batch.to_vec(), encode_segment) {
            out.put_bytes(&code);
        }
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
        cores.map(batch.iter_mut().collect(), |(code, segment)| {
            header.decode_segment(code, segment)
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

/// Sound in every layout, at every effort. The tests of the registry bring bytes of other kinds.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu;
    use crate::codec::layout::{Sample, Sound};
    use crate::testing::{Rng, mutate};

    const EFFORTS: [Effort; 3] = [Effort::Quick, Effort::Normal, Effort::Best];
    const STEREO: Pcm = Pcm { sample_bytes: 2, big_endian: false, unsigned: false, channels: 2 };

    fn any_layout(rng: &mut Rng) -> Pcm {
        Pcm {
            sample_bytes: rng.usize(1..=4),
            big_endian: rng.bool(),
            unsigned: rng.bool(),
            channels: rng.choice([1, 1, 2, 2, 3, 6, 40]).unwrap(),
        }
    }

    fn bytes_of(pcm: Pcm, len: usize, mut sample: impl FnMut(usize, usize) -> i32) -> Vec<u8> {
        let mut data = vec![0; len * pcm.frame_bytes()];
        for channel in 0..pcm.channels {
            let samples: Vec<i32> = (0..len).map(|time| sample(time, channel)).collect();
            pcm.pack(&samples, channel, &mut data);
        }
        data
    }

    /// A chord at a third of full scale, different in each channel, under noise of 2 bits.
    fn chord(rng: &mut Rng, pcm: Pcm, len: usize) -> Vec<u8> {
        let loudness = f64::from(1u32 << (8 * pcm.sample_bytes - 1)) / 9.0;
        bytes_of(pcm, len, |time, channel| {
            let phase = time as f64 * (1.0 + 0.3 * channel as f64);
            let tones: f64 = [0.021, 0.033, 0.052].iter().map(|pitch| (phase * pitch).sin()).sum();
            (loudness * tones) as i32 + rng.i32(-2..2)
        })
    }

    /// Stretches of silence, of noise, of samples at both ends of the range, and of lone clicks.
    fn extremes(rng: &mut Rng, pcm: Pcm, len: usize) -> Vec<u8> {
        let lowest = i32::MIN >> (32 - 8 * pcm.sample_bytes);
        let unused_bits = if rng.bool() { 0 } else { rng.u32(..8 * pcm.sample_bytes as u32) };
        let stretch = rng.usize(1..3000);
        let mut kind = 0;
        bytes_of(pcm, len, |time, _| {
            if time % stretch == 0 {
                kind = rng.u8(..5);
            }
            let sample = match kind {
                0 => 0,
                1 => rng.i32(..),
                2 => rng.choice([lowest, !lowest]).unwrap(),
                3 => lowest,
                _ => lowest * i32::from(rng.u8(..) == 0),
            };
            sample >> unused_bits << unused_bits
        })
    }

    fn encoded(data: &[u8], pcm: Pcm, effort: Effort) -> Vec<u8> {
        let mut body = Vec::new();
        encode(
            data,
            Tuning { effort, shape: Shape::Samples(Layout::Sound(pcm.sound())) },
            &Cores::none(),
            &mut body,
        );
        body
    }

    /// The size of `data` once encoded, having checked that it comes back.
    fn checked_size(data: &[u8], pcm: Pcm, effort: Effort) -> usize {
        let body = encoded(data, pcm, effort);
        let cores = Cores::new(2);
        let _claim = cores.claim();
        assert!(decode(&body, data.len(), &cores).unwrap() == data, "{pcm:?} at {effort:?}");
        body.len()
    }

    /// A layout, an effort, and up to `max_samples`, perhaps with the last frame cut.
    fn case(seed: u64, max_samples: usize) -> (Pcm, Effort, Vec<u8>) {
        let mut rng = Rng::with_seed(seed);
        let pcm = any_layout(&mut rng);
        let len =
            1 + ((rng.usize(..max_samples) / pcm.channels) >> rng.choice([0, 0, 4, 9]).unwrap());
        let make = if rng.bool() { chord } else { extremes };
        let mut data = make(&mut rng, pcm, len);
        data.truncate(data.len() - rng.usize(..pcm.frame_bytes()));
        (pcm, EFFORTS[seed as usize % EFFORTS.len()], data)
    }

    #[test]
    fn every_layout_comes_back_at_every_effort() {
        for seed in 0..600 {
            let (pcm, effort, data) = case(seed, 20_000);
            checked_size(&data, pcm, effort);
        }
    }

    #[test]
    fn more_segments_than_are_decoded_at_once_come_back() {
        let pcm = Pcm { sample_bytes: 1, channels: 1, ..STEREO };
        let data = bytes_of(pcm, SEGMENTS_AT_ONCE * SEGMENT_SAMPLES + 1, |time, _| time as i32 / 9);
        checked_size(&data, pcm, Effort::Quick);

        let data = chord(&mut Rng::with_seed(1), STEREO, SEGMENT_SAMPLES / 2 + 1);
        checked_size(&data, STEREO, Effort::Normal);
    }

    #[test]
    fn vector_code_and_its_portable_twin_agree() {
        for seed in 0..30 {
            let (pcm, effort, data) = case(seed, 10_000);
            let body = encoded(&data, pcm, effort);
            cpu::PORTABLE.set(true);
            assert!(encoded(&data, pcm, effort) == body, "seed {seed}");
            checked_size(&data, pcm, effort);
            cpu::PORTABLE.set(false);
        }
    }

    #[test]
    fn damage_gives_an_error_or_the_size_that_was_asked_for() {
        let mut refused = 0;
        for seed in 0..150 {
            let (pcm, effort, data) = case(seed, 1500);
            let body = encoded(&data, pcm, effort);
            let mut rng = Rng::with_seed(seed);
            for _ in 0..40 {
                match decode(&mutate(&mut rng, &body), data.len(), &Cores::none()) {
                    Ok(decoded) => assert_eq!(decoded.len(), data.len()),
                    Err(_) => refused += 1,
                }
            }
        }
        assert!(refused > 3000, "{refused}");
    }

    #[test]
    fn tones_cost_little_more_than_their_noise_even_in_a_short_clip() {
        for (len, most_bits) in [(500, [6.0, 5.5, 5.5]), (30_000, [5.5, 3.2, 3.0])] {
            let data = chord(&mut Rng::with_seed(1), STEREO, len);
            for (effort, most_bits) in EFFORTS.into_iter().zip(most_bits) {
                let bits = 8.0 * checked_size(&data, STEREO, effort) as f64 / (2 * len) as f64;
                assert!(bits < most_bits, "{bits} bits for each of {len} at {effort:?}");
            }
        }
    }

    #[test]
    fn a_copied_channel_and_unused_bits_cost_almost_nothing() {
        const LEN: usize = 20_000;

        let mut rng = Rng::with_seed(1);
        let noise: Vec<i32> = (0..LEN).map(|_| rng.i32(-99..99)).collect();
        let mono = Pcm { channels: 1, ..STEREO };
        let plain = bytes_of(mono, LEN, |time, _| noise[time]);
        let padded = bytes_of(STEREO, LEN, |time, _| noise[time] << 7);

        for effort in EFFORTS {
            let size = checked_size(&plain, mono, effort);
            assert!(checked_size(&padded, STEREO, effort) < size + size / 100, "{effort:?}");
        }
    }

    #[test]
    fn a_channel_finds_its_copy_among_the_earlier_ones() {
        const LEN: usize = 20_000;

        let mut rng = Rng::with_seed(1);
        let noise: Vec<[i32; 3]> = (0..LEN).map(|_| [(); 3].map(|()| rng.i32(-99..99))).collect();
        let size = |channels| {
            let pcm = Pcm { channels, ..STEREO };
            checked_size(
                &bytes_of(pcm, LEN, |time, channel| noise[time][channel % 3]),
                pcm,
                Effort::Normal,
            )
        };
        assert!(size(6) < size(3) * 102 / 100);
    }

    #[test]
    fn floats_cost_what_their_integers_do_and_others_come_back() {
        let size_as_floats = |floats: &[f32], big_endian, effort| {
            let bytes = if big_endian { f32::to_be_bytes } else { f32::to_le_bytes };
            let data: Vec<u8> = floats.iter().copied().flat_map(bytes).collect();
            let sample = Sample { number: Number::Float, bytes: 4, big_endian };
            let shape = Shape::Samples(Layout::Sound(Sound { sample, channels: 2 }));

            let mut body = Vec::new();
            encode(&data, Tuning { effort, shape }, &Cores::none(), &mut body);
            assert!(decode(&body, data.len(), &Cores::none()).unwrap() == data);
            body.len()
        };

        let integers = chord(&mut Rng::with_seed(1), STEREO, 5000);
        let (words, _) = integers.as_chunks();
        let mut floats: Vec<f32> =
            words.iter().map(|&word| f32::from(i16::from_le_bytes(word)) / 32768.0).collect();
        for (effort, big_endian) in EFFORTS.into_iter().zip([false, true, false]) {
            let size = checked_size(&integers, STEREO, effort);
            assert!(size_as_floats(&floats, big_endian, effort) < size * 102 / 100, "{effort:?}");
        }

        for odd in [-0.0, 0.1, -1.0, 1.9999999, 2.0, -3e9, 1e-40, f32::INFINITY, f32::NAN] {
            floats[77] = odd;
            size_as_floats(&floats, false, Effort::Quick);
        }
    }

    #[test]
    fn adaptive_filters_find_an_echo_that_fitted_predictors_cannot_reach() {
        const DELAY: usize = 200;

        let mut rng = Rng::with_seed(1);
        let mut samples = vec![0; DELAY];
        for time in 0..60_000 {
            samples.push(samples[time] * 15 / 16 + rng.i32(-99..99));
        }
        let mono = Pcm { channels: 1, ..STEREO };
        let data = bytes_of(mono, samples.len(), |time, _| samples[time]);

        let normal = checked_size(&data, mono, Effort::Normal);
        assert!(checked_size(&data, mono, Effort::Best) < normal * 19 / 20);
    }

    #[test]
    fn the_layout_is_guessed_from_any_byte_on() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..40 {
            let pcm = Pcm { channels: rng.usize(1..=2), ..any_layout(&mut rng) };
            let data = chord(&mut rng, pcm, 10_000);
            let cut = rng.usize(..pcm.sample_bytes);

            let guess = Guess::of(&data[cut..]).unwrap();
            assert_eq!(guess.pcm().sample_bytes, pcm.sample_bytes);

            // Mono may be taken for stereo, where that costs next to nothing.
            let told = encoded(&data, pcm, Effort::Normal).len();
            let guessed = encoded(&data[cut + guess.start..], guess.pcm(), Effort::Normal).len();
            assert!(guessed < told + told / 20, "{pcm:?}: {guessed}, not {told}");
        }

        let noise: Vec<u8> = (0..50_000).map(|_| rng.u8(..)).collect();
        assert!(Guess::of(&noise).is_none());
    }
}
