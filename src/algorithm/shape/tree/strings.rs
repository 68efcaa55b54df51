//! A string that nothing offers: text, a record, or an id that is not worth modelling.

use super::{
    sources::{Offers, Source},
    token::{self, Token},
    values::{Coded, Occurrence},
    walk::Walk,
    wire::Type,
};
use crate::algorithm::{
    mixing::{
        history::{START, WINDOW, Window},
        kernel::Kernel,
    },
    shape::{
        coder::FieldSide,
        text::{self, is_text},
    },
};

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";
/// A field whose [`randomness`](super::field::Field::randomness) is this high holds random bytes.
const RANDOM: u8 = 8;

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
    /// How an encoder codes a new string that is not a number.
    #[inline(always)]
    pub(super) fn plan_string(&self, value: &Occurrence<'m>, offers: &Offers) -> Source {
        let bytes = value.parsed.bytes;
        let offered = |source: Source| {
            offers[source as usize].map_or(&[][..], |token| token.bytes(self.history))
        };
        if is_other_hex_id(bytes, offered(Source::Pointer)) {
            Source::FloatOrHex
        } else if is_text(bytes) {
            Source::Text
        } else if self.trees.fields[value.leaf.slot].randomness >= RANDOM
            && is_other_id(bytes, offered(Source::Last))
        {
            Source::Random
        } else {
            Source::Record
        }
    }

    /// Returns `None` for what no encoder writes.
    #[inline(always)]
    pub(super) fn code_string(
        &mut self,
        value: &Occurrence<'m>,
        offers: &Offers,
        source: Source,
    ) -> Option<Coded> {
        let (here, bytes) = (self.history.head(), value.parsed.bytes);
        let [expected, last] =
            [Source::Pointer, Source::Last].map(|source| offers[source as usize]);
        match source {
            Source::FloatOrHex => self.code_id(bytes, expected?, true)?,
            Source::Random => self.code_id(bytes, last?, false)?,
            _ => {
                let out_start = self.open_length();
                token::open_string(self.history, 0, true);
                let (weights, side) = (self.coder.weights.reborrow(), &mut *self.coder.side);
                side.set_rest(bytes);
                if source == Source::Text {
                    text::code(
                        weights,
                        self.history,
                        side,
                        expected.map_or(START, |token| token.start),
                    );
                } else {
                    self.records.code(weights, self.history, side, value.leaf.path);
                }
                let len = self.close_length(out_start).unwrap_or(bytes.len());
                token::close_string(self.history, here, len, source == Source::Text);
            }
        }
        let token = Token::read(self.history, here, Type::Bytes);
        let is_random = source >= Source::Random
            && source != Source::Text
            && last.is_some_and(|last| {
                is_other_id(token.bytes(self.history), last.bytes(self.history))
            });
        let randomness = &mut self.trees.fields[value.leaf.slot].randomness;
        *randomness = if is_random { (*randomness + 1).min(32) } else { *randomness / 2 };
        Some(Coded { token, source, was_costly: true })
    }

    /// Codes raw bytes, as many as `like` has. Hexadecimal digits keep its hyphens.
    #[inline(always)]
    fn code_id(&mut self, bytes: &[u8], like: Token, is_hex: bool) -> Option<()> {
        let mut window: Window = self.history.read(like.start);
        for (at, slot) in window.get_mut(..like.len)?.iter_mut().enumerate() {
            let byte = bytes.get(at).copied().unwrap_or(0);
            if !is_hex {
                *slot = self.coder.side.code_bits(8, byte.into()) as u8;
            } else if *slot != b'-' {
                let digit = (byte & 15) + 9 * (byte >> 6);
                *slot = HEX_DIGITS[self.coder.side.code_bits(4, digit.into()) as usize % 16];
            }
        }
        self.coder.side.emit(&[like.len as u8]);
        self.coder.side.emit(&window[..like.len]);
        token::push_short(self.history, &window, like.len);
        Some(())
    }
}

fn equal_bytes(first: &[u8], second: &[u8]) -> usize {
    first.iter().zip(second).filter(|(first, second)| first == second).count()
}

/// Whether `bytes` and `other` have the length of one kind of id, and next to nothing in common.
fn is_other_id(bytes: &[u8], other: &[u8]) -> bool {
    bytes.len() == other.len()
        && (8..=WINDOW).contains(&bytes.len())
        && 16 * equal_bytes(bytes, other) <= bytes.len()
}

/// Whether `bytes` and `other` are unrelated ids in lowercase hexadecimal, such as UUIDs, with
/// hyphens in the same places.
fn is_other_hex_id(bytes: &[u8], other: &[u8]) -> bool {
    let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    let is_alike =
        |(&own, &other)| own == b'-' && other == b'-' || is_digit(own) && is_digit(other);
    bytes.len() == other.len()
        && (16..=WINDOW).contains(&bytes.len())
        && bytes.iter().zip(other).all(is_alike)
        && 3 * equal_bytes(bytes, other) < bytes.len()
        && bytes.iter().any(u8::is_ascii_lowercase)
}
