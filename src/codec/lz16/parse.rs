//! Choosing tokens: the cheapest path through a stretch of data, by a search that drops hopeless paths.
//!
//! Each place keeps the cheapest way known to reach it. From a place, the search tries a literal and
//! each match at its full length. A place is passed over if one further on has been reached for less.
//! That spares nearly all places inside a match, which is where an optimal parser spends its time.

use super::finder::{Finder, LOOKAHEAD};
use super::prices::{Price, Prices};
use super::token::*;
use crate::codec::window::common_prefix;

/// A stretch ends where all paths meet, but not before the first length nor after the second.
const MIN_STRETCH: usize = 256;
const MAX_STRETCH: usize = 2048;
/// A match this long is taken at once, and ends the stretch.
const LONG_ENOUGH: usize = 96;
/// A shorter match does not pay for a new distance.
const MIN_NEW_LEN: usize = 3;
const UNREACHED: Price = Price::MAX;

/// The last token of the cheapest path to a place.
#[derive(Clone, Copy)]
struct Arrival {
    distance: u32,
    len: u16,
    kind: u8,
}

/// What a path leaves for the next token.
#[derive(Clone, Copy)]
pub struct State {
    pub last: Kind,
    pub recent: Recent,
}

impl State {
    pub const AT_START: State = State { last: LITERAL, recent: Recent::AT_START };

    #[inline(always)]
    pub fn after(self, token: Token) -> State {
        State { last: token.kind, recent: self.recent.after(token.kind, token.distance) }
    }
}

const PLACES: usize = MAX_STRETCH + LONG_ENOUGH;

pub struct Parser<'a> {
    data: &'a [u8],
    finder: Finder<'a>,
    /// By their place in the stretch. States are known only of places that were searched from.
    prices: [Price; PLACES],
    arrivals: [Arrival; PLACES],
    states: [State; PLACES],
    /// The furthest place that has been reached.
    furthest: usize,
}

impl<'a> Parser<'a> {
    pub fn new(data: &'a [u8], finder: Finder<'a>) -> Parser<'a> {
        Parser {
            data,
            finder,
            prices: [UNREACHED; PLACES],
            arrivals: [Arrival { distance: 0, len: 0, kind: 0 }; PLACES],
            states: [State::AT_START; PLACES],
            furthest: 0,
        }
    }

    /// Appends the tokens of the stretch from `start` on to `path`, the last first.
    #[inline(always)]
    pub fn parse(&mut self, start: usize, state: State, prices: &Prices, path: &mut Vec<Token>) {
        self.prices[..=self.furthest].fill(UNREACHED);
        self.prices[0] = 0;
        self.states[0] = state;
        self.furthest = 0;

        let limit = MAX_STRETCH.min(self.data.len() - start);
        let mut place = 0;
        loop {
            if let Some(long) = self.search_from(start, place, prices) {
                path.push(long);
                break;
            }

            place += 1;
            while self.prices[place] >= self.prices[self.furthest] && place < self.furthest {
                place += 1;
            }
            if place >= limit || (place == self.furthest && place >= MIN_STRETCH) {
                break;
            }

            let token = self.token_to(start, place);
            self.states[place] = self.states[place - token.len].after(token);
        }

        while place > 0 {
            let token = self.token_to(start, place);
            path.push(token);
            place -= token.len;
        }
    }

    #[inline(always)]
    fn token_to(&self, start: usize, place: usize) -> Token {
        let Arrival { distance, len, kind } = self.arrivals[place];
        let byte = self.data[start + place - 1];
        Token { kind: kind.into(), len: len.into(), distance: distance as usize, byte }
    }

    /// Tries every token from `place`. Returns a match that is too long to be weighed.
    #[inline(always)]
    fn search_from(&mut self, start: usize, place: usize, prices: &Prices) -> Option<Token> {
        let data = self.data;
        let at = start + place;
        let State { last, recent } = self.states[place];
        let base = self.prices[place];

        let price = base + prices.kind(last, LITERAL) + prices.literal(data, at, recent);
        self.arrive(place, Token { kind: LITERAL, len: 1, ..Token::default() }, price);

        let ahead = &data[at..data.len().min(at + MAX_LEN)];
        let mut longest = Token::default();
        // A match counts only if it is longer than all cheaper ones, so one byte rules most out.
        let length_from = |source: usize, beaten: usize| {
            let may_beat = data.get(source + beaten) == ahead.get(beaten);
            if may_beat { common_prefix(&data[source..], ahead) } else { 0 }
        };
        let distances =
            if ahead.len() >= LOOKAHEAD { self.finder.distances(at) } else { Default::default() };

        for (kind, distance) in (FIRST_RECENT..).zip(recent.0) {
            let distance = distance as usize;
            let len = if distance <= at { length_from(at - distance, longest.len) } else { 0 };
            if len > longest.len {
                let token = Token { kind, len, distance, byte: 0 };
                self.try_match(place, token, base + prices.kind(last, kind), prices);
                longest = token;
            }
        }

        for distance in distances {
            if !(1..=at.min(MAX_DISTANCE)).contains(&distance) {
                continue;
            }
            let beaten = longest.len.max(MIN_NEW_LEN - 1);
            let len = length_from(at - distance, beaten);
            if len > beaten {
                let token = Token { kind: kind_of_new(distance), len, distance, byte: 0 };
                let price = base + prices.kind(last, token.kind) + prices.new_distance(distance);
                self.try_match(place, token, price, prices);
                longest = token;
            }
        }

        if longest.len >= LONG_ENOUGH { Some(longest) } else { None }
    }

    /// Tries a match, which costs `price` before its length.
    #[inline(always)]
    fn try_match(&mut self, place: usize, token: Token, price: Price, prices: &Prices) {
        if token.len < LONG_ENOUGH {
            self.arrive(place, token, price + prices.length(token.kind, token.len));
        }
    }

    #[inline(always)]
    fn arrive(&mut self, from: usize, token: Token, price: Price) {
        let place = from + token.len;
        if price < self.prices[place] {
            self.prices[place] = price;
            self.arrivals[place] = Arrival {
                distance: token.distance as u32,
                len: token.len as u16,
                kind: token.kind as u8,
            };
            self.furthest = self.furthest.max(place);
        }
    }
}
