//! The odds of each decision: one row of frequencies, chosen by a narrow context.
//!
//! A context that has no row yet starts from that of a broad one, and that from a root, which is
//! never evicted. Those learn only when they stand in, so they know what new contexts are like.

mod blank;
mod either;
mod question;
mod row;
mod table;
mod undo;
mod upkeep;

use self::{
    blank::{BLANK, Blanks},
    question::slot,
    row::Header,
    table::Table,
    upkeep::Upkeep,
};
pub(super) use self::{
    either::Either,
    question::{Prefetcher, Question, ROOTS},
    row::Patience,
    undo::{Recorder, Undo},
};
pub(super) use super::kernel::Row;
use super::kernel::{Kernel, cold};
use crate::algorithm::{journal::Journal, prefetch::prefetch};

const UNUSED: Row = Row::even(Header::new(0, 0));
const FIRST_ROOTS: [Row; ROOTS] = [Row::even(Header::new(0, Patience::Most as u8)); ROOTS];
const BROAD_PATIENCE: Patience = Patience::SixtyFour;

#[derive(Clone)]
pub(super) struct Rows {
    table: Table,
    roots: Box<[Row; ROOTS]>,
    upkeep: Upkeep,
}

impl Rows {
    pub(super) fn new(len: usize) -> Self {
        Self::of(Table::Filled(vec![UNUSED; len]), Blanks::default())
    }

    /// Rows that code as [`new`](Self::new) ones do, but take memory only as they are used. They
    /// cannot be frozen, and until many are in use each decision is a little slower.
    pub(super) fn lazy(len: usize) -> Self {
        Self::of(Table::zeroed(len), Blanks::all(len))
    }

    fn of(table: Table, blanks: Blanks) -> Self {
        let upkeep = Upkeep { changed: Journal::default(), blanks };
        Self { table, roots: Box::new(FIRST_ROOTS), upkeep }
    }

    /// Makes [`restore`](Self::restore) leave unused pages alone. Call it before any change.
    pub(super) fn spare_pages(&mut self) {
        self.upkeep.changed = Journal::sparing(self.table.rows().len());
    }

    pub(super) fn frozen(&self) -> Frozen<'_> {
        Frozen { table: self.table.rows(), roots: &self.roots }
    }

    #[inline]
    pub(super) fn learning(&mut self) -> Learning<'_> {
        let Self { table, roots, upkeep } = self;
        let is_watched = upkeep.changed.is_open() | upkeep.blanks.remain();
        Learning {
            table: table.rows_mut(),
            roots,
            upkeep,
            is_watched,
            least_age: 0,
            care: Care::default(),
        }
    }

    /// Learning that never forgets, for rows that will be frozen.
    pub(super) fn fitting(&mut self) -> Learning<'_> {
        Learning { least_age: Patience::Most as u8, ..self.learning() }
    }

    pub(super) fn undo(&mut self, undo: &Undo) {
        let table = self.table.rows_mut();
        for (slot, row) in undo.rewind() {
            match slot.checked_sub(table.len()) {
                Some(root) => self.roots[root] = row,
                None => table[slot] = row,
            }
        }
    }

    /// Goes back to `origin`, which this began as a copy of, or with none forgets everything.
    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        *self.roots = origin.map_or(FIRST_ROOTS, |origin| *origin.roots);
        let (table, Upkeep { changed, blanks }) = (self.table.rows_mut(), &mut self.upkeep);
        match origin {
            Some(origin) => changed.restore_from(table, Some(origin.table.rows())),
            None if blanks.remain() => {
                changed.restore(table, |_| BLANK);
                *blanks = Blanks::all(table.len());
            }
            None => changed.restore(table, |_| UNUSED),
        }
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

    /// Does what [`watch`](Self::watch) does for all of a writer's steps. Each is a context, and
    /// whether the step is a decision and not raw bits.
    fn watch_all(&mut self, steps: impl ExactSizeIterator<Item = (Question, bool)> + Clone) {
        steps.for_each(|(question, _)| self.watch(question));
    }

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
    upkeep: &'a mut Upkeep,
    is_watched: bool,
    /// The least age at which a new narrow row starts.
    least_age: u8,
    pub(super) care: Care,
}

impl Learning<'_> {
    #[inline(always)]
    fn borrowed(&mut self) -> Learning<'_> {
        Learning { table: self.table, roots: self.roots, upkeep: self.upkeep, ..*self }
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
        self.upkeep.watch(self.table, question.narrow, question.broad_key());
    }

    #[inline(always)]
    fn watch_all(&mut self, steps: impl ExactSizeIterator<Item = (Question, bool)> + Clone) {
        self.upkeep.watch_all(self.table, steps);
    }
}
