//! Coding matches, which copy earlier text.
//!
//! A match's distance is nearly always predicted, and not coded. In text its length is counted in
//! words, which stay the same from one message to the next where counts of bytes do not. A *tail*
//! then counts the bytes that match in the next word.

use super::Walk;
use crate::algorithm::quick::{
    contexts,
    kernel::{HALF, Kernel, LANES, WINDOW, cold},
    side::Side,
    tokens::Token,
    words::{self, eight, first_bits},
};

/// The escape lane of a count: the count is at least this, and another decision follows.
const ESCAPE: usize = LANES - 1;
/// A tail's lower lanes are its length. This one is a length too, after which the tail goes on. The
/// two above it replace the tail with an operation.
const TAIL_ESCAPE: usize = 13;
const TAIL_RECALL: usize = 14;
const TAIL_END: usize = 15;
/// In binary, a shorter match than this takes one decision.
const SHORT_LEN: usize = 12;

impl<K: Kernel, S: Side, const BINARY: bool> Walk<'_, K, S, BINARY> {
    /// Codes a match and copies it. Returns the next operation if the match's tail has coded that
    /// too.
    #[inline(always)]
    pub(super) fn code_match(&mut self, op: Token) -> Option<Token> {
        let distance = match op {
            Token::RECALL => self.code_recall(),
            Token::FAR => self.code_distance(),
            _ if S::IS_WRITER => self.side.operands().distance,
            Token::ALIGNED => self.cursor.aligned::<BINARY>(self.position()),
            _ => self.cursor.same,
        };
        if BINARY && distance != self.cursor.same {
            self.cursor.earlier = self.cursor.same;
        }
        self.cursor.same = distance;
        self.cursor.begin_op(op);
        if BINARY {
            self.code_binary_length();
            let last = [self.byte_back(1), self.byte_back(2), self.byte_back(3), 0];
            self.begin_field(u32::from_le_bytes(last).into());
            return None;
        }
        let field = self.code_words();
        let is_new_word = self.cursor.copied() > 0;
        if is_new_word {
            self.begin_field(field);
        }
        self.code_tail(is_new_word)
    }

    #[inline(always)]
    fn code_recall(&mut self) -> u32 {
        let (earlier, operands) = (self.source(self.cursor.same), self.side.operands());
        let value = operands.value as usize;
        let high =
            self.decide(contexts::value_high::<BINARY>(&self.cursor, earlier), value / LANES);
        let low = self.decide(contexts::value_low::<BINARY>(&self.cursor, high), value);
        if S::IS_WRITER {
            return operands.distance;
        }
        let key = self.cursor.field_key.wrapping_add((high * LANES + low) as u32);
        self.history.values.distance_in_slot(key, self.position()).max(1)
    }

    /// Codes the distance of a far match: how many bits shorter it is than the longest possible
    /// distance, and then raw all its bits below the leading one.
    #[inline(always)]
    fn code_distance(&mut self) -> u32 {
        if !BINARY {
            cold();
        }
        let distance = self.side.operands().distance;
        let most_bits = (self.history.reach(self.cursor.at) | 1).ilog2() as usize;
        let spare = most_bits.saturating_sub((distance | 1).ilog2() as usize);
        let mut coded =
            self.decide(contexts::distance::<BINARY>(&self.cursor, false), spare.min(ESCAPE));
        if coded == ESCAPE {
            let context = contexts::distance::<BINARY>(&self.cursor, true);
            coded += self.decide(context, spare.wrapping_sub(ESCAPE));
        }
        let bits = most_bits.saturating_sub(coded) as u32;
        1 << bits | self.side.code_raw(distance & !(1 << bits), bits)
    }

    /// Codes how many whole words match, and copies them. Returns the field that begins after them.
    #[inline(always)]
    fn code_words(&mut self) -> u64 {
        let (kernel, mut field) = (self.kernel, self.cursor.field);
        loop {
            let source: [u8; WINDOW] = self.source(self.cursor.same);
            let (ends, non_digits) =
                (words::delimiters(kernel, &source), !words::digits(kernel, &source));
            let matched = self.side.common_len(kernel, self.cursor.at, &source);
            let passed = ends & first_bits(matched);
            let count = if matched == WINDOW { ESCAPE } else { passed.count_ones() as usize };
            // The eight bytes often hold no digit. With a branch for that case, a processor that
            // predicts it need not wait for the mask.
            let first_non_digits = match non_digits as u8 {
                u8::MAX => eight(&source, 0).swap_bytes(),
                chosen => kernel.compact(eight(&source, 0), chosen),
            };
            let context = contexts::words(&self.cursor, first_non_digits);
            let count = self.decide(context, count.min(ESCAPE));
            let len = match count {
                ..ESCAPE if S::IS_WRITER => WINDOW - passed.leading_zeros() as usize,
                ESCAPE if ends == 0 => WINDOW,
                _ => kernel.after_nth(ends, count.min(ends.count_ones() as usize)),
            };
            field = words::push_last(kernel, field, &source, non_digits, len);
            self.side.put(self.cursor.at, &source);
            self.cursor.pass(len);
            if count < ESCAPE || !self.side.proceed(self.cursor.at) {
                return field;
            }
        }
    }

    /// Codes and copies the bytes that match in the next word. If the message ends there or a
    /// recall does better, it codes and returns that operation instead.
    #[inline(always)]
    fn code_tail(&mut self, is_new_word: bool) -> Option<Token> {
        let mut is_later = false;
        loop {
            let source: [u8; HALF] = self.source(self.cursor.same);
            let ends = words::delimiters(self.kernel, &source) as u32;
            let matched = self.side.common_len(self.kernel, self.cursor.at, &source);
            let instead = match is_new_word && !is_later {
                true => self.side.instead_of_tail(self.kernel, self.history, &self.cursor, matched),
                false => None,
            };
            let lane = match instead {
                Some(Token::END) => TAIL_END,
                Some(_) => TAIL_RECALL,
                None => matched.min(TAIL_ESCAPE),
            };
            let context = contexts::tail(&self.cursor, is_later, ends.trailing_zeros() as usize);
            let len = match self.decide(context, lane) {
                TAIL_END => return Some(Token::END),
                TAIL_RECALL => return Some(Token::RECALL),
                len => len,
            };
            let from = self.position().wrapping_sub(self.cursor.same);
            self.side.put(self.cursor.at, &source);
            self.cursor.pass(len);
            if len < TAIL_ESCAPE || !self.side.proceed(self.cursor.at) {
                (self.cursor.ends, self.cursor.ends_from) = (ends & u32::MAX << len, from);
                self.cursor.match_byte = source[len % HALF];
                return None;
            }
            is_later = true;
        }
    }

    /// Codes the length of a match in binary, and copies it. A short length takes one decision, and
    /// a longer one a count of sixteens and then a count of ones.
    #[inline(always)]
    fn code_binary_length(&mut self) {
        loop {
            // The contexts see at most one byte of the source beyond those that match. So a writer
            // can read an overlapping source straight from its message without repeating it, unless
            // the distance is 1.
            let source: [u8; WINDOW] = match self.cursor.same {
                same @ 2.. if S::IS_WRITER => {
                    *self.history.peek(self.side.message(), self.cursor.at, same)
                }
                same => self.source(same),
            };
            let matched = self.side.common_len(self.kernel, self.cursor.at, &source);
            let beyond = matched.saturating_sub(SHORT_LEN);
            let context = contexts::binary_length(&self.cursor, eight(&source, 0) as u16);
            let lane = self.decide(context, matched.min(SHORT_LEN + beyond / LANES));
            self.side.put(self.cursor.at, &source);
            let Some(sixteens) = lane.checked_sub(SHORT_LEN) else { return self.cursor.pass(lane) };
            let len = SHORT_LEN + sixteens * LANES;
            self.cursor.pass(len);
            if lane < ESCAPE {
                let context = contexts::binary_tail(&self.cursor, eight(&source, len) as u16);
                let ones = self.decide(context, beyond);
                return self.cursor.pass(ones);
            }
            if !self.side.proceed(self.cursor.at) {
                return;
            }
        }
    }
}
