//! Deflate's symbols (RFC 1951, section 3.2.5).

/// Both of deflate's alphabets are numbered in one range: literals and lengths, then distances.
pub(in crate::algorithm) const END_OF_BLOCK: usize = 256;
pub(super) const FIRST_DISTANCE: usize = 286;
pub(super) const SYMBOLS: usize = FIRST_DISTANCE + 30;

pub(super) const MIN_MATCH: usize = 3;
pub(super) const MAX_MATCH: usize = 258;

/// A symbol, and the extra bits that follow its code.
#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Token {
    pub(super) symbol: u16,
    pub(super) extra: u16,
    pub(super) extra_len: u8,
}

impl Token {
    /// A literal, or the end of a block.
    #[inline(always)]
    pub(in crate::algorithm) fn plain(symbol: usize) -> Self {
        Self { symbol: symbol as u16, extra: 0, extra_len: 0 }
    }

    #[inline(always)]
    pub(in crate::algorithm) fn length(len: usize) -> Self {
        match len {
            // Its symbol is outside the pattern of the others.
            MAX_MATCH => Self::plain(FIRST_DISTANCE - 1),
            _ => Self::scaled(END_OF_BLOCK + 1, 2, len - MIN_MATCH),
        }
    }

    #[inline(always)]
    pub(in crate::algorithm) fn distance(distance: usize) -> Self {
        Self::scaled(FIRST_DISTANCE, 1, distance - 1)
    }

    /// From `first` on, each doubling of `value` has `2^fine_bits` symbols.
    #[inline(always)]
    fn scaled(first: usize, fine_bits: u32, value: usize) -> Self {
        let extra_len = (value | 1 << fine_bits).ilog2() - fine_bits;
        let symbol = first + ((extra_len as usize) << fine_bits) + (value >> extra_len);
        let extra = value & ((1 << extra_len) - 1);
        Self { symbol: symbol as u16, extra: extra as u16, extra_len: extra_len as u8 }
    }
}
