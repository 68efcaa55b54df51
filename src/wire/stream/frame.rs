//! The bytes in front of each frame's payload.
//!
//! ```text
//! 00..=7f  payload  check   coded; the byte is the payload's length
//! 80..=ef  payload  check   stored; the byte is 0x80 plus the length
//! f0..=fb  length  payload  check   1111 kkwc: kind, wide check, message continues
//! ff       check            end of the stream
//! ```

use super::Parsed;
use crate::{Error, Result, entropy::varint};

const SHORT_STORED: u8 = 0x80;
const LONG: u8 = 0xf0;
pub(super) const END: u8 = 0xff;

/// Blocks longer than this get a four-byte check instead of a two-byte one.
const MAX_NARROW_LEN: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::wire) enum Kind {
    /// The payload is the algorithm's code.
    Coded = 0,
    /// The payload is the block, and the algorithm learns from it.
    Stored = 1,
    /// The payload is the block, and the algorithm never sees it.
    Unseen = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::wire) struct Head {
    pub(in crate::wire) kind: Kind,
    pub(in crate::wire) payload_len: usize,
    pub(in crate::wire) wide: bool,
    /// The next frame belongs to the same message.
    pub(in crate::wire) continues: bool,
}

pub(super) fn is_wide(block_len: usize) -> bool {
    block_len > MAX_NARROW_LEN
}

/// The standard codings cannot hand a block back, and expand it slightly at worst.
pub(super) fn max_code_len(block_len: usize) -> usize {
    block_len + block_len / 4 + 1024
}

impl Head {
    #[inline]
    pub(super) fn reaches_algorithm(self) -> bool {
        self.kind == Kind::Coded || self.kind == Kind::Stored && self.payload_len > 0
    }

    #[inline]
    pub(super) fn check_len(self, checks: bool) -> usize {
        usize::from(checks) * if self.wide { 4 } else { 2 }
    }

    #[inline]
    pub(in crate::wire) fn put(self, out: &mut Vec<u8>) {
        let Self { kind, payload_len, wide, continues } = self;
        match (kind, u8::try_from(payload_len), wide || continues) {
            (Kind::Coded, Ok(len), false) if len < SHORT_STORED => out.push(len),
            (Kind::Stored, Ok(len), false) if len < LONG - SHORT_STORED => {
                out.push(SHORT_STORED + len)
            }
            _ => {
                out.push(LONG | (kind as u8) << 2 | u8::from(wide) << 1 | u8::from(continues));
                varint::put(payload_len as u32, out);
            }
        }
    }

    /// Parses a frame's head, or the end marker's as `None`.
    #[inline]
    pub(in crate::wire) fn parse(bytes: &[u8]) -> Result<Parsed<Option<Self>>> {
        let short = |kind, len: u8| {
            let head = Self { kind, payload_len: len.into(), wide: false, continues: false };
            Ok(Parsed::Whole(Some(head), 1))
        };
        let Some((&first, mut rest)) = bytes.split_first() else { return Ok(Parsed::Needs(1)) };
        let kind = match first {
            ..SHORT_STORED => return short(Kind::Coded, first),
            SHORT_STORED..LONG => return short(Kind::Stored, first - SHORT_STORED),
            0xf0..=0xf3 => Kind::Coded,
            0xf4..=0xf7 => Kind::Stored,
            0xf8..=0xfb => Kind::Unseen,
            0xfc..END => return Err(Error::UnknownFormat { expected: "a frame", found: first }),
            END => return Ok(Parsed::Whole(None, 1)),
        };
        let Some(len) = varint::take(&mut rest)? else { return Ok(Parsed::Needs(bytes.len() + 1)) };
        let head = Self {
            kind,
            payload_len: len as usize,
            wide: first & 2 != 0,
            continues: first & 1 != 0,
        };
        Ok(Parsed::Whole(Some(head), bytes.len() - rest.len()))
    }
}
