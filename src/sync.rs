//! State that threads share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The most idle coders of one kind that are kept for reuse.
pub(crate) const MAX_IDLE: usize = 16;

/// Nothing in this crate is left half-changed by a panic, so a poisoned lock is as good as any.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Coders that wait for their next use, because making one can cost more than using it.
pub(crate) struct Idle<T>(Mutex<Vec<T>>);

impl<T> Idle<T> {
    pub(crate) fn take(&self) -> Option<T> {
        lock(&self.0).pop()
    }

    /// Keeps `coder` if there is room, and says how many are then kept.
    pub(crate) fn keep(&self, coder: T) -> usize {
        let mut idle = lock(&self.0);
        if idle.len() < MAX_IDLE {
            idle.push(coder);
        }
        idle.len()
    }
}

impl<T> Default for Idle<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}
