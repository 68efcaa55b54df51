//! Decompressors that wait for the next message, on whichever thread it comes.

use std::sync::Mutex;

use super::{MAX_IDLE, lock};
use crate::wire::Decompressors;

#[derive(Default)]
pub(super) struct Pool(Mutex<Vec<Decompressors>>);

impl Pool {
    /// No lock is held during `work`.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Decompressors) -> T) -> T {
        let mut decompressors = lock(&self.0).pop().unwrap_or_default();
        let done = work(&mut decompressors);
        let mut idle = lock(&self.0);
        if idle.len() < MAX_IDLE {
            idle.push(decompressors);
        }
        done
    }

    pub(super) fn idle_count(&self) -> usize {
        lock(&self.0).len()
    }
}
