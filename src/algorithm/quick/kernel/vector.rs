//! The kernel for 128-bit vectors, where a row is two registers and a window is four.

use std::{array::from_fn, ops::RangeInclusive};

use wide::{i16x8, u8x16};

use super::{Kernel, Row, SQUEEZES, STARTS, Slice};
use crate::algorithm::cpu::{Vector, halves, joined};

/// Joins the bits of each sixteen bytes, the first lowest.
#[inline(always)]
fn to_bits<const N: usize>(mask_at: impl Fn(usize) -> u8x16) -> u64 {
    (0..N / 16).fold(0, |bits, part| bits | u64::from(mask_at(part).to_bitmask()) << (16 * part))
}

#[inline(always)]
fn sixteen<const N: usize>(bytes: &[u8; N], part: usize) -> u8x16 {
    u8x16::new(bytes.as_chunks().0[part])
}

#[inline(always)]
fn starts([low, high]: [i16x8; 2]) -> [i16x8; 2] {
    [low & halves(&STARTS.0)[0], high]
}

impl Kernel for Vector {
    type Lanes = [i16x8; 2];

    #[inline(always)]
    fn load(self, row: &Row) -> Self::Lanes {
        halves(&row.0)
    }

    #[inline(always)]
    fn blend(self, row: &mut Row, from: Self::Lanes, to: &Row, shares: &Row) {
        let starts = starts(from);
        let (to, shares) = (self.load(to), self.load(shares));
        let step = |half: usize| (to[half] - starts[half]).mul_scale_round(shares[half]);
        row.0 = joined(from_fn(|half| from[half] + step(half)));
    }

    #[inline(always)]
    fn find(self, odds: &Row, range: u32, point: u32) -> (usize, Slice) {
        let factor = i16x8::splat((2 * range) as i16).cast_unsigned();
        let [low, high] = starts(self.load(odds)).map(|half| {
            let scaled = half.cast_unsigned().mul_keep_high(factor).cast_signed();
            scaled.simd_gt(i16x8::splat(point as i16)).to_bitmask()
        });
        let lane = (low | high << 8 | 1 << 16).trailing_zeros() as usize - 1;
        (lane, odds.slice(lane, range))
    }

    #[inline(always)]
    fn within<const N: usize, const R: usize>(
        self,
        bytes: &[u8; N],
        ranges: [RangeInclusive<u8>; R],
    ) -> u64 {
        to_bits::<N>(|part| {
            ranges.iter().fold(u8x16::splat(0), |found, range| {
                let above_start = sixteen(bytes, part) - u8x16::splat(*range.start());
                found | above_start.simd_le(u8x16::splat(range.end() - range.start()))
            })
        })
    }

    #[inline(always)]
    fn equal<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> u64 {
        to_bits::<N>(|part| sixteen(a, part).simd_eq(sixteen(b, part)))
    }

    #[inline(always)]
    fn squeeze(self, bytes: u64, chosen: u8) -> u64 {
        let widen = |eight: u64| u8x16::new(u128::from(eight).to_le_bytes());
        let order = widen(u64::from_le_bytes(SQUEEZES[usize::from(chosen)]));
        u128::from_le_bytes(widen(bytes).shuffle_zeroing(order).to_array()) as u64
    }
}
