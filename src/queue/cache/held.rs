//! The models in hand, and which of them to let go.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;

use super::Entry;
use crate::ModelTag;

/// A model that no message has named for this long goes when the next one comes.
const MAX_IDLE_TIME: Duration = Duration::from_secs(3600);
/// Fetching a model again this soon after it had to make room is thrashing.
const THRASHING_TIME: Duration = Duration::from_secs(600);
const MAX_REMEMBERED: usize = 1024;
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub(in crate::queue) struct Capacity {
    pub(in crate::queue) bytes: usize,
    pub(in crate::queue) models: usize,
}

struct Slot {
    entry: Arc<Entry>,
    /// The count of all uses at its latest. Reading a clock for each message would cost more.
    last_use: u64,
    /// A value of `last_use`, and when it was first seen.
    unchanged_since: (u64, Instant),
}

pub(super) struct Held {
    capacity: Capacity,
    slots: HashMap<ModelTag, Slot>,
    uses: u64,
    /// Those that had to make room, the latest last.
    pushed_out: VecDeque<(ModelTag, Instant)>,
    fetched_again: u64,
    warned: Option<Instant>,
}

impl Held {
    pub(super) fn new(capacity: Capacity) -> Self {
        let (slots, pushed_out) = Default::default();
        Self { capacity, slots, uses: 0, pushed_out, fetched_again: 0, warned: None }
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
        self.make_room();
    }

    /// Lets the least recently used go until the rest fit. The last one stays, whatever its size.
    pub(super) fn make_room(&mut self) {
        let mut bytes = self.bytes();
        while self.slots.len() > 1
            && (bytes > self.capacity.bytes || self.slots.len() > self.capacity.models)
            && let Some((&tag, slot)) = self.slots.iter().min_by_key(|(_, slot)| slot.last_use)
        {
            bytes = bytes.saturating_sub(slot.entry.weight());
            self.slots.remove(&tag);
            if self.pushed_out.len() == MAX_REMEMBERED {
                self.pushed_out.pop_front();
            }
            self.pushed_out.push_back((tag, Instant::now()));
            tracing::debug!(model = %tag, "a model has left the cache to make room");
        }
    }

    fn bytes(&self) -> usize {
        self.slots.values().map(|slot| slot.entry.weight()).sum()
    }

    fn notice_thrashing(&mut self, fetched: ModelTag) {
        let is_back = |&(tag, at): &(_, Instant)| tag == fetched && at.elapsed() < THRASHING_TIME;
        if !self.pushed_out.iter().any(is_back) {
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
                "the model cache is thrashing; raise ConsumerBuilder::{}",
                if is_by_count { "max_models" } else { "max_cache_bytes" },
            );
        }
    }
}
