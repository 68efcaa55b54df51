//! Deciding whether a step runs on the runtime's thread or on the blocking pool.
//!
//! Handing a step over costs some microseconds, so one of up to a millisecond or two stays while
//! the thread is free. A hundred peers with such a step each would keep any other waiting for a
//! tenth of a second, so on a congested thread only the shortest steps stay.

use std::{
    cell::Cell,
    pin::pin,
    sync::Arc,
    task::{Context, Wake, Waker},
};

use tokio::{runtime::Handle, task::yield_now};

use super::blocking;
use crate::{algorithm::STEP_LEN, work};

/// The most work in a step that stays on the thread: one block in a slow codec.
pub(super) const MAX_COST: usize = STEP_LEN * work::SLOW_BYTE;
/// The same on a congested thread. It is about what handing a step over costs.
pub(super) const MAX_COST_IF_CONGESTED: usize = 16 << 10;
/// Less work than this is not worth asking the scheduler about.
const MIN_WATCHED_WORK: usize = STEP_LEN;

thread_local! {
    /// The work done on this thread since its scheduler last polled for I/O.
    static WORK_SINCE_POLL: Cell<usize> = const { Cell::new(0) };
    /// See [`refusal_cost`].
    static REFUSAL_COST: Cell<usize> = const { Cell::new(0) };
    /// The scheduler holds a clone of this until it has polled for I/O, or has stopped.
    static POLL_WATCH: Arc<ResetOnWake> = Arc::new(ResetOnWake);
}

/// Whether other tasks are waiting for this thread, or for the blocking pool.
#[inline]
pub(super) fn is_congested() -> bool {
    (WORK_SINCE_POLL.get() > 2 * MAX_COST && is_poll_awaited()) || blocking::has_backlog()
}

/// The most work that a step may be now, and stay on this thread.
#[inline]
pub(super) fn max_cost() -> usize {
    if is_congested() { MAX_COST_IF_CONGESTED } else { MAX_COST }
}

/// Whether a step of `cost` is too long for any runtime's thread, however free.
#[inline]
pub(crate) fn is_long(cost: usize) -> bool {
    cost > MAX_COST
}

/// The runtime to hand a step of `cost` to, or `None` if it runs on this thread.
#[inline]
pub(crate) fn blocking_pool_for(cost: usize) -> Option<Handle> {
    let leaves = cost > MAX_COST_IF_CONGESTED && cost > max_cost();
    if leaves { Handle::try_current().ok() } else { None }
}

/// Notes that a stream was refused after a step of `cost`.
#[cold]
pub(super) fn note_refusal(cost: usize) {
    REFUSAL_COST.set(REFUSAL_COST.get().max(cost.min(MAX_COST)));
}

/// What refusing a stream has lately cost on this thread. It fades with each call.
///
/// Twenty bytes of brotli can fill megabytes of window and then fail. Such a stream gives no sign
/// beforehand and has no later step, so only those before it can tell what it may cost.
#[inline]
pub(super) fn refusal_cost() -> usize {
    let cost = REFUSAL_COST.get();
    REFUSAL_COST.set(cost - cost.div_ceil(256));
    cost
}

/// Notes work that was done on this thread.
#[inline]
pub(super) fn record(done: usize) {
    let before = WORK_SINCE_POLL.get();
    let after = before.saturating_add(done);
    WORK_SINCE_POLL.set(after);
    if before / MIN_WATCHED_WORK != after / MIN_WATCHED_WORK && !is_poll_awaited() {
        // Any more than this was left by a runtime that has stopped.
        WORK_SINCE_POLL.set(done.max(MIN_WATCHED_WORK));
        _ = POLL_WATCH.try_with(|watch| wake_after_io_poll(&watch.clone().into()));
    }
}

#[cold]
fn is_poll_awaited() -> bool {
    POLL_WATCH.try_with(|watch| Arc::strong_count(watch) > 1).unwrap_or(false)
}

/// Arranges for a task that yields to be polled again.
///
/// tokio polls for I/O when it has no task ready, or else once in 61 polls, which is too seldom when
/// turns are long. So now and then a task that `is_bulk` stays unready until tokio has polled.
#[cold]
pub(super) fn wake_for_next_turn(waker: &Waker, is_bulk: bool) {
    let is_poll_due = is_bulk && WORK_SINCE_POLL.get() > MAX_COST;
    let Some(runtime) = is_poll_due.then(Handle::try_current).and_then(Result::ok) else {
        return waker.wake_by_ref();
    };
    wake_after_io_poll(waker);
    // Another executor may be blocking this thread, and tokio would then never get to poll.
    let waker = waker.clone();
    blocking::offload_detached(&runtime, None, 0, || waker.wake());
}

/// Wakes `waker` once the thread's other ready tasks have run and it has polled for I/O, as
/// `yield_now` does.
#[cold]
fn wake_after_io_poll(waker: &Waker) {
    _ = pin!(yield_now()).poll(&mut Context::from_waker(waker));
}

/// The scheduler wakes this on its own thread.
struct ResetOnWake;

impl Wake for ResetOnWake {
    fn wake(self: Arc<Self>) {
        WORK_SINCE_POLL.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn work_adds_up_until_the_scheduler_has_polled_for_io() {
        (0..3).for_each(|_| record(MAX_COST));
        assert!(blocking_pool_for(MAX_COST_IF_CONGESTED + 1).is_some());
        assert!(blocking_pool_for(MAX_COST_IF_CONGESTED).is_none());
        yield_now().await;
        assert_eq!(WORK_SINCE_POLL.get(), 0);
    }
}
