//! Starting a table over at a cost that follows its use, and not its size.
//!
//! A journal lists the cells that change. For a large table it folds the list into a bitmap each
//! time that the list is full, and so takes 8 KiB however large the table is. After very many
//! changes it closes, and the next restore goes through the whole table.

use super::IS_SLIM;
use crate::work;

/// Whether it is worth code to leave unused pages alone. In the JavaScript package it is not: the
/// allocator writes every page of a table anyway, and each byte of code is downloaded.
pub(super) const SPARES_PAGES: bool = !IS_SLIM;

/// With more changes than this share of a table, it is as cheap to restore all of it.
const CELLS_PER_NOTE: usize = 4;
/// A table that allows no more notes than this has a list for them all, which is quicker than a
/// bitmap, unless its journal is [`sparing`](Journal::sparing).
const MAX_LIST_LEN: usize = 32 << 10;
/// The length of a list that is folded into a bitmap.
const FOLDED_LIST_LEN: usize = 1024;
/// The most bits in a bitmap. In a table with more cells, each bit stands for a group of them.
const MAX_GROUPS: usize = 1 << 15;

/// The cells of one table that have changed since it was last restored.
///
/// A default journal is closed and takes no notes, so a table that never starts over pays one
/// predictable branch and no memory.
#[derive(Clone, Default)]
pub(super) struct Journal {
    cells: Vec<u32>,
    /// What is left of the list's length. Zero when closed: any cell may then have changed.
    room: usize,
    /// How often the list may still be folded into the bitmap.
    folds_left: usize,
    /// A bit for each group of `2^group_log` cells. It is empty until the first fold.
    groups: Vec<u64>,
    group_log: u32,
    table_len: usize,
    /// Whether restoring must not write to a cell that has not changed.
    is_sparing: bool,
}

impl Journal {
    /// A journal for a large table of `len` cells that has not changed yet. It is open from the
    /// start and never restores an unchanged cell, so pages that nothing wrote to take no memory.
    pub(super) fn sparing(len: usize) -> Self {
        if !SPARES_PAGES {
            return Self::default();
        }
        let mut journal = Self { is_sparing: true, ..Self::default() };
        journal.open(len);
        journal
    }

    /// Whether it is taking notes.
    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        self.room > 0
    }

    #[inline(always)]
    pub(super) fn note(
        &mut self,
        cells: impl IntoIterator<Item = usize, IntoIter: ExactSizeIterator>,
    ) {
        if self.room > 0 {
            self.append(cells);
        }
    }

    /// Notes two cells with no call, for a caller that is itself out of the hot loop.
    #[inline(always)]
    pub(super) fn note_pair(&mut self, [first, second]: [usize; 2]) {
        // Testing the capacity here lets the compiler drop the code that would grow the list.
        if !IS_SLIM && self.room > 2 && self.cells.capacity() - self.cells.len() >= 2 {
            self.room -= 2;
            self.cells.extend_from_slice(&[first as u32, second as u32]);
        } else {
            self.note([first, second]);
        }
    }

    #[cold]
    #[inline(never)]
    fn append(&mut self, cells: impl IntoIterator<Item = usize, IntoIter: ExactSizeIterator>) {
        let cells = cells.into_iter();
        if cells.len() >= self.room {
            return self.fold(cells);
        }
        self.room -= cells.len();
        self.cells.extend(cells.map(|cell| cell as u32));
    }

    /// Moves the list and `more` cells into the bitmap, or else closes the journal.
    #[cold]
    #[inline(never)]
    fn fold(&mut self, more: impl Iterator<Item = usize>) {
        if !SPARES_PAGES || self.folds_left == 0 {
            self.room = 0;
            return;
        }
        self.groups.resize((self.table_len >> self.group_log) / 64 + 1, 0);
        let (groups, group_log) = (&mut self.groups[..], self.group_log);
        let mut mark = |cell: usize| {
            let group = cell >> group_log;
            groups[group / 64] |= 1 << (group % 64);
        };
        self.cells.iter().for_each(|&cell| mark(cell as usize));
        more.for_each(mark);
        self.cells.clear();
        (self.room, self.folds_left) = (FOLDED_LIST_LEN, self.folds_left - 1);
    }

    #[inline]
    fn open(&mut self, table_len: usize) {
        let notes = table_len / CELLS_PER_NOTE;
        (self.room, self.folds_left) = (notes, 0);
        if SPARES_PAGES && notes > FOLDED_LIST_LEN && (self.is_sparing || notes > MAX_LIST_LEN) {
            (self.room, self.folds_left) = (FOLDED_LIST_LEN, notes / FOLDED_LIST_LEN - 1);
            self.group_log = table_len.div_ceil(MAX_GROUPS).next_power_of_two().ilog2();
            self.table_len = table_len;
            self.groups.clear();
        }
        self.cells.clear();
        self.cells.reserve_exact(self.room);
    }

    /// Gives every changed cell of `table` its `original` value, and opens the journal.
    #[inline]
    pub(super) fn restore<T: PartialEq>(&mut self, table: &mut [T], original: impl Fn(usize) -> T) {
        if self.room > 0 {
            self.cells.iter().for_each(|&cell| table[cell as usize] = original(cell as usize));
            work::count(self.cells.len());
            if SPARES_PAGES && !self.groups.is_empty() {
                self.restore_groups(table, original);
            }
        } else {
            self.restore_cells(table, 0, &original);
            work::count_tables(size_of_val(table));
        }
        self.open(table.len());
    }

    #[inline(never)]
    fn restore_groups<T: PartialEq>(&self, table: &mut [T], original: impl Fn(usize) -> T) {
        let mut restored = 0;
        for (word, mut bits) in self.groups.iter().copied().enumerate() {
            while bits != 0 {
                let start = (64 * word + bits.trailing_zeros() as usize) << self.group_log;
                let end = table.len().min(start + (1 << self.group_log));
                self.restore_cells(&mut table[start..end], start, &original);
                (bits, restored) = (bits & (bits - 1), restored + end - start);
            }
        }
        work::count_tables(size_of_val(&self.groups[..]) + restored * size_of::<T>());
    }

    /// Restores `cells`, any of which may have changed. The first is cell `start` of its table.
    ///
    /// Taking a new zeroed table would not spare its pages: glibc clears recycled memory by writing
    /// to it. Reading a page that was never written takes no memory on Linux.
    #[inline]
    fn restore_cells<T: PartialEq>(
        &self,
        cells: &mut [T],
        start: usize,
        original: &impl Fn(usize) -> T,
    ) {
        let pairs = cells.iter_mut().enumerate().map(|(at, cell)| (cell, original(start + at)));
        if SPARES_PAGES && self.is_sparing {
            // Without the hint, the compiler may drop a test that only skips writing the same value.
            let changed = pairs.filter(|(cell, value)| **cell != *value);
            changed.for_each(|(cell, value)| *std::hint::black_box(cell) = value);
        } else {
            pairs.for_each(|(cell, value)| *cell = value);
        }
    }

    /// Restores `table` to a copy of `origin`, or with none to its defaults.
    pub(super) fn restore_from<T: Copy + Default + PartialEq>(
        &mut self,
        table: &mut [T],
        origin: Option<&[T]>,
    ) {
        match origin.map(|origin| &origin[..table.len()]) {
            Some(origin) => self.restore(table, |cell| origin[cell]),
            None => self.restore(table, |_| T::default()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_changes_is_undone_and_few_cost_little() {
        let (mut journal, mut table) = (Journal::default(), [1u64; 1024]);
        journal.restore(&mut table, |_| 0);
        for changes in [0, 3, 255, 256, 257, 1024, 3] {
            table[..changes].fill(7);
            (0..changes).for_each(|cell| journal.note([cell]));
            let ((), work) = work::measure(|| journal.restore(&mut table, |_| 0));
            assert_eq!(table, [0; 1024]);
            assert!(work <= changes, "{work} units for {changes} changes");
        }
    }

    #[test]
    fn a_large_table_is_restored_from_a_small_journal() {
        let mut next = crate::testing::numbers(1);
        for len in [16_388, 32_768, 100_001, 1 << 20] {
            let (mut journal, mut table) = (Journal::sparing(len), Vec::from_iter(0..len));
            for (batches, batch_len) in
                [(1, 1), (1023, 1), (1024, 1), (700, 5), (2, 2048), (len, 1), (1, 3)]
            {
                for _ in 0..batches {
                    let mut cells = Vec::from_iter((0..batch_len).map(|_| next() as usize % len));
                    cells[0] = if next().is_multiple_of(99) { len - 1 } else { cells[0] };
                    cells.iter().for_each(|&cell| table[cell] = usize::MAX);
                    journal.note(cells);
                }
                assert!(4 * journal.cells.capacity() + 8 * journal.groups.capacity() < 9 << 10);
                let ((), work) = work::measure(|| journal.restore(&mut table, |cell| cell));
                assert!(table.iter().copied().eq(0..len));
                assert!(work <= 8 * batches * batch_len, "{work} units in a table of {len}");
            }
        }
    }
}
