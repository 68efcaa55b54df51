//! Decoding what arrives, without holding up other tasks.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use tokio::{runtime::Handle, sync::oneshot};

use crate::{
    Config, Error, Result,
    io::{Turns, offload},
    wire::{
        hand_out,
        websocket::{Decompressor, Kind, Progress},
    },
    work,
};

/// A decompressor, and the message that it has in hand.
struct Job {
    decompressor: Decompressor,
    rest: Bytes,
    message: Vec<u8>,
}

impl Job {
    fn step(&mut self, goes_on: impl FnOnce(bool) -> bool) -> Result<Progress> {
        let mut rest = &self.rest[..];
        let progress = self.decompressor.step(&mut rest, &mut self.message, goes_on);
        self.rest.advance(self.rest.len() - rest.len());
        progress
    }
}

#[derive(Default)]
enum State {
    /// Before the first message, and after an error.
    #[default]
    Unused,
    Idle(Box<Job>),
    Busy(Box<Job>),
    /// On the blocking pool for one frame.
    Away(oneshot::Receiver<(Box<Job>, Result<Progress>)>),
}

#[derive(Default)]
pub(super) struct Incoming {
    state: State,
    turns: Turns,
}

impl Incoming {
    /// Takes a payload. Call it only when [`poll_message`](Self::poll_message) has given `None`.
    pub(super) fn begin(&mut self, payload: Bytes, config: &Config) {
        let mut job = match std::mem::take(&mut self.state) {
            State::Idle(job) => job,
            _ => Box::new(Job {
                decompressor: Decompressor::new(config),
                rest: Bytes::new(),
                message: Vec::new(),
            }),
        };
        job.rest = payload;
        self.state = State::Busy(job);
    }

    /// Works on the payload in hand, if there is one.
    pub(super) fn poll_message(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<(Kind, Bytes)>>> {
        loop {
            if matches!(self.state, State::Busy(_)) {
                ready!(self.turns.poll_turn(cx));
            }
            let (mut job, progress) = match std::mem::take(&mut self.state) {
                state @ (State::Unused | State::Idle(_)) => {
                    self.state = state;
                    return Poll::Ready(Ok(None));
                }
                State::Busy(mut job) => {
                    let stays = |is_heavy: bool| !is_heavy || Handle::try_current().is_err();
                    let (progress, done) = work::measure(|| job.step(stays));
                    self.turns.charge(done);
                    (job, progress)
                }
                State::Away(mut task) => match Pin::new(&mut task).poll(cx) {
                    Poll::Ready(returned) => returned.map_err(|_| Error::runtime_stopped())?,
                    Poll::Pending => {
                        self.state = State::Away(task);
                        return Poll::Pending;
                    }
                },
            };
            self.state = match progress? {
                Progress::Partial => State::Busy(job),
                Progress::Heavy => {
                    let runtime = Handle::try_current().map_err(|_| Error::runtime_stopped())?;
                    State::Away(offload(&runtime, move || {
                        let progress = job.step(|_| true);
                        (job, progress)
                    }))
                }
                Progress::Whole(kind) => {
                    let message = hand_out(&mut job.message);
                    // Even an empty rest would keep the library's read buffer alive.
                    job.rest = Bytes::new();
                    self.state = State::Idle(job);
                    return Poll::Ready(Ok(Some((kind, message))));
                }
            };
        }
    }
}
