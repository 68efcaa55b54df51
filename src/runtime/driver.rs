//! Running a coder's steps without holding up other tasks.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use tokio::runtime::Handle;

use super::{Elapsed, Flow, Job, Turns, blocking_pool_for, offload, timed};
use crate::{
    Error, Result,
    work::{self, StepWork},
};

/// Owns a coder `C`, whose steps each give an `R`.
///
/// Wait for [`poll_ready`](Self::poll_ready), and then [`start`](Self::start) a step. A short step
/// runs at once. A long one takes the coder to the blocking pool, and its result comes out of the
/// next `poll_ready`. Dropping a pending poll loses nothing.
#[derive(Debug)]
pub(crate) struct Driver<C, R> {
    place: Place<C, R>,
    /// Made on first use, unless the reader shares one or has a bound on its memory.
    flow: Option<Arc<Flow>>,
    turns: Turns,
    recent_cost: usize,
    spent: Elapsed,
}

#[derive(Debug)]
enum Place<C, R> {
    Here(C),
    Away(Job<Returned<C, R>>),
    /// Taken, or lost with a job that failed.
    Gone,
}

#[derive(Debug)]
struct Returned<C, R> {
    coder: C,
    result: R,
    done: StepWork,
    spent: Elapsed,
}

impl<C, R> Driver<C, R> {
    pub(crate) fn new(coder: C, flow: Option<Arc<Flow>>) -> Self {
        let (turns, spent) = Default::default();
        Self { place: Place::Here(coder), flow, turns, recent_cost: 0, spent }
    }

    /// Sets the [expected cost](Self::expected_cost) of the first steps.
    pub(super) fn expecting(self, cost: usize) -> Self {
        Self { recent_cost: cost, ..self }
    }

    /// The coder, unless it is away or gone.
    #[inline]
    pub(crate) fn coder(&self) -> Option<&C> {
        if let Place::Here(coder) = &self.place { Some(coder) } else { None }
    }

    #[inline]
    pub(crate) fn coder_mut(&mut self) -> Option<&mut C> {
        if let Place::Here(coder) = &mut self.place { Some(coder) } else { None }
    }

    #[inline]
    pub(crate) fn is_away(&self) -> bool {
        matches!(self.place, Place::Away(_))
    }

    /// Takes the coder away for good, and cancels any step that has not started.
    pub(crate) fn take_coder(&mut self) -> Option<C> {
        match std::mem::replace(&mut self.place, Place::Gone) {
            Place::Here(coder) => Some(coder),
            _ => None,
        }
    }

    /// What the costliest of the latest steps took. A decoder learns the cost of a step only by
    /// taking it, so this is its estimate for the next one.
    #[inline]
    pub(crate) fn expected_cost(&self) -> usize {
        self.recent_cost
    }

    /// The time that steps have taken since this was last called.
    #[inline]
    pub(crate) fn take_spent(&mut self) -> Elapsed {
        std::mem::take(&mut self.spent)
    }

    /// Waits for the step that is away, if there is one, and gives its result.
    #[inline]
    pub(crate) fn poll_returned(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<R>>> {
        let Place::Away(job) = &mut self.place else { return Poll::Ready(Ok(None)) };
        let returned = ready!(Pin::new(job).poll(cx));
        self.place = Place::Gone;
        let Returned { coder, result, done, spent } = returned?;
        self.place = Place::Here(coder);
        self.note(done, spent);
        Poll::Ready(Ok(Some(result)))
    }

    /// Gives the result of the step that was away, or else `None` once it is this coder's turn.
    #[inline]
    pub(crate) fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<R>>> {
        if self.is_away() {
            return self.poll_returned(cx);
        }
        self.poll_turn(cx).map(|()| Ok(None))
    }

    /// Ready once it is this coder's turn on this thread.
    #[inline]
    pub(crate) fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(self.turns.poll_turn(cx));
        let gate = self.flow.as_ref().and_then(|flow| flow.gate.as_ref());
        gate.map_or(Poll::Ready(()), |gate| gate.poll_open(cx))
    }

    /// Counts work on this thread that was no step of the coder's.
    #[inline]
    pub(crate) fn charge(&mut self, done: usize) {
        self.turns.charge(done);
        if let Some(gate) = self.flow.as_ref().and_then(|flow| flow.gate.as_ref()) {
            gate.charge(done.saturating_add(work::STEP));
        }
    }

    /// Runs `step`, which is at least `cost`, on this thread.
    #[inline]
    pub(crate) fn run_here<T>(&mut self, cost: usize, step: impl FnOnce(&mut C) -> T) -> Result<T> {
        let Place::Here(coder) = &mut self.place else { return Err(Error::Finished) };
        let expected = cost.max(self.recent_cost);
        let ((result, done), spent) = timed(expected, || work::measure_step(|| step(coder)));
        self.charge(done.total.max(cost));
        self.note(done, spent);
        Ok(result)
    }

    #[inline]
    fn note(&mut self, done: StepWork, spent: Elapsed) {
        self.recent_cost = done.recurring.max(self.recent_cost - self.recent_cost / 8);
        self.spent += spent;
    }
}

impl<C: Send + 'static, R: Send + 'static> Driver<C, R> {
    /// Runs `step`, which is about `cost`, wherever that is fair. `None` means that it is away.
    #[inline]
    pub(crate) fn start(
        &mut self,
        cost: usize,
        step: impl FnOnce(&mut C) -> R + Send + 'static,
    ) -> Result<Option<R>> {
        match blocking_pool_for(cost) {
            Some(runtime) => self.send_away(&runtime, cost, step).map(|()| None),
            None => self.run_here(cost, step).map(Some),
        }
    }

    /// Sends the coder to the blocking pool for `step`.
    pub(crate) fn send_away(
        &mut self,
        runtime: &Handle,
        cost: usize,
        step: impl FnOnce(&mut C) -> R + Send + 'static,
    ) -> Result<()> {
        let mut coder = self.take_coder().ok_or(Error::Finished)?;
        let flow = self.flow.get_or_insert_default();
        self.place = Place::Away(offload(runtime, Some(flow), cost, move || {
            let ((result, done), spent) = timed(cost, || work::measure_step(|| step(&mut coder)));
            Returned { coder, result, done, spent }
        }));
        Ok(())
    }
}
