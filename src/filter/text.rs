//! Text, made ready for block sorting, which sees only the few bytes beside each one.
//!
//! It cannot know how deep a line is indented, and pays for that in every line. So a line keeps only
//! how its indentation differs from the last one's: the blanks that it adds, which open a level, and
//! a mark for each level that it closes. That mostly follows from a brace or a colon nearby. Code that
//! was copied to another depth also becomes a repeat.
//!
//! Small binary files share a block with text, and their tables of numbers want another codec. So
//! stretches that are rich in control bytes are set aside. The marks are control bytes too, and where
//! the data has one, it is set aside in the same way.

use std::ops::Range;

use super::filtered::{Filter, Filtered, exactly};
use crate::codec::window::Window;
use crate::error::ensure;
use crate::format::wire::{Fields, Put};
use crate::{Result, buffer};

/// The index of the part that holds the text. What is set aside follows, and then its lengths.
pub const TEXT: usize = 0;

/// The marks, for a level that closes and for a stretch that is set aside.
const CLOSE: u8 = 5;
const ASIDE: u8 = 6;

/// A stretch is binary if it has so many bytes, and no wider gaps between its control bytes.
const MIN_BINARY: usize = 64;
const MAX_GAP: usize = 7;

fn is_control(byte: u8) -> bool {
    byte < b'\t'
}

fn count_blanks(line: &[u8]) -> usize {
    line.iter().take_while(|&&byte| byte == b' ' || byte == b'\t').count()
}

/// Empty lines have no indentation, and do not change it.
fn is_empty(line: &[u8]) -> bool {
    matches!(line.first(), None | Some(b'\n' | b'\r'))
}

/// The lines of `text`, each with its line feed if it has one.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = memchr::memchr_iter(b'\n', text).map(|at| at + 1).chain([text.len()]);
    let mut start = 0;
    ends.map(move |end| &text[std::mem::replace(&mut start, end)..end])
}

/// The width of the indentation at each level that is open.
#[derive(Default)]
struct Levels(Vec<usize>);

impl Levels {
    fn width(&self) -> usize {
        self.0.last().copied().unwrap_or(0)
    }

    fn open(&mut self, blanks: usize) {
        if blanks > 0 {
            self.0.push(self.width() + blanks);
        }
    }
}

/// The place of the first control byte from `start` on.
fn find_control(data: &[u8], start: usize) -> Option<usize> {
    /// So many bytes are passed over at once.
    const STRIDE: usize = 64;

    let (strides, _) = data[start..].as_chunks::<STRIDE>();
    let is_clean =
        |stride: &&[u8; STRIDE]| !is_control(stride.iter().copied().fold(u8::MAX, u8::min));
    let near = start + STRIDE * strides.iter().take_while(is_clean).count();
    Some(near + data[near..].iter().position(|&byte| is_control(byte))?)
}

/// The first stretch from `from` on that is to be set aside.
fn find_aside(data: &[u8], mut from: usize) -> Option<Range<usize>> {
    loop {
        let start = find_control(data, from)?;
        let mut end = start + 1;
        while let Some(gap) =
            data[end..].iter().take(MAX_GAP + 1).rposition(|&byte| is_control(byte))
        {
            end += gap + 1;
        }

        let stretch = &data[start..end];
        if stretch.len() >= MIN_BINARY || stretch.contains(&CLOSE) || stretch.contains(&ASIDE) {
            return Some(start..end);
        }
        from = end;
    }
}

/// Appends `text`, which has no marks, with its indentation as differences.
fn unindent(text: &[u8], out: &mut Vec<u8>) {
    let mut levels = Levels::default();
    let mut last: &[u8] = &[];

    for line in lines(text) {
        if is_empty(line) {
            out.extend_from_slice(line);
            continue;
        }

        let (blanks, rest) = line.split_at(count_blanks(line));
        // A line of blanks must keep one, or it would be taken for an empty line.
        let spare = &blanks[..blanks.len() - usize::from(is_empty(rest))];
        let shared = spare.iter().zip(last).take_while(|(a, b)| a == b).count();
        while levels.0.pop_if(|width| *width > shared).is_some() {
            out.push(CLOSE);
        }

        out.extend_from_slice(&line[levels.width()..]);
        levels.open(blanks.len() - levels.width());
        last = blanks;
    }
}

fn indent(text: &[u8], window: &mut Window) -> Result<()> {
    let mut levels = Levels::default();
    let mut last_start = 0;

    for mut line in lines(text) {
        if !is_empty(line) {
            while let [CLOSE, rest @ ..] = line {
                ensure!(levels.0.pop().is_some(), "a line closes a level that is not open");
                line = rest;
            }

            let start = window.len();
            if levels.width() > 0 {
                window.copy(start - last_start, levels.width())?;
            }
            levels.open(count_blanks(line));
            last_start = start;
        }
        window.extend(line)?;
    }
    Ok(())
}

pub fn encode(data: &[u8]) -> Filtered {
    let mut text = buffer::with_capacity(data.len());
    let mut aside = Vec::new();
    let mut lengths = Vec::new();

    let mut done = 0;
    while let Some(stretch) = find_aside(data, done) {
        unindent(&data[done..stretch.start], &mut text);
        text.push(ASIDE);
        lengths.put_varint(stretch.len() as u64);
        done = stretch.end;
        aside.extend_from_slice(&data[stretch]);
    }
    unindent(&data[done..], &mut text);

    Filtered { filter: Filter::Text, params: Vec::new(), parts: vec![text, aside, lengths] }
}

pub fn decode(params: &[u8], parts: Vec<Vec<u8>>, size: usize) -> Result<Vec<u8>> {
    Fields::new(params).finish()?;
    let [text, aside, lengths] = &exactly(parts)?;
    let mut aside = Fields::new(aside);
    let mut lengths = Fields::new(lengths);
    let mut window = Window::new(size);

    let mut done = 0;
    for mark in memchr::memchr_iter(ASIDE, text) {
        indent(&text[done..mark], &mut window)?;
        window.extend(aside.take(lengths.number()?)?)?;
        done = mark + 1;
    }
    indent(&text[done..], &mut window)?;

    aside.finish()?;
    lengths.finish()?;
    Ok(window.finish())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    #[test]
    fn only_changes_of_indentation_are_kept() {
        let code = b"a:\n  b:\n    c\n\n    d\ne\n";
        assert_eq!(encode(code).parts[TEXT], b"a:\n  b:\n  c\n\nd\n\x05\x05e\n");
    }

    #[test]
    fn a_table_of_numbers_is_set_aside_and_the_ends_of_strings_are_not() {
        let table = b"\0\0\0a".repeat(20);
        let data = [b"one\0and the second", &table[..], b"nd the third\0"].concat();
        let parts = encode(&data).parts;
        assert_eq!(parts, [b"one\0and the second\x06and the third\0", &table[..79], &[79]]);
    }

    #[test]
    fn any_mixture_of_blanks_line_ends_and_marks_comes_back() {
        const PIECES: [&[u8]; 12] = [
            b" ",
            b"  ",
            b"\t",
            b"\n",
            b"\n",
            b"\n  ",
            b"\r",
            b"some words",
            b"\x05",
            b"\x06",
            b"\0",
            &[1; 70],
        ];

        for seed in 0..4000 {
            let mut rng = Rng::with_seed(seed);
            let variety = rng.usize(4..=PIECES.len());
            let data: Vec<u8> =
                (0..rng.usize(..60)).flat_map(|_| PIECES[rng.usize(..variety)]).copied().collect();
            assert_eq!(decode(&[], encode(&data).parts, data.len()).unwrap(), data, "seed {seed}");
        }
    }
}
