//! The list of kinds: the order in which they are looked for, and the file that answers for each.

use super::glance::Glance;
use super::kind::{Kind, Proposal, Strategy};
use super::{
    arm64, binary, dense, digits, noise, pixels, records, samples, sequences, table, text, x86,
};
use crate::codec::{Shape, sample};
use crate::select::advice::Advice;
use crate::select::level::Policy;
use crate::select::region::Region;

type Recogniser = fn(&Glance) -> Option<Kind>;

/// The kinds that only a close look finds. The first that matches counts.
const STRUCTURED_TEXT: &[Recogniser] = &[sequences::recognise, table::recognise, digits::recognise];
const STRUCTURED_BINARY: &[Recogniser] = &[x86::recognise, arm64::recognise, records::recognise];
/// What other binary data may be.
const COMPRESSED: &[Recogniser] = &[noise::recognise, dense::recognise];

/// Under this many bytes, a filter gains less than sharing a block with other files does.
const MIN_STRUCTURED: usize = 16 << 10;

impl Kind {
    /// The kind of a chunk. Only if `closely` does it look for the kinds that have filters.
    pub fn of(data: &[u8], closely: bool) -> Kind {
        let glance = Glance::at(data);
        samples::recognise_floats(&glance).unwrap_or_else(|| Kind::ordinary(&glance, closely))
    }

    /// The same among all kinds but samples.
    pub(in crate::select) fn ordinary_of(data: &[u8], closely: bool) -> Kind {
        Kind::ordinary(&Glance::at(data), closely)
    }

    fn ordinary(glance: &Glance, closely: bool) -> Kind {
        let first_of = |list: &[Recogniser]| list.iter().find_map(|recognise| recognise(glance));
        let is_text = text::is_text(glance);

        if closely && glance.data.len() >= MIN_STRUCTURED {
            let structured = if is_text { STRUCTURED_TEXT } else { STRUCTURED_BINARY };
            if let Some(kind) = first_of(structured) {
                return kind;
            }
        }

        if is_text { Kind::Text } else { first_of(COMPRESSED).unwrap_or(Kind::Binary) }
    }

    /// The kind of a chunk of `len` bytes, if its regions tell it.
    pub fn of_regions(regions: &[Region], len: usize) -> Option<Kind> {
        samples::recognise(regions, len)
    }

    /// The kind of most of `data`, which was not sorted by kind.
    pub fn of_most(data: &[u8], closely: bool) -> Kind {
        samples::recognise_floats(&Glance::at(data))
            .unwrap_or_else(|| Kind::ordinary_of_most(data, closely))
    }

    /// The same among all kinds but samples.
    pub(in crate::select) fn ordinary_of_most(data: &[u8], closely: bool) -> Kind {
        const LOOKS: usize = 7;
        const CHUNK: usize = 32 << 10;

        let chunks = sample::spread(data, LOOKS, CHUNK, 1);
        let kinds: Vec<Kind> = chunks.map(|chunk| Kind::ordinary_of(chunk, closely)).collect();
        let count = |kind: &Kind| kinds.iter().filter(|&other| other == kind).count();
        let commonest = kinds.iter().copied().max_by_key(count).unwrap_or(Kind::Binary);
        if data.len() < commonest.min_size() { commonest.plain() } else { commonest }
    }

    fn strategy(self) -> Box<dyn Strategy> {
        match self {
            Kind::Text => Box::new(text::Text),
            Kind::Table { delimiter, columns } => Box::new(table::Table { delimiter, columns }),
            Kind::Sequences { is_genome } => Box::new(sequences::Sequences { is_genome }),
            Kind::Binary => Box::new(binary::Binary),
            Kind::X86 => Box::new(x86::X86),
            Kind::Arm64 => Box::new(arm64::Arm64),
            Kind::Records(stride) => Box::new(records::Records { stride: stride.into() }),
            Kind::Pixels { stride, row } => {
                Box::new(pixels::Pixels { stride: stride.into(), row: row as usize })
            }
            Kind::Samples(medium) => Box::new(samples::Samples(medium)),
            Kind::Digits { .. } => Box::new(digits::Digits),
            Kind::Dense => Box::new(dense::Dense),
            Kind::Noise => Box::new(noise::Noise),
        }
    }

    /// The kind of a block that was filled as this kind. Small binary files go in with text.
    pub fn of_block(self, data: &[u8]) -> Kind {
        if self == Kind::Text && !text::is_mostly_text(data) { Kind::Binary } else { self }
    }

    pub fn name(self) -> &'static str {
        self.strategy().name()
    }

    pub(in crate::select) fn advice(self) -> Advice {
        self.strategy().advice()
    }

    /// The model for it as it is, without a filter.
    pub fn shape(self) -> Shape {
        self.advice().shape
    }

    pub(in crate::select) fn propose(self, data: &[u8], policy: &Policy) -> Proposal {
        self.strategy().propose(data, policy)
    }

    /// Whether its filter or model is fitted to one file, so that a large one wants its own blocks.
    pub fn is_particular(self) -> bool {
        self.strategy().fallback().is_some()
    }

    /// The kind that it counts as where there is too little of it for a filter.
    pub fn plain(self) -> Kind {
        self.strategy().fallback().unwrap_or(self)
    }

    /// The shortest file that is worth taking for this kind.
    pub fn min_size(self) -> usize {
        self.strategy().min_size()
    }

    /// Whether its blocks are filled to the brim, from however many files.
    pub fn wants_full_blocks(self) -> bool {
        self.strategy().wants_full_blocks()
    }

    /// Data of this kind keeps its place modulo this many bytes when it goes into a block.
    pub fn alignment(self) -> usize {
        self.strategy().alignment()
    }

    pub fn is_compressed(self) -> bool {
        self.strategy().is_compressed()
    }
}
