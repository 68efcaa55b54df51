//! Remembering the latest of many subjects or payloads, in bounded memory.

use std::{
    collections::HashSet,
    fmt,
    hash::{BuildHasher, RandomState},
    mem,
    sync::Mutex,
};

use crate::sync::lock;

/// At least this many of the latest are remembered, in up to 5 MiB.
const GENERATION_LEN: usize = 200_000;

/// A set of byte strings, kept as keyed hashes so that no sender can make two collide.
#[derive(Default)]
pub(super) struct RecentSet {
    hasher: RandomState,
    /// The young generation, and the one before.
    generations: Mutex<[HashSet<u64>; 2]>,
}

impl RecentSet {
    pub(super) fn insert(&self, item: &[u8]) {
        let hash = self.hasher.hash_one(item);
        let [young, old] = &mut *lock(&self.generations);
        if young.insert(hash) && young.len() >= GENERATION_LEN {
            *old = mem::take(young);
        }
    }

    pub(super) fn remove(&self, item: &[u8]) {
        let hash = self.hasher.hash_one(item);
        lock(&self.generations).iter_mut().for_each(|generation| _ = generation.remove(&hash));
    }

    pub(super) fn contains(&self, item: &[u8]) -> bool {
        if lock(&self.generations).iter().all(HashSet::is_empty) {
            return false;
        }
        let hash = self.hasher.hash_one(item);
        lock(&self.generations).iter().any(|generation| generation.contains(&hash))
    }
}

impl fmt::Debug for RecentSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecentSet").finish_non_exhaustive()
    }
}
