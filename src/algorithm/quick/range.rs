//! A range coder whose range has fifteen bits, so that one vector multiplication scales a whole
//! row to it and a decoder need not divide.
//!
//! A code ends on the shortest run of bytes that lies inside its interval when followed by zeros,
//! which the decoder supplies.

use super::kernel::{Kernel, LANES, Row, Slice};

const RANGE_BITS: u32 = 15;
const FULL_RANGE: u32 = (1 << RANGE_BITS) - 1;
/// The bits that an encoder moves to memory at once, and the most raw bits in one call.
pub(super) const CHUNK_BITS: u32 = 24;
const CHUNK_LEN: usize = CHUNK_BITS as usize / 8;

/// The shift that brings `width` back to fifteen bits.
#[inline(always)]
fn normalizing_shift(width: u32) -> u32 {
    (width << (32 - RANGE_BITS)).leading_zeros()
}

/// The slice of the full range for the flag that opens the code of a message alone.
fn flag_slice(is_set: bool) -> Slice {
    const SELDOM: u32 = FULL_RANGE / 128;
    if is_set { (FULL_RANGE - SELDOM, SELDOM) } else { (0, FULL_RANGE - SELDOM) }
}

/// The flag that `code` opens with. The two slices meet at a whole byte, so the first byte tells.
#[inline]
pub(super) fn flag(code: &[u8]) -> bool {
    code.first().is_some_and(|&first| u32::from(first) << (RANGE_BITS - 8) >= flag_slice(true).0)
}

/// The most chunks that an encoder holds.
pub(super) const MAX_CHUNKS: usize = 1024;
/// Code that is final except for carries. Each chunk has three bytes of code, and above them a bit
/// that carries into the bytes before.
pub(super) type Chunks = [u32; MAX_CHUNKS];

/// The most bytes that a code of so many decisions and raw values can have.
pub(super) const fn max_code_len(steps: usize) -> usize {
    CHUNK_LEN * (steps + 1)
}

#[derive(Clone, Copy)]
pub(super) struct Encoder {
    /// The low end of the interval: `RANGE_BITS + pending` bits, and above them a carry.
    low: u64,
    pending: u32,
    range: u32,
    /// How many chunks have been made since the last [`write`](Self::write). Coding a decision or a
    /// raw value adds at most one.
    ready: usize,
}

impl Encoder {
    pub(super) const NEW: Self = Self { low: 0, pending: 0, range: FULL_RANGE, ready: 0 };

    /// Starts a code with a flag that is seldom set.
    #[inline]
    pub(super) fn after_flag(is_set: bool) -> Self {
        let (start, width) = flag_slice(is_set);
        let shift = normalizing_shift(width);
        Self { low: u64::from(start) << shift, pending: shift, range: width << shift, ready: 0 }
    }

    #[inline(always)]
    pub(super) fn encode(&mut self, row: &Row, lane: usize, chunks: &mut Chunks) {
        let (start, width) = row.slice(lane, self.range);
        let shift = normalizing_shift(width);
        self.low = (self.low + u64::from(start)) << shift;
        self.range = width << shift;
        self.emit_chunk(shift, chunks);
    }

    /// Codes `value` in exactly `bits` bits, by refining the interval's units.
    #[inline(always)]
    pub(super) fn encode_raw(&mut self, value: u32, bits: u32, chunks: &mut Chunks) {
        self.low = (self.low << bits) + u64::from(value) * u64::from(self.range);
        self.emit_chunk(bits, chunks);
    }

    #[inline(always)]
    fn emit_chunk(&mut self, shifted: u32, chunks: &mut Chunks) {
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
        // The interval is scaled to this many whole bytes. The range is then over 256, so the last
        // byte is never needed.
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
    // Copying eight bytes and dropping some is quicker than a copy of variable length.
    out.extend_from_slice(&value.unbounded_shl(64 - 8 * len as u32).to_be_bytes());
    out.truncate(out.len() - (8 - len));
}

/// The zeros that must follow a decoder's code.
pub(super) const CODE_PADDING: usize = 8;

pub(super) struct Decoder<'a> {
    /// The code's distance above the low end of the interval, in the range's units.
    point: u32,
    range: u32,
    /// The code, and then [`CODE_PADDING`] zeros.
    padded: &'a [u8],
    /// Bits read, with the zeros supplied.
    read: u64,
}

/// `bytes` as a big-endian number, of which only the top four bytes are sure to be there. Those
/// hold a whole chunk from any bit of the first byte.
#[inline(always)]
fn leading_bits(bytes: [u8; 8]) -> u64 {
    // WebAssembly has no instruction that swaps bytes.
    if cfg!(target_family = "wasm") {
        return u64::from((u64::from_le_bytes(bytes) as u32).swap_bytes()) << 32;
    }
    u64::from_be_bytes(bytes)
}

impl<'a> Decoder<'a> {
    #[inline]
    pub(super) fn new(padded: &'a [u8]) -> Self {
        let mut decoder = Self { point: 0, range: FULL_RANGE, padded, read: 0 };
        // Only damaged input lies outside the range.
        decoder.point = (decoder.shifted(0, RANGE_BITS) as u32).min(FULL_RANGE - 1);
        decoder
    }

    /// A decoder that has read past the flag that [`Encoder::after_flag`] wrote.
    #[inline]
    pub(super) fn after_flag(padded: &'a [u8]) -> Self {
        let mut decoder = Self::new(padded);
        decoder.narrow(flag_slice(flag(padded)));
        decoder
    }

    #[inline(always)]
    pub(super) fn code_len(&self) -> usize {
        self.padded.len() - CODE_PADDING
    }

    /// Consumes `bits` bits of the code. Returns `value` in the low half, and in the high half the
    /// code's 32 bits from the first one consumed, so that a left rotation by `bits` appends those
    /// to `value`.
    #[inline(always)]
    fn pass(&mut self, value: u32, bits: u32) -> u64 {
        let at = (self.read / 8) as usize;
        let next = self.padded.get(at..at + 8).and_then(<[u8]>::first_chunk);
        let next = next.map_or(0, |&bytes| leading_bits(bytes)) << (self.read % 8);
        self.read += u64::from(bits);
        next >> 32 << 32 | u64::from(value)
    }

    /// `value`, followed by the next `bits` bits.
    #[inline(always)]
    fn shifted(&mut self, value: u32, bits: u32) -> u64 {
        self.pass(value, bits).rotate_left(32) >> (32 - bits)
    }

    #[inline(always)]
    fn narrow(&mut self, (start, width): Slice) {
        let shift = normalizing_shift(width);
        // The result fits in 32 bits, so one rotation does what `shifted` needs two steps for.
        self.point = self.pass(self.point - start, shift).rotate_left(shift) as u32;
        self.range = width << shift;
    }

    /// Whether the next decision's lane is at least `lane`, which must not be 0.
    #[inline(always)]
    pub(super) fn has_reached(&self, row: &Row, lane: usize) -> bool {
        self.point >= (u32::from(row.0[lane] as u16) * self.range) >> RANGE_BITS
    }

    #[inline(always)]
    pub(super) fn decode(&mut self, kernel: impl Kernel, row: &Row) -> usize {
        let (lane, slice) = kernel.find(row, self.range, self.point);
        self.narrow(slice);
        lane % LANES
    }

    #[inline(always)]
    pub(super) fn decode_raw(&mut self, bits: u32) -> u32 {
        let (refined, range) = (self.shifted(self.point, bits), u64::from(self.range));
        self.point = (refined % range) as u32;
        (refined / range) as u32
    }

    /// Whether it has read further than any whole code would make it.
    #[inline(always)]
    pub(super) fn overran(&self) -> bool {
        self.read > 8 * (self.code_len() as u64 + 5)
    }

    /// Whether the code is no longer than an encoder finishing here could have made it.
    #[inline(always)]
    pub(super) fn is_at_end(&self) -> bool {
        !self.overran() && self.code_len() as u64 <= self.read.div_ceil(8)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::algorithm::cpu::Portable;

    /// A row in which the lane `likely` has all the probability that the others can spare.
    fn sure_of(likely: usize) -> Row {
        let start = |lane| if lane > likely { (1 << 15) - 2 * (LANES - lane) } else { 2 * lane };
        Row(std::array::from_fn(|lane| start(lane) as i16))
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn the_least_and_most_likely_lanes_and_raw_bits_read_back(
            is_set: bool,
            steps in prop::collection::vec((0..LANES, 0..2 * LANES, 0..=CHUNK_BITS, any::<u32>()), 0..40),
        ) {
            // Half of the lanes are the likely one, and half of the raw values carry at once.
            let steps = steps.into_iter().map(|(likely, lane, bits, value)| {
                let value = if value % 2 == 0 { u32::MAX } else { value >> 1 };
                (sure_of(likely), if lane < LANES { lane } else { likely }, bits, value % (1 << bits))
            });
            let (steps, mut code): (Vec<_>, _) = (steps.collect(), vec![0xff]);
            let (mut encoder, mut chunks) = (Encoder::after_flag(is_set), [0; MAX_CHUNKS]);
            for &(row, lane, bits, value) in &steps {
                encoder.encode(&row, lane, &mut chunks);
                encoder.encode_raw(value, bits, &mut chunks);
            }
            encoder.write(&chunks, &mut code);
            encoder.finish(&mut code);
            prop_assert!(code.remove(0) == 0xff && code.len() <= max_code_len(2 * steps.len()));
            prop_assert_eq!(flag(&code), is_set);

            code.extend([0; CODE_PADDING]);
            let mut decoder = Decoder::after_flag(&code);
            for &(row, lane, bits, value) in &steps {
                prop_assert_eq!((decoder.decode(Portable, &row), decoder.decode_raw(bits)), (lane, value));
            }
            prop_assert!(decoder.is_at_end());
        }
    }
}
