//! A hash table from keys to the latest position that had each, with no chains.

use crate::algorithm::{journal::Journal, prefetch::prefetch};

/// The bits of an entry that hold a position. The byte above them is the top byte of the key, which
/// screens out most collisions.
const POSITION_MASK: u32 = (1 << 24) - 1;

#[inline(always)]
fn entry(key: u32, position: u32) -> u32 {
    key & !POSITION_MASK | position & POSITION_MASK
}

#[derive(Clone, Default)]
pub(super) struct PositionTable {
    /// Their number is a power of two.
    entries: Vec<u32>,
    changed: Journal,
}

impl PositionTable {
    pub(super) fn new(len: usize) -> Self {
        Self { entries: vec![0; len], changed: Journal::default() }
    }

    /// Makes [`restore`](Self::restore) leave unused pages alone. Call it before any change.
    pub(super) fn spare_pages(&mut self) {
        self.changed = Journal::sparing(self.entries.len());
    }

    /// Goes back to `origin`, which this began as a copy of, or with no origin to being empty. It
    /// may miss changes by [`insert`](Self::insert), since only [`insert_all`](Self::insert_all)
    /// notes its changes in the journal.
    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        self.changed.restore_from(&mut self.entries, origin.map(|origin| &origin.entries[..]));
    }

    /// Becomes empty, with `len` entries.
    #[inline]
    pub(super) fn clear(&mut self, len: usize) {
        self.entries.clear();
        self.entries.resize(len, 0);
    }

    #[inline(always)]
    fn slot(&self, key: u32) -> usize {
        key as usize & self.entries.len().wrapping_sub(1)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, key: u32) {
        prefetch(self.entries.as_ptr().wrapping_add(self.slot(key)));
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, key: u32, position: u32) {
        let slot = self.slot(key);
        self.entries[slot] = entry(key, position);
    }

    /// Inserts pairs of a key and a position, and notes their slots for [`restore`](Self::restore).
    #[inline(always)]
    pub(super) fn insert_all(&mut self, pairs: impl ExactSizeIterator<Item = (u32, u32)> + Clone) {
        let entries = &mut self.entries[..];
        let mask = entries.len() - 1;
        for (key, position) in pairs.clone() {
            entries[key as usize & mask] = entry(key, position);
        }
        self.changed.note(pairs.map(|(key, _)| key as usize & mask));
    }

    /// The distance from `position` back to the position in the slot for `key`, even if another key
    /// put it there.
    #[inline(always)]
    pub(super) fn distance_in_slot(&self, key: u32, position: u32) -> u32 {
        position.wrapping_sub(self.entries[self.slot(key)]) & POSITION_MASK
    }

    /// The distance from `position` back to the position that was inserted under `key`, or zero if
    /// the slot holds another key's.
    #[inline(always)]
    pub(super) fn distance(&self, key: u32, position: u32) -> u32 {
        let is_own = (self.entries[self.slot(key)] ^ key) <= POSITION_MASK;
        if is_own { self.distance_in_slot(key, position) } else { 0 }
    }
}
