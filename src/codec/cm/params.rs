//! A model as data: what a block stores of its contexts, table sizes and rates.

use crate::Result;
use crate::format::wire::{Fields, Put};

/// With two inputs for each, two for each matcher and a bias, they fill two vectors.
pub const MAX_CONTEXTS: usize = 13;
pub const FEATURES: usize = 12;
pub const PARTNERS: usize = 4;
pub const MAX_COLUMNS: usize = 128;
/// 1.5 GiB.
const MAX_LINES: usize = 3 << 23;

/// How data falls into tokens, and with that what the features mean.
#[derive(Clone)]
pub enum Tokens {
    Words,
    /// For each column, the sets of earlier fields that tell most about it, each field as its distance.
    Fields {
        delimiter: u8,
        partners: Vec<[Vec<u8>; PARTNERS]>,
    },
    /// x86-64 instructions whose addresses the filter has taken out.
    Instructions,
    Records {
        stride: usize,
        row: usize,
    },
}

/// Some of what is known before a byte.
#[derive(Clone, Copy, Default)]
pub struct Context {
    /// Which bits of the last eight bytes count; the latest byte is the lowest.
    pub bytes: u64,
    /// Which features count, one bit each.
    pub features: u16,
}

pub struct Params {
    pub tokens: Tokens,
    pub contexts: Vec<Context>,
    /// They pick one of the mixers, and the final correction.
    pub selector: Context,
    pub corrector: Context,
    /// The table's size, in cache lines.
    pub lines: usize,
    pub match_bits: u32,
    pub match_spans: [u32; 2],
    /// From this length on, a match's byte is first offered as a whole.
    pub skip_from: u32,
    /// A counter learns at 1 / (n + 1.5), where n counts its uses up to this.
    pub count_limit: u16,
    /// Maps and the correction take steps of 1 / 2^this.
    pub map_shift: u32,
    pub correction_shift: u32,
    pub mixer_rate: i32,
    pub final_rate: i32,
}

impl Context {
    fn write(&self, out: &mut Vec<u8>) {
        out.put_varint(self.bytes);
        out.put_varint(self.features.into());
    }

    fn read(fields: &mut Fields) -> Result<Context> {
        Ok(Context {
            bytes: fields.varint()?,
            features: fields.below(1 << FEATURES, "a set of features")? as u16,
        })
    }
}

impl Tokens {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Tokens::Words => out.push(0),
            Tokens::Fields { delimiter, partners } => {
                out.extend([1, *delimiter]);
                out.put_varint(partners.len() as u64);
                partners.iter().flatten().for_each(|set| out.put_bytes(set));
            }
            Tokens::Instructions => out.push(2),
            Tokens::Records { stride, row } => {
                [3, *stride, *row].iter().for_each(|&number| out.put_varint(number as u64))
            }
        }
    }

    fn read(fields: &mut Fields) -> Result<Tokens> {
        let set = |fields: &mut Fields| {
            let len = fields.below(9, "a set's size")?;
            fields.take(len).map(<[u8]>::to_vec)
        };
        Ok(match fields.varint()? {
            0 => Tokens::Words,
            1 => {
                let (delimiter, columns) =
                    (fields.byte()?, fields.within(1..=MAX_COLUMNS, "the number of columns")?);
                let partners = (0..columns)
                    .map(|_| Ok([set(fields)?, set(fields)?, set(fields)?, set(fields)?]));
                Tokens::Fields { delimiter, partners: partners.collect::<Result<_>>()? }
            }
            2 => Tokens::Instructions,
            3 => Tokens::Records {
                stride: fields.within(1..=1 << 16, "the stride")?,
                row: fields.within(1..=1 << 28, "the row")?,
            },
            other => return Err(crate::Error::newer(format_args!("kind of token {other}"))),
        })
    }
}

impl Params {
    pub fn write(&self, out: &mut Vec<u8>) {
        self.tokens.write(out);
        out.put_varint(self.contexts.len() as u64);
        self.contexts
            .iter()
            .chain([&self.selector, &self.corrector])
            .for_each(|context| context.write(out));
        let [short, long] = self.match_spans;
        let sizes = [self.lines as u32, self.match_bits, short, long, self.skip_from];
        let rates = [
            self.count_limit.into(),
            self.map_shift,
            self.correction_shift,
            self.mixer_rate as u32,
            self.final_rate as u32,
        ];
        sizes.iter().chain(&rates).for_each(|&number| out.put_varint(number.into()));
    }

    pub fn read(fields: &mut Fields) -> Result<Params> {
        let tokens = Tokens::read(fields)?;
        let count = fields.within(1..=MAX_CONTEXTS, "the number of contexts")?;
        let contexts = (0..count).map(|_| Context::read(fields)).collect::<Result<_>>()?;
        let (selector, corrector) = (Context::read(fields)?, Context::read(fields)?);
        let mut up_to =
            |most: usize, what| fields.within(1..=most, what).map(|number| number as u32);
        Ok(Params {
            tokens,
            contexts,
            selector,
            corrector,
            lines: up_to(MAX_LINES, "the table's size")? as usize,
            match_bits: up_to(24, "a table's size")?,
            match_spans: [up_to(64, "a match's span")?, up_to(64, "a match's span")?],
            skip_from: up_to(1 << 28, "the length to skip from")?,
            count_limit: up_to(255, "the count limit")? as u16,
            map_shift: up_to(15, "a rate")?,
            correction_shift: up_to(15, "a rate")?,
            mixer_rate: up_to(255, "a rate")? as i32,
            final_rate: up_to(255, "a rate")? as i32,
        })
    }
}
