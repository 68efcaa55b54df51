//! The kernel for 128-bit vectors, where a row is two registers.

use std::array::from_fn;

use wide::{i16x8, u8x16, u16x8};

use super::{COARSE_SHIFT, Kernel, LANES, Row, TaggedRow, scale_to};
use crate::algorithm::cpu::{Vector, halves, joined};

type Halves = [u16x8; 2];

/// 1 to 16.
const ORDINALS: Halves =
    [u16x8::new([1, 2, 3, 4, 5, 6, 7, 8]), u16x8::new([9, 10, 11, 12, 13, 14, 15, 16])];

/// Each lane from the one that `source` names, or zero if that is not among the eight.
#[inline(always)]
fn picked(lanes: u16x8, source: impl Fn(usize) -> usize) -> u16x8 {
    let order = u8x16::new(from_fn(|byte| (2 * source(byte / 2).min(64) + byte % 2) as u8));
    u16x8::from_ne_bytes(u8x16::new(lanes.to_ne_bytes()).shuffle_zeroing(order).to_array())
}

#[inline(always)]
fn moved_up(lanes: u16x8, by: usize) -> u16x8 {
    picked(lanes, |lane| lane.wrapping_sub(by))
}

#[inline(always)]
fn below_highest(logits: [i16x8; 2]) -> Halves {
    let mut highest = logits[0].max(logits[1]);
    for step in [4, 2, 1] {
        highest = highest.max(picked(highest.cast_unsigned(), |lane| lane ^ step).cast_signed());
    }
    logits.map(|half| (highest - half).cast_unsigned())
}

#[inline(always)]
fn weights(gaps: u16x8) -> u16x8 {
    let square = |weights: u16x8| weights.mul_keep_high(weights);
    square(square(square(square((!gaps).saturating_sub(gaps))))) >> 4 | u16x8::splat(1)
}

#[inline(always)]
fn running_sums_of_half(half: u16x8) -> u16x8 {
    let pairs = half + moved_up(half, 1);
    let fours = pairs + moved_up(pairs, 2);
    fours + moved_up(fours, 4)
}

#[inline(always)]
fn running_sums(weights: Halves) -> Halves {
    let (low, high) = (running_sums_of_half(weights[0]), running_sums_of_half(weights[1]));
    [low, high + picked(low, |_| 7)]
}

impl Kernel for Vector {
    type Vector = Halves;
    type Sums = Self::Vector;

    #[inline(always)]
    fn gaps<const N: usize>(self, first: &Row, rows: [&Row; N]) -> Halves {
        let mut sum = halves(&first.0);
        for row in rows {
            sum = from_fn(|half| sum[half].saturating_add(halves(&row.0)[half]));
        }
        below_highest(sum)
    }

    #[inline(always)]
    fn tagged_gaps<const N: usize>(self, rows: [&TaggedRow; N]) -> Halves {
        let mut sum = [i16x8::splat(0); 2];
        for row in rows {
            sum = from_fn(|half| sum[half] + halves(&row.0.map(i16::from))[half]);
        }
        sum[1] &= i16x8::new([-1, -1, -1, -1, -1, -1, -1, 0]);
        below_highest(sum).map(|gaps| gaps.min(u16x8::splat(0xff)) << COARSE_SHIFT)
    }

    #[inline(always)]
    fn sums(self, gaps: Halves) -> Halves {
        running_sums([weights(gaps[0]), weights(gaps[1])])
    }

    #[inline(always)]
    fn to_array(self, sums: Halves) -> [u16; LANES] {
        joined(sums.map(u16x8::cast_signed)).map(i16::cast_unsigned)
    }

    #[inline(always)]
    fn find(self, sums: Halves, fraction: u16) -> usize {
        let point = picked(sums[1], |_| 7).mul_keep_high(u16x8::splat(fraction));
        let [low, high] = sums.map(|half| half.simd_le(point).to_bitmask());
        (low | high << 8).trailing_ones() as usize
    }

    #[inline(always)]
    fn correction(self, sums: Halves, lane: usize, rate: u16) -> Halves {
        let (factor, whole) = scale_to(rate, self.total(sums));
        let [low, high]: Halves = from_fn(|half| {
            let outcome = ORDINALS[half].simd_gt(u16x8::splat(lane as u16)) & u16x8::splat(whole);
            outcome - (sums[half] - ORDINALS[half]).mul_keep_high(u16x8::splat(factor))
        });
        let carried = picked(low, |lane| lane + 7);
        [low - moved_up(low, 1), high - (moved_up(high, 1) | carried)]
    }

    #[inline(always)]
    fn apply(self, row: &mut Row, correction: Halves) {
        let logits = halves(&row.0);
        row.0 = joined(from_fn(|half| logits[half].saturating_add(correction[half].cast_signed())));
    }

    #[inline(always)]
    fn permuted(self, row: &Row, mask: usize) -> Row {
        let order = u8x16::new(from_fn(|byte| byte as u8)) ^ u8x16::splat(2 * (mask % 8) as u8);
        Row(joined(from_fn(|half| {
            let source = halves(&row.0)[(half ^ (mask / 8)) % 2].cast_unsigned();
            let bytes = u8x16::new(source.to_ne_bytes()).shuffle_zeroing(order);
            u16x8::from_ne_bytes(bytes.to_array()).cast_signed()
        })))
    }
}
