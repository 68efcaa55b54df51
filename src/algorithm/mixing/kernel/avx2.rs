//! The kernel for x86-64 with AVX2, where a row is one register.

#![allow(unsafe_code)]

use std::{
    arch::{asm, x86_64::*},
    mem::transmute,
    num::NonZeroU32,
};

use super::{COARSE_SHIFT, Kernel, LANES, Row, TaggedRow, scale_to};
use crate::algorithm::cpu::Avx2;

impl Avx2 {
    #[inline(always)]
    fn register(self, lanes: [i16; LANES]) -> __m256i {
        // SAFETY: both types are 32 bytes, and any bits are valid for either.
        unsafe { transmute(lanes) }
    }

    /// 1 to 16.
    #[inline(always)]
    fn ordinals(self) -> __m256i {
        self.register(std::array::from_fn(|lane| lane as i16 + 1))
    }

    #[inline(always)]
    fn below_highest(self, logits: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe {
            // The only horizontal instruction finds an unsigned minimum, so the order is flipped.
            let flipped = _mm256_xor_si256(logits, _mm256_set1_epi16(i16::MAX));
            let halves = _mm_min_epu16(
                _mm256_castsi256_si128(flipped),
                _mm256_extracti128_si256::<1>(flipped),
            );
            _mm256_sub_epi16(flipped, _mm256_broadcastw_epi16(_mm_minpos_epu16(halves)))
        }
    }

    #[inline(always)]
    fn running_sums(self, mut sums: __m256i) -> Sums {
        // SAFETY: `self` proves AVX2.
        unsafe {
            sums = _mm256_add_epi16(sums, _mm256_slli_si256::<2>(sums));
            sums = _mm256_add_epi16(sums, _mm256_slli_si256::<4>(sums));
            sums = _mm256_add_epi16(sums, _mm256_slli_si256::<8>(sums));
            let own_half = _mm256_shuffle_epi8(sums, opaque(_mm256_set1_epi16(0x0f0e)));
            let other_half = _mm256_permute2x128_si256::<0x01>(own_half, own_half);
            let carried = _mm256_blend_epi32::<0xf0>(_mm256_setzero_si256(), other_half);
            Sums {
                each: _mm256_add_epi16(sums, carried),
                total: _mm256_add_epi16(own_half, other_half),
            }
        }
    }
}

/// Running sums. Their total is ready sooner when it is added up beside them than when it is taken
/// from the last lane, and a decoder waits for it.
#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Sums {
    each: __m256i,
    /// In every lane.
    total: __m256i,
}

/// Hides a constant from the optimiser, which would turn one shuffle by it into three.
#[inline]
#[target_feature(enable = "avx2")]
fn opaque(mut x: __m256i) -> __m256i {
    // SAFETY: there is no instruction.
    unsafe { asm!("/* {0} */", inout(ymm_reg) x, options(pure, nomem, nostack, preserves_flags)) };
    x
}

/// `_mm256_mulhi_epu16(x, x)`, of which the optimiser widens a chain to 32 bits at twice the cost.
#[inline]
#[target_feature(enable = "avx2")]
fn square(mut x: __m256i) -> __m256i {
    // SAFETY: one AVX2 instruction, which touches only its register.
    unsafe {
        asm!("vpmulhuw {0}, {0}, {0}", inout(ymm_reg) x, options(pure, nomem, nostack, preserves_flags))
    };
    x
}

impl Kernel for Avx2 {
    type Vector = __m256i;
    type Sums = Sums;

    #[inline(always)]
    fn gaps<const N: usize>(self, first: &Row, rows: [&Row; N]) -> __m256i {
        let mut sum = self.register(first.0);
        for row in rows {
            // SAFETY: `self` proves AVX2.
            sum = unsafe { _mm256_adds_epi16(sum, self.register(row.0)) };
        }
        self.below_highest(sum)
    }

    #[inline(always)]
    fn tagged_gaps<const N: usize>(self, rows: [&TaggedRow; N]) -> __m256i {
        let without_tag = self.register(std::array::from_fn(|lane| -i16::from(lane < LANES - 1)));
        // SAFETY: `self` proves AVX2, and any 16 bytes are a valid `__m128i`.
        unsafe {
            let mut sum = _mm256_setzero_si256();
            for row in rows {
                sum = _mm256_add_epi16(
                    sum,
                    _mm256_cvtepi8_epi16(transmute::<[i8; LANES], __m128i>(row.0)),
                );
            }
            let gaps = self.below_highest(_mm256_and_si256(sum, without_tag));
            _mm256_slli_epi16::<COARSE_SHIFT>(_mm256_min_epu16(gaps, _mm256_set1_epi16(0xff)))
        }
    }

    #[inline(always)]
    fn sums(self, gaps: __m256i) -> Sums {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let weights = _mm256_subs_epu16(_mm256_xor_si256(gaps, _mm256_set1_epi16(-1)), gaps);
            let weights = square(square(square(square(weights))));
            self.running_sums(_mm256_or_si256(
                _mm256_srli_epi16::<4>(weights),
                _mm256_set1_epi16(1),
            ))
        }
    }

    #[inline(always)]
    fn to_array(self, sums: Sums) -> [u16; LANES] {
        // SAFETY: both types are 32 bytes, and any bits are valid for either.
        unsafe { transmute(sums.each) }
    }

    #[inline(always)]
    fn total(self, sums: Sums) -> NonZeroU32 {
        // SAFETY: `self` proves AVX2.
        let total = unsafe { _mm256_cvtsi256_si32(sums.total) } as u32 >> 16;
        NonZeroU32::new(total).unwrap_or(NonZeroU32::MIN)
    }

    #[inline(always)]
    fn find(self, Sums { each, total }: Sums, fraction: u16) -> usize {
        // SAFETY: `self` proves AVX2.
        let signs = unsafe {
            let point = _mm256_mulhi_epu16(total, _mm256_set1_epi16(fraction as i16));
            // There is no unsigned comparison, but this mean has its top bit where `point >= sum`.
            let mean = _mm256_avg_epu16(point, _mm256_xor_si256(each, _mm256_set1_epi16(-1)));
            _mm256_movemask_epi8(mean) as u32
        };
        (signs & 0xaaaa_aaaa).count_ones() as usize
    }

    #[inline(always)]
    fn correction(self, sums: Sums, lane: usize, rate: u16) -> __m256i {
        let (factor, whole) = scale_to(rate, self.total(sums));
        // SAFETY: `self` proves AVX2.
        unsafe {
            let reached = _mm256_cmpgt_epi16(self.ordinals(), _mm256_set1_epi16(lane as i16));
            let outcome = _mm256_and_si256(reached, _mm256_set1_epi16(whole as i16));
            let sums = _mm256_sub_epi16(sums.each, self.ordinals());
            let errors = _mm256_sub_epi16(
                outcome,
                _mm256_mulhi_epu16(sums, _mm256_set1_epi16(factor as i16)),
            );
            let earlier =
                _mm256_alignr_epi8::<14>(errors, _mm256_permute2x128_si256::<0x08>(errors, errors));
            _mm256_sub_epi16(errors, earlier)
        }
    }

    #[inline(always)]
    fn apply(self, row: &mut Row, correction: __m256i) {
        // SAFETY: `self` proves AVX2, and any 32 bytes are a valid row.
        row.0 = unsafe {
            transmute::<__m256i, [i16; LANES]>(_mm256_adds_epi16(self.register(row.0), correction))
        };
    }

    #[inline(always)]
    fn permuted(self, row: &Row, mask: usize) -> Row {
        // SAFETY: `self` proves AVX2, and any 32 bytes are a valid row.
        unsafe {
            // No one instruction moves 16-bit lanes across halves, so pairs move first.
            let pairs = _mm256_xor_si256(
                _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
                _mm256_set1_epi32(mask as i32 / 2),
            );
            let moved = _mm256_permutevar8x32_epi32(self.register(row.0), pairs);
            let turn = _mm_cvtsi32_si128(16 * (mask as i32 % 2));
            let turned =
                _mm256_or_si256(_mm256_srl_epi32(moved, turn), _mm256_sll_epi32(moved, turn));
            Row(transmute::<__m256i, [i16; LANES]>(turned))
        }
    }
}
