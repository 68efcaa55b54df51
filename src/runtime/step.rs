//! One step that needs no [`Driver`](super::Driver), since it keeps no coder for the next.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::runtime::Handle;

use super::{Elapsed, Flow, Job, blocking_pool_for, offload, on_this_thread, timed};
use crate::Result;

/// What a step gave, and the time that it took.
pub(crate) type Timed<T> = (Result<T>, Elapsed);

/// Runs `step`, which is about `cost`, wherever that is fair.
pub(crate) async fn run<T: Send + 'static>(
    flow: Option<&Flow>,
    cost: usize,
    step: impl FnOnce() -> Result<T> + Send + 'static,
) -> Timed<T> {
    match blocking_pool_for(cost) {
        Some(runtime) => send_away(&runtime, flow, cost, step).await,
        None => run_here(cost, step),
    }
}

/// Runs `step`, which is at least `cost`, on this thread.
#[inline]
pub(crate) fn run_here<T>(cost: usize, step: impl FnOnce() -> Result<T>) -> Timed<T> {
    on_this_thread(cost, || timed(cost, step))
}

/// Runs `step`, which is about `cost`, on the blocking pool when the turn of `flow` comes.
pub(crate) fn send_away<T: Send + 'static>(
    runtime: &Handle,
    flow: Option<&Flow>,
    cost: usize,
    step: impl FnOnce() -> Result<T> + Send + 'static,
) -> Away<T> {
    Away(offload(runtime, flow, cost, move || timed(cost, step)))
}

/// A step on the blocking pool.
pub(crate) struct Away<T>(Job<Timed<T>>);

impl<T> Future for Away<T> {
    type Output = Timed<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Timed<T>> {
        let returned = ready!(Pin::new(&mut self.0).poll(cx));
        Poll::Ready(returned.unwrap_or_else(|lost| (Err(lost), Elapsed::default())))
    }
}
