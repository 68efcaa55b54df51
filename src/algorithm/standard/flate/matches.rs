//! Turning a short text into deflate's symbols (RFC 1951, section 3.2.5).

use crate::algorithm::{
    deflate::{END_OF_BLOCK, Repeat, Token},
    matching::common_prefix_len,
};

/// Beyond this, the library's fixed costs no longer matter.
pub(super) const MAX_TEXT_LEN: usize = 2048;

const MIN_MATCH: usize = 4;
/// One short of the format's longest, which has a symbol outside the pattern of the others.
const MAX_MATCH: usize = 257;
/// A shorter match is given up if a longer one starts at the next byte.
const LAZY_BELOW: usize = 8;
const MAX_PROBES: usize = 8;
const HASH_BITS: u32 = 12;

#[derive(Default)]
pub(super) struct Matcher {
    /// For each position, the last one before it that hashes alike, plus one; or zero.
    earlier: Vec<u16>,
    tokens: Vec<Token>,
}

impl Matcher {
    /// The tokens of `text`, which is at most [`MAX_TEXT_LEN`] long, and the end of their block.
    pub(super) fn tokens(&mut self, text: &[u8]) -> &[Token] {
        self.link(text);
        self.tokens.clear();
        let mut position = 0;
        while let Some(&byte) = text.get(position) {
            let Repeat { distance, len } = self.longest(text, position);
            if len < MIN_MATCH || len < LAZY_BELOW && self.longest(text, position + 1).len > len {
                self.tokens.push(Token::plain(byte.into()));
                position += 1;
            } else {
                self.tokens.push(Token::length(len));
                self.tokens.push(Token::distance(distance));
                position += len;
            }
        }
        self.tokens.push(Token::plain(END_OF_BLOCK));
        &self.tokens
    }

    /// Chaining every position in a pass of its own takes no branch that could be mispredicted.
    fn link(&mut self, text: &[u8]) {
        let mut latest = [0u16; 1 << HASH_BITS];
        self.earlier.clear();
        self.earlier.extend(text.windows(MIN_MATCH).zip(1..).map(|(start, entry)| {
            let word = u32::from_le_bytes([start[0], start[1], start[2], start[3]]);
            let hash = word.wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS);
            std::mem::replace(&mut latest[hash as usize], entry)
        }));
    }

    #[inline(always)]
    fn longest(&self, text: &[u8], position: usize) -> Repeat {
        let ahead = &text[position..text.len().min(position + MAX_MATCH)];
        let (mut best, mut candidate) = (Repeat::default(), position);
        for _ in 0..MAX_PROBES {
            let Some(&entry @ 1..) = self.earlier.get(candidate) else { break };
            candidate = usize::from(entry) - 1;
            let len = common_prefix_len(&text[candidate..], ahead);
            let repeat = Repeat { distance: position - candidate, len };
            best = std::hint::select_unpredictable(len > best.len, repeat, best);
        }
        best
    }
}
