//! The kernel for x86-64 with AVX2, where a row is one register and a window is two.

#![allow(unsafe_code)]

use std::{arch::x86_64::*, mem::transmute, ops::RangeInclusive};

use super::{HALF, Kernel, Row, SQUEEZES, STARTS};
use crate::algorithm::cpu::Avx2;

#[inline(always)]
fn load(bytes: &[u8; HALF]) -> __m256i {
    // SAFETY: both types are 32 bytes, and any bits are valid for either.
    unsafe { transmute(*bytes) }
}

impl Kernel for Avx2 {
    type Lanes = __m256i;

    #[inline(always)]
    fn load(self, row: &Row) -> __m256i {
        // SAFETY: both types are 32 bytes, and any bits are valid for either.
        unsafe { transmute(*row) }
    }

    #[inline(always)]
    fn blend(self, row: &mut Row, from: __m256i, to: &Row, shares: &Row) {
        // SAFETY: `self` proves AVX2, and any 32 bytes are a valid row.
        *row = unsafe {
            let starts = _mm256_and_si256(from, self.load(&STARTS));
            let gaps = _mm256_sub_epi16(self.load(to), starts);
            let steps = _mm256_mulhrs_epi16(gaps, self.load(shares));
            transmute::<__m256i, Row>(_mm256_add_epi16(from, steps))
        };
    }

    #[inline(always)]
    fn find(self, odds: &Row, range: i16, point: i16) -> usize {
        // SAFETY: `self` proves AVX2.
        let beyond = unsafe {
            let starts = _mm256_and_si256(self.load(odds), self.load(&STARTS));
            let scaled = _mm256_mulhi_epu16(starts, _mm256_set1_epi16(range << 1));
            _mm256_movemask_epi8(_mm256_cmpgt_epi16(scaled, _mm256_set1_epi16(point)))
        };
        beyond.trailing_zeros() as usize / 2 - 1
    }

    #[inline(always)]
    fn within<const N: usize, const R: usize>(
        self,
        bytes: &[u8; N],
        ranges: [RangeInclusive<u8>; R],
    ) -> u64 {
        let mut bits = 0;
        for half in bytes.as_chunks().0.iter().rev() {
            let mut found = load(&[0; HALF]);
            for range in &ranges {
                // Comparisons are signed, so the range is moved to end at the largest value.
                let shift = load(&[127u8.wrapping_sub(*range.end()); HALF]);
                let before = load(&[126u8.wrapping_sub(range.end() - range.start()); HALF]);
                // SAFETY: `self` proves AVX2.
                found = unsafe {
                    _mm256_or_si256(
                        found,
                        _mm256_cmpgt_epi8(_mm256_add_epi8(load(half), shift), before),
                    )
                };
            }
            // SAFETY: `self` proves AVX2.
            bits = bits << HALF | u64::from(unsafe { _mm256_movemask_epi8(found) } as u32);
        }
        bits
    }

    #[inline(always)]
    fn equal<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> u64 {
        let mut bits = 0;
        for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0).rev() {
            // SAFETY: `self` proves AVX2.
            let half = unsafe { _mm256_movemask_epi8(_mm256_cmpeq_epi8(load(a), load(b))) };
            bits = bits << HALF | u64::from(half as u32);
        }
        bits
    }

    #[inline(always)]
    fn after_nth(self, bits: u64, count: usize) -> usize {
        // SAFETY: `self` proves BMI2.
        64 - unsafe { _pdep_u64((1 << count) - 1, bits) }.leading_zeros() as usize
    }

    #[inline(always)]
    fn squeeze(self, bytes: u64, chosen: u8) -> u64 {
        let (bytes, order) = (bytes as i64, i64::from_le_bytes(SQUEEZES[usize::from(chosen)]));
        // SAFETY: `self` proves AVX2.
        unsafe {
            _mm_cvtsi128_si64(_mm_shuffle_epi8(_mm_set1_epi64x(bytes), _mm_set1_epi64x(order)))
                as u64
        }
    }
}
