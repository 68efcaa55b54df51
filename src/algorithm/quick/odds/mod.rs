//! The odds of each decision: one row of frequencies, chosen by a narrow context.
//!
//! A context that has no row yet starts from that of a broad one, and that from a root, which is
//! never evicted. Those learn only when they stand in, so they know what new contexts are like.

mod either;
mod question;
mod row;
mod undo;

pub(super) use self::{
    either::Either,
    question::{Prefetcher, Question, ROOTS},
    row::Patience,
    undo::{Recorder, Undo},
};
use self::{question::slot, row::Header};
pub(super) use super::kernel::Row;
use super::kernel::{Kernel, cold};
use crate::algorithm::{journal::Journal, prefetch::prefetch};

const UNUSED: Row = Row::even(Header::new(0, 0));
const FIRST_ROOTS: [Row; ROOTS] = [Row::even(Header::new(0, Patience::Most as u8)); ROOTS];
const BROAD_PATIENCE: Patience = Patience::SixtyFour;

#[derive(Clone)]
pub(super) struct Rows {
    /// A power of two.
    table: Vec<Row>,
    roots: Box<[Row; ROOTS]>,
    changed: Journal,
}

impl Rows {
    pub(super) fn new(len: usize) -> Self {
        Self { table: vec![UNUSED; len], roots: Box::new(FIRST_ROOTS), changed: Journal::default() }
    }

    pub(super) fn frozen(&self) -> Frozen<'_> {
        Frozen { table: &self.table, roots: &self.roots }
    }

    #[inline]
    pub(super) fn learning(&mut self) -> Learning<'_> {
        let Self { table, roots, changed } = self;
        let is_watched = changed.is_open();
        Learning { table, roots, changed, is_watched, least_age: 0, care: Care::default() }
    }

    /// Learning that never forgets, for rows that will be frozen.
    pub(super) fn fitting(&mut self) -> Learning<'_> {
        Learning { least_age: Patience::Most as u8, ..self.learning() }
    }

    pub(super) fn undo(&mut self, undo: &Undo) {
        for (slot, row) in undo.rewind() {
            match slot.checked_sub(self.table.len()) {
                Some(root) => self.roots[root] = row,
                None => self.table[slot] = row,
            }
        }
    }

    /// Goes back to `origin`, which this began as a copy of, or with none forgets everything.
    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        *self.roots = origin.map_or(FIRST_ROOTS, |origin| *origin.roots);
        self.changed
            .restore(&mut self.table, |slot| origin.map_or(UNUSED, |origin| origin.table[slot]));
    }
}

/// What a writer must do for a message besides coding it.
#[derive(Clone, Copy, Default)]
pub(super) struct Care {
    pub(super) may_be_undone: bool,
    /// The rows have probably left the cache.
    pub(super) is_cold: bool,
}

/// A view of rows, which may learn from the decisions that they code.
pub(super) trait Odds {
    /// Gives `code` the row for `question`, and returns the lane that it names.
    fn decide(
        &mut self,
        kernel: impl Kernel,
        question: &Question,
        undo: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize;

    fn table(&self) -> &[Row];

    /// A copy that can live in registers.
    fn reborrow(&mut self) -> impl Odds;

    fn care(&self) -> Care {
        Care::default()
    }

    /// Whether every question must first be shown to [`watch`](Self::watch).
    #[inline(always)]
    fn is_watched(&self) -> bool {
        false
    }

    fn watch(&mut self, _: Question) {}

    #[inline(always)]
    fn prefetcher(&self) -> Prefetcher {
        Prefetcher::of(self.table())
    }

    /// Starts fetching the broad row for `question`, if it has no narrow one.
    #[inline(always)]
    fn prefetch_broad(&self, question: &Question) {
        let row = |key| &self.table()[slot(key, self.table().len())];
        if !row(question.narrow).is_for(question.narrow) {
            prefetch(row(question.broad_key()));
        }
    }

    /// Says once that the table is not empty, so that masked slots need no check each.
    #[inline(always)]
    fn assert_not_empty(&self) {
        assert!(!self.table().is_empty());
    }
}

/// Rows that are only read.
#[derive(Clone, Copy)]
pub(super) struct Frozen<'a> {
    table: &'a [Row],
    roots: &'a [Row; ROOTS],
}

impl Odds for Frozen<'_> {
    #[inline(always)]
    fn decide(
        &mut self,
        _: impl Kernel,
        question: &Question,
        _: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize {
        let mut row = &self.table[slot(question.narrow, self.table.len())];
        if !row.is_for(question.narrow) {
            let broad = &self.table[slot(question.broad_key(), self.table.len())];
            row = if broad.is_for(question.broad_key()) {
                broad
            } else {
                &self.roots[question.root()]
            };
        }
        code(row)
    }

    #[inline(always)]
    fn table(&self) -> &[Row] {
        self.table
    }

    #[inline(always)]
    fn reborrow(&mut self) -> impl Odds {
        *self
    }
}

pub(super) struct Learning<'a> {
    table: &'a mut [Row],
    roots: &'a mut [Row; ROOTS],
    changed: &'a mut Journal,
    is_watched: bool,
    /// The least age at which a new narrow row starts.
    least_age: u8,
    pub(super) care: Care,
}

impl Learning<'_> {
    #[inline(always)]
    fn borrowed(&mut self) -> Learning<'_> {
        Learning { table: self.table, roots: self.roots, changed: self.changed, ..*self }
    }
}

impl Odds for Learning<'_> {
    #[inline(always)]
    fn decide(
        &mut self,
        kernel: impl Kernel,
        question: &Question,
        undo: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize {
        let table = &mut *self.table;
        let narrow = slot(question.narrow, table.len());
        undo.save(narrow, &table[narrow]);
        if table[narrow].is_for(question.narrow) {
            let row = &mut table[narrow];
            let lane = code(row);
            row.learn(kernel, lane);
            return lane;
        }
        cold();
        let (broad_key, root) = (question.broad_key(), question.root());
        let broad = slot(broad_key, table.len());
        undo.save(broad, &table[broad]);
        undo.save(table.len() + root, &self.roots[root]);
        let has_broad = table[broad].is_for(broad_key);
        let lender = if has_broad { &mut table[broad] } else { &mut self.roots[root] };
        let (odds, lane) = (kernel.load(lender), code(lender));
        lender.learn(kernel, lane);
        if !has_broad {
            table[broad].inherit(kernel, odds, Header::new(broad_key, BROAD_PATIENCE as u8), lane);
        }
        let header = Header::new(question.narrow, question.first_age().max(self.least_age));
        table[narrow].inherit(kernel, odds, header, lane);
        lane
    }

    #[inline(always)]
    fn table(&self) -> &[Row] {
        self.table
    }

    #[inline(always)]
    fn reborrow(&mut self) -> impl Odds {
        self.borrowed()
    }

    #[inline(always)]
    fn care(&self) -> Care {
        self.care
    }

    #[inline(always)]
    fn is_watched(&self) -> bool {
        self.is_watched
    }

    #[inline(always)]
    fn watch(&mut self, question: Question) {
        cold();
        self.changed
            .note([question.narrow, question.broad_key()].map(|key| slot(key, self.table.len())));
    }
}
