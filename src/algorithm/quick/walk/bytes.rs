//! Coding literals, and the token of the operation that follows them.

use super::Walk;
use crate::algorithm::quick::{
    contexts,
    frequencies::Context,
    kernel::{Kernel, LANES},
    side::Side,
    tokens::{self, COMMON, DIGITS, LEAVE_DIGITS, LETTERS, NIBBLES, Token},
    words::in_word,
};

/// Why a series of literals ended on one page of the [`tokens`] tree.
#[derive(Clone, Copy)]
enum Stop {
    /// This delimiter or operation has been coded.
    After(Token),
    /// This token is still to be coded, on another page.
    Leave(Token),
    /// Two digits in a row have been coded, so the next token starts on the page of digits.
    Digits,
    /// The side must search or check its limits before the next token.
    Pause,
}

impl<K: Kernel, S: Side, const BINARY: bool> Walk<'_, K, S, BINARY> {
    /// Codes literals up to the next operation. Returns that operation, or `None` if the input is
    /// bad.
    #[inline(always)]
    pub(super) fn code_bytes(&mut self) -> Option<Token> {
        let (mut on_digits, mut context) = (!BINARY, contexts::first(&self.cursor));
        while self.side.proceed(self.cursor.at) {
            let token = self.side.next_token::<BINARY>(self.kernel, self.history, &self.cursor);
            let mut stop =
                if on_digits { self.code_digits(context, token) } else { Stop::Leave(token) };
            if let Stop::Leave(token) = stop {
                stop = self.code_word(token);
                on_digits = matches!(stop, Stop::Digits);
            }
            if let Stop::After(token) = stop {
                let Some(delimiter) = token.byte() else { return Some(token) };
                self.pass_delimiter(delimiter);
            }
            context = contexts::digit(&self.cursor);
        }
        None
    }

    #[inline(always)]
    fn pass_byte(&mut self, byte: u8) {
        self.side.put(self.cursor.at, &[byte]);
        self.cursor.at += 1;
    }

    /// Moves past a literal delimiter, which begins a field. The match source skips to its own next
    /// delimiter, so that it stays aligned when a word has changed length.
    #[inline(always)]
    fn pass_delimiter(&mut self, delimiter: u8) {
        self.pass_byte(delimiter);
        self.cursor.ends &= self.cursor.ends.wrapping_sub(1);
        self.find_ends();
        self.begin_field(self.cursor.field << 8 | u64::from(delimiter));
    }

    /// Codes tokens on the page of digits, for as long as they are digits.
    #[inline(always)]
    fn code_digits(&mut self, mut context: Context, mut token: Token) -> Stop {
        let (path, lane) = loop {
            let path = tokens::FROM_DIGITS.to(token);
            let (lane, is_other) = self.side.decide_around(self.kernel, context, path, COMMON);
            if is_other {
                break (path, lane);
            }
            self.pass_byte(b'0' + lane as u8);
            let Some(next) = self.side.plain_token::<BINARY>(self.history, self.cursor.at) else {
                return Stop::Pause;
            };
            (token, context) = (next, contexts::digit(&self.cursor));
        };
        match tokens::follow(DIGITS, lane) {
            Ok(coded) => Stop::After(coded),
            Err(_) if lane == LEAVE_DIGITS => Stop::Leave(token),
            Err(node) => {
                let lane = self.decide(contexts::after_digits(&self.cursor), path / LANES);
                Stop::After(tokens::follow(node, lane).unwrap_or(Token::END))
            }
        }
    }

    /// Codes tokens on the other pages, for as long as they are part of a word.
    #[inline(always)]
    fn code_word(&mut self, mut token: Token) -> Stop {
        // The two bytes are kept apart, so that hashing the earlier one need not wait until the
        // last one is decoded.
        let mut before = (self.byte_back(2), self.byte_back(1));
        loop {
            let coded = self.code_token(token, before);
            let Some(byte) = coded.byte().filter(|&byte| BINARY || in_word(byte)) else {
                return Stop::After(coded);
            };
            self.pass_byte(byte);
            before = (before.1, byte);
            if !BINARY && (before.0 & 0xf0 == 0x30) & (byte & 0xf0 == 0x30) {
                return Stop::Digits;
            }
            let Some(next) = self.side.plain_token::<BINARY>(self.history, self.cursor.at) else {
                return Stop::Pause;
            };
            token = next;
        }
    }

    /// Codes one token, from the page of letters or of nibbles as the two bytes `before` it choose.
    #[inline(always)]
    fn code_token(&mut self, token: Token, before: (u8, u8)) -> Token {
        let (page, mut path) = match BINARY || !(before.0 | before.1).is_ascii() {
            true => (NIBBLES, tokens::FROM_NIBBLES.to(token)),
            false => (LETTERS, tokens::FROM_LETTERS.to(token)),
        };
        let context = contexts::byte::<BINARY>(&self.cursor, page, true, before);
        let (lane, is_rare) = self.side.decide_around(self.kernel, context, path, COMMON);
        let mut step = match page {
            NIBBLES => Err(tokens::after_nibble(lane)),
            _ if is_rare => Err(tokens::after_letters(lane)),
            _ => Ok(tokens::common_letter(lane)),
        };
        loop {
            let node = match step {
                Ok(coded) => return if S::IS_WRITER { token } else { coded },
                Err(node) => node,
            };
            path /= LANES;
            let lane =
                self.decide(contexts::byte::<BINARY>(&self.cursor, node, false, before), path);
            step = tokens::follow(node, lane);
        }
    }
}
