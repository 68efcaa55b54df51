//! A range coder whose range has fifteen bits, so that one vector multiplication scales a whole
//! row to it and a decoder need not divide.
//!
//! A code ends on the shortest run of bytes that lies inside its interval when followed by zeros,
//! which the decoder supplies.

use super::kernel::{Kernel, LANES, Row, Slice};

const RANGE_BITS: u32 = 15;
const FULL_RANGE: u32 = (1 << RANGE_BITS) - 1;
/// The bits that move to or from memory at once, and the most raw bits in one call.
pub(super) const CHUNK_BITS: u32 = 24;
const CHUNK_LEN: usize = CHUNK_BITS as usize / 8;

/// The shift that brings `width` back to fifteen bits.
#[inline(always)]
fn shortfall(width: u32) -> u32 {
    width.leading_zeros() - (32 - RANGE_BITS)
}

/// The start and width of a flag that opens a code.
fn flag_slice(is_set: bool) -> Slice {
    const SELDOM: u32 = FULL_RANGE / 128;
    if is_set { (FULL_RANGE - SELDOM, SELDOM) } else { (0, FULL_RANGE - SELDOM) }
}

/// The most chunks that an encoder holds.
pub(super) const MAX_CHUNKS: usize = 1024;
/// Code that is ready but for carries. Each is three bytes, below a carry into those before.
pub(super) type Chunks = [u32; MAX_CHUNKS];

/// The most bytes that a code of so many decisions and raw values can have.
pub(super) const fn max_code_len(steps: usize) -> usize {
    CHUNK_LEN * (steps + 1)
}

#[derive(Clone, Copy)]
pub(super) struct Encoder {
    /// `RANGE_BITS + pending` bits, and above them a carry.
    low: u64,
    pending: u32,
    range: u32,
    /// Chunks since the last [`write`](Self::write). A call adds at most one.
    ready: usize,
}

impl Encoder {
    pub(super) const NEW: Self = Self { low: 0, pending: 0, range: FULL_RANGE, ready: 0 };

    /// Starts a code with a flag that is seldom set.
    #[inline]
    pub(super) fn after_flag(is_set: bool) -> Self {
        let (start, width) = flag_slice(is_set);
        let shift = shortfall(width);
        Self { low: u64::from(start) << shift, pending: shift, range: width << shift, ready: 0 }
    }

    #[inline(always)]
    pub(super) fn encode(&mut self, odds: &Row, lane: usize, chunks: &mut Chunks) {
        let (start, width) = odds.slice(lane, self.range);
        let shift = shortfall(width);
        self.low = (self.low + u64::from(start)) << shift;
        self.range = width << shift;
        self.settle(shift, chunks);
    }

    /// Codes `value` in exactly `bits` bits, by refining the interval's units.
    #[inline(always)]
    pub(super) fn encode_raw(&mut self, value: u32, bits: u32, chunks: &mut Chunks) {
        self.low = (self.low << bits) + u64::from(value) * u64::from(self.range);
        self.settle(bits, chunks);
    }

    #[inline(always)]
    fn settle(&mut self, shifted: u32, chunks: &mut Chunks) {
        self.pending += shifted;
        if self.pending >= CHUNK_BITS {
            self.pending -= CHUNK_BITS;
            let kept = RANGE_BITS + self.pending;
            chunks[self.ready % MAX_CHUNKS] = (self.low >> kept) as u32;
            self.ready += 1;
            self.low &= (1 << kept) - 1;
        }
    }

    #[inline(always)]
    pub(super) fn write(&mut self, chunks: &Chunks, out: &mut Vec<u8>) {
        for &chunk in &chunks[..std::mem::take(&mut self.ready)] {
            append(out, chunk.into(), CHUNK_LEN);
        }
    }

    /// Ends a code whose chunks have all been written.
    #[inline]
    pub(super) fn finish(self, out: &mut Vec<u8>) {
        // Scaled to a whole number of bytes. The range covers more than the last of them.
        const LEN: u32 = 5;
        let scale = 8 * LEN - RANGE_BITS - self.pending;
        let (low, range) = (self.low << scale, u64::from(self.range) << scale);
        let round_up = |len: u32| low.wrapping_neg() & ((1 << (8 * (LEN - len))) - 1);
        let len = (0..LEN).map(|len| u32::from(round_up(len) >= range)).sum();
        append(out, (low + round_up(len)) >> (8 * (LEN - len)), len as usize);
    }
}

/// Appends the low `len` bytes of `value`, and carries the bit above them. The interval never
/// leaves [0, 1), so a carry stops within this coder's own bytes.
#[inline(always)]
fn append(out: &mut Vec<u8>, value: u64, len: usize) {
    let mut carry = value >> (8 * len) != 0;
    for byte in out.iter_mut().rev() {
        (*byte, carry) = byte.overflowing_add(carry.into());
        if !carry {
            break;
        }
    }
    // A copy of fixed length is quicker.
    out.extend_from_slice(&value.unbounded_shl(64 - 8 * len as u32).to_be_bytes());
    out.truncate(out.len() - (8 - len));
}

/// The bits of a decoder's offset that lie below the range's units.
const FRACTION_BITS: u32 = 2 * CHUNK_BITS;

pub(super) struct Decoder<'a> {
    /// The code's distance above the low end of the interval.
    offset: u64,
    /// How many bits of the fraction have been read.
    ahead: u32,
    range: u32,
    code: &'a [u8],
    /// Bytes read, with the zeros supplied.
    read: usize,
}

impl<'a> Decoder<'a> {
    #[inline]
    pub(super) fn new(code: &'a [u8]) -> Self {
        let mut decoder = Self { offset: 0, ahead: 0, range: FULL_RANGE, code, read: 0 };
        let first = decoder.next_chunk() << CHUNK_BITS | decoder.next_chunk();
        // Only damaged input lies outside the range.
        decoder.offset = (first << RANGE_BITS).min((u64::from(FULL_RANGE) << FRACTION_BITS) - 1);
        decoder.ahead = FRACTION_BITS - RANGE_BITS;
        decoder
    }

    /// Reads what [`Encoder::after_flag`] wrote.
    #[inline]
    pub(super) fn after_flag(code: &'a [u8]) -> (Self, bool) {
        let mut decoder = Self::new(code);
        let is_set = decoder.offset >> FRACTION_BITS >= flag_slice(true).0.into();
        decoder.narrow(flag_slice(is_set));
        (decoder, is_set)
    }

    #[inline(always)]
    pub(super) fn code_len(&self) -> usize {
        self.code.len()
    }

    #[inline(always)]
    fn narrow(&mut self, (start, width): Slice) {
        let shift = shortfall(width);
        self.offset -= u64::from(start) << FRACTION_BITS;
        self.range = width << shift;
        self.shift(shift);
    }

    #[inline(always)]
    fn next_chunk(&mut self) -> u64 {
        let byte = |at: usize| self.code.get(self.read + at).map_or(0, |&byte| u64::from(byte));
        let chunk = byte(0) << 16 | byte(1) << 8 | byte(2);
        self.read += CHUNK_LEN;
        chunk
    }

    #[inline(always)]
    fn shift(&mut self, bits: u32) {
        self.offset <<= bits;
        self.ahead -= bits;
        if self.ahead < CHUNK_BITS {
            self.offset |= self.next_chunk() << (CHUNK_BITS - self.ahead);
            self.ahead += CHUNK_BITS;
        }
    }

    #[inline(always)]
    pub(super) fn decode(&mut self, kernel: impl Kernel, odds: &Row) -> usize {
        let (lane, slice) = kernel.find(odds, self.range, (self.offset >> FRACTION_BITS) as u32);
        self.narrow(slice);
        lane % LANES
    }

    #[inline(always)]
    pub(super) fn decode_raw(&mut self, bits: u32) -> u32 {
        let (range, below) = (u64::from(self.range), FRACTION_BITS - bits);
        let value = (self.offset >> below) / range;
        self.offset -= (value * range) << below;
        self.shift(bits);
        value as u32
    }

    /// Whether it has read further than any whole code would make it.
    #[inline(always)]
    pub(super) fn overran(&self) -> bool {
        self.read > self.code.len() + 3 * CHUNK_LEN
    }

    /// Whether the code is no longer than an encoder finishing here could have made it.
    #[inline(always)]
    pub(super) fn is_at_end(&self) -> bool {
        !self.overran() && self.code.len() <= self.read - self.ahead as usize / 8
    }
}
