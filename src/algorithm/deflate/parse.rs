//! Choosing the literals and matches of one message.

use super::{
    Reach,
    token::{MAX_MATCH, MIN_MATCH, Token},
    window::{Repeat, Window},
};

/// How hard to look for matches.
#[derive(Clone, Copy, Debug)]
pub(super) struct Search {
    pub(super) probes: usize,
    /// A shorter match is given up if a longer one starts at the next byte.
    pub(super) lazy_below: usize,
}

/// The parse of a message that enters the window piece by piece.
pub(super) struct Parser {
    search: Search,
    limit: Reach,
    /// How far the matches so far do reach.
    pub(super) reach: Reach,
    /// How much of the message has become tokens.
    pub(super) parsed_len: usize,
}

impl Parser {
    pub(super) fn new(search: Search, limit: Reach) -> Self {
        Self { search, limit, reach: Reach::default(), parsed_len: 0 }
    }

    /// Parses on, now that the window ends with `appended_len` bytes of the message. Unless that is
    /// the whole of it, this stops where a match might run into the next piece.
    pub(super) fn parse(
        &mut self,
        window: &Window,
        appended_len: usize,
        is_whole: bool,
        tokens: &mut Vec<Token>,
    ) {
        let text = window.text();
        let first = text.len() - (appended_len - self.parsed_len);
        let end = if is_whole { text.len() } else { text.len().saturating_sub(MAX_MATCH) };
        // The oldest byte that a match may use.
        let floor = first.saturating_sub(self.parsed_len + self.limit.history);
        let Search { probes, lazy_below } = self.search;
        let max_distance = self.limit.distance;
        let longest = |index: usize, len_to_beat| {
            window.longest(index, len_to_beat, max_distance.min(index - floor), probes)
        };

        // The latest match is held back, since the next one may turn out to cover it.
        let (mut held, mut held_start) = (Repeat::default(), first);
        let mut index = first;
        while index < end {
            let mut found = longest(index, 0);
            if found.len == 0 {
                index += 1;
                continue;
            }
            while found.len < lazy_below {
                let next = longest(index + 1, found.len);
                if next.len == 0 {
                    break;
                }
                (found, index) = (next, index + 1);
            }
            let lowest = held_start
                .max(floor + found.distance)
                .max((index + found.len).saturating_sub(MAX_MATCH));
            let mut start = index;
            while start > lowest && text[start - 1] == text[start - 1 - found.distance] {
                start -= 1;
            }
            held.len = held.len.min(start - held_start);
            self.put(held, &text[held_start..start], tokens);
            held = Repeat { len: index + found.len - start, ..found };
            (held_start, index) = (start, index + found.len);
        }
        self.put(held, &text[held_start..index], tokens);
    }

    /// Adds the tokens for `text`: a match at its start, unless that is too short, and literals.
    #[inline(always)]
    fn put(&mut self, Repeat { distance, len }: Repeat, text: &[u8], tokens: &mut Vec<Token>) {
        let mut literals = text;
        if len >= MIN_MATCH {
            tokens.extend([Token::length(len), Token::distance(distance)]);
            self.reach.history = self.reach.history.max(distance.saturating_sub(self.parsed_len));
            self.reach.distance = self.reach.distance.max(distance);
            literals = &text[len..];
        }
        tokens.extend(literals.iter().map(|&byte| Token::plain(byte.into())));
        self.parsed_len += text.len();
    }
}
