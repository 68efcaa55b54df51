//! What the walks code with: flags and choices that learn, and raw bits.

use crate::{
    algorithm::mixing::{
        Key,
        kernel::Kernel,
        side::{Choice, Decoding, Known, Side},
        weights::{Guess, Learning},
    },
    entropy::range::{ONE, PRECISION, RangeEncoder},
};

const FLAG_RATE: i32 = 900;
/// A choice that had this chance has too little to teach to be worth the time.
const CERTAIN: u32 = ONE - ONE / 64;

pub(super) type Encoding<'m, 'out> = Known<'m, RangeEncoder<'out>, false>;

/// A [`Side`] for walks that take a message apart, and so do not always pass its bytes in order.
pub(super) trait FieldSide<'m>: Side {
    const IS_ENCODER: bool;

    /// What an encoder has still to code. A decoder has nothing.
    fn rest(&self) -> &'m [u8];

    fn set_rest(&mut self, rest: &'m [u8]);

    /// Codes 1 to 16 bits that are as likely as any others.
    fn code_bits(&mut self, count: u32, bits: u32) -> u32;

    /// Appends to a decoder's output, up to one byte past its limit.
    fn emit(&mut self, bytes: &[u8]);

    /// Appends the first few of sixteen bytes, which is quicker than copying just those.
    fn emit_short(&mut self, bytes: ([u8; 16], usize));

    /// A decoder's output.
    fn output(&mut self) -> Option<&mut Vec<u8>>;

    /// Makes a decoder fail, because it has read what no encoder writes.
    fn reject(&mut self);
}

impl<'m> FieldSide<'m> for Encoding<'m, '_> {
    const IS_ENCODER: bool = true;

    #[inline(always)]
    fn rest(&self) -> &'m [u8] {
        self.rest
    }

    #[inline(always)]
    fn set_rest(&mut self, rest: &'m [u8]) {
        self.rest = rest;
    }

    #[inline(always)]
    fn code_bits(&mut self, count: u32, bits: u32) -> u32 {
        self.sink.encode(bits << (PRECISION - count), 1 << (PRECISION - count));
        bits
    }

    #[inline(always)]
    fn emit(&mut self, _: &[u8]) {}

    #[inline(always)]
    fn emit_short(&mut self, _: ([u8; 16], usize)) {}

    #[inline(always)]
    fn output(&mut self) -> Option<&mut Vec<u8>> {
        None
    }

    fn reject(&mut self) {}
}

impl FieldSide<'static> for Decoding<'_> {
    const IS_ENCODER: bool = false;

    #[inline(always)]
    fn rest(&self) -> &'static [u8] {
        &[]
    }

    #[inline(always)]
    fn set_rest(&mut self, _: &[u8]) {}

    #[inline(always)]
    fn code_bits(&mut self, count: u32, _: u32) -> u32 {
        let bits = u32::from(self.decoder.peek()) >> (PRECISION - count);
        self.decoder.consume(bits << (PRECISION - count), 1 << (PRECISION - count));
        bits
    }

    #[inline(always)]
    fn emit(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(&bytes[..bytes.len().min(self.room().saturating_add(1))]);
    }

    #[inline(always)]
    fn emit_short(&mut self, (bytes, len): ([u8; 16], usize)) {
        let end = self.out.len() + len;
        self.out.extend_from_slice(&bytes);
        self.out.truncate(end);
    }

    #[inline(always)]
    fn output(&mut self) -> Option<&mut Vec<u8>> {
        Some(self.out)
    }

    fn reject(&mut self) {
        self.decoder.reject();
    }
}

/// Each method is told what an encoder knows, and returns what both sides then know.
pub(super) struct Coder<'a, K, S> {
    pub(super) kernel: K,
    pub(super) weights: Learning<'a>,
    pub(super) side: &'a mut S,
}

impl<'m, K: Kernel, S: FieldSide<'m>> Coder<'_, K, S> {
    #[inline(always)]
    pub(super) fn flag<const N: usize>(&mut self, keys: [Key; N], flag: bool) -> bool {
        self.weights.code_flag_at(FLAG_RATE, self.side, keys, flag)
    }

    /// Codes one lane out of sixteen. Choices with the same keys differ by their `node`.
    #[inline(always)]
    pub(super) fn choice<const N: usize>(
        &mut self,
        keys: [Key; N],
        node: usize,
        lane: usize,
    ) -> Choice {
        self.weights.code_lane_below(
            CERTAIN,
            self.kernel,
            self.side,
            (node as u32, keys),
            None,
            lane,
        )
    }

    #[inline(always)]
    pub(super) fn guessed_choice<const N: usize>(
        &mut self,
        keys: [Key; N],
        node: usize,
        guess: Guess,
        lane: usize,
    ) -> Choice {
        self.weights.code_lane_below(
            CERTAIN,
            self.kernel,
            self.side,
            (node as u32, keys),
            Some(guess),
            lane,
        )
    }

    /// Codes the low `count` nibbles of `value`, the highest first. The node of each is one more
    /// than `prefix` followed by the nibbles before it.
    #[inline(always)]
    pub(super) fn nibbles<const N: usize>(
        &mut self,
        keys: [Key; N],
        prefix: u64,
        count: u32,
        value: u64,
    ) -> u64 {
        let mut known = prefix;
        for place in (0..count).rev() {
            let node = (known & 0xffff) as usize + 1;
            known = known << 4
                | self.choice(keys, node, (value >> (4 * place)) as usize & 15).lane as u64;
        }
        known & low_mask(4 * count)
    }

    /// Codes the low `count` bits of `value` with no model, sixteen at a time from the lowest.
    #[inline(always)]
    pub(super) fn raw(&mut self, count: u32, value: u64) -> u64 {
        let (mut known, mut done) = (0, 0);
        while done < count {
            let step = (count - done).min(PRECISION);
            let bits = (value >> done & low_mask(step)) as u32;
            known |= u64::from(self.side.code_bits(step, bits)) << done;
            done += step;
        }
        known
    }
}

/// The lowest `count` bits, for a `count` below 64.
#[inline(always)]
pub(super) fn low_mask(count: u32) -> u64 {
    (1 << count) - 1
}

#[inline(always)]
pub(super) fn bit_len(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}
