//! Arithmetic on sixteen logits at once. Every implementation gives the same bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
#[cfg(any(target_arch = "aarch64", target_feature = "simd128", test))]
mod vector;

use std::num::NonZeroU32;

use bytemuck::{Pod, Zeroable};

use crate::algorithm::{cpu::on_best_kernel, masks::Masks};

pub(in crate::algorithm) const LANES: usize = 16;

/// Logits in units of 1/2048 nat, aligned so that a row never straddles a cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
pub(in crate::algorithm) struct Row(pub(in crate::algorithm) [i16; LANES]);

/// A frozen row: logits in units of 1/8 nat. Only their differences matter, so the last is
/// always zero, and its byte is free to say which context owns the row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(16))]
pub(in crate::algorithm) struct TaggedRow(pub(in crate::algorithm) [i8; LANES]);

/// From units of 1/8 nat to units of 1/2048.
pub(in crate::algorithm) const COARSE_SHIFT: i32 = 8;

/// The factor that scales weights adding up to `total`, each less one, to about `rate` by keeping
/// the high half of each product; and what their sum becomes.
#[inline(always)]
fn scale_to(rate: u16, total: NonZeroU32) -> (u16, u16) {
    let total = total.get().max(LANES as u32 + 1) - LANES as u32;
    let factor = (u32::from(rate) << 16) / total;
    (factor as u16, ((factor * total) >> 16) as u16)
}

pub(in crate::algorithm) trait Kernel: Masks {
    type Vector: Copy;
    /// What [`sums`](Self::sums) gives.
    type Sums: Copy;

    /// How far each lane of the saturating sum of `first` and `rows` lies below the highest.
    fn gaps<const N: usize>(self, first: &Row, rows: [&Row; N]) -> Self::Vector;

    /// The same for frozen rows.
    fn tagged_gaps<const N: usize>(self, rows: [&TaggedRow; N]) -> Self::Vector;

    /// A softmax before its division: the running sums of weights from 1 to 4095.
    ///
    /// `exp(-x)` is taken as `(1 - x/16)^16`, which is four squarings. Learning sees the same
    /// curve, and so makes up for the difference.
    fn sums(self, gaps: Self::Vector) -> Self::Sums;

    fn to_array(self, sums: Self::Sums) -> [u16; LANES];

    /// The first lane whose sum is above `fraction / 2^16` of the total.
    fn find(self, sums: Self::Sums, fraction: u16) -> usize;

    /// `rate * (outcome - probability)` for each lane, with `rate` below 4094.
    ///
    /// It is rounded while still summed up, so the lanes add to exactly zero. Rounding each alone
    /// would let a busy row creep upwards until it saturated. So would counting the weight of one
    /// that every lane keeps, however far it is pushed down, so that is left out.
    fn correction(self, sums: Self::Sums, lane: usize, rate: u16) -> Self::Vector;

    #[inline(always)]
    fn total(self, sums: Self::Sums) -> NonZeroU32 {
        NonZeroU32::new(self.to_array(sums)[LANES - 1].into()).unwrap_or(NonZeroU32::MIN)
    }

    /// Adds with saturation.
    fn apply(self, row: &mut Row, correction: Self::Vector);

    /// The row whose lane `i` is lane `i ^ mask` of `row`, for a `mask` below [`LANES`].
    fn permuted(self, row: &Row, mask: usize) -> Row;
}

/// Work that is generic over the kernel. `run` must be inlined, so that it is compiled with the
/// instructions of the kernel that it is given.
pub(in crate::algorithm) trait Task {
    type Output;

    fn run<K: Kernel>(self, kernel: K) -> Self::Output;
}

/// Runs `task` on the best kernel that this processor has.
#[inline]
pub(in crate::algorithm) fn dispatch<T: Task>(task: T) -> T::Output {
    on_best_kernel!(task)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::algorithm::cpu::{Portable, Vector};

    /// Every operation, on one set of inputs.
    #[derive(Clone, Copy)]
    struct Probe([Row; 3], [TaggedRow; 3], u16, u16);

    impl Task for Probe {
        type Output = ([u16; LANES], [u16; LANES], usize, Row);

        #[inline(always)]
        fn run<K: Kernel>(self, kernel: K) -> Self::Output {
            let Self(mut rows, tagged, point, rate) = self;
            let sums = kernel.sums(kernel.gaps(&rows[0], [&rows[1], &rows[2]]));
            let lane = kernel.find(sums, point);
            kernel.apply(&mut rows[0], kernel.correction(sums, lane, rate));
            let frozen = kernel.sums(kernel.tagged_gaps(tagged.each_ref()));
            let permuted = kernel.permuted(&rows[0], usize::from(point) % LANES);
            (kernel.to_array(sums), kernel.to_array(frozen), lane, permuted)
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(4096))]

        #[test]
        fn every_kernel_equals_the_portable_one(
            rows: [[i16; LANES]; 3], tagged: [[i8; LANES]; 3], shift in 0..8, point: u16, rate in 1..2000u16,
        ) {
            let rows = rows.map(|row| Row(row.map(|logit| logit >> shift)));
            let probe = Probe(rows, tagged.map(|row| TaggedRow(row.map(|logit| logit >> shift))), point, rate);
            let result @ (sums, frozen, _, learnt) = probe.run(Portable);
            prop_assert_eq!(probe.run(Vector), result);
            prop_assert_eq!(dispatch(probe), result);

            for sums in [sums, frozen] {
                prop_assert!(sums[0] > 0 && sums.is_sorted_by(|a, b| a < b));
            }
            let sum = |row: Row| row.0.iter().map(|&logit| i32::from(logit)).sum::<i32>();
            prop_assert!(shift == 0 || sum(learnt) == sum(rows[0]));
        }
    }
}
