//! The three ways through a message: encoding it, decoding it, and only learning from it.
//!
//! One model drives them all, so they cannot fall out of step. It asks a side for the truth and
//! has it code that; a decoder ignores what it is told and answers with what it reads.

use super::{
    history::Window,
    kernel::{Kernel, LANES},
};
use crate::{
    Error, Result,
    algorithm::{check_len, matching::common_prefix_len},
    entropy::range::{PRECISION, RangeDecoder, RangeEncoder},
};

/// The symbol after a message's last byte.
pub(in crate::algorithm) const END: u16 = 256;

/// A lane, and the probability that it had.
#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Choice {
    pub(in crate::algorithm) lane: usize,
    pub(in crate::algorithm) chance: u32,
}

pub(in crate::algorithm) trait Side {
    /// The next symbol.
    fn symbol(&self) -> u16;

    /// How many of the next bytes equal those of `window`.
    fn agreement(&self, window: &Window) -> usize;

    fn code_flag(&mut self, chance: u32, flag: bool) -> bool;

    fn code_lane<K: Kernel>(&mut self, kernel: K, sums: K::Sums, lane: usize) -> Choice;

    /// Moves past one byte.
    fn pass_byte(&mut self, byte: u8);

    /// Moves past the first `len` bytes of `window`.
    fn pass_span(&mut self, window: &Window, len: usize);

    /// Whether going on is pointless, because the input is bad.
    fn has_failed(&self) -> bool;

    /// The rest of the message, if it is known and its rows should be fetched ahead.
    #[inline(always)]
    fn to_scout(&self) -> Option<&[u8]> {
        None
    }
}

/// Lets one walk lend its side to another.
impl<S: Side> Side for &mut S {
    #[inline(always)]
    fn symbol(&self) -> u16 {
        (**self).symbol()
    }

    #[inline(always)]
    fn agreement(&self, window: &Window) -> usize {
        (**self).agreement(window)
    }

    #[inline(always)]
    fn code_flag(&mut self, chance: u32, flag: bool) -> bool {
        (**self).code_flag(chance, flag)
    }

    #[inline(always)]
    fn code_lane<K: Kernel>(&mut self, kernel: K, sums: K::Sums, lane: usize) -> Choice {
        (**self).code_lane(kernel, sums, lane)
    }

    #[inline(always)]
    fn pass_byte(&mut self, byte: u8) {
        (**self).pass_byte(byte)
    }

    #[inline(always)]
    fn pass_span(&mut self, window: &Window, len: usize) {
        (**self).pass_span(window, len)
    }

    #[inline(always)]
    fn has_failed(&self) -> bool {
        (**self).has_failed()
    }

    #[inline(always)]
    fn to_scout(&self) -> Option<&[u8]> {
        (**self).to_scout()
    }
}

/// The start and width of a lane's share of the coder's range.
///
/// Rounding up makes this agree exactly with [`Kernel::find`], which therefore needs no division:
/// a decoder can go on to the next choice while these two are still being worked out.
#[inline(always)]
fn slice<K: Kernel>(kernel: K, sums: K::Sums, lane: usize) -> (u32, u32) {
    // A zero before the sums is where lane 0 starts, so that lane needs no test.
    let mut edges = [0; 1 + LANES];
    edges[1..].copy_from_slice(&kernel.to_array(sums));
    let total = kernel.total(sums);
    let scale = |edge: u16| ((u32::from(edge) << PRECISION) + (total.get() - 1)) / total;
    let start = scale(edges[lane % LANES]);
    (start, scale(edges[lane % LANES + 1]) - start)
}

/// Where the slices of a known message go.
pub(in crate::algorithm) trait Sink {
    fn put(&mut self, start: u32, width: u32);

    fn put_flag(&mut self, chance: u32, flag: bool);
}

impl Sink for RangeEncoder<'_> {
    #[inline(always)]
    fn put(&mut self, start: u32, width: u32) {
        self.encode(start, width);
    }

    #[inline(always)]
    fn put_flag(&mut self, chance: u32, flag: bool) {
        self.encode_flag(chance, flag);
    }
}

/// Learning needs no code.
pub(in crate::algorithm) struct Discard;

impl Sink for Discard {
    fn put(&mut self, _: u32, _: u32) {}

    fn put_flag(&mut self, _: u32, _: bool) {}
}

/// The side that has the message.
pub(in crate::algorithm) struct Known<'a, S, const SCOUTS: bool> {
    pub(in crate::algorithm) rest: &'a [u8],
    pub(in crate::algorithm) sink: S,
}

impl<S: Sink, const SCOUTS: bool> Side for Known<'_, S, SCOUTS> {
    #[inline(always)]
    fn symbol(&self) -> u16 {
        self.rest.first().map_or(END, |&byte| byte.into())
    }

    #[inline(always)]
    fn agreement(&self, window: &Window) -> usize {
        common_prefix_len(window, self.rest)
    }

    #[inline(always)]
    fn code_flag(&mut self, chance: u32, flag: bool) -> bool {
        self.sink.put_flag(chance, flag);
        flag
    }

    #[inline(always)]
    fn code_lane<K: Kernel>(&mut self, kernel: K, sums: K::Sums, lane: usize) -> Choice {
        let (start, chance) = slice(kernel, sums, lane);
        self.sink.put(start, chance);
        Choice { lane, chance }
    }

    #[inline(always)]
    fn pass_byte(&mut self, _: u8) {
        self.rest = &self.rest[1..];
    }

    #[inline(always)]
    fn pass_span(&mut self, _: &Window, len: usize) {
        self.rest = &self.rest[len..];
    }

    #[inline(always)]
    fn has_failed(&self) -> bool {
        false
    }

    #[inline(always)]
    fn to_scout(&self) -> Option<&[u8]> {
        SCOUTS.then_some(self.rest)
    }
}

/// The side that has the code.
pub(in crate::algorithm) struct Decoding<'a> {
    pub(in crate::algorithm) decoder: RangeDecoder<'a>,
    pub(in crate::algorithm) out: &'a mut Vec<u8>,
    start: usize,
    /// Past this length of `out`, decoding stops.
    stop: usize,
}

impl<'a> Decoding<'a> {
    pub(in crate::algorithm) fn new(code: &'a [u8], max_len: usize, out: &'a mut Vec<u8>) -> Self {
        Self {
            decoder: RangeDecoder::new(code),
            start: out.len(),
            stop: out.len().saturating_add(max_len),
            out,
        }
    }

    /// Stops decoding after `len` bytes, which no encoder would have passed.
    pub(in crate::algorithm) fn expect_at_most(&mut self, len: usize) {
        self.stop = self.stop.min(self.start + len);
    }

    /// How many more bytes `out` may take.
    #[inline(always)]
    pub(in crate::algorithm) fn room(&self) -> usize {
        self.stop.saturating_sub(self.out.len())
    }

    pub(in crate::algorithm) fn finish(self, max_len: usize) -> Result<()> {
        check_len(self.out.len() - self.start, max_len)?;
        if self.has_failed() || !self.decoder.at_end() {
            return Err(Error::corrupt("a code does not end where its input does"));
        }
        Ok(())
    }
}

impl Side for Decoding<'_> {
    #[inline(always)]
    fn symbol(&self) -> u16 {
        0
    }

    #[inline(always)]
    fn agreement(&self, _: &Window) -> usize {
        0
    }

    #[inline(always)]
    fn code_flag(&mut self, chance: u32, _: bool) -> bool {
        self.decoder.decode_flag(chance)
    }

    #[inline(always)]
    fn code_lane<K: Kernel>(&mut self, kernel: K, sums: K::Sums, _: usize) -> Choice {
        let lane = kernel.find(sums, self.decoder.peek());
        let (start, chance) = slice(kernel, sums, lane);
        self.decoder.consume(start, chance);
        Choice { lane, chance }
    }

    #[inline(always)]
    fn pass_byte(&mut self, byte: u8) {
        self.out.push(byte);
    }

    #[inline(always)]
    fn pass_span(&mut self, window: &Window, len: usize) {
        let end = self.out.len() + len;
        self.out.extend_from_slice(window);
        self.out.truncate(end);
    }

    #[inline(always)]
    fn has_failed(&self) -> bool {
        self.out.len() > self.stop || self.decoder.overran()
    }
}
