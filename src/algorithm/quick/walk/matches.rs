//! Copying earlier text.
//!
//! A match's place is nearly always predicted, and not spelt out. In text its length is counted in
//! words, which stay the same from one message to the next where counts of bytes do not.

use super::Walk;
use crate::algorithm::quick::{
    kernel::{HALF, Kernel, LANES, WINDOW, cold},
    questions,
    side::Side,
    tokens::Token,
    words::{self, eight, first_bits},
};

/// The last lane of a count: at least this many, and another decision follows.
const GOES_ON: usize = LANES - 1;
/// The lanes of a tail, after those that are its length.
const TAIL_GOES_ON: usize = 13;
const TAIL_RECALL: usize = 14;
const TAIL_END: usize = 15;
/// In binary, a shorter match than this takes one decision.
const SHORT_LEN: usize = 12;

impl<K: Kernel, S: Side, const BINARY: bool> Walk<'_, K, S, BINARY> {
    /// Codes a match and copies it. Returns the next operation if that settled it too.
    #[inline(always)]
    pub(super) fn code_match(&mut self, op: Token) -> Option<Token> {
        let distance = match op {
            Token::RECALL => self.code_recall(),
            Token::FAR => self.code_distance(),
            _ if S::KNOWS => self.side.plan().distance,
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
        let (earlier, plan) = (self.source(self.cursor.same), self.side.plan());
        let value = plan.value as usize;
        let high =
            self.decide(questions::value_high::<BINARY>(&self.cursor, earlier), value / LANES);
        let low = self.decide(questions::value_low::<BINARY>(&self.cursor, high), value);
        if S::KNOWS {
            return plan.distance;
        }
        let key = self.cursor.field_key.wrapping_add((high * LANES + low) as u32);
        self.past.values.distance_in_slot(key, self.position()).max(1)
    }

    /// Codes how many bits fewer a distance has than the longest, and then those after its first.
    #[inline(always)]
    fn code_distance(&mut self) -> u32 {
        if !BINARY {
            cold();
        }
        let distance = self.side.plan().distance;
        let most_bits = (self.past.reach(self.cursor.at) | 1).ilog2() as usize;
        let spare = most_bits.saturating_sub((distance | 1).ilog2() as usize);
        let mut coded =
            self.decide(questions::distance::<BINARY>(&self.cursor, false), spare.min(GOES_ON));
        if coded == GOES_ON {
            let question = questions::distance::<BINARY>(&self.cursor, true);
            coded += self.decide(question, spare.wrapping_sub(GOES_ON));
        }
        let bits = most_bits.saturating_sub(coded) as u32;
        1 << bits | self.side.code_raw(distance & !(1 << bits), bits)
    }

    /// Copies whole words, and returns the field that they lead to.
    #[inline(always)]
    fn code_words(&mut self) -> u64 {
        let (kernel, mut field) = (self.kernel, self.cursor.field);
        loop {
            let source: [u8; WINDOW] = self.source(self.cursor.same);
            let (ends, names) =
                (words::delimiters(kernel, &source), !words::digits(kernel, &source));
            let agreed = self.side.agreement(kernel, self.cursor.at, &source);
            let passed = ends & first_bits(agreed);
            let count = if agreed == WINDOW { GOES_ON } else { passed.count_ones() as usize };
            // There is often no digit, and a processor that guesses so need not wait to find out.
            let first_names = match names as u8 {
                u8::MAX => eight(&source, 0).swap_bytes(),
                chosen => kernel.squeeze(eight(&source, 0), chosen),
            };
            let question = questions::words(&self.cursor, first_names);
            let count = self.decide(question, count.min(GOES_ON));
            let len = match count {
                ..GOES_ON if S::KNOWS => WINDOW - passed.leading_zeros() as usize,
                GOES_ON if ends == 0 => WINDOW,
                _ => kernel.after_nth(ends, count.min(ends.count_ones() as usize)),
            };
            field = words::push_last(kernel, field, &source, names, len);
            self.side.put(self.cursor.at, &source);
            self.cursor.pass(len);
            if count < GOES_ON || !self.side.proceed(self.cursor.at) {
                return field;
            }
        }
    }

    /// Copies the start of one more word, unless an operation at its start does better.
    #[inline(always)]
    fn code_tail(&mut self, is_new_word: bool) -> Option<Token> {
        let mut is_later = false;
        loop {
            let source: [u8; HALF] = self.source(self.cursor.same);
            let ends = words::delimiters(self.kernel, &source) as u32;
            let agreed = self.side.agreement(self.kernel, self.cursor.at, &source);
            let instead = match is_new_word && !is_later {
                true => self.side.instead_of_tail(self.kernel, self.past, &self.cursor, agreed),
                false => None,
            };
            let lane = match instead {
                Some(Token::END) => TAIL_END,
                Some(_) => TAIL_RECALL,
                None => agreed.min(TAIL_GOES_ON),
            };
            let question = questions::tail(&self.cursor, is_later, ends.trailing_zeros() as usize);
            let len = match self.decide(question, lane) {
                TAIL_END => return Some(Token::END),
                TAIL_RECALL => return Some(Token::RECALL),
                len => len,
            };
            let from = self.position().wrapping_sub(self.cursor.same);
            self.side.put(self.cursor.at, &source);
            self.cursor.pass(len);
            if len < TAIL_GOES_ON || !self.side.proceed(self.cursor.at) {
                (self.cursor.ends, self.cursor.ends_from) = (ends & u32::MAX << len, from);
                self.cursor.guess = source[len % HALF];
                return None;
            }
            is_later = true;
        }
    }

    /// Counts bytes: a few in one decision, or else sixteens and then ones.
    #[inline(always)]
    fn code_binary_length(&mut self) {
        loop {
            // The questions see at most one byte beyond those that agree. So a writer can spare
            // itself repeating a short source, unless that is a single byte.
            let source: [u8; WINDOW] = match self.cursor.same {
                same @ 2.. if S::KNOWS => {
                    *self.past.peek(self.side.message(), self.cursor.at, same)
                }
                same => self.source(same),
            };
            let agreed = self.side.agreement(self.kernel, self.cursor.at, &source);
            let beyond = agreed.saturating_sub(SHORT_LEN);
            let question = questions::binary_length(&self.cursor, eight(&source, 0) as u16);
            let lane = self.decide(question, agreed.min(SHORT_LEN + beyond / LANES));
            self.side.put(self.cursor.at, &source);
            let Some(sixteens) = lane.checked_sub(SHORT_LEN) else { return self.cursor.pass(lane) };
            let len = SHORT_LEN + sixteens * LANES;
            self.cursor.pass(len);
            if lane < GOES_ON {
                let question = questions::binary_tail(&self.cursor, eight(&source, len) as u16);
                let ones = self.decide(question, beyond);
                return self.cursor.pass(ones);
            }
            if !self.side.proceed(self.cursor.at) {
                return;
            }
        }
    }
}
