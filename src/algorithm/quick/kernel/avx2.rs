//! The kernel for x86-64 with AVX2, where a row is one register.

#![allow(unsafe_code)]

use std::{arch::x86_64::*, mem::transmute};

use super::{COMPACTIONS, Kernel, Row, STARTS, Slice};
use crate::algorithm::cpu::Avx2;

impl Kernel for Avx2 {
    type Lanes = __m256i;

    #[inline(always)]
    fn load(self, row: &Row) -> __m256i {
        // SAFETY: both types are 32 bytes, and any bits are valid for either.
        unsafe { transmute(*row) }
    }

    #[inline(always)]
    fn blend(self, row: &mut Row, from: __m256i, to: &Row, rates: &Row) {
        // SAFETY: `self` proves AVX2, and any 32 bytes are a valid row.
        *row = unsafe {
            let starts = _mm256_and_si256(from, self.load(&STARTS));
            let gaps = _mm256_sub_epi16(self.load(to), starts);
            let steps = _mm256_mulhrs_epi16(gaps, self.load(rates));
            transmute::<__m256i, Row>(_mm256_add_epi16(from, steps))
        };
    }

    #[inline(always)]
    fn find(self, row: &Row, range: u32, point: u32) -> (usize, Slice) {
        // The next decision waits for the slice's width. The distances from the point to the
        // nearest edge below and above give it sooner than finding the lane would. Each is an
        // unsigned minimum, in which edges on the wrong side wrap around to large values.
        // SAFETY: `self` proves AVX2, and any 32 bytes are two halves.
        unsafe {
            let [low, high] = transmute::<Row, [__m128i; 2]>(*row);
            let low = _mm_and_si128(low, _mm256_castsi256_si128(self.load(&STARTS)));
            let (factor, at) = (_mm_set1_epi16((2 * range) as i16), _mm_set1_epi16(point as i16));
            let (low, high) = (_mm_mulhi_epu16(low, factor), _mm_mulhi_epu16(high, factor));
            let behind = _mm_min_epu16(_mm_sub_epi16(at, low), _mm_sub_epi16(at, high));
            let behind = _mm_minpos_epu16(behind);

            // Lane 0 stands for the end of the range here, which is the last lane's upper edge.
            let history = _mm_xor_si128(at, _mm_set1_epi16(-1));
            let low = _mm_add_epi16(low, _mm_add_epi16(history, _mm_cvtsi32_si128(range as i32)));
            let high = _mm_add_epi16(high, history);
            let ahead = _mm_minpos_epu16(_mm_min_epu16(low, high));

            let lane = _mm_movemask_epi8(_mm_packs_epi16(low, high)).count_ones() as usize;
            // The bits above each minimum hold its lane, and are dropped.
            let [behind, ahead] = [_mm_cvtsi128_si32(behind), _mm_cvtsi128_si32(ahead)];
            (lane, (point - u32::from(behind as u16), u32::from((behind + 1 + ahead) as u16)))
        }
    }

    #[inline(always)]
    fn after_nth(self, bits: u64, count: usize) -> usize {
        // SAFETY: `self` proves BMI2.
        64 - unsafe { _pdep_u64((1 << count) - 1, bits) }.leading_zeros() as usize
    }

    #[inline(always)]
    fn compact(self, bytes: u64, chosen: u8) -> u64 {
        let (bytes, order) = (bytes as i64, i64::from_le_bytes(COMPACTIONS[usize::from(chosen)]));
        // SAFETY: `self` proves AVX2.
        unsafe {
            _mm_cvtsi128_si64(_mm_shuffle_epi8(_mm_set1_epi64x(bytes), _mm_set1_epi64x(order)))
                as u64
        }
    }
}
