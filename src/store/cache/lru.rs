//! The models that have been fetched, and which of them to evict.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;

use super::Entry;
use crate::ModelTag;

/// A model that no message has named for this long is evicted when another is fetched.
const MAX_IDLE_TIME: Duration = Duration::from_secs(3600);
/// Fetching a model again this soon after its eviction is thrashing.
const THRASHING_TIME: Duration = Duration::from_secs(600);
const MAX_REMEMBERED: usize = 1024;
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub(crate) bytes: usize,
    pub(crate) models: usize,
}

struct Slot {
    entry: Arc<Entry>,
    /// The cache's count of uses when this was last used. Reading a clock for each message would
    /// cost more.
    last_use: u64,
    /// A value of `last_use`, and when an insertion first saw it. It tells how long this has been idle.
    unchanged_since: (u64, Instant),
}

pub(super) struct Lru {
    capacity: Capacity,
    slots: HashMap<ModelTag, Slot>,
    uses: u64,
    /// The tags that were evicted for lack of room, the latest last.
    evicted: VecDeque<(ModelTag, Instant)>,
    fetched_again: u64,
    warned: Option<Instant>,
}

impl Lru {
    pub(super) fn new(capacity: Capacity) -> Self {
        let (slots, evicted) = Default::default();
        Self { capacity, slots, uses: 0, evicted, fetched_again: 0, warned: None }
    }

    pub(super) fn get(&mut self, tag: ModelTag) -> Option<Arc<Entry>> {
        let slot = self.slots.get_mut(&tag)?;
        self.uses += 1;
        slot.last_use = self.uses;
        Some(slot.entry.clone())
    }

    pub(super) fn insert(&mut self, tag: ModelTag, entry: Arc<Entry>) {
        let now = Instant::now();
        self.slots.retain(|_, Slot { last_use, unchanged_since, .. }| {
            if unchanged_since.0 != *last_use {
                *unchanged_since = (*last_use, now);
            }
            now - unchanged_since.1 < MAX_IDLE_TIME
        });
        self.uses += 1;
        let slot = Slot { entry, last_use: self.uses, unchanged_since: (self.uses, now) };
        self.slots.insert(tag, slot);
        self.notice_thrashing(tag);
        self.evict();
    }

    /// Evicts the least recently used until the rest fit. The last one stays, whatever its size.
    pub(super) fn evict(&mut self) {
        let mut bytes = self.bytes();
        while self.slots.len() > 1
            && (bytes > self.capacity.bytes || self.slots.len() > self.capacity.models)
            && let Some((&tag, slot)) = self.slots.iter().min_by_key(|(_, slot)| slot.last_use)
        {
            bytes = bytes.saturating_sub(slot.entry.held_len());
            self.slots.remove(&tag);
            if self.evicted.len() == MAX_REMEMBERED {
                self.evicted.pop_front();
            }
            self.evicted.push_back((tag, Instant::now()));
            tracing::debug!(model = %tag, "a model has left the cache to make room");
        }
    }

    fn bytes(&self) -> usize {
        self.slots.values().map(|slot| slot.entry.held_len()).sum()
    }

    fn notice_thrashing(&mut self, fetched: ModelTag) {
        let is_back = |&(tag, at): &(_, Instant)| tag == fetched && at.elapsed() < THRASHING_TIME;
        if !self.evicted.iter().any(is_back) {
            return;
        }
        self.fetched_again += 1;
        if self.warned.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            let is_by_count = self.slots.len() > self.capacity.models;
            tracing::warn!(
                fetched_again = self.fetched_again,
                models = self.slots.len(),
                bytes = self.bytes(),
                "the model cache is thrashing; on a queue, raise ConsumerBuilder::{}",
                if is_by_count { "max_models" } else { "max_cache_bytes" },
            );
        }
    }
}
