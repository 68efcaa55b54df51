//! Arithmetic on sixteen frequencies at once. Every implementation gives the same bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
#[cfg(test)]
mod tests;
#[cfg(any(target_arch = "aarch64", target_feature = "simd128", test))]
mod vector;

use bytemuck::{Pod, Zeroable};

pub(super) use crate::algorithm::cpu::cold;
use crate::algorithm::{cpu::on_best_kernel, masks::Masks};

pub(super) const LANES: usize = 16;
/// The bytes of text that are looked at, or copied, at once.
pub(super) const WINDOW: usize = 64;
pub(super) const HALF: usize = WINDOW / 2;

/// The cumulative frequencies of a decision: for each lane, the probability out of 2^15 that the
/// outcome is an earlier lane. For lane 0 that is always zero, so a header is kept there instead.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
pub(super) struct Row(pub(super) [i16; LANES]);

/// A part of the range coder's range, as a start and a width.
pub(super) type Slice = (u32, u32);

impl Row {
    /// The part of `range` that `lane` has. Its edges are rounded down.
    #[inline(always)]
    pub(super) fn slice(&self, lane: usize, range: u32) -> Slice {
        /// For each edge between lanes, a mask for the row's value and a number to add. Edge 0 is
        /// zero whatever the header holds, and edge 16 is 2^15 and not in the row. The table is
        /// quicker than a test of the lane.
        static EDGES: [[u32; 2]; LANES + 1] = {
            let mut edges = [[u32::MAX, 0]; _];
            (edges[0], edges[LANES]) = ([0, 0], [0, 1 << 15]);
            edges
        };
        let lane = lane % LANES;
        let kept = |at: usize| u32::from(self.0[at % LANES] as u16) & EDGES[at][0];
        let edges = [kept(lane), kept(lane + 1) | EDGES[lane + 1][1]];
        let [start, end] = edges.map(|edge| (edge * range) >> 15);
        (start, end - start)
    }
}

/// A mask that clears a row's header, and leaves the start of each lane.
const STARTS: Row = Row([0, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1]);

/// For each mask of eight bytes, a shuffle: the indices of the chosen bytes from the last to the
/// first, and then `80`, which selects a zero.
static COMPACTIONS: [[u8; 8]; 256] = {
    let (mut table, mut chosen) = ([[0x80; 8]; 256], 0);
    while chosen < table.len() {
        let (mut rest, mut place) = (chosen, 0);
        while rest != 0 {
            table[chosen][place] = rest.ilog2() as u8;
            (rest, place) = (rest ^ 1 << rest.ilog2(), place + 1);
        }
        chosen += 1;
    }
    table
};

pub(super) trait Kernel: Masks {
    type Lanes: Copy;

    fn load(self, row: &Row) -> Self::Lanes;

    /// Sets `row` to `from + (to - from) * rates / 2^15`, rounded. In the difference, lane 0 of
    /// `from` counts as zero.
    fn blend(self, row: &mut Row, from: Self::Lanes, to: &Row, rates: &Row);

    /// The lane that holds `point`, and its [`slice`](Row::slice) of `range`.
    fn find(self, row: &Row, range: u32, point: u32) -> (usize, Slice);

    /// Packs together those of the eight little-endian `bytes` that have a bit in `chosen`, in
    /// reverse order: the last chosen byte ends up lowest.
    fn compact(self, bytes: u64, chosen: u8) -> u64;

    /// One more than the index of the `count`th lowest set bit of `bits`, or zero if `count` is
    /// zero. `count` is at most fifteen, and `bits` must have that many set.
    #[inline(always)]
    fn after_nth(self, bits: u64, count: usize) -> usize {
        const ONES: u64 = u64::MAX / 0xff;
        // A running count of set bits, byte by byte, tells which byte holds the wanted bit.
        let pairs = bits - (bits >> 1 & (0x55 * ONES));
        let nibbles = (pairs & (0x33 * ONES)) + (pairs >> 2 & (0x33 * ONES));
        let sums = ((nibbles + (nibbles >> 4)) & (0x0f * ONES)).wrapping_mul(ONES);
        let reached = ((sums | (0x80 * ONES)) - count as u64 * ONES) & (0x80 * ONES);
        let start = reached.trailing_zeros() & 56;
        let rest = count - usize::from(((sums << 8) >> start) as u8);
        let byte = usize::from((bits >> start) as u8);
        let from_last = (byte.count_ones() as usize).wrapping_sub(rest);
        if count == 0 {
            0
        } else {
            start as usize + usize::from(COMPACTIONS[byte][from_last % 8]) + 1
        }
    }
}

/// Work that is generic over the kernel. `run` must be inlined, so that it is compiled with the
/// instructions of the kernel that it is given.
pub(super) trait Task {
    type Output;

    fn run<K: Kernel>(self, kernel: K) -> Self::Output;
}

/// Runs `task` on the best kernel that this processor has.
#[inline]
pub(super) fn dispatch<T: Task>(task: T) -> T::Output {
    on_best_kernel!(task)
}
