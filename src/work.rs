//! A count of the work that this thread has done. It decides when a task yields, and lets tests
//! hold input to the cost rule in `docs/limits.md` with no clock.
//!
//! A unit is about one byte through a fast codec. The count is per thread, so that an algorithm
//! can report a set-up from any depth without every signature carrying a meter.

use std::cell::Cell;

/// What a call costs even if it moves nothing.
pub(crate) const STEP: usize = 64;
/// What a byte costs in a slow codec. Any compressed byte costs this too, since a few of them can
/// describe a table for the reader to build.
pub(crate) const SLOW_BYTE: usize = 8;
/// What deriving tables from a model's sample is taken to cost.
pub(crate) const PREPARING_A_MODEL: usize = 16 << 20;
/// What a decoder is taken to cost when it may fill a window of megabytes in one call.
pub(crate) const FILLING_A_WINDOW: usize = 2 << 20;
/// Clearing or copying this many bytes of a table is one unit.
const TABLE_BYTES_PER_UNIT: usize = 32;

thread_local! {
    static DONE: Cell<u64> = const { Cell::new(0) };
    /// The part of it that went on tables.
    static ON_TABLES: Cell<usize> = const { Cell::new(0) };
}

#[inline]
pub(crate) fn count(units: usize) {
    DONE.set(DONE.get().wrapping_add(units as u64));
}

/// Counts building, clearing or copying `bytes` of tables.
#[inline]
pub(crate) fn count_tables(bytes: usize) {
    let units = bytes / TABLE_BYTES_PER_UNIT;
    count(units);
    ON_TABLES.set(ON_TABLES.get().wrapping_add(units));
}

/// What to expect of setting up `bytes` of tables in fresh pages, if that takes milliseconds.
#[inline]
pub(crate) const fn of_long_setup(bytes: usize) -> usize {
    if bytes > 4 << 20 { bytes / 4 } else { 0 }
}

/// Counts a decoding step that took `wire_len` bytes and gave `plain_len`.
#[inline]
pub(crate) fn count_decoding(wire_len: usize, plain_len: usize) {
    count(wire_len.saturating_mul(SLOW_BYTE).saturating_add(STEP + plain_len));
}

/// Runs `task`, and returns the units of work that it did on this thread.
#[inline]
pub fn measure<T>(task: impl FnOnce() -> T) -> (T, usize) {
    let before = DONE.get();
    let result = task();
    (result, usize::try_from(DONE.get().wrapping_sub(before)).unwrap_or(usize::MAX))
}

/// The work of one step of a coder.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StepWork {
    pub(crate) total: usize,
    /// Without setting up tables, which the next step will not repeat.
    pub(crate) recurring: usize,
}

#[inline]
pub(crate) fn measure_step<T>(step: impl FnOnce() -> T) -> (T, StepWork) {
    let before = ON_TABLES.get();
    let (result, total) = measure(step);
    let recurring = total.saturating_sub(ON_TABLES.get().wrapping_sub(before));
    (result, StepWork { total, recurring })
}
