//! Rows as they were before a message changed them.

use super::Row;

/// The room that is kept for the next message.
const MAX_IDLE_LEN: usize = 16 << 10;

/// A log whose room is made beforehand, so that the loop that adds to it has no call in it.
#[derive(Default)]
pub(in super::super) struct Undo {
    /// The roots' slots follow the table's.
    slots: Vec<u32>,
    rows: Vec<Row>,
    len: usize,
}

impl Undo {
    #[inline]
    pub(in super::super) fn clear(&mut self) {
        if self.rows.len() > MAX_IDLE_LEN {
            *self = Self::default();
        }
        self.len = 0;
    }

    /// Saves the rows in `slots`, and makes room to [`save`](Self::save) two more for each.
    #[inline(always)]
    pub(super) fn save_all(&mut self, table: &[Row], slots: impl ExactSizeIterator<Item = usize>) {
        let (start, count) = (self.len, slots.len());
        if self.rows.len() < start + 3 * count {
            self.grow(start + 3 * count);
        }
        let room = self.slots[start..].iter_mut().zip(&mut self.rows[start..]);
        for (slot, (saved_slot, saved_row)) in slots.zip(room) {
            *saved_row = table[slot];
            *saved_slot = slot as u32;
        }
        self.len += count;
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        self.slots.resize(len, 0);
        self.rows.resize(len, Row::default());
    }

    #[inline(always)]
    pub(super) fn save(&mut self, slot: usize, row: &Row) {
        self.slots[self.len] = slot as u32;
        self.rows[self.len].clone_from(row);
        self.len += 1;
    }

    /// What was saved, the latest first.
    pub(super) fn rewind(&self) -> impl Iterator<Item = (usize, Row)> {
        (0..self.len).rev().map(|at| (self.slots[at] as usize, self.rows[at]))
    }
}
