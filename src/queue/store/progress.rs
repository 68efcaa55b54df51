//! Timeouts that count from the last sign of progress, so that a slow link is not a dead one.

use std::{
    io,
    pin::pin,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::time::{Instant, timeout};

use crate::queue::lock;

tokio::task_local! {
    /// [`ModelStore`](super::ModelStore) has no argument for it, so it travels beside the call.
    static CURRENT: Progress;
}

/// When some work last moved.
#[derive(Clone, Debug)]
pub(in crate::queue) struct Progress(Arc<Mutex<Instant>>);

impl Progress {
    pub(in crate::queue) fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    /// That of the enclosing [`while_progressing`], or else one that nobody watches.
    pub(in crate::queue) fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_else(|_| Self::new())
    }

    pub(in crate::queue) fn report(&self) {
        *lock(&self.0) = Instant::now();
    }

    fn silence(&self) -> Duration {
        lock(&self.0).elapsed()
    }
}

/// Does `work`, unless it goes for `patience` without reporting its [`Progress`].
pub(in crate::queue) async fn while_progressing<T>(
    patience: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let progress = Progress::new();
    let mut work = pin!(CURRENT.scope(progress.clone(), work));
    loop {
        match timeout(patience.saturating_sub(progress.silence()), &mut work).await {
            Ok(done) => return done,
            Err(_) if progress.silence() < patience => {}
            Err(_) => {
                let complaint = format!("the store made no progress for {patience:?}");
                return Err(io::Error::new(io::ErrorKind::TimedOut, complaint));
            }
        }
    }
}
