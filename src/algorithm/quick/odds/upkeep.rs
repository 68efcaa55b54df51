//! What has to happen before a decision touches its rows: noting them for a later restore, and
//! setting up blank ones. Most streams need neither, so all of it is out of the coding loops.

use super::{Question, Row, blank::Blanks, question::slot};
use crate::algorithm::journal::Journal;

#[derive(Clone)]
pub(super) struct Upkeep {
    pub(super) changed: Journal,
    pub(super) blanks: Blanks,
}

impl Upkeep {
    /// Gets ready for one decision, given the keys of its two rows.
    #[cold]
    #[inline(never)]
    pub(super) fn watch(&mut self, table: &mut [Row], narrow_key: u32, broad_key: u32) {
        if self.blanks.remain() {
            return self.watch_with_blanks(table, narrow_key, broad_key);
        }
        self.note(table.len(), narrow_key, broad_key);
    }

    /// Gets ready for a writer's steps. Each is a context, and whether the step is a decision.
    #[inline(never)]
    pub(super) fn watch_all(
        &mut self,
        table: &mut [Row],
        steps: impl ExactSizeIterator<Item = (Question, bool)> + Clone,
    ) {
        let len = table.len();
        if self.blanks.remain() {
            for (question, _) in steps.filter(|&(_, is_decision)| is_decision) {
                self.watch(table, question.narrow, question.broad_key());
            }
        } else {
            // Needless notes for raw bits cost less than a test of each step.
            self.changed.note(steps.clone().map(|(question, _)| slot(question.narrow, len)));
            self.changed.note(steps.map(|(question, _)| slot(question.broad_key(), len)));
        }
    }

    /// It is a function of its own so that a table with no blanks saves no registers for it.
    #[inline(never)]
    fn watch_with_blanks(&mut self, table: &mut [Row], narrow_key: u32, broad_key: u32) {
        self.blanks.prepare(table, narrow_key, broad_key);
        self.note(table.len(), narrow_key, broad_key);
    }

    #[inline(always)]
    fn note(&mut self, len: usize, narrow_key: u32, broad_key: u32) {
        self.changed.note_pair([slot(narrow_key, len), slot(broad_key, len)]);
    }
}
