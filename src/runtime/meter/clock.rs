//! Measuring the time spent coding.
//!
//! Reading the clock twice would add a tenth to the time of a short message. So long steps are all
//! timed, and short ones are sampled at random, each standing for those that were passed over.

use std::{cell::Cell, ops::AddAssign, time::Instant};

use crate::algorithm::STEP_LEN;

/// Only metrics report time, and WebAssembly has no clock.
const IS_ON: bool = cfg!(all(feature = "metrics", not(target_family = "wasm")));
/// A step that is expected to be this much work is always timed.
const MIN_LONG_COST: usize = STEP_LEN;
/// One short step in two to this power is timed.
const SAMPLING_LOG: u32 = 6;
/// A thread's first steps are all timed, so that light traffic does not read as no time at all.
const UNSAMPLED_STEPS: u64 = 1024;

thread_local! {
    static SHORT_STEPS: Cell<u64> = const { Cell::new(0) };
}

/// An estimate of time, which is right on average.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Elapsed {
    pub(super) nanoseconds: u64,
}

impl AddAssign for Elapsed {
    #[inline]
    fn add_assign(&mut self, more: Self) {
        self.nanoseconds = self.nanoseconds.wrapping_add(more.nanoseconds);
    }
}

/// Runs `step`, which is expected to be `cost` units of work.
#[inline(always)]
pub(crate) fn timed<T>(cost: usize, step: impl FnOnce() -> T) -> (T, Elapsed) {
    let weight = if IS_ON { weight_of_next(cost) } else { 0 };
    let started = (weight > 0).then(Instant::now);
    let result = step();
    let nanoseconds = started.map_or(0, |started| started.elapsed().as_nanos() as u64 * weight);
    (result, Elapsed { nanoseconds })
}

/// How many steps the next one stands for. With 0 it is not timed.
#[inline]
fn weight_of_next(cost: usize) -> u64 {
    if cost >= MIN_LONG_COST {
        return 1;
    }
    let count = SHORT_STEPS.replace(SHORT_STEPS.get().wrapping_add(1));
    // Multiples of the golden ratio follow no period that traffic could have.
    let is_sampled = count.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SAMPLING_LOG) == 0;
    if count < UNSAMPLED_STEPS { 1 } else { u64::from(is_sampled) << SAMPLING_LOG }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_of_steps_that_take_turns_add_up_to_their_number() {
        for kinds in [1, 2, 3, 64] {
            let mut sums = vec![0; kinds];
            (0..100_000 * kinds).for_each(|step| sums[step % kinds] += weight_of_next(0));
            assert!(sums.iter().all(|sum| (95_000..105_000).contains(sum)), "{sums:?}");
        }
    }
}
