//! Coders that are kept between uses, because making one can cost more than using it.

use std::sync::{
    Mutex,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use crate::sync::lock;

/// The most idle coders that one pool keeps.
const MAX_IDLE: usize = 16;

/// Idle coders of one kind, for any thread. No lock is held while one is in use.
pub(crate) struct Pool<T> {
    idle: Mutex<Vec<T>>,
    peak_len: AtomicUsize,
}

impl<T> Pool<T> {
    #[inline]
    pub(crate) fn take(&self) -> Option<T> {
        lock(&self.idle).pop()
    }

    /// Keeps `coder` if there is room.
    #[inline]
    pub(crate) fn keep(&self, coder: T) {
        let mut idle = lock(&self.idle);
        if idle.len() < MAX_IDLE {
            idle.push(coder);
            self.peak_len.store(idle.len().max(self.peak_len()), Relaxed);
        }
    }

    /// Lends `work` an idle coder, or else a `new` one. After a panic the coder is not kept.
    #[inline]
    pub(crate) fn with<R>(&self, new: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let mut coder = self.take().unwrap_or_else(new);
        let result = work(&mut coder);
        self.keep(coder);
        result
    }

    /// The most coders that it has kept at once, some of which may be in use now.
    #[inline]
    pub(crate) fn peak_len(&self) -> usize {
        self.peak_len.load(Relaxed)
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { idle: Mutex::default(), peak_len: AtomicUsize::new(0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_so_many_are_kept() {
        let pool = Pool::default();
        (0..2 * MAX_IDLE).for_each(|coder| pool.keep(coder));
        assert_eq!(std::iter::from_fn(|| pool.take()).count(), MAX_IDLE);
        assert_eq!(pool.peak_len(), MAX_IDLE);
    }
}
