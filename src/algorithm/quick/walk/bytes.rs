//! Spelling out bytes, and the operation that follows them.

use super::Walk;
use crate::algorithm::quick::{
    kernel::{Kernel, LANES},
    odds::Question,
    questions,
    side::Side,
    tokens::{self, COMMON, DIGITS, LEAVE_DIGITS, LETTERS, NIBBLES, Token},
    words::in_word,
};

/// Why a series of bytes on one page ended.
#[derive(Clone, Copy)]
enum Stop {
    /// This delimiter or operation has been coded.
    After(Token),
    /// This token is still to be coded, on another page.
    Leave(Token),
    /// Two digits have been coded, so the page changes.
    Digits,
    /// The side wants to look around.
    Pause,
}

impl<K: Kernel, S: Side, const BINARY: bool> Walk<'_, K, S, BINARY> {
    /// Codes bytes up to the next operation, and returns that unless the input has gone bad.
    #[inline(always)]
    pub(super) fn code_bytes(&mut self) -> Option<Token> {
        let (mut on_digits, mut question) = (!BINARY, questions::first(&self.cursor));
        while self.side.proceed(self.cursor.at) {
            let token = self.side.next_token::<BINARY>(self.kernel, self.past, &self.cursor);
            let mut stop =
                if on_digits { self.code_digits(question, token) } else { Stop::Leave(token) };
            if let Stop::Leave(token) = stop {
                stop = self.code_word(token);
                on_digits = matches!(stop, Stop::Digits);
            }
            if let Stop::After(token) = stop {
                let Some(delimiter) = token.byte() else { return Some(token) };
                self.pass_delimiter(delimiter);
            }
            question = questions::digit(&self.cursor);
        }
        None
    }

    #[inline(always)]
    fn pass_byte(&mut self, byte: u8) {
        self.side.put(self.cursor.at, &[byte]);
        self.cursor.at += 1;
    }

    /// The earlier text passes a delimiter of its own, wherever that is.
    #[inline(always)]
    fn pass_delimiter(&mut self, delimiter: u8) {
        self.pass_byte(delimiter);
        self.cursor.ends &= self.cursor.ends.wrapping_sub(1);
        self.find_ends();
        self.begin_field(self.cursor.field << 8 | u64::from(delimiter));
    }

    /// Codes tokens on the page of digits, for as long as they are digits.
    #[inline(always)]
    fn code_digits(&mut self, mut question: Question, mut token: Token) -> Stop {
        let (path, lane) = loop {
            let path = tokens::FROM_DIGITS.to(token);
            let (lane, is_other) = self.side.decide_around(self.kernel, question, path, COMMON);
            if is_other {
                break (path, lane);
            }
            self.pass_byte(b'0' + lane as u8);
            let Some(next) = self.side.plain_token::<BINARY>(self.past, self.cursor.at) else {
                return Stop::Pause;
            };
            (token, question) = (next, questions::digit(&self.cursor));
        };
        match tokens::follow(DIGITS, lane) {
            Ok(spelt) => Stop::After(spelt),
            Err(_) if lane == LEAVE_DIGITS => Stop::Leave(token),
            Err(node) => {
                let lane = self.decide(questions::after_digits(&self.cursor), path / LANES);
                Stop::After(tokens::follow(node, lane).unwrap_or(Token::END))
            }
        }
    }

    /// Codes tokens on the other pages, for as long as they are part of a word.
    #[inline(always)]
    fn code_word(&mut self, mut token: Token) -> Stop {
        // Packed in one number, the earlier byte's hash would wait for the last to be decoded.
        let mut before = (self.byte_back(2), self.byte_back(1));
        loop {
            let spelt = self.spell(token, before);
            let Some(byte) = spelt.byte().filter(|&byte| BINARY || in_word(byte)) else {
                return Stop::After(spelt);
            };
            self.pass_byte(byte);
            before = (before.1, byte);
            if !BINARY && (before.0 & 0xf0 == 0x30) & (byte & 0xf0 == 0x30) {
                return Stop::Digits;
            }
            let Some(next) = self.side.plain_token::<BINARY>(self.past, self.cursor.at) else {
                return Stop::Pause;
            };
            token = next;
        }
    }

    /// Codes one token as letters or as nibbles, as the two bytes `before` it suggest.
    #[inline(always)]
    fn spell(&mut self, token: Token, before: (u8, u8)) -> Token {
        let (page, mut path) = match BINARY || !(before.0 | before.1).is_ascii() {
            true => (NIBBLES, tokens::FROM_NIBBLES.to(token)),
            false => (LETTERS, tokens::FROM_LETTERS.to(token)),
        };
        let question = questions::byte::<BINARY>(&self.cursor, page, true, before);
        let (lane, is_rare) = self.side.decide_around(self.kernel, question, path, COMMON);
        let mut step = match page {
            NIBBLES => Err(tokens::after_nibble(lane)),
            _ if is_rare => Err(tokens::after_letters(lane)),
            _ => Ok(tokens::common_letter(lane)),
        };
        loop {
            let node = match step {
                Ok(spelt) => return if S::KNOWS { token } else { spelt },
                Err(node) => node,
            };
            path /= LANES;
            let lane =
                self.decide(questions::byte::<BINARY>(&self.cursor, node, false, before), path);
            step = tokens::follow(node, lane);
        }
    }
}
