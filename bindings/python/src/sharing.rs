//! What threads may share, and when they let go of the GIL.

use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

use pyo3::{exceptions::PyRuntimeError, prelude::*};
use tightwire::Algorithm;

use crate::forks::without_gil;

/// Input up to this long takes a fraction of a millisecond in our own codecs.
pub const MAX_BRIEF_LEN: usize = 2 << 10;
const MAX_IDLE: usize = 16;

/// Does `work`, without the GIL unless it `is_brief`. Getting the GIL back from a busy thread takes
/// five milliseconds, which is thousands of short messages.
#[inline]
pub fn run<T: Send>(py: Python<'_>, is_brief: bool, work: impl Send + FnOnce() -> T) -> T {
    if is_brief { work() } else { without_gil(py, work) }
}

/// Knows which of a compressor's messages will be brief work.
pub struct Pace {
    is_steady: bool,
    /// The first message builds tables, and may derive them from a model.
    is_warm: bool,
}

impl Pace {
    pub fn of(algorithm: Algorithm) -> Self {
        // At their highest levels the others take milliseconds over any message.
        let is_steady =
            matches!(algorithm, Algorithm::Predict | Algorithm::Quick | Algorithm::Shape);
        Self { is_steady, is_warm: false }
    }

    #[inline]
    pub fn is_brief(&self, len: usize) -> bool {
        self.is_warm && len <= MAX_BRIEF_LEN
    }

    /// Says whether a message of `len` bytes will be brief work, and counts it as done.
    #[inline]
    pub fn next(&mut self, len: usize) -> bool {
        let is_brief = self.is_brief(len);
        self.is_warm |= self.is_steady && (1..=MAX_BRIEF_LEN).contains(&len);
        is_brief
    }
}

/// The state of one stream. Its bytes have an order, so it refuses a second caller.
pub struct Exclusive<T>(Mutex<T>);

impl<T> Exclusive<T> {
    pub fn new(state: T) -> Self {
        Self(Mutex::new(state))
    }

    #[inline]
    pub fn claim(&self) -> PyResult<MutexGuard<'_, T>> {
        self.0.try_lock().map_err(|error| {
            PyRuntimeError::new_err(match error {
                TryLockError::WouldBlock => {
                    "another thread is using this stream; give each thread its own, or take turns"
                }
                TryLockError::Poisoned(_) => "an earlier call broke off part of the way through",
            })
        })
    }
}

/// Interchangeable workers, one for each caller at a time.
pub struct Pool<T>(Mutex<Vec<Box<T>>>);

impl<T> Pool<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    /// Lends an idle worker to `work`, or else a `new` one.
    #[inline]
    pub fn with<R>(&self, new: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let idle = lock().pop();
        let mut worker = idle.unwrap_or_else(|| Box::new(new()));
        let result = work(&mut worker);
        let mut idle = lock();
        if idle.len() < MAX_IDLE {
            idle.push(worker);
        }
        result
    }
}
