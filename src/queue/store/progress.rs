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
pub(in crate::queue) struct Progress(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    moved: Instant,
    /// That of all the work that this takes turns with.
    team: Option<Progress>,
    is_in_line: bool,
}

impl State {
    /// Work that waits for its turn moves whenever its team does.
    fn catch_up(&mut self) -> Instant {
        if let Some(team) = self.team.as_ref().filter(|_| self.is_in_line) {
            self.moved = self.moved.max(lock(&team.0).moved);
        }
        self.moved
    }
}

impl Progress {
    pub(in crate::queue) fn new() -> Self {
        Self::of_team(None)
    }

    /// One whose reports count for this one too.
    pub(in crate::queue) fn member(&self) -> Self {
        Self::of_team(Some(self.clone()))
    }

    fn of_team(team: Option<Self>) -> Self {
        Self(Arc::new(Mutex::new(State { moved: Instant::now(), team, is_in_line: false })))
    }

    /// That of the enclosing [`watch`](Self::watch), or else one that nobody watches.
    pub(in crate::queue) fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_else(|_| Self::new())
    }

    pub(in crate::queue) fn report(&self) {
        let mut state = lock(&self.0);
        state.moved = Instant::now();
        state.team.iter().for_each(Self::report);
    }

    /// Waits for a `turn` that other members of the current team have.
    pub(in crate::queue) async fn in_line<T>(turn: impl Future<Output = T>) -> T {
        let progress = Self::current();
        lock(&progress.0).is_in_line = true;
        let turn = turn.await;
        let mut state = lock(&progress.0);
        state.catch_up();
        state.is_in_line = false;
        turn
    }

    /// Does `work`, unless it goes for `patience` without a report.
    pub(in crate::queue) async fn watch<T>(
        self,
        patience: Duration,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let silence = || lock(&self.0).catch_up().elapsed();
        let mut work = pin!(CURRENT.scope(self.clone(), work));
        loop {
            match timeout(patience.saturating_sub(silence()), &mut work).await {
                Ok(done) => return done,
                Err(_) if silence() < patience => {}
                Err(_) => {
                    let complaint = format!("the store made no progress for {patience:?}");
                    return Err(io::Error::new(io::ErrorKind::TimedOut, complaint));
                }
            }
        }
    }
}
