//! Decompressors that wait for the next message, on whichever thread it comes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{sync::Idle, wire::Decompressors};

#[derive(Default)]
pub(super) struct Pool {
    idle: Idle<Decompressors>,
    most_idle: AtomicUsize,
}

impl Pool {
    /// No lock is held during `work`.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Decompressors) -> T) -> T {
        let mut decompressors = self.idle.take().unwrap_or_default();
        let done = work(&mut decompressors);
        self.most_idle.fetch_max(self.idle.keep(decompressors), Relaxed);
        done
    }

    /// How many it keeps, with those that are at work.
    pub(super) fn len(&self) -> usize {
        self.most_idle.load(Relaxed)
    }
}
