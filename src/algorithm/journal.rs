//! Starting a table over at a cost that follows its use, and not its size.

use crate::work;

/// With more changes than this share of a table, it is as cheap to restore all of it.
const CELLS_PER_NOTE: usize = 4;

/// The cells of one table that have changed since it was last restored.
///
/// A new journal is closed and takes no notes, so a table that never starts over pays one
/// predictable branch and no memory.
#[derive(Clone, Default)]
pub(super) struct Journal {
    cells: Vec<u32>,
    /// Zero when closed: any cell may then have changed.
    room: usize,
}

impl Journal {
    /// Whether it is taking notes.
    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        self.room > 0
    }

    #[inline(always)]
    pub(super) fn note(&mut self, cells: impl IntoIterator<Item = usize>) {
        if self.room > 0 {
            self.append(cells);
        }
    }

    #[cold]
    #[inline(never)]
    fn append(&mut self, cells: impl IntoIterator<Item = usize>) {
        let before = self.cells.len();
        self.cells.extend(cells.into_iter().take(self.room).map(|cell| cell as u32));
        self.room -= self.cells.len() - before;
    }

    /// Gives every changed cell of `table` its `original` value, and opens the journal.
    #[inline]
    pub(super) fn restore<T>(&mut self, table: &mut [T], original: impl Fn(usize) -> T) {
        if self.room > 0 {
            self.cells.iter().for_each(|&cell| table[cell as usize] = original(cell as usize));
            work::count(self.cells.len());
        } else {
            table.iter_mut().enumerate().for_each(|(cell, value)| *value = original(cell));
            work::count_tables(size_of_val(table));
        }
        self.room = table.len() / CELLS_PER_NOTE;
        self.cells.clear();
        self.cells.reserve_exact(self.room);
    }

    /// Restores `table` to a copy of `origin`, or with none to its defaults.
    pub(super) fn restore_from<T: Copy + Default>(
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
}
