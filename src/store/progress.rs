//! Timeouts that count from the last sign of progress, so that a slow link is not a dead one.

use std::{
    io,
    pin::pin,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::time::{Instant, timeout};

use crate::sync::lock;

tokio::task_local! {
    /// [`ModelStore`](super::ModelStore) has no argument for it, so it travels beside the call.
    static CURRENT: Progress;
}

/// When some work last moved.
#[derive(Clone, Debug)]
pub(crate) struct Progress(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    moved: Instant,
    /// The progress of all the calls that this one takes turns with.
    parent: Option<Progress>,
    is_queued: bool,
}

impl State {
    /// A call that is waiting for its turn counts as moving whenever the calls before it do.
    fn last_moved(&mut self) -> Instant {
        if let Some(parent) = self.parent.as_ref().filter(|_| self.is_queued) {
            self.moved = self.moved.max(lock(&parent.0).moved);
        }
        self.moved
    }
}

impl Progress {
    pub(crate) fn new() -> Self {
        Self::with_parent(None)
    }

    /// The progress of one call among several. Its reports count for this parent too.
    pub(crate) fn child(&self) -> Self {
        Self::with_parent(Some(self.clone()))
    }

    fn with_parent(parent: Option<Self>) -> Self {
        Self(Arc::new(Mutex::new(State { moved: Instant::now(), parent, is_queued: false })))
    }

    /// The progress of the enclosing [`watch`](Self::watch), or else a new one that nothing reads.
    pub(crate) fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_else(|_| Self::new())
    }

    pub(crate) fn report(&self) {
        let mut state = lock(&self.0);
        state.moved = Instant::now();
        state.parent.iter().for_each(Self::report);
    }

    /// Waits for a `turn` that another child of the same parent has, without timing out while that moves.
    pub(crate) async fn queued<T>(turn: impl Future<Output = T>) -> T {
        let progress = Self::current();
        lock(&progress.0).is_queued = true;
        let turn = turn.await;
        let mut state = lock(&progress.0);
        state.last_moved();
        state.is_queued = false;
        turn
    }

    /// Does `work`, unless it goes for `limit` without a report.
    pub(crate) async fn watch<T>(
        self,
        limit: Duration,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let idle_time = || lock(&self.0).last_moved().elapsed();
        let mut work = pin!(CURRENT.scope(self.clone(), work));
        loop {
            match timeout(limit.saturating_sub(idle_time()), &mut work).await {
                Ok(done) => return done,
                Err(_) if idle_time() < limit => {}
                Err(_) => {
                    let text = format!("the store made no progress for {limit:?}");
                    return Err(io::Error::new(io::ErrorKind::TimedOut, text));
                }
            }
        }
    }
}
