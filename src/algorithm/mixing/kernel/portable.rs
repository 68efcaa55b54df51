//! The reference kernel: plain loops, which compilers partly turn into vectors.

use std::array::from_fn;

use super::{COARSE_SHIFT, Kernel, LANES, Row, TaggedRow, scale_to};
use crate::algorithm::cpu::Portable;

#[inline(always)]
fn high_product(a: u16, b: u16) -> u16 {
    ((u32::from(a) * u32::from(b)) >> 16) as u16
}

#[inline(always)]
fn below_highest(logits: [i16; LANES]) -> [u16; LANES] {
    let highest = logits.iter().fold(i16::MIN, |highest, &logit| highest.max(logit));
    from_fn(|lane| highest.wrapping_sub(logits[lane]) as u16)
}

/// Sums four lanes at a time inside a 64-bit word; no sum passes 16 bits.
#[inline(always)]
fn running_sums(weights: [u16; LANES]) -> [u16; LANES] {
    let (mut sums, mut carried) = ([0; LANES], 0);
    for (sums, weights) in sums.as_chunks_mut::<4>().0.iter_mut().zip(weights.as_chunks::<4>().0) {
        let word = weights.iter().rfold(0, |word, &weight| word << 16 | u64::from(weight));
        let word = (word + carried).wrapping_mul(0x0001_0001_0001_0001);
        *sums = from_fn(|lane| (word >> (16 * lane)) as u16);
        carried = word >> 48;
    }
    sums
}

impl Kernel for Portable {
    type Vector = [u16; LANES];
    type Sums = Self::Vector;

    #[inline(always)]
    fn gaps<const N: usize>(self, first: &Row, rows: [&Row; N]) -> Self::Vector {
        let mut sum = first.0;
        for row in rows {
            sum = from_fn(|lane| sum[lane].saturating_add(row.0[lane]));
        }
        below_highest(sum)
    }

    #[inline(always)]
    fn tagged_gaps<const N: usize>(self, rows: [&TaggedRow; N]) -> Self::Vector {
        let mut sum = [0i16; LANES];
        for row in rows {
            sum = from_fn(|lane| sum[lane] + i16::from(row.0[lane]));
        }
        let gaps = below_highest(from_fn(|lane| if lane == LANES - 1 { 0 } else { sum[lane] }));
        from_fn(|lane| gaps[lane].min(0xff) << COARSE_SHIFT)
    }

    #[inline(always)]
    fn sums(self, gaps: Self::Vector) -> Self::Vector {
        let mut weights: Self::Vector = from_fn(|lane| (!gaps[lane]).saturating_sub(gaps[lane]));
        for _ in 0..4 {
            // Left to itself, the optimiser widens this chain to 32 bits.
            weights =
                std::hint::black_box(from_fn(|lane| high_product(weights[lane], weights[lane])));
        }
        running_sums(from_fn(|lane| weights[lane] >> 4 | 1))
    }

    #[inline(always)]
    fn to_array(self, sums: Self::Vector) -> [u16; LANES] {
        sums
    }

    #[inline(always)]
    fn find(self, sums: Self::Vector, fraction: u16) -> usize {
        let point = high_product(sums[LANES - 1], fraction);
        sums.iter().map(|&sum| u16::from(sum <= point)).sum::<u16>().into()
    }

    #[inline(always)]
    fn correction(self, sums: Self::Vector, lane: usize, rate: u16) -> Self::Vector {
        let (factor, whole) = scale_to(rate, self.total(sums));
        let mut errors = [0u16; LANES + 1];
        for (index, (error, sum)) in errors[1..].iter_mut().zip(sums).enumerate() {
            let outcome = if index as i16 >= lane as i16 { whole } else { 0 };
            *error = outcome.wrapping_sub(high_product(sum - index as u16 - 1, factor));
        }
        from_fn(|lane| errors[lane + 1].wrapping_sub(errors[lane]))
    }

    #[inline(always)]
    fn apply(self, row: &mut Row, correction: Self::Vector) {
        row.0 = from_fn(|lane| row.0[lane].saturating_add(correction[lane] as i16));
    }

    #[inline(always)]
    fn permuted(self, row: &Row, mask: usize) -> Row {
        Row(from_fn(|lane| row.0[(lane ^ mask) % LANES]))
    }
}
