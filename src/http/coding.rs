//! Driving one coder over a body's frames.

use std::{
    pin::Pin,
    sync::{Arc, OnceLock},
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http::HeaderMap;
use http_body::Frame;
use sync_wrapper::SyncWrapper;

use super::{
    body::{BoxError, Input, Polled},
    headers,
    pool::Pool,
};
use crate::{
    Error, Limit, Result,
    io::{Cue, Engine, Status},
};

/// While input is ready, output is gathered to this length: each frame costs its reader memory.
const MIN_FRAME_LEN: usize = 16 << 10;
/// The bytes between two stacked codings are neither sent nor received, so they are held to an
/// allowance, which covers any block that must be whole to decode, and a multiple of those that are.
const MIDDLE_ALLOWANCE: u64 = 256 << 10;
const MIDDLE_RATIO: u64 = 2;

/// Where a request's body leaves its error, for the layer to answer with.
pub(super) type Verdict = Arc<OnceLock<Error>>;

enum State {
    Reading,
    /// The engine may have more to do for this cue.
    Working(Cue),
    /// The input is `Pending`, and all that it gave has been coded.
    Paused,
    Done,
    /// With the input's own error, until that has been passed on. It stays failed, so that an
    /// error is never followed by a clean end.
    Failed(Error, Option<BoxError>),
}

pub(super) struct Coding {
    pool: Arc<Pool>,
    decodes: bool,
    /// Taken from the pool when there is work. Only `poll_frame` touches it, so the body is `Sync`.
    engine: SyncWrapper<Option<Engine>>,
    input: Bytes,
    /// The bytes that the engine has taken.
    taken: u64,
    trailers: Option<HeaderMap>,
    state: State,
    verdict: Option<Verdict>,
}

impl Coding {
    /// With `engine`, goes on from where that stands.
    pub(super) fn compressing(pool: &Arc<Pool>, engine: Option<Engine>) -> Self {
        Self {
            pool: pool.clone(),
            decodes: false,
            engine: SyncWrapper::new(engine),
            input: Bytes::new(),
            taken: 0,
            trailers: None,
            state: State::Reading,
            verdict: None,
        }
    }

    pub(super) fn decompressing(pool: &Arc<Pool>, verdict: Option<Verdict>) -> Self {
        Self { decodes: true, verdict, ..Self::compressing(pool, None) }
    }

    pub(super) fn is_done(&self) -> bool {
        matches!(self.state, State::Done) && self.trailers.is_none()
    }

    pub(super) fn poll_frame<B: http_body::Body<Error: Into<BoxError>>>(
        &mut self,
        cx: &mut Context<'_>,
        mut input: Pin<&mut Input<B>>,
    ) -> Polled {
        let mut has_polled = false;
        loop {
            let is_busy = matches!(self.state, State::Reading | State::Working(_));
            if let Some(engine) = self.engine.get_mut()
                && engine.output().len() >= if is_busy { MIN_FRAME_LEN } else { 1 }
            {
                return Poll::Ready(Some(Ok(Frame::data(engine.take_output()))));
            }
            match &mut self.state {
                // Only a poll in this call is sure to have left this call's waker.
                State::Paused if has_polled => {
                    self.engine.get_mut().iter_mut().for_each(Engine::rest);
                    return Poll::Pending;
                }
                State::Reading | State::Paused => {
                    has_polled = true;
                    let polled = input.as_mut().poll_frame(cx);
                    self.state = self.receive(polled, input.is_end_stream());
                }
                &mut State::Working(cue) => {
                    let wire_len = input.earlier_coding().map(|earlier| earlier.taken);
                    let state = ready!(self.poll_work(cx, cue, wire_len));
                    self.state = state.unwrap_or_else(|error| self.fail(error));
                }
                State::Done => {
                    return Poll::Ready(self.trailers.take().map(Frame::trailers).map(Ok));
                }
                State::Failed(error, own) => {
                    *self.engine.get_mut() = None;
                    return Poll::Ready(Some(Err(own.take().unwrap_or(error.clone().into()))));
                }
            }
        }
    }

    fn fail(&self, error: Error) -> State {
        self.verdict.as_ref().map(|verdict| verdict.get_or_init(|| error.clone()));
        State::Failed(error, None)
    }

    fn receive(&mut self, polled: Polled, is_last: bool) -> State {
        match polled.map_ok(Frame::into_data) {
            Poll::Pending => return State::Working(Cue::Pause),
            Poll::Ready(None) => return State::Working(Cue::End),
            Poll::Ready(Some(Err(error))) => {
                return match error.downcast::<Error>() {
                    Ok(ours) => self.fail(*ours),
                    Err(own) => State::Failed(Error::Truncated, Some(own)),
                };
            }
            Poll::Ready(Some(Ok(Ok(data)))) => self.input = data,
            Poll::Ready(Some(Ok(Err(other)))) => {
                if let Ok(mut trailers) = other.into_trailers() {
                    headers::remove_digests(&mut trailers);
                    self.trailers.get_or_insert_default().extend(trailers);
                }
            }
        }
        State::Working(if is_last { Cue::End } else { Cue::Data })
    }

    /// `wire_len` is what the earlier coding in a stack has taken.
    fn poll_work(
        &mut self,
        cx: &mut Context<'_>,
        cue: Cue,
        wire_len: Option<u64>,
    ) -> Poll<Result<State>> {
        let after = match cue {
            Cue::Data => State::Reading,
            Cue::Pause => State::Paused,
            Cue::End => State::Done,
        };
        let engine = match self.engine.get_mut() {
            Some(engine) => engine,
            // No bytes at all are an empty body under any label, as browsers and curl read them.
            None if self.input.is_empty() && (self.decodes || cue == Cue::Pause) => {
                if cue == Cue::Data {
                    // With no engine to count them, endless empty frames would never yield.
                    ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
                }
                return Poll::Ready(Ok(after));
            }
            slot => slot.insert(Engine::new(self.pool.take()?)),
        };
        let mut unread = &self.input[..];
        let status = ready!(engine.poll_step(cx, cue, &mut unread))?;
        let taken = self.input.len() - unread.len();
        self.input.advance(taken);
        if self.input.is_empty() {
            // An empty view would keep its whole frame alive until the next one comes.
            self.input = Bytes::new();
        }
        self.taken += taken as u64;
        if let Some(wire_len) = wire_len {
            let paid_for = MIDDLE_RATIO.saturating_mul(wire_len + engine.stats().plain_bytes);
            Limit::Total.check(self.taken, paid_for.saturating_add(MIDDLE_ALLOWANCE))?;
        }
        if status == Status::Working {
            return Poll::Ready(Ok(State::Working(cue)));
        }
        if cue == Cue::End {
            engine.take_coder().into_iter().for_each(|coder| self.pool.give_back(coder));
        }
        Poll::Ready(Ok(after))
    }
}
