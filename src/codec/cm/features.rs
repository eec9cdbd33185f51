//! What is known of the past besides its last bytes. Contexts are made by picking from these features.
//!
//! The data is read as tokens: words, fields, instructions or records. Most features mean something
//! different for each, and are named here by what they are for.

use super::params::{Context, FEATURES, PARTNERS, Tokens};
use crate::codec::x86;

/// The token so far, and the two before it.
pub const TOKEN: u16 = 1 << 0;
pub const TOKEN_1: u16 = 1 << 1;
pub const TOKEN_2: u16 = 1 << 2;
/// Where in a line, instruction or record the byte stands.
pub const PLACE: u16 = 1 << 3;
/// The byte above it.
pub const ABOVE: u16 = 1 << 4;
/// Four more, of each kind of token's own.
pub const OWN: [u16; PARTNERS] = [1 << 5, 1 << 6, 1 << 7, 1 << 8];
/// The byte that the short match predicts.
pub const PREDICTED: u16 = 1 << 9;
/// The last two bytes that followed the last byte, and the last two bytes.
pub const FOLLOWED_1: u16 = 1 << 10;
pub const FOLLOWED_2: u16 = 1 << 11;

const fn at(feature: u16) -> usize {
    feature.ilog2() as usize
}

#[inline(always)]
pub fn combine(hash: u32, value: u32) -> u32 {
    (hash.rotate_left(13) ^ value).wrapping_add(1).wrapping_mul(0x2f0b_4c47)
}

pub struct Features<'a> {
    tokens: &'a Tokens,
    values: [u32; FEATURES],
    /// The last eight bytes, the latest lowest.
    pub recent: u64,
    followed: Vec<u16>,
    /// Where the current line, field, instruction or record starts, and the line before it.
    start: usize,
    start_above: usize,
    /// For words, the open brackets, the innermost lowest.
    brackets: u64,
    /// For fields: the column, whether a quote is open, the last 256 fields, and where each
    /// column's last field starts.
    column: usize,
    is_quoted: bool,
    fields: [u32; 256],
    field_count: u8,
    column_starts: Vec<usize>,
}

impl<'a> Features<'a> {
    pub fn new(tokens: &'a Tokens) -> Features<'a> {
        let columns = if let Tokens::Fields { partners, .. } = tokens { partners.len() } else { 0 };
        Features {
            tokens,
            values: [0; FEATURES],
            recent: 0,
            followed: vec![0; 256 + 65536],
            start: 0,
            start_above: 0,
            brackets: 0,
            column: 0,
            is_quoted: false,
            fields: [0; 256],
            field_count: 0,
            column_starts: vec![0; columns],
        }
    }

    /// A hash of all that `context` picks.
    #[inline(always)]
    pub fn hash(&self, context: &Context) -> u64 {
        let (mut hash, mut left) =
            ((self.recent & context.bytes).wrapping_mul(0x9e37_79b9_7f4a_7c15), context.features);
        while left != 0 {
            hash = (hash.rotate_left(23)
                ^ u64::from(self.values[left.trailing_zeros() as usize % FEATURES]))
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
            left &= left - 1;
        }
        hash
    }

    /// Takes in the last byte of `past`, which is all data so far, and the byte `predicted` next.
    #[inline(always)]
    pub fn push(&mut self, past: &[u8], predicted: u32) {
        let byte = past[past.len() - 1];
        let slots = |recent: u64| [usize::from(recent as u8), 256 + usize::from(recent as u16)];
        for slot in slots(self.recent) {
            self.followed[slot] = self.followed[slot] << 8 | u16::from(byte);
        }
        self.recent = self.recent << 8 | u64::from(byte);
        let [one, two] = slots(self.recent).map(|slot| self.followed[slot].into());
        self.values[at(PREDICTED)..].copy_from_slice(&[predicted, one, two]);
        match self.tokens {
            Tokens::Words => self.push_word(byte, past),
            Tokens::Fields { delimiter, partners } => {
                self.push_field(byte, past, *delimiter, partners)
            }
            Tokens::Instructions => self.push_instruction(byte, past),
            Tokens::Records { stride, row } => self.push_record(byte, past, *stride, *row),
        }
    }

    #[inline(always)]
    fn extend_token(&mut self, byte: u8) {
        self.values[at(TOKEN)] = combine(self.values[at(TOKEN)], byte.into());
    }

    #[inline(always)]
    fn end_token(&mut self) {
        self.values.copy_within(at(TOKEN)..at(TOKEN_2), at(TOKEN_1));
        self.values[at(TOKEN)] = 0;
    }

    fn own(&mut self) -> &mut [u32] {
        &mut self.values[at(OWN[0])..][..PARTNERS]
    }

    /// Its own features: the line's first letter and indentation, the same of the line above, the open
    /// brackets, and the shape of the last few tokens.
    #[inline(always)]
    fn push_word(&mut self, byte: u8, past: &[u8]) {
        let is_letter = byte.is_ascii_alphanumeric() || byte >= 0x80;
        let class = match byte {
            b'0'..=b'9' => b'0',
            b'A'..=b'Z' => b'A',
            _ if is_letter => b'a',
            _ => byte,
        };
        if is_letter {
            self.extend_token(byte.to_ascii_lowercase());
        } else if self.values[at(TOKEN)] != 0 {
            self.end_token();
        }
        match byte {
            b'(' | b'[' | b'{' | b'<' => self.brackets = self.brackets << 8 | u64::from(byte),
            b')' | b']' | b'}' | b'>' if byte.wrapping_sub(self.brackets as u8) <= 2 => {
                self.brackets >>= 8
            }
            b'"' | b'\n' if self.brackets as u8 == b'"' => self.brackets >>= 8,
            b'"' => self.brackets = self.brackets << 8 | u64::from(byte),
            _ => {}
        }
        let (column, brackets) = (past.len() - self.start, self.brackets as u8);
        let [line, line_above, open, shape] = self.own() else { return };
        if byte == b'\n' {
            (*line, *line_above) = (0, if *line == 0 { *line_above } else { *line });
        } else if *line == 0 && byte > b' ' {
            *line = (column as u32) << 8 | u32::from(class);
        }
        *open = brackets.into();
        if *shape as u8 != class {
            *shape = *shape << 8 | u32::from(class);
        }
        if byte == b'\n' {
            (self.start, self.start_above) = (past.len(), self.start);
        }
        let (column, above) = (past.len() - self.start, past.len() - self.start + self.start_above);
        self.values[at(PLACE)] = column.min(255) as u32;
        self.values[at(ABOVE)] = if above < self.start { past[above].into() } else { 0 };
    }

    /// Its own features are the column's partners.
    #[inline(always)]
    fn push_field(
        &mut self,
        byte: u8,
        past: &[u8],
        delimiter: u8,
        partners: &[[Vec<u8>; PARTNERS]],
    ) {
        self.is_quoted ^= byte == b'"';
        if byte == b'\n' || (byte == delimiter && !self.is_quoted) {
            self.fields[usize::from(self.field_count)] = self.values[at(TOKEN)];
            self.end_token();
            self.column = if byte == b'\n' { 0 } else { (self.column + 1).min(partners.len() - 1) };
            (self.field_count, self.is_quoted, self.start) =
                (self.field_count.wrapping_add(1), false, past.len());
            self.start_above = std::mem::replace(&mut self.column_starts[self.column], past.len());
            let field =
                |distance: &u8| self.fields[usize::from(self.field_count.wrapping_sub(*distance))];
            let hashes =
                partners[self.column].each_ref().map(|set| set.iter().map(field).fold(0, combine));
            self.own().copy_from_slice(&hashes);
        } else {
            self.extend_token(byte);
        }
        self.values[at(PLACE)] = self.column as u32;
        self.values[at(ABOVE)] =
            past.get(self.start_above + past.len() - self.start).map_or(0, |&byte| byte.into());
    }

    /// Its own features are the heads of this instruction and the three before it: no operands' values.
    #[inline(always)]
    fn push_instruction(&mut self, byte: u8, past: &[u8]) {
        let (so_far, mut padded) = (&past[self.start..], [0; x86::MAX_LEN]);
        padded[..so_far.len()].copy_from_slice(so_far);
        let x86::Instruction { head, tail, .. } = x86::parse(&padded);
        self.extend_token(byte);
        if so_far.len() <= head {
            self.own()[0] = self.values[at(TOKEN)];
        }
        self.values[at(PLACE)] =
            if so_far.len() < head { so_far.len() } else { 16 + 16 * tail + so_far.len() - head }
                as u32;
        if so_far.len() == head + tail {
            self.end_token();
            self.own().copy_within(..PARTNERS - 1, 1);
            (self.own()[0], self.values[at(PLACE)], self.start) = (0, 0, past.len());
        }
    }

    /// Its own features are from the same place in other records: the last, the one after the one above,
    /// the plane through the three nearest, and the mean of the four nearest.
    #[inline(always)]
    fn push_record(&mut self, byte: u8, past: &[u8], stride: usize, row: usize) {
        self.extend_token(byte);
        if past.len() - self.start == stride {
            self.end_token();
            self.start = past.len();
        }
        let back = |distance: usize| {
            past.get(past.len().wrapping_sub(distance)).map_or(0, |&byte| u32::from(byte))
        };
        let (left, above, corner, ahead) =
            (back(stride), back(row), back(row + stride), back(row.saturating_sub(stride)));
        (self.values[at(PLACE)], self.values[at(ABOVE)]) =
            ((past.len() - self.start) as u32, above);
        self.own().copy_from_slice(&[
            left,
            ahead,
            (left + above).saturating_sub(corner).min(255),
            (left + above + corner + ahead + 2) / 4,
        ]);
    }
}
