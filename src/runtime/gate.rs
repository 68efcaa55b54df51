//! One turn on the runtime for all the calls on a connection together.
//!
//! Each call on an HTTP/2 connection is a task, so a peer with a thousand calls would get a
//! thousand turns to another's one. Once the connection has had its turn, its calls wait here, off
//! the run queue, until the scheduler has been round.

use std::{
    collections::VecDeque,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll, Waker},
};

use tokio::{runtime::Handle, task::yield_now};

use super::turns::TURN;
use crate::sync::lock;

/// The work that a connection's calls may do in one round of the scheduler.
const QUANTUM: usize = 4 * TURN;
/// The calls that are woken for each round. Those that find the quantum used up wait again.
const CALLS_PER_ROUND: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Gate {
    done: AtomicUsize,
    /// `Some` while a task is reopening the gate.
    waiting: Mutex<Option<VecDeque<Waker>>>,
}

impl Gate {
    #[inline]
    pub(super) fn charge(&self, done: usize) {
        self.done.fetch_add(done.min(QUANTUM), Relaxed);
    }

    #[inline]
    pub(super) fn poll_open(self: &Arc<Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.done.load(Relaxed) < QUANTUM { Poll::Ready(()) } else { self.wait(cx) }
    }

    /// A task of its own reopens the gate, so a call that is never polled again holds up no other.
    #[cold]
    fn wait(self: &Arc<Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Ok(runtime) = Handle::try_current() else { return Poll::Ready(()) };
        let mut waiting = lock(&self.waiting);
        let is_first = waiting.is_none();
        waiting.get_or_insert_default().push_back(cx.waker().clone());
        drop(waiting);
        if is_first {
            runtime.spawn(Reopener(Some(self.clone())).run());
        }
        Poll::Pending
    }

    /// Starts a new round for the first `count` calls that wait. Says whether more are waiting.
    fn reopen(&self, count: usize) -> bool {
        let mut waiting = lock(&self.waiting);
        self.done.store(0, Relaxed);
        let mut woken = waiting.take().unwrap_or_default();
        if woken.len() > count {
            let first = woken.drain(..count).collect();
            *waiting = Some(std::mem::replace(&mut woken, first));
        }
        let has_more = waiting.is_some();
        drop(waiting);
        woken.into_iter().for_each(Waker::wake);
        has_more
    }
}

/// Holds the gate for as long as calls wait at it.
struct Reopener(Option<Arc<Gate>>);

impl Reopener {
    async fn run(mut self) {
        while self.0.is_some() {
            yield_now().await;
            self.0.take_if(|gate| !gate.reopen(CALLS_PER_ROUND));
        }
    }
}

/// If its runtime stops first, no call is left waiting.
impl Drop for Reopener {
    fn drop(&mut self) {
        self.0.iter().for_each(|gate| _ = gate.reopen(usize::MAX));
    }
}
