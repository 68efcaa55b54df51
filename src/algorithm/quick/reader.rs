//! The decoding [`Side`] of the walk: it reads decisions from a code, and builds the message.

use super::{
    frequencies::{Context, Frequencies, Recorder},
    history::History,
    kernel::{Kernel, WINDOW, cold},
    range::Decoder,
    side::Side,
    tokens::Token,
};
use crate::Error;

/// The bytes that the walk may touch between two calls of [`Side::proceed`]: a window for a match's
/// words, one for its tail, and one that is only read.
const ROOM: usize = 3 * WINDOW;

pub(super) fn damaged() -> Error {
    Error::corrupt("a quick code does not end where its input does")
}

pub(super) struct Reader<'a, O> {
    decoder: Decoder<'a>,
    pub(super) frequencies: O,
    /// The message so far, followed by room that holds stale bytes.
    message: &'a mut Vec<u8>,
    /// Below this length the buffer has room and the message is within `max_len`, so the walk needs
    /// no check.
    checked_len: usize,
    max_len: usize,
}

impl<'a, O> Reader<'a, O> {
    #[inline(always)]
    pub(super) fn new(
        decoder: Decoder<'a>,
        frequencies: O,
        message: &'a mut Vec<u8>,
        max_len: usize,
    ) -> Self {
        Self { decoder, frequencies, message, checked_len: 0, max_len }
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

impl<O: Frequencies> Side for Reader<'_, O> {
    const IS_WRITER: bool = false;

    #[inline(always)]
    fn message(&self) -> &[u8] {
        self.message
    }

    #[inline(always)]
    fn plain_token<const BINARY: bool>(&mut self, _: &History, at: usize) -> Option<Token> {
        (at < self.checked_len).then_some(Token::END)
    }

    // The walk calls this in two dozen places, and inlining them all is a tenth of a slim build.
    #[cfg_attr(tightwire_slim, inline(never))]
    #[cfg_attr(not(tightwire_slim), inline(always))]
    fn decide(&mut self, kernel: impl Kernel, context: Context, lane: usize) -> usize {
        self.decide_around(kernel, context, lane, 1).0
    }

    #[inline(always)]
    fn decide_around(
        &mut self,
        kernel: impl Kernel,
        context: Context,
        _: usize,
        split: usize,
    ) -> (usize, bool) {
        if self.frequencies.needs_upkeep() {
            self.frequencies.before_decision(context);
        }
        let mut has_reached = false;
        let lane = self.frequencies.decide::<false>(
            kernel,
            &context,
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
        // The next check is far enough ahead that most messages need only one. It is also in
        // proportion to the code's length, which bounds the work on a code that has run out.
        let next_check = at + 16 * self.decoder.code_len().clamp(2, 256);
        make_room(self.message, next_check);
        let is_sound = at <= self.max_len && !self.decoder.overran();
        self.checked_len = if is_sound { next_check.min(self.max_len) } else { 0 };
        is_sound
    }
}
