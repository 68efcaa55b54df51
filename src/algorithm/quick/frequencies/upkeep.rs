//! What has to happen before a decision touches its rows: noting them for a later restore, and
//! setting up blank ones. Most streams need neither, so all of it is out of the coding loops.

use super::{Context, Row, blank::Blanks, context::slot};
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
    pub(super) fn before_decision(&mut self, table: &mut [Row], narrow_key: u32, broad_key: u32) {
        if self.blanks.remain() {
            return self.prepare_and_note(table, narrow_key, broad_key);
        }
        self.note(table.len(), narrow_key, broad_key);
    }

    /// Gets ready for a writer's steps. Each is a context, and whether the step is a decision.
    #[inline(never)]
    pub(super) fn before_batch(
        &mut self,
        table: &mut [Row],
        steps: impl ExactSizeIterator<Item = (Context, bool)> + Clone,
    ) {
        let len = table.len();
        if self.blanks.remain() {
            for (context, _) in steps.filter(|&(_, is_decision)| is_decision) {
                self.before_decision(table, context.narrow, context.broad_key());
            }
        } else {
            // Needless notes for raw bits cost less than a test of each step.
            self.changed.note(steps.clone().map(|(context, _)| slot(context.narrow, len)));
            self.changed.note(steps.map(|(context, _)| slot(context.broad_key(), len)));
        }
    }

    /// It is a function of its own so that a table with no blanks saves no registers for it.
    #[inline(never)]
    fn prepare_and_note(&mut self, table: &mut [Row], narrow_key: u32, broad_key: u32) {
        self.blanks.prepare(table, narrow_key, broad_key);
        self.note(table.len(), narrow_key, broad_key);
    }

    #[inline(always)]
    fn note(&mut self, len: usize, narrow_key: u32, broad_key: u32) {
        self.changed.note_pair([slot(narrow_key, len), slot(broad_key, len)]);
    }
}
