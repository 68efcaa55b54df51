//! Where in a message the walk is, and what the bytes so far say about the next.

use super::{tokens::Token, words::low_bytes};

/// A multiplicative hash: the top half of the product, with its bytes reversed so that the best
/// mixed are lowest, where they select a slot.
#[inline(always)]
pub(super) fn hash(value: u64) -> u32 {
    let product = value.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    // This gives the same result. WebAssembly swaps bytes with shifts, so four are cheaper than
    // eight.
    if cfg!(target_family = "wasm") {
        return ((product >> 32) as u32).swap_bytes();
    }
    product.swap_bytes() as u32
}

/// The key of a field's value in the history's table, and the hash of the value alone. `bytes` is
/// the text from the field's start.
///
/// The hash has two bytes. A recall codes the low byte, which together with the field picks the
/// slot. The top byte is not coded, and lets a writer check that the slot holds this value.
#[inline(always)]
pub(super) fn value_key(field_key: u32, bytes: u64, is_binary: bool) -> (u32, u32) {
    let value = hash(low_bytes(bytes, if is_binary { 4 } else { 7 })) & 0xff00_00ff;
    (field_key.wrapping_add(value), value)
}

#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub(super) at: usize,
    /// The last bytes before this word, the latest lowest. They tell which field of a JSON object,
    /// log line or record this is, with no parser.
    pub(super) field: u64,
    pub(super) field_key: u32,
    field_start: usize,
    pub(super) last_op: Token,
    /// Where the bytes of the last operation start and end in the message.
    op_start: usize,
    op_end: usize,
    /// The last match's distance.
    pub(super) same: u32,
    /// In binary, the last distance before it that was different.
    pub(super) earlier: u32,
    /// In text, a mask of the delimiters that are still ahead in the match source. Bit 0 is the
    /// position `ends_from`. Each literal delimiter in the message drops the lowest set bit.
    pub(super) ends: u32,
    pub(super) ends_from: u32,
    /// The byte that the last match would have copied next, as in LZMA.
    pub(super) match_byte: u8,
}

impl Cursor {
    /// The cursor at the start of a message at `position`. The first predicted distance is
    /// `latest`, which leads to the start of the message before.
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
            match_byte: 0,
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

    /// How many literals have followed the last operation.
    #[inline(always)]
    pub(super) fn literals(&self) -> usize {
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

    /// The distance that [`Token::ALIGNED`] stands for. `position` is the cursor's own, in the
    /// history.
    #[inline(always)]
    pub(super) fn aligned<const BINARY: bool>(&self, position: u32) -> u32 {
        let end = self.ends_from.wrapping_add(self.ends.trailing_zeros());
        if BINARY { self.earlier } else { (position.wrapping_sub(end) as i32).max(1) as u32 }
    }
}
