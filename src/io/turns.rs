//! Yielding to other tasks in proportion to the work done.

use std::task::{Context, Poll};

use crate::{algorithm::STEP_LEN, work};

/// The work that one turn on the runtime allows. A step cannot be cut short, so one that does more
/// is followed by a yield for each turn that it took.
const TURN: usize = STEP_LEN;
const MAX_TURNS_OWED: usize = 32;

/// Work that no yield has made up for yet.
#[derive(Debug, Default)]
pub(crate) struct Turns {
    owed: usize,
}

impl Turns {
    /// Ready when another step may be taken.
    #[inline]
    pub(crate) fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.owed < TURN {
            return Poll::Ready(());
        }
        self.owed -= TURN;
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Notes a step of `done` units.
    #[inline]
    pub(crate) fn charge(&mut self, done: usize) {
        self.owed = (self.owed + work::STEP).saturating_add(done).min(MAX_TURNS_OWED * TURN);
    }
}
