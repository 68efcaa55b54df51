//! Counters that many threads add to.

use std::{
    fmt,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use thread_local::ThreadLocal;

/// `N` counters. Each thread has a copy that only it writes, because an atomic addition to a shared
/// one would cost a short message several percent of its time.
#[derive(Default)]
pub(super) struct Counters<const N: usize>(ThreadLocal<Shard<N>>);

/// On cache lines of its own.
#[repr(align(64))]
struct Shard<const N: usize>([AtomicU64; N]);

impl<const N: usize> Counters<N> {
    /// Adds `amounts` to the counters from `first` on.
    #[inline]
    pub(super) fn add<const M: usize>(&self, first: usize, amounts: [u64; M]) {
        let Shard(counters) = self.0.get_or(|| Shard([const { AtomicU64::new(0) }; N]));
        for (counter, amount) in counters.iter().skip(first).zip(amounts) {
            counter.store(counter.load(Relaxed).wrapping_add(amount), Relaxed);
        }
    }

    pub(super) fn sum(&self) -> [u64; N] {
        self.0.iter().fold([0; N], |sums, Shard(counters)| {
            std::array::from_fn(|index| sums[index].wrapping_add(counters[index].load(Relaxed)))
        })
    }
}

impl<const N: usize> fmt::Debug for Counters<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sum().fmt(f)
    }
}
