//! Yielding to other tasks in proportion to the work done.

use std::{
    cell::Cell,
    task::{Context, Poll, Waker},
};

use tokio::{runtime::Handle, task::coop};

use super::load;
use crate::{algorithm::STEP_LEN, work};

/// The work that one turn on the runtime allows.
pub(super) const TURN: usize = STEP_LEN;
/// The same on a congested thread.
const SHORT_TURN: usize = TURN / 8;
/// A reader or writer that has taken this many turns is likely to take many more.
const MIN_BULK_TURNS: u8 = 2;
/// The work that counts as one of the 128 operations that tokio lets a task do in a turn.
const WORK_PER_OPERATION: usize = 1024;

thread_local! {
    /// For calls that keep no state from one message to the next.
    static THREAD_TURNS: Cell<Turns> = const { Cell::new(Turns { done: 0, taken: 0 }) };
}

/// The work that one reader or writer has done since it last yielded.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Turns {
    done: usize,
    /// How often it has yielded.
    taken: u8,
}

impl Turns {
    /// Ready when another step may be taken.
    #[inline]
    pub(crate) fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.done < SHORT_TURN || self.done < TURN && !load::is_congested() {
            return Poll::Ready(());
        }
        let is_bulk = self.done >= TURN && self.taken >= MIN_BULK_TURNS;
        (self.done, self.taken) = (0, self.taken.saturating_add(1));
        load::wake_for_next_turn(cx.waker(), is_bulk);
        Poll::Pending
    }

    /// Notes a step of `done` units on this thread.
    #[inline]
    pub(crate) fn charge(&mut self, done: usize) {
        let done = done.saturating_add(work::STEP);
        self.done = self.done.saturating_add(done);
        load::record(done);
    }
}

/// Runs `step`, which is at least `cost`, for a caller with no [`Turns`] of its own.
#[inline]
pub(crate) fn on_this_thread<T>(cost: usize, step: impl FnOnce() -> T) -> T {
    let (result, done) = work::measure(step);
    let mut turns = THREAD_TURNS.get();
    turns.charge(done.max(cost));
    THREAD_TURNS.set(turns);
    result
}

/// Ready unless [`on_this_thread`] has done a turn's work since this last yielded.
#[inline]
pub(crate) fn poll_thread_turn(cx: &mut Context<'_>) -> Poll<()> {
    let mut turns = THREAD_TURNS.get();
    // Outside a runtime there are no other tasks, and the caller may expect not to wait.
    if turns.done < SHORT_TURN || Handle::try_current().is_err() {
        return Poll::Ready(());
    }
    let polled = turns.poll_turn(cx);
    THREAD_TURNS.set(turns);
    polled
}

/// Runs `step`, which is at least `cost`, for a caller that has no way to yield. Its work is drawn
/// from the task's budget with tokio, so after enough of it the task's next read or write yields.
#[inline]
pub(crate) fn on_task_budget<T>(cost: usize, step: impl FnOnce() -> T) -> T {
    let (result, done) = work::measure(step);
    let (done, mut cx) = (done.max(cost), Context::from_waker(Waker::noop()));
    load::record(done);
    for _ in (0..done / WORK_PER_OPERATION).take_while(|_| coop::has_budget_remaining()) {
        if let Poll::Ready(operation) = coop::poll_proceed(&mut cx) {
            operation.made_progress();
        }
    }
    result
}
