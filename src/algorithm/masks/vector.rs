//! Masks on 128-bit vectors.

use std::ops::RangeInclusive;

use wide::u8x16;

use super::Masks;
use crate::algorithm::cpu::Vector;

/// Joins the masks for each sixteen bytes into one, the first lowest.
#[inline(always)]
fn to_bits<const N: usize>(mask_at: impl Fn(usize) -> u8x16) -> u64 {
    (0..N / 16).fold(0, |bits, part| bits | u64::from(mask_at(part).to_bitmask()) << (16 * part))
}

#[inline(always)]
fn sixteen<const N: usize>(bytes: &[u8; N], part: usize) -> u8x16 {
    u8x16::new(bytes.as_chunks().0[part])
}

impl Masks for Vector {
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
}
