//! Some rows that decode without the others.

use super::coder::{self, Decoder, Notes};
use super::levels::{Hints, Leftovers, Levels};
use super::model::{Model, Sources};
use super::predict::{Canvas, Channel};
use super::raster::Raster;
use super::recipe::{Recipe, recipes};
use super::tables::Tables;
use super::wavefront::{Plane, Wavefront};
use super::{colour, fit};
use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::codec::layout::Number;
use crate::codec::tuning::{Effort, Tuning};
use crate::codec::zstd;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};

/// The extras may have this many bytes, and so many more for each byte of the rows.
const EXTRAS_BASE: usize = 256;
const EXTRAS_PER_BYTE: usize = 4;

pub fn encode(raster: &Raster, number: Number, rows: &[u8], effort: Effort) -> Vec<u8> {
    let front = raster.front(rows.len() / raster.row_bytes());
    let hints = Hints { number, seeks_palettes: effort != Effort::Quick };

    let mut noise = Vec::new();
    let mut leftovers = Leftovers { noise: BitWriter::new(&mut noise), outliers: Vec::new() };
    let mut adds_green = false;
    let channels: Vec<Levels> = if raster.is_narrow() {
        let mut planes = raster.split(rows);
        adds_green = colour::applies_to(raster) && colour::gains(&planes);
        if adds_green {
            colour::add_green(&mut planes, 1);
        }
        planes.into_iter().map(|plane| Levels::of_narrow(plane, raster.word_bytes, hints)).collect()
    } else {
        let levels = |channel| Levels::of_wide(raster, rows, channel, hints, &mut leftovers);
        (0..raster.channels).map(levels).collect()
    };

    let mut extras = vec![u8::from(adds_green)];
    for levels in &channels {
        levels.write(&mut extras);
    }
    for row in rows.chunks(raster.row_bytes()) {
        extras.extend(&row[raster.pixel_bytes()..]);
    }
    extras.extend(leftovers.outliers);
    leftovers.noise.finish();

    let mut out = Vec::new();
    write_extras(&extras, &mut out);
    out.put_bytes(&noise);

    let order = coded_order(raster, &channels);
    let mut canvas = Canvas::new(front, order.len());
    let mut coded = Vec::new();
    for (sheet, index) in order.into_iter().enumerate() {
        let levels = &channels[index];
        let channel = Channel { sheet, fraction_bits: levels.fraction_bits };
        canvas.paint(channel, &levels.plane, levels.offset());
        coded.push(channel);
    }
    drop(channels);

    let tries = recipes(effort, front.samples());
    let codes = tries.iter().map(|recipe| encode_canvas(&mut canvas, &coded, recipe));
    out.extend(codes.min_by_key(Vec::len).unwrap_or_default());
    out
}

/// The channels that have levels, in the order in which those are coded.
fn coded_order(raster: &Raster, channels: &[Levels]) -> Vec<usize> {
    raster.order().iter().copied().filter(|&index| !channels[index].is_constant()).collect()
}

fn sources(front: Wavefront, channel: Channel) -> Sources {
    Sources { earlier_channels: channel.sheet, has_slices: front.slice_steps().is_some() }
}

/// The model and tables of each channel, and then the code.
fn encode_canvas(canvas: &mut Canvas, channels: &[Channel], recipe: &Recipe) -> Vec<u8> {
    let front = canvas.front;
    let mut out = Vec::new();
    let mut bits = BitWriter::new(&mut out);

    let mut noted = Vec::new();
    for &channel in channels {
        let model = fit::model(canvas, channel, sources(front, channel), recipe);
        let mut notes = Notes::with_capacity(front.steps());
        canvas.run(channel, &model, &mut notes);

        let tables = notes.tables();
        model.write(&mut bits);
        tables.write(&mut bits);
        noted.push((notes, tables));
    }
    bits.finish();

    coder::encode(&noted, &mut out);
    out
}

/// Their size, and then the bytes themselves or, if that is shorter, a zstd frame.
fn write_extras(extras: &[u8], out: &mut Vec<u8>) {
    /// Below this size, a frame's own bytes outweigh what it could save.
    const MIN_PACKED: usize = 32;

    let mut packed = Vec::new();
    if extras.len() >= MIN_PACKED {
        zstd::encode(extras, Tuning { effort: Effort::Quick, ..Tuning::default() }, &mut packed);
    }
    out.put_varint(extras.len() as u64);
    out.put_bytes(if (1..extras.len()).contains(&packed.len()) { &packed } else { extras });
}

fn read_extras(fields: &mut Fields, row_bytes: usize) -> Result<Vec<u8>> {
    let size = fields.below(EXTRAS_BASE + EXTRAS_PER_BYTE * row_bytes, "the size of its extras")?;
    let stored = fields.bytes()?;
    if stored.len() == size {
        return Ok(stored.to_vec());
    }
    let extras = zstd::decode(stored, size)?;
    ensure!(extras.len() == size, "its extras are {} bytes, not {size}", extras.len());
    Ok(extras)
}

/// What decoding so many rows needs.
pub fn memory(raster: &Raster, rows: usize) -> usize {
    /// Palettes, and the running means of a model.
    const TABLES: usize = 4 << 20;

    let front = raster.front(rows);
    let extras = EXTRAS_BASE + EXTRAS_PER_BYTE * rows * raster.row_bytes();
    let planes = raster.channels * Plane::memory(front);
    extras + planes + Canvas::memory(front, raster.channels) + Decoder::MEMORY + TABLES
}

pub fn decode(raster: &Raster, body: &[u8], rows: &mut [u8]) -> Result<()> {
    let front = raster.front(rows.len() / raster.row_bytes());
    let mut fields = Fields::new(body);
    let extras = read_extras(&mut fields, rows.len())?;
    let mut extras = Fields::new(&extras);
    let mut noise = BitReader::new(fields.bytes()?);

    let transforms = if colour::applies_to(raster) { 2 } else { 1 };
    let adds_green = extras.below(transforms, "the colour transform")? == 1;
    let mut channels = Vec::new();
    for _ in 0..raster.channels {
        channels.push(Levels::read(&mut extras, raster, Plane::new(front))?);
    }
    for row in rows.chunks_mut(raster.row_bytes()) {
        row[raster.pixel_bytes()..].copy_from_slice(extras.take(raster.padding)?);
    }

    decode_canvas(raster, front, fields.rest(), &mut channels)?;

    if raster.is_narrow() {
        let mut planes =
            channels.into_iter().map(Levels::into_narrow).collect::<Result<Vec<_>>>()?;
        if adds_green {
            colour::add_green(&mut planes, -1);
        }
        raster.merge(&planes, rows);
    } else {
        for (index, levels) in channels.iter().enumerate() {
            levels.write_wide(raster, index, &mut noise, &mut extras, rows)?;
        }
    }
    noise.finish()?;
    extras.finish()
}

/// Fills the planes of `channels`.
fn decode_canvas(
    raster: &Raster,
    front: Wavefront,
    body: &[u8],
    channels: &mut [Levels],
) -> Result<()> {
    let order = coded_order(raster, channels);
    let mut bits = BitReader::new(body);
    let mut models = Vec::new();
    for (sheet, &index) in order.iter().enumerate() {
        let channel = Channel { sheet, fraction_bits: channels[index].fraction_bits };
        let model = Model::read(&mut bits, sources(front, channel))?;
        models.push((channel, model, Tables::read(&mut bits)?));
    }

    let mut decoder = Decoder::new(bits.rest()?)?;
    let mut canvas = Canvas::new(front, order.len());
    for ((channel, model, tables), index) in models.into_iter().zip(order) {
        decoder.set_tables(&tables);
        canvas.run(channel, &model, &mut decoder);

        let levels = &mut channels[index];
        canvas.copy(channel, levels.offset(), &mut levels.plane);
    }
    decoder.finish()
}
