//! The probability model: each decision is coded with one row of cumulative frequencies, which its
//! context selects from a hash table.
//!
//! A context has a narrow key, which is specific, and a broad key, which many contexts share. If
//! the narrow key has no row yet, the decision falls back to the broad key's row, and failing that
//! to a root, which is never evicted. The new row starts as a copy of that fallback. Broad rows and
//! roots learn only when they are the fallback, so they describe contexts that are new.

mod blank;
mod context;
mod either;
mod row;
mod table;
mod undo;
mod upkeep;

use self::{
    blank::{BLANK, Blanks},
    context::slot,
    row::Header,
    table::Table,
    upkeep::Upkeep,
};
pub(super) use self::{
    context::{Context, Prefetcher, ROOTS},
    either::Either,
    row::LearningRate,
    undo::{Recorder, Undo},
};
pub(super) use super::kernel::Row;
use super::kernel::{Kernel, cold};
use crate::algorithm::{
    journal::{Journal, SPARES_PAGES},
    prefetch::prefetch,
};

const UNUSED: Row = Row::even(Header::new(0, 0));
const FIRST_ROOTS: [Row; ROOTS] = [Row::even(Header::new(0, LearningRate::Slowest as u8)); ROOTS];
const BROAD_RATE: LearningRate = LearningRate::Slow;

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
        if SPARES_PAGES { Self::of(Table::zeroed(len), Blanks::all(len)) } else { Self::new(len) }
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
        let needs_upkeep = upkeep.changed.is_open() | upkeep.blanks.remain();
        Learning {
            table: table.rows_mut(),
            roots,
            upkeep,
            needs_upkeep,
            least_age: 0,
            options: WriteOptions::default(),
        }
    }

    /// A view in which every new row has the slowest learning rate, for rows that will be frozen.
    pub(super) fn fitting(&mut self) -> Learning<'_> {
        Learning { least_age: LearningRate::Slowest as u8, ..self.learning() }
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

    /// Goes back to `origin`, which this began as a copy of, or with no origin forgets everything.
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
pub(super) struct WriteOptions {
    pub(super) may_be_undone: bool,
    /// The rows have probably left the processor's cache, so broad rows are worth prefetching too.
    pub(super) is_cold: bool,
}

/// A view of the rows of cumulative frequencies, which may learn from the decisions that it codes.
pub(super) trait Frequencies {
    /// Calls `code` with the row for `context`, and returns the lane that `code` returns. A view
    /// that learns saves each row in `undo` before changing it.
    fn decide<const IS_WRITER: bool>(
        &mut self,
        kernel: impl Kernel,
        context: &Context,
        undo: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize;

    fn table(&self) -> &[Row];

    /// A copy of this view by value, so that a coding loop can keep its fields in registers.
    fn reborrow(&mut self) -> impl Frequencies;

    fn options(&self) -> WriteOptions {
        WriteOptions::default()
    }

    /// Whether [`before_decision`](Self::before_decision) must be called for every decision,
    /// because a journal is open or rows are still blank.
    #[inline(always)]
    fn needs_upkeep(&self) -> bool {
        false
    }

    fn before_decision(&mut self, _: Context) {}

    /// Does what [`before_decision`](Self::before_decision) does, for all of a writer's steps. Each
    /// is a context, and whether the step is a decision and not raw bits.
    fn before_batch(&mut self, steps: impl ExactSizeIterator<Item = (Context, bool)> + Clone) {
        steps.for_each(|(context, _)| self.before_decision(context));
    }

    #[inline(always)]
    fn prefetcher(&self) -> Prefetcher {
        Prefetcher::of(self.table())
    }

    /// Prefetches the broad row for `context`, if the table has no narrow row for it.
    #[inline(always)]
    fn prefetch_broad(&self, context: &Context) {
        let row = |key| &self.table()[slot(key, self.table().len())];
        if !row(context.narrow).is_for(context.narrow) {
            prefetch(row(context.broad_key()));
        }
    }

    /// Tells the compiler once that the table is not empty, so that masked slots need no bounds
    /// check each.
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

impl Frequencies for Frozen<'_> {
    #[inline(always)]
    fn decide<const IS_WRITER: bool>(
        &mut self,
        _: impl Kernel,
        context: &Context,
        _: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize {
        let mut row = &self.table[slot(context.narrow, self.table.len())];
        if !row.is_for(context.narrow) {
            let broad = &self.table[slot(context.broad_key(), self.table.len())];
            row =
                if broad.is_for(context.broad_key()) { broad } else { &self.roots[context.root()] };
        }
        code(row)
    }

    #[inline(always)]
    fn table(&self) -> &[Row] {
        self.table
    }

    #[inline(always)]
    fn reborrow(&mut self) -> impl Frequencies {
        *self
    }
}

pub(super) struct Learning<'a> {
    table: &'a mut [Row],
    roots: &'a mut [Row; ROOTS],
    upkeep: &'a mut Upkeep,
    needs_upkeep: bool,
    /// The least age at which a new narrow row starts.
    least_age: u8,
    pub(super) options: WriteOptions,
}

impl Learning<'_> {
    #[inline(always)]
    fn borrowed(&mut self) -> Learning<'_> {
        Learning { table: self.table, roots: self.roots, upkeep: self.upkeep, ..*self }
    }
}

impl Frequencies for Learning<'_> {
    #[inline(always)]
    fn decide<const IS_WRITER: bool>(
        &mut self,
        kernel: impl Kernel,
        context: &Context,
        undo: &mut Recorder<'_>,
        code: impl FnOnce(&Row) -> usize,
    ) -> usize {
        let table = &mut *self.table;
        let narrow = slot(context.narrow, table.len());
        undo.save(narrow, &table[narrow]);
        let is_for = if IS_WRITER { Row::is_for_by_byte } else { Row::is_for };
        if is_for(&table[narrow], context.narrow) {
            let row = &mut table[narrow];
            let lane = code(row);
            row.learn(kernel, lane);
            return lane;
        }
        cold();
        let (broad_key, root) = (context.broad_key(), context.root());
        let broad = slot(broad_key, table.len());
        undo.save(broad, &table[broad]);
        undo.save(table.len() + root, &self.roots[root]);
        let has_broad = table[broad].is_for(broad_key);
        let fallback = if has_broad { &mut table[broad] } else { &mut self.roots[root] };
        let (frequencies, lane) = (kernel.load(fallback), code(fallback));
        fallback.learn(kernel, lane);
        if !has_broad {
            table[broad].inherit(
                kernel,
                frequencies,
                Header::new(broad_key, BROAD_RATE as u8),
                lane,
            );
        }
        let header = Header::new(context.narrow, context.first_age().max(self.least_age));
        table[narrow].inherit(kernel, frequencies, header, lane);
        lane
    }

    #[inline(always)]
    fn table(&self) -> &[Row] {
        self.table
    }

    #[inline(always)]
    fn reborrow(&mut self) -> impl Frequencies {
        self.borrowed()
    }

    #[inline(always)]
    fn options(&self) -> WriteOptions {
        self.options
    }

    #[inline(always)]
    fn needs_upkeep(&self) -> bool {
        self.needs_upkeep
    }

    #[inline(always)]
    fn before_decision(&mut self, context: Context) {
        cold();
        self.upkeep.before_decision(self.table, context.narrow, context.broad_key());
    }

    #[inline(always)]
    fn before_batch(&mut self, steps: impl ExactSizeIterator<Item = (Context, bool)> + Clone) {
        self.upkeep.before_batch(self.table, steps);
    }
}
