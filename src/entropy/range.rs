//! A 64-bit range coder over 16-bit probabilities, made for codes of a few bytes.
//!
//! It moves 32 bits at a time, and ends on the shortest run of bytes that lies inside its interval
//! when followed by zeros, which the decoder supplies.

use std::hint::select_unpredictable;

pub(crate) const PRECISION: u32 = 16;
/// The probability of a certainty.
pub(crate) const ONE: u32 = 1 << PRECISION;

const MIN_RANGE: u64 = 1 << 32;

pub(crate) struct RangeEncoder<'a> {
    low: u64,
    range: u64,
    /// How often `low` has overflowed since bytes were last written, which is at most once. Adding
    /// to a number takes fewer instructions than setting a flag.
    carries: u32,
    out: &'a mut Vec<u8>,
}

impl<'a> RangeEncoder<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { low: 0, range: u64::MAX, carries: 0, out }
    }

    /// Narrows to the slice of `width` at `start`, both out of [`ONE`].
    #[inline(always)]
    pub(crate) fn encode(&mut self, start: u32, width: u32) {
        let unit = self.range >> PRECISION;
        let (low, carry) = self.low.overflowing_add(unit * u64::from(start));
        (self.low, self.range) = (low, unit * u64::from(width));
        self.carries += u32::from(carry);
        if self.range < MIN_RANGE {
            write(self.out, self.carries > 0, &self.low.to_be_bytes()[..4]);
            (self.low, self.range, self.carries) = (self.low << 32, self.range << 32, 0);
        }
    }

    /// Codes a flag that is set with probability `chance`, strictly between 0 and [`ONE`].
    #[inline(always)]
    pub(crate) fn encode_flag(&mut self, chance: u32, flag: bool) {
        let (start, width) = flag_slice(chance, flag);
        self.encode(start, width);
    }

    pub(crate) fn finish(self) {
        // The range is at least 2^32, so four bytes always do.
        let round_up = |len: usize| self.low.wrapping_neg() & (u64::MAX >> (8 * len));
        let len = (0..4).find(|&len| round_up(len) < self.range).unwrap_or(4);
        let (value, carry) = self.low.overflowing_add(round_up(len));
        write(self.out, self.carries > 0 || carry, &value.to_be_bytes()[..len]);
    }
}

#[inline(always)]
fn flag_slice(chance: u32, flag: bool) -> (u32, u32) {
    (select_unpredictable(flag, 0, chance), select_unpredictable(flag, chance, ONE - chance))
}

/// The interval never leaves [0, 1), so a carry stops within this coder's own bytes.
#[inline]
fn write(out: &mut Vec<u8>, mut carry: bool, bytes: &[u8]) {
    for byte in out.iter_mut().rev() {
        (*byte, carry) = byte.overflowing_add(carry.into());
        if !carry {
            break;
        }
    }
    out.extend_from_slice(bytes);
}

pub(crate) struct RangeDecoder<'a> {
    /// The code's distance above the low end of the interval.
    offset: u64,
    range: u64,
    input: &'a [u8],
    zeros_supplied: usize,
}

impl<'a> RangeDecoder<'a> {
    pub(crate) fn new(input: &'a [u8]) -> Self {
        let mut decoder = Self { offset: 0, range: u64::MAX, input, zeros_supplied: 0 };
        decoder.shift_in();
        decoder.shift_in();
        decoder
    }

    #[inline(always)]
    fn shift_in(&mut self) {
        let word = match self.input.split_first_chunk() {
            Some((&word, rest)) => {
                self.input = rest;
                u32::from_be_bytes(word)
            }
            None => {
                self.zeros_supplied += 4 - self.input.len();
                let tail = std::mem::take(&mut self.input).iter().zip([24, 16, 8]);
                tail.fold(0, |word, (&byte, shift)| word | u32::from(byte) << shift)
            }
        };
        self.offset = self.offset << 32 | u64::from(word);
    }

    /// A point inside the next slice. Only damaged input needs the clamp.
    #[inline(always)]
    pub(crate) fn peek(&self) -> u16 {
        let unit = (self.range >> PRECISION).max(1);
        (self.offset / unit).min(u64::from(ONE - 1)) as u16
    }

    /// Passes the slice that [`peek`](Self::peek) pointed into.
    #[inline(always)]
    pub(crate) fn consume(&mut self, start: u32, width: u32) {
        let unit = self.range >> PRECISION;
        self.offset = self.offset.wrapping_sub(unit * u64::from(start));
        self.range = unit * u64::from(width);
        if self.range < MIN_RANGE {
            self.range <<= 32;
            self.shift_in();
        }
    }

    #[inline(always)]
    pub(crate) fn decode_flag(&mut self, chance: u32) -> bool {
        let flag = self.offset < (self.range >> PRECISION) * u64::from(chance);
        let (start, width) = flag_slice(chance, flag);
        self.consume(start, width);
        flag
    }

    /// Marks the code as one that no encoder wrote, as if it had [overrun](Self::overran).
    pub(crate) fn reject(&mut self) {
        self.zeros_supplied += 9;
    }

    /// Whether it has read further than any whole code would make it.
    #[inline(always)]
    pub(crate) fn overran(&self) -> bool {
        self.zeros_supplied > 8
    }

    /// Whether the input is no longer than an encoder finishing here could have made it.
    pub(crate) fn at_end(&self) -> bool {
        (4..=8).contains(&self.zeros_supplied)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn flags_survive_and_cost_their_entropy(flags in prop::collection::vec((1..ONE, any::<bool>()), 0..200)) {
            let mut code = vec![0xff];
            let mut encoder = RangeEncoder::new(&mut code);
            flags.iter().for_each(|&(chance, flag)| encoder.encode_flag(chance, flag));
            encoder.finish();
            prop_assert_eq!(code[0], 0xff, "a carry escaped");

            let mut decoder = RangeDecoder::new(&code[1..]);
            for &(chance, flag) in &flags {
                prop_assert_eq!(decoder.decode_flag(chance), flag);
            }
            prop_assert!(decoder.at_end());
            let cost = |&(chance, flag)| f64::from(ONE).log2() - f64::from(flag_slice(chance, flag).1).log2();
            let bits: f64 = flags.iter().map(cost).sum();
            prop_assert!((code.len() - 1) as f64 <= bits / 8.0 + 1.01);
        }
    }
}
