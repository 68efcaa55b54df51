//! Words and the delimiters between them, a window at a time.

use super::kernel::{Kernel, WINDOW};
pub(super) use crate::algorithm::masks::{delimiters, first_bits};

/// Whether `byte` is part of a word or number, as opposed to a delimiter.
#[inline(always)]
pub(super) fn in_word(byte: u8) -> bool {
    static IN_WORD: [bool; 256] = {
        let (mut table, mut byte) = ([true; 256], 0u8);
        while byte < 0x80 {
            table[byte as usize] = byte.is_ascii_alphanumeric();
            byte += 1;
        }
        table
    };
    IN_WORD[usize::from(byte)]
}

#[inline(always)]
pub(super) fn digits<const N: usize>(kernel: impl Kernel, bytes: &[u8; N]) -> u64 {
    kernel.within(bytes, [b'0'..=b'9'])
}

/// The low `len` bytes of `value`.
#[inline(always)]
pub(super) fn low_bytes(value: u64, len: usize) -> u64 {
    value & first_bits(8 * len.min(8))
}

/// Eight bytes of `window` from `at`, as a little-endian number.
#[inline(always)]
pub(super) fn eight(window: &[u8; WINDOW], at: usize) -> u64 {
    window[at.min(WINDOW - 8)..].first_chunk().map_or(0, |&bytes| u64::from_le_bytes(bytes))
}

/// Shifts some of `bytes` into the low end of `field`: those among the last sixteen of the first
/// `len` that have a bit in `chosen`.
#[inline(always)]
pub(super) fn push_last(
    kernel: impl Kernel,
    mut field: u64,
    bytes: &[u8; WINDOW],
    chosen: u64,
    len: usize,
) -> u64 {
    let start = len.saturating_sub(16).min(WINDOW - 16);
    let chosen = (chosen & first_bits(len)) >> start;
    for (chosen, at) in [(chosen as u8, start), ((chosen >> 8) as u8, start + 8)] {
        // It shifts twice, because one shift by all 64 bits would overflow.
        let half = 4 * chosen.count_ones();
        field = field << half << half | kernel.compact(eight(bytes, at), chosen);
    }
    field
}
