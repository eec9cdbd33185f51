//! Finding matches in a sliding window.
//!
//! Places whose next four bytes hash alike are chained, newest first, and a few links of the chain
//! are tried. A match is put off by one byte if a longer one starts there.

use crate::codec::window::{common_prefix, hash};

pub const MIN_MATCH: usize = 3;
/// The format allows any distance. With this one the chains stay in the second cache level.
const WINDOW: usize = 1 << 16;
const HASH_BITS: u32 = 15;
const LINKS: usize = 16;
/// From further back, three bytes cost more as a match than as literals.
const SHORT_REACH: usize = 1 << 10;
/// A match this long is taken without looking for a better one.
const GOOD_MATCH: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Literal(u8),
    Match { distance: u32, len: u32 },
}

struct Finder<'a> {
    data: &'a [u8],
    /// The newest place for each hash of four bytes, and of three. Places count from 1.
    newest: Vec<u32>,
    newest_short: Vec<u32>,
    older: Vec<u32>,
}

impl Finder<'_> {
    /// Notes the place `at`, and returns the newest earlier ones like it.
    #[inline]
    fn insert(&mut self, at: usize) -> (usize, usize) {
        let Some(&bytes) = self.data[at..].first_chunk() else { return (0, 0) };
        let (word, place) = (u64::from(u32::from_le_bytes(bytes)), at as u32 + 1);
        let long = std::mem::replace(&mut self.newest[hash(word, HASH_BITS)], place);
        let short = std::mem::replace(&mut self.newest_short[hash(word & 0xff_ffff, 12)], place);
        self.older[at % WINDOW] = long;
        (long as usize, short as usize)
    }

    /// Notes `at`, and returns the length and distance of its longest match, if that beats `to_beat`.
    #[inline]
    fn find(&mut self, at: usize, to_beat: usize) -> Option<(usize, usize)> {
        let ((mut place, short), ahead) = (self.insert(at), &self.data[at..]);
        let (mut len, mut distance) = (to_beat, 0);
        if to_beat < MIN_MATCH && short > 0 && at + 1 - short <= SHORT_REACH {
            (len, distance) = (len, distance)
                .max((common_prefix(&self.data[short - 1..], ahead), at + 1 - short));
        }
        for _ in 0..if to_beat < MIN_MATCH { LINKS } else { LINKS / 4 } {
            if place == 0 || at + 1 - place >= WINDOW || len >= ahead.len().min(8 * GOOD_MATCH) {
                break;
            }
            let earlier = &self.data[place - 1..];
            if earlier[len] == ahead[len]
                && let longer = common_prefix(earlier, ahead)
                && longer > len
            {
                (len, distance) = (longer, at + 1 - place);
            }
            place = self.older[(place - 1) % WINDOW] as usize;
        }
        (len > to_beat).then_some((len, distance))
    }
}

pub fn parse(data: &[u8], mut emit: impl FnMut(Token)) {
    let older = vec![0; data.len().min(WINDOW)];
    let mut finder =
        Finder { data, newest: vec![0; 1 << HASH_BITS], newest_short: vec![0; 1 << 12], older };
    let mut at = 0;
    while at < data.len() {
        let Some((mut len, mut distance)) = finder.find(at, MIN_MATCH - 1) else {
            emit(Token::Literal(data[at]));
            at += 1;
            continue;
        };
        let mut noted = at + 1;
        while len < GOOD_MATCH {
            noted += 1;
            let Some(longer) = finder.find(at + 1, len) else { break };
            emit(Token::Literal(data[at]));
            (at, (len, distance)) = (at + 1, longer);
        }
        emit(Token::Match { distance: distance as u32, len: len as u32 });
        at += len;
        (noted..at).for_each(|place| _ = finder.insert(place));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(data: &[u8]) -> Vec<Token> {
        let mut tokens = Vec::new();
        parse(data, |token| tokens.extend(matches!(token, Token::Match { .. }).then_some(token)));
        tokens
    }

    #[test]
    fn a_match_has_at_least_three_bytes() {
        assert_eq!(matches(b"ab-ab+ab*123"), []);
        assert_eq!(matches(b"abc-abc+"), [Token::Match { distance: 4, len: 3 }]);
    }

    #[test]
    fn a_match_may_overlap_itself() {
        assert_eq!(matches(b"wxyzabcdcdcdcdcdce"), [Token::Match { distance: 2, len: 9 }]);
    }
}
