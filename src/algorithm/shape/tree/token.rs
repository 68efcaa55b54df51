//! A tree as the history holds it: its tags and values in order, each a *token*.
//!
//! That is protobuf with two changes, so that it can be appended as it is decoded. A nested message
//! has an end tag in place of a length. A string is either *inline*, as two bytes of length, its
//! bytes and a line feed, or three bytes that point to an inline copy.
//!
//! Old tokens get overwritten, so what is read is only ever a guess, and any bytes will do.

use super::wire::{Tag, Type, varint};
use crate::algorithm::{
    mixing::history::{History, MAX_SPAN, START, Window, read},
    shape::{coder::low_mask, keys::key},
};

const HEADER_LEN: usize = 2;
const MAX_LEN: usize = 0x7fff;
/// The top bit of a string's first byte, which says that it points to a copy.
const POINTS: u32 = 1 << 31;
const TERMINATOR: u8 = b'\n';

/// A value in the history.
#[derive(Clone, Copy)]
pub(super) struct Token {
    pub(super) position: usize,
    /// Where the token after it starts.
    pub(super) next: usize,
    /// A number itself, or the [`digest`] of a string.
    pub(super) value: u64,
    /// Where a string's bytes start, and how many they are.
    pub(super) start: usize,
    pub(super) len: usize,
}

impl Token {
    #[inline(always)]
    pub(super) fn read(history: &History, position: usize, ty: Type) -> Self {
        let word = u64::from_le_bytes(history.read(position));
        let (value, token_len) = match ty {
            Type::Fixed64 => (word, 8),
            Type::Fixed32 => (word & 0xffff_ffff, 4),
            Type::Bytes => return Self::read_string(history, position),
            _ => read_varint(history, position),
        };
        Self { position, next: history.wrap(position + token_len), value, start: position, len: 0 }
    }

    #[inline(always)]
    fn read_string(history: &History, position: usize) -> Self {
        let word = u32::from_be_bytes(history.read(position));
        let points = word & POINTS != 0;
        let inline = if points {
            history.wrap(((word - POINTS) >> 8) as usize).max(START)
        } else {
            position
        };
        let (start, len) = (inline + HEADER_LEN, u16::from_be_bytes(history.read(inline)));
        let bytes = history.slice(start, usize::from(len) & MAX_LEN);
        let value = digest_after(u64::from_le_bytes(history.read(start)), bytes);
        let next = history.wrap(if points { position + 3 } else { start + bytes.len() + 1 });
        Self { position, next, value, start, len: bytes.len() }
    }

    #[inline(always)]
    pub(super) fn bytes(self, history: &History) -> &[u8] {
        history.slice(self.start, self.len)
    }

    /// Its value as a number. A string is taken to be decimal digits.
    #[inline(always)]
    pub(super) fn number(self, history: &History, ty: Type) -> u64 {
        if ty == Type::Bytes { decimal_value(self.bytes(history)) } else { self.value }
    }
}

/// The most digits of a string that are read as a number.
pub(super) const MAX_DIGITS: usize = 18;

#[inline]
pub(super) fn decimal_value(digits: &[u8]) -> u64 {
    digits.iter().take(MAX_DIGITS).fold(0, |value, &digit| value * 10 + u64::from(digit & 15))
}

/// A number, or a string's digest, as a context.
#[inline(always)]
pub(super) fn fold(value: u64) -> u32 {
    key!(Digest, value, value >> 32) as u32
}

/// A summary of a string, from its length and three words of it.
#[inline]
pub(super) fn digest(bytes: &[u8]) -> u64 {
    digest_after(bytes.iter().take(8).rfold(0, |word, &byte| word << 8 | u64::from(byte)), bytes)
}

/// The [`digest`] of `bytes`, given a little-endian word that starts with them.
#[inline(always)]
fn digest_after(first: u64, bytes: &[u8]) -> u64 {
    let word = |at| u64::from_le_bytes(read(bytes, at));
    let words = match bytes.len().checked_sub(8) {
        Some(last) => first ^ word(last / 2).rotate_left(21) ^ word(last).rotate_left(42),
        None => first & low_mask(8 * bytes.len() as u32),
    };
    words.wrapping_add((bytes.len() as u64) << 48)
}

#[inline(always)]
fn read_varint(history: &History, position: usize) -> (u64, usize) {
    let word = u64::from_le_bytes(history.read(position));
    if word & 0x80 == 0 {
        return (word & 0x7f, 1);
    }
    let ends = !word & 0x8080_8080_8080_8080;
    let mut value = word & (ends ^ ends.wrapping_sub(1)) & 0x7f7f_7f7f_7f7f_7f7f;
    value = value & 0x007f_007f_007f_007f | (value >> 1) & 0x3f80_3f80_3f80_3f80;
    value = value & 0x0000_3fff_0000_3fff | (value >> 2) & 0x0fff_c000_0fff_c000;
    value = value & 0xfff_ffff | (value >> 4) & 0x00ff_ffff_f000_0000;
    if ends != 0 {
        return (value, ends.trailing_zeros() as usize / 8 + 1);
    }
    // A tenth byte can only be 1, and so adds the bit that announces it.
    let ninth = history.byte(position + 8);
    (value | u64::from(ninth) << 56, 9 + usize::from(ninth >> 7))
}

/// The tag at `position`, if that is one, and where the token after it starts.
#[inline(always)]
pub(super) fn read_tag(history: &History, position: usize) -> Option<(Tag, usize)> {
    let (code, len) = read_varint(history, position);
    Some((Tag::of(code)?, history.wrap(position + len)))
}

/// The bytes of a number, which are the same in the history and on the wire, and their count.
#[inline(always)]
pub(super) fn number_bytes(value: u64, ty: Type) -> ([u8; 16], usize) {
    match ty {
        Type::Fixed64 => (u128::from(value).to_le_bytes(), 8),
        Type::Fixed32 => (u128::from(value).to_le_bytes(), 4),
        _ => varint(value),
    }
}

/// Appends a string that the history holds already. It points to that copy unless the copy is so
/// old that it will soon be overwritten.
#[inline(always)]
pub(super) fn push_again(history: &mut History, token: Token, hard: bool) {
    let inline = token.start - HEADER_LEN;
    if history.age(inline) < history.capacity() / 4 {
        let pointer = (POINTS | (inline as u32) << 8).swap_bytes();
        return history.push_token(u128::from(pointer).to_le_bytes(), 3, hard);
    }
    open_string(history, token.len, hard);
    for offset in (0..token.len).step_by(MAX_SPAN) {
        let window: Window = history.read(token.start + offset);
        history.make_room();
        history.push_span(&window, MAX_SPAN.min(token.len - offset));
    }
    history.push(TERMINATOR, true);
}

/// Appends a new string of at most a window.
#[inline(always)]
pub(super) fn push_short(history: &mut History, window: &Window, len: usize) {
    open_string(history, len, true);
    history.push_span(window, len);
    history.push(TERMINATOR, true);
}

#[inline(always)]
pub(super) fn open_string(history: &mut History, len: usize, hard: bool) {
    history.push_token(u128::from((len as u16).swap_bytes()).to_le_bytes(), HEADER_LEN, hard);
}

/// Gives the string at `position` its length, once a walk has appended its bytes. The walk for text
/// also appends the line feed.
#[inline(always)]
pub(super) fn close_string(history: &mut History, position: usize, len: usize, is_text: bool) {
    history.rewrite(position, (len.min(MAX_LEN) as u16).to_be_bytes());
    if !is_text {
        history.push(TERMINATOR, true);
    }
}
