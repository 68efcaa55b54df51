//! Where in a message the walk is, and what the bytes so far say about the next.

use super::{tokens::Token, words::low_bytes};

/// The top half of a product, whose best bytes are put lowest.
#[inline(always)]
pub(super) fn hash(value: u64) -> u32 {
    let product = value.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    // The same bits. WebAssembly has to swap with shifts, and so had better swap only four bytes.
    if cfg!(target_family = "wasm") {
        return ((product >> 32) as u32).swap_bytes();
    }
    product.swap_bytes() as u32
}

/// The key under which a field's value is filed, and the byte that stands for the value in a code.
/// `bytes` is the text from the field's start.
///
/// That byte alone picks the slot. Another tells a writer whether the value there is this one.
#[inline(always)]
pub(super) fn value_key(field_key: u32, bytes: u64, is_binary: bool) -> (u32, u32) {
    let value = hash(low_bytes(bytes, if is_binary { 4 } else { 7 })) & 0xff00_00ff;
    (field_key.wrapping_add(value), value)
}

#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub(super) at: usize,
    /// What comes before this word, the latest lowest. It tells which field of a JSON object, log
    /// line or record this is, with no parser.
    pub(super) field: u64,
    pub(super) field_key: u32,
    field_start: usize,
    pub(super) last_op: Token,
    /// The bytes that the last operation gave.
    op_start: usize,
    op_end: usize,
    /// The last match's distance.
    pub(super) same: u32,
    /// In binary, the last distance before it that was different.
    pub(super) earlier: u32,
    /// In text, a bit for each delimiter of the earlier text, from the position `ends_from` on,
    /// that is still ahead. One is passed for each delimiter that is spelt out.
    pub(super) ends: u32,
    pub(super) ends_from: u32,
    /// What the earlier text has where the last match broke off.
    pub(super) guess: u8,
}

impl Cursor {
    /// A message at `position` is first thought to resemble the one that starts `latest` before.
    #[inline(always)]
    pub(super) fn new(position: u32, latest: u32) -> Self {
        Self {
            at: 0,
            field: 0,
            field_key: 0,
            field_start: 0,
            last_op: Token::END,
            op_start: 0,
            op_end: 0,
            same: latest,
            earlier: latest,
            ends: 1,
            ends_from: position.wrapping_sub(latest),
            guess: 0,
        }
    }

    /// Bytes since the field began.
    #[inline(always)]
    pub(super) fn offset(&self) -> usize {
        self.at - self.field_start
    }

    /// Bytes that the last operation has given.
    #[inline(always)]
    pub(super) fn copied(&self) -> usize {
        self.op_end - self.op_start
    }

    /// Bytes since then.
    #[inline(always)]
    pub(super) fn spelt(&self) -> usize {
        self.at - self.op_end
    }

    #[inline(always)]
    pub(super) fn begin_field<const BINARY: bool>(&mut self, field: u64) {
        let key = hash(low_bytes(field, if BINARY { 3 } else { 6 }));
        (self.field, self.field_key, self.field_start) = (field, key, self.at);
    }

    #[inline(always)]
    pub(super) fn begin_op(&mut self, op: Token) {
        (self.last_op, self.op_start, self.op_end) = (op, self.at, self.at);
    }

    /// Moves past `len` bytes that an operation gave.
    #[inline(always)]
    pub(super) fn pass(&mut self, len: usize) {
        self.at += len;
        self.op_end = self.at;
    }

    /// The distance of [`Token::ALIGNED`] from `position`, which is this one's.
    #[inline(always)]
    pub(super) fn aligned<const BINARY: bool>(&self, position: u32) -> u32 {
        let end = self.ends_from.wrapping_add(self.ends.trailing_zeros());
        if BINARY { self.earlier } else { (position.wrapping_sub(end) as i32).max(1) as u32 }
    }
}
