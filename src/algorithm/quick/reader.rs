//! The side that has the code.

use super::{
    kernel::{Kernel, WINDOW, cold},
    odds::{Odds, Question, Recorder},
    past::Past,
    range::Decoder,
    side::Side,
    tokens::Token,
};
use crate::Error;

/// The room that one step needs: a window for its words, one for its tail, and one to look at.
const ROOM: usize = 3 * WINDOW;

pub(super) fn damaged() -> Error {
    Error::corrupt("a quick code does not end where its input does")
}

pub(super) struct Reader<'a, O> {
    decoder: Decoder<'a>,
    pub(super) odds: O,
    /// The message so far, and then bytes that mean nothing.
    message: &'a mut Vec<u8>,
    /// Up to here the message has room, and is not too long.
    checked_len: usize,
    max_len: usize,
}

impl<'a, O> Reader<'a, O> {
    #[inline(always)]
    pub(super) fn new(
        decoder: Decoder<'a>,
        odds: O,
        message: &'a mut Vec<u8>,
        max_len: usize,
    ) -> Self {
        Self { decoder, odds, message, checked_len: 0, max_len }
    }

    #[inline(always)]
    pub(super) fn is_at_end(&self) -> bool {
        self.decoder.is_at_end()
    }
}

#[inline(never)]
fn make_room(message: &mut Vec<u8>, len: usize) {
    if message.len() < len + ROOM {
        message.resize(len + ROOM, 0);
    }
}

impl<O: Odds> Side for Reader<'_, O> {
    const KNOWS: bool = false;

    #[inline(always)]
    fn message(&self) -> &[u8] {
        self.message
    }

    #[inline(always)]
    fn plain_token<const BINARY: bool>(&mut self, _: &Past, at: usize) -> Option<Token> {
        (at < self.checked_len).then_some(Token::END)
    }

    // The walk has two dozen of these, and a copy at each is a tenth of a slim build.
    #[cfg_attr(tightwire_slim, inline(never))]
    #[cfg_attr(not(tightwire_slim), inline(always))]
    fn decide(&mut self, kernel: impl Kernel, question: Question, lane: usize) -> usize {
        self.decide_around(kernel, question, lane, 1).0
    }

    #[inline(always)]
    fn decide_around(
        &mut self,
        kernel: impl Kernel,
        question: Question,
        _: usize,
        split: usize,
    ) -> (usize, bool) {
        if self.odds.is_watched() {
            self.odds.watch(question);
        }
        let mut has_reached = false;
        let lane = self.odds.decide(
            kernel,
            &question,
            &mut Recorder::default(),
            #[inline(always)]
            |row| {
                has_reached = self.decoder.has_reached(row, split);
                self.decoder.decode(kernel, row)
            },
        );
        (lane, has_reached)
    }

    #[inline(always)]
    fn code_raw(&mut self, _: u32, bits: u32) -> u32 {
        self.decoder.decode_raw(bits)
    }

    #[inline(always)]
    fn put<const N: usize>(&mut self, at: usize, bytes: &[u8; N]) {
        self.message[at..at + N].copy_from_slice(bytes);
    }

    #[inline(always)]
    fn proceed(&mut self, at: usize) -> bool {
        if at < self.checked_len {
            return true;
        }
        cold();
        // Most messages are checked once, yet a code that has run out is noticed at a cost that
        // follows its length.
        let next_check = at + 16 * self.decoder.code_len().clamp(2, 256);
        make_room(self.message, next_check);
        let is_sound = at <= self.max_len && !self.decoder.overran();
        self.checked_len = if is_sound { next_check.min(self.max_len) } else { 0 };
        is_sound
    }
}
