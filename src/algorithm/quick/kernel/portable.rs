//! The reference kernel: plain loops.

use std::{array::from_fn, ops::RangeInclusive};

use super::{COMPACTIONS, Kernel, LANES, Row, STARTS, Slice};
use crate::algorithm::cpu::Portable;

#[inline(always)]
fn rounded_product(a: i16, b: i16) -> i16 {
    ((i32::from(a) * i32::from(b) + (1 << 14)) >> 15) as i16
}

#[inline(always)]
fn starts(lanes: [i16; LANES]) -> [i16; LANES] {
    from_fn(|lane| lanes[lane] & STARTS.0[lane])
}

/// Gathers eight flags at a time with one multiplication.
#[inline(always)]
fn to_bits<const N: usize>(flags: [bool; N]) -> u64 {
    flags.map(u8::from).as_chunks().0.iter().rfold(0, |bits, &eight| {
        bits << 8 | u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56
    })
}

impl Kernel for Portable {
    type Lanes = [i16; LANES];

    #[inline(always)]
    fn load(self, row: &Row) -> Self::Lanes {
        row.0
    }

    #[inline(always)]
    fn blend(self, row: &mut Row, from: Self::Lanes, Row(to): &Row, Row(rates): &Row) {
        let starts = starts(from);
        let step = |lane: usize| rounded_product(to[lane].wrapping_sub(starts[lane]), rates[lane]);
        row.0 = from_fn(|lane| from[lane].wrapping_add(step(lane)));
    }

    #[inline(always)]
    fn find(self, row: &Row, range: u32, point: u32) -> (usize, Slice) {
        let factor = u32::from((2 * range) as u16);
        let scaled = starts(row.0).map(|start| ((u32::from(start as u16) * factor) >> 16) as i16);
        let begun: u16 = scaled.iter().map(|&start| u16::from(start <= point as i16)).sum();
        let lane = usize::from(begun) - 1;
        (lane, row.slice(lane, range))
    }

    #[inline(always)]
    fn within<const N: usize, const R: usize>(
        self,
        bytes: &[u8; N],
        ranges: [RangeInclusive<u8>; R],
    ) -> u64 {
        let mut flags = [false; N];
        for range in ranges {
            let (first, last) = range.into_inner();
            flags = from_fn(|at| flags[at] | (bytes[at].wrapping_sub(first) <= last - first));
        }
        to_bits(flags)
    }

    #[inline(always)]
    fn equal<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> u64 {
        to_bits::<N>(from_fn(|at| a[at] == b[at]))
    }

    #[inline(always)]
    fn compact(self, bytes: u64, chosen: u8) -> u64 {
        let (bytes, order) = (bytes.to_le_bytes(), COMPACTIONS[usize::from(chosen)]);
        u64::from_le_bytes(order.map(|at| bytes.get(usize::from(at)).copied().unwrap_or(0)))
    }
}
