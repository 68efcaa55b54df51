//! The carryless binary arithmetic coder of SRZ4, with its adaptive 12-bit probabilities.

use std::hint::select_unpredictable;

const PROBABILITY_BITS: u32 = 12;
const HALF: u16 = 1 << (PROBABILITY_BITS - 1);
const ADAPTATION_SHIFT: u32 = 5;

/// The chance of a zero, stored so that zeroed memory means one half. Large tables then cost
/// nothing until they are touched.
pub(crate) type Probability = u16;

#[inline(always)]
pub(crate) fn adapt(probability: &mut Probability, bit: bool) {
    let zero = *probability ^ HALF;
    let lowered = zero - (zero >> ADAPTATION_SHIFT);
    let raised = zero + ((2 * HALF - zero) >> ADAPTATION_SHIFT);
    *probability = select_unpredictable(bit, lowered, raised) ^ HALF;
}

/// The codes from `low` to `low + span`. Keeping the span, and not the upper end, takes two steps
/// off the chain that leads from one bit to the next.
#[derive(Clone, Copy)]
struct Interval {
    low: u32,
    span: u32,
}

impl Interval {
    const FULL: Self = Self { low: 0, span: u32::MAX };

    /// The span that a zero would leave.
    #[inline(always)]
    fn zero_span(self, probability: Probability) -> u32 {
        (self.span >> PROBABILITY_BITS) * u32::from(probability ^ HALF)
    }

    /// Keeps the part that stands for `bit`, and returns how far that raised the lower end.
    #[inline(always)]
    fn narrow(&mut self, zero_span: u32, bit: bool) -> u32 {
        let rise = select_unpredictable(bit, zero_span + 1, 0);
        self.span = select_unpredictable(bit, self.span - 1 - zero_span, zero_span);
        self.low += rise;
        rise
    }

    /// Shifts out the top byte once both ends agree on it.
    #[inline(always)]
    fn settle(&mut self) -> Option<u8> {
        let top = self.top();
        (self.low >> 24 == u32::from(top)).then(|| {
            *self = Self { low: self.low << 8, span: self.span << 8 | 0xff };
            top
        })
    }

    #[inline(always)]
    fn top(self) -> u8 {
        ((self.low + self.span) >> 24) as u8
    }
}

#[derive(Clone, Copy)]
pub(crate) struct BinaryEncoder(Interval);

impl BinaryEncoder {
    pub(crate) fn new() -> Self {
        Self(Interval::FULL)
    }

    #[inline(always)]
    pub(crate) fn encode(&mut self, probability: &mut Probability, bit: bool, out: &mut Vec<u8>) {
        self.0.narrow(self.0.zero_span(*probability), bit);
        adapt(probability, bit);
        while let Some(byte) = self.0.settle() {
            out.push(byte);
        }
    }

    pub(crate) fn finish(self, out: &mut Vec<u8>) {
        out.push(self.0.top());
    }
}

/// Reads from a slice that each call supplies, and takes zeros once that runs out.
#[derive(Clone, Copy)]
pub(crate) struct BinaryDecoder {
    interval: Interval,
    /// The next four bytes of code, less the lower end of the interval.
    offset: u32,
    zeros_supplied: usize,
}

impl BinaryDecoder {
    /// The decoder looks this far beyond the encoder's last byte.
    const LOOKAHEAD: usize = 3;

    pub(crate) fn new(input: &mut &[u8]) -> Self {
        let mut decoder = Self { interval: Interval::FULL, offset: 0, zeros_supplied: 0 };
        for _ in 0..=Self::LOOKAHEAD {
            decoder.shift_in(input);
        }
        decoder
    }

    #[inline(always)]
    fn shift_in(&mut self, input: &mut &[u8]) {
        self.offset <<= 8;
        match input.split_off_first() {
            Some(&byte) => self.offset |= u32::from(byte),
            None => self.zeros_supplied += 1,
        }
    }

    #[inline(always)]
    pub(crate) fn decode(&mut self, probability: &mut Probability, input: &mut &[u8]) -> bool {
        let zero_span = self.interval.zero_span(*probability);
        self.take(self.offset > zero_span, zero_span, probability, input)
    }

    /// Like [`decode`](Self::decode), for a caller that branches on the bit. The processor then
    /// goes on with the bit that it has guessed, and does not wait for the comparison.
    #[inline(always)]
    pub(crate) fn decode_branching(
        &mut self,
        probability: &mut Probability,
        input: &mut &[u8],
    ) -> bool {
        let zero_span = self.interval.zero_span(*probability);
        if self.offset > zero_span {
            self.take(true, zero_span, probability, input)
        } else {
            self.take(false, zero_span, probability, input)
        }
    }

    #[inline(always)]
    fn take(
        &mut self,
        bit: bool,
        zero_span: u32,
        probability: &mut Probability,
        input: &mut &[u8],
    ) -> bool {
        self.offset -= self.interval.narrow(zero_span, bit);
        adapt(probability, bit);
        while self.interval.settle().is_some() {
            self.shift_in(input);
        }
        bit
    }

    /// Whether it has read further than any whole code would make it.
    #[inline(always)]
    pub(crate) fn overran(&self) -> bool {
        self.zeros_supplied > Self::LOOKAHEAD
    }

    /// Whether the input ends exactly as an encoder finishing here would end it.
    pub(crate) fn at_end(&self) -> bool {
        self.zeros_supplied == Self::LOOKAHEAD
            && self.interval.low + self.offset == u32::from(self.interval.top()) << 24
    }
}
