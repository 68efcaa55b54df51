//! Our own deflate encoder (RFC 1951), for a stream of messages that are each flushed.
//!
//! zlib builds Huffman trees at every flush, and holds 300 KiB. On short messages the fixed codes
//! nearly always win, so this builds none for them, and holds a fifth of that. It can also
//! write one message several times over, for readers that hold different amounts of the stream.

mod bits;
pub(super) mod block;
mod encoder;
mod parse;
#[cfg(test)]
mod tests;
mod token;
mod window;

use std::ops::RangeInclusive;

pub(super) use self::{
    bits::LowBitsFirst,
    token::{END_OF_BLOCK, Token},
    window::Repeat,
};
pub(crate) use self::{
    encoder::{Effort, Encoder, encode_alone, store},
    window::WINDOW_LEN,
};

/// The end of the empty stored block that flushes a message. An [`Encoder`] leaves it out, as
/// WebSocket does (RFC 7692, section 7.2.1).
pub(crate) const FLUSH_TAIL: [u8; 4] = [0x00, 0x00, 0xff, 0xff];
/// An empty stored block that ends a stream.
pub(crate) const LAST_BLOCK: [u8; 5] = [0x01, 0x00, 0x00, 0xff, 0xff];
/// The magic, then no flags, time or hint of level, and an unknown system (RFC 1952).
pub(crate) const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 0x08, 0, 0, 0, 0, 0, 0, 0xff];

/// The sizes of window that a reader may have, as powers of two.
pub(crate) const WINDOW_BITS: RangeInclusive<u8> = 8..=15;

/// The [work](crate::work) of encoding one byte.
pub(crate) const BYTE_COST: usize = 6;

/// How far back the matches of one message refer, or may.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reach {
    /// The bytes before the message's start that its reader must hold.
    pub(crate) history: usize,
    /// The longest distance of any match, which the reader's window must span.
    pub(crate) distance: usize,
}

impl Reach {
    /// All that deflate allows.
    pub(crate) const WHOLE_WINDOW: Self = Self { history: WINDOW_LEN, distance: WINDOW_LEN };

    /// What a reader with a window of `2^window_bits` allows, if it keeps that between messages and
    /// if it does not.
    pub(crate) fn of_window(window_bits: u8, keeps_context: bool) -> Self {
        let distance = 1 << window_bits;
        Self { history: if keeps_context { distance } else { 0 }, distance }
    }

    pub(crate) fn is_within(self, limit: Self) -> bool {
        self.history <= limit.history && self.distance <= limit.distance
    }
}
