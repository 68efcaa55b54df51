//! A set-associative cache of statistics, which is what bounds the counts of fields and kinds.

use std::ops::{Index, IndexMut};

use crate::algorithm::{journal::Journal, mixing::Key};

const WAYS: usize = 4;

#[derive(Clone, Copy, Default, PartialEq)]
struct Set<T> {
    /// Sixteen bits for each entry, the first lowest. Zero is an empty entry.
    tags: u64,
    uses: [u8; WAYS],
    entries: [T; WAYS],
}

/// Where an entry is. It stays valid if the entry is evicted, and then names its successor.
#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    set: u16,
    way: u8,
    /// How often the entry had been looked up before: 0 only if it is new, and at most 255.
    pub(super) uses: u8,
}

#[derive(Clone)]
pub(super) struct Table<T> {
    sets: Vec<Set<T>>,
    changed: Journal,
}

impl<T: Copy + Default + PartialEq> Table<T> {
    /// An empty table of 1 to 65,536 sets.
    pub(super) fn new(sets: usize) -> Self {
        Self { sets: vec![Set::default(); sets], changed: Journal::default() }
    }

    /// Finds the entry for `key`, or else puts `new` in the place of the least used.
    #[inline(always)]
    pub(super) fn find_or_insert(&mut self, key: Key, new: T) -> Slot {
        self.find_or_insert_with(key, || new)
    }

    #[inline(always)]
    pub(super) fn find_or_insert_with(&mut self, key: Key, new: impl FnOnce() -> T) -> Slot {
        const ONES: u64 = 0x0001_0001_0001_0001;
        let (index, tag) = (((key >> 16) as usize * self.sets.len()) >> 16, key & 0xffff | 1);
        self.changed.note([index]);
        let set = &mut self.sets[index];
        let difference = set.tags ^ (tag * ONES);
        let found = difference.wrapping_sub(ONES) & !difference & (ONES << 15);
        let way =
            if found == 0 { set.evict(tag, new) } else { found.trailing_zeros() as usize / 16 };
        let uses = &mut set.uses[way % WAYS];
        Slot {
            set: index as u16,
            way: way as u8,
            uses: std::mem::replace(uses, uses.saturating_add(1)),
        }
    }

    /// Goes back to `origin`, which this began as a copy of, or with none to being empty.
    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        self.changed.restore_from(&mut self.sets, origin.map(|origin| &origin.sets[..]));
    }
}

impl<T> Set<T> {
    #[cold]
    #[inline(never)]
    fn evict(&mut self, tag: u64, new: impl FnOnce() -> T) -> usize {
        let way = (0..WAYS).min_by_key(|&way| self.uses[way]).unwrap_or(0);
        // Entries that were busy long ago must give way in the end.
        self.uses = self.uses.map(|uses| (uses - uses.div_ceil(8)).max(uses.min(1)));
        self.tags = self.tags & !(0xffff << (16 * way)) | tag << (16 * way);
        (self.uses[way], self.entries[way]) = (0, new());
        way
    }
}

impl<T> Index<Slot> for Table<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &T {
        &self.sets[usize::from(slot.set)].entries[usize::from(slot.way) % WAYS]
    }
}

impl<T> IndexMut<Slot> for Table<T> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.sets[usize::from(slot.set)].entries[usize::from(slot.way) % WAYS]
    }
}

/// Moves `average` towards `sample`: far while `uses` are few, and in the end by a sixteenth.
#[inline(always)]
pub(super) fn approach(average: &mut u8, sample: u8, uses: u8) {
    let shift = (u32::from(uses) + 2).ilog2().min(4);
    let step = (i32::from(sample) - i32::from(*average) + (1 << shift >> 1)) >> shift;
    *average = (i32::from(*average) + step) as u8;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_entry_outlives_passing_ones_but_not_for_ever() {
        let mut table = Table::<u8>::new(1);
        for passing in 1..100 {
            assert_eq!(table.find_or_insert(0, 7).uses == 0, passing == 1);
            table.find_or_insert(0, 7);
            assert_eq!(table.find_or_insert(2 * passing, 0).uses, 0);
        }
        for _ in 0..50 {
            (100..104).for_each(|other| _ = table.find_or_insert(2 * other, 0));
        }
        assert_eq!(table.find_or_insert(0, 7).uses, 0);
    }
}
