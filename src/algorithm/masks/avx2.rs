//! Masks on x86-64 with AVX2.

#![allow(unsafe_code)]

use std::{arch::x86_64::*, mem::transmute, ops::RangeInclusive};

use super::Masks;
use crate::algorithm::cpu::Avx2;

/// The bytes in one register.
const WIDTH: usize = 32;

#[inline(always)]
fn load(bytes: &[u8; WIDTH]) -> __m256i {
    // SAFETY: both types are 32 bytes, and any bits are valid for either.
    unsafe { transmute(*bytes) }
}

impl Masks for Avx2 {
    #[inline(always)]
    fn within<const N: usize, const R: usize>(
        self,
        bytes: &[u8; N],
        ranges: [RangeInclusive<u8>; R],
    ) -> u64 {
        let mut bits = 0;
        for part in bytes.as_chunks().0.iter().rev() {
            let mut found = load(&[0; WIDTH]);
            for range in &ranges {
                // Comparisons are signed, so the range is moved to end at the largest value.
                let shift = load(&[127u8.wrapping_sub(*range.end()); WIDTH]);
                let before = load(&[126u8.wrapping_sub(range.end() - range.start()); WIDTH]);
                // SAFETY: `self` proves AVX2.
                found = unsafe {
                    _mm256_or_si256(
                        found,
                        _mm256_cmpgt_epi8(_mm256_add_epi8(load(part), shift), before),
                    )
                };
            }
            // SAFETY: `self` proves AVX2.
            bits = bits << WIDTH | u64::from(unsafe { _mm256_movemask_epi8(found) } as u32);
        }
        bits
    }

    #[inline(always)]
    fn equal<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> u64 {
        let mut bits = 0;
        for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0).rev() {
            // SAFETY: `self` proves AVX2.
            let part = unsafe { _mm256_movemask_epi8(_mm256_cmpeq_epi8(load(a), load(b))) };
            bits = bits << WIDTH | u64::from(part as u32);
        }
        bits
    }
}
