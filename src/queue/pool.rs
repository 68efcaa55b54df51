//! Decompressors that wait for the next message, on whichever thread it comes.

use std::sync::{
    Mutex,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use super::{MAX_IDLE, lock};
use crate::wire::Decompressors;

#[derive(Default)]
pub(super) struct Pool {
    idle: Mutex<Vec<Decompressors>>,
    most_idle: AtomicUsize,
}

impl Pool {
    /// No lock is held during `work`.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Decompressors) -> T) -> T {
        let mut decompressors = lock(&self.idle).pop().unwrap_or_default();
        let done = work(&mut decompressors);
        let mut idle = lock(&self.idle);
        if idle.len() < MAX_IDLE {
            idle.push(decompressors);
            self.most_idle.store(self.len().max(idle.len()), Relaxed);
        }
        done
    }

    /// How many it keeps, with those that are at work.
    pub(super) fn len(&self) -> usize {
        self.most_idle.load(Relaxed)
    }
}
