//! The reference masks: plain loops.

use std::{array::from_fn, ops::RangeInclusive};

use super::Masks;
use crate::algorithm::cpu::Portable;

/// Gathers eight flags at a time with one multiplication.
#[inline(always)]
fn to_bits<const N: usize>(flags: [bool; N]) -> u64 {
    flags.map(u8::from).as_chunks().0.iter().rfold(0, |bits, &eight| {
        bits << 8 | u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56
    })
}

impl Masks for Portable {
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
}
