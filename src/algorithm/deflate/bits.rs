//! Deflate's order of bits (RFC 1951, section 3.1.1).

use super::token::Token;

/// A Huffman code with its first bit lowest.
#[derive(Clone, Copy, Default)]
pub(super) struct Code {
    pub(super) bits: u16,
    pub(super) len: u8,
}

/// Fills each byte from its low bit. It holds fewer than eight bits between calls.
pub(in crate::algorithm) struct LowBitsFirst<'a> {
    pending: u64,
    pending_len: u32,
    out: &'a mut Vec<u8>,
}

/// A place in the output, to measure from or go back to.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pending: u64,
    bit_len: usize,
}

impl<'a> LowBitsFirst<'a> {
    pub(in crate::algorithm) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { pending: 0, pending_len: 0, out }
    }

    #[inline(always)]
    pub(super) fn put(&mut self, bits: u32, len: u32) {
        let (pending, pending_len) =
            (self.pending | u64::from(bits) << self.pending_len, self.pending_len + len);
        // Writing a whole word and keeping only its full bytes avoids an unpredictable branch.
        let keep = self.out.len() + (pending_len / 8) as usize;
        self.out.extend_from_slice(&pending.to_le_bytes());
        self.out.truncate(keep);
        (self.pending, self.pending_len) = (pending >> (pending_len & !7), pending_len % 8);
    }

    /// Like [`put`](Self::put) for each, but into room that is made once, so that the state stays
    /// in registers. They come to at most `bit_len` bits.
    pub(super) fn put_tokens(&mut self, tokens: &[Token], codes: &[Code], bit_len: u32) {
        let (mut filled, mut pending, mut pending_len) =
            (self.out.len(), self.pending, self.pending_len);
        self.out.resize(filled + (pending_len + bit_len) as usize / 8 + size_of::<u64>(), 0);
        let room = &mut self.out[..];
        for &Token { symbol, extra, extra_len } in tokens {
            let Code { bits, len } = codes[usize::from(symbol)];
            pending |= (u64::from(bits) | u64::from(extra) << len) << pending_len;
            pending_len += u32::from(len + extra_len);
            room[filled..filled + size_of::<u64>()].copy_from_slice(&pending.to_le_bytes());
            filled += (pending_len / 8) as usize;
            (pending, pending_len) = (pending >> (pending_len & !7), pending_len % 8);
        }
        self.out.truncate(filled);
        (self.pending, self.pending_len) = (pending, pending_len);
    }

    /// Fills the last byte with zeros, and gives the output.
    pub(in crate::algorithm) fn align(&mut self) -> &mut Vec<u8> {
        self.put(0, (8 - self.pending_len) % 8);
        self.out
    }

    pub(super) fn mark(&self) -> Mark {
        Mark { pending: self.pending, bit_len: 8 * self.out.len() + self.pending_len as usize }
    }

    pub(super) fn bits_since(&self, mark: Mark) -> u32 {
        (self.mark().bit_len - mark.bit_len) as u32
    }

    pub(super) fn rewind(&mut self, Mark { pending, bit_len }: Mark) {
        self.out.truncate(bit_len / 8);
        (self.pending, self.pending_len) = (pending, (bit_len % 8) as u32);
    }
}
