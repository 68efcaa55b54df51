//! An undo log: rows as they were before a message changed them. A stream's writer needs it when a
//! message does not shrink, since the reader learns from a stored message in another way.

use std::slice::IterMut;

use super::Row;
use crate::algorithm::quick::kernel::LANES;

/// The most rows that one decision changes.
const ROWS_PER_DECISION: usize = 3;
/// The most entries that stay allocated for the next message.
const MAX_IDLE_LEN: usize = 16 << 10;

#[derive(Clone, Copy, Default)]
struct Saved {
    lanes: [i16; LANES],
    /// The row's slot in the table, or for a root the table's length plus the root's number.
    slot: u32,
}

#[derive(Default)]
pub(in super::super) struct Undo {
    /// The first `len` entries are the log, and the rest are room for more.
    saved: Vec<Saved>,
    len: usize,
}

impl Undo {
    #[inline]
    pub(in super::super) fn clear(&mut self) {
        if self.saved.len() > MAX_IDLE_LEN {
            self.saved = Vec::new();
        }
        self.len = 0;
    }

    /// Calls `work` with a recorder that has room for the rows of `decisions` decisions.
    #[inline]
    pub(in super::super) fn record<T>(
        &mut self,
        decisions: usize,
        work: impl FnOnce(&mut Recorder<'_>) -> T,
    ) -> T {
        let end = self.len + ROWS_PER_DECISION * decisions;
        if self.saved.len() < end {
            self.saved.resize(end, Saved::default());
        }
        let mut recorder = Recorder(self.saved[self.len..end].iter_mut());
        let result = work(&mut recorder);
        self.len = end - recorder.0.len();
        result
    }

    /// Each saved row with its slot, the latest first, which is the order to put them back in.
    pub(super) fn rewind(&self) -> impl Iterator<Item = (usize, Row)> {
        self.saved[..self.len].iter().rev().map(|saved| (saved.slot as usize, Row(saved.lanes)))
    }
}

/// Appends to an [`Undo`], in room that was reserved beforehand so that the coding loop makes no
/// call. The default recorder has no room, and saves nothing.
#[derive(Default)]
pub(in super::super) struct Recorder<'a>(IterMut<'a, Saved>);

impl Recorder<'_> {
    #[inline(always)]
    pub(in super::super) fn is_idle(&self) -> bool {
        self.0.len() == 0
    }

    #[inline(always)]
    pub(super) fn save(&mut self, slot: usize, row: &Row) {
        if let Some(saved) = self.0.next() {
            saved.lanes = row.0;
            saved.slot = slot as u32;
        }
    }
}
