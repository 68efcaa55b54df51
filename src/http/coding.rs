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
    coders::Coders,
    headers,
};
use crate::{
    Error, Limit, Result,
    runtime::{CallClaim, Coder, Cue, Elapsed, Engine, Flow, Meter, ReadAhead, Stage, Status},
};

/// While input is ready, output is gathered to this length: each frame costs its reader memory.
const MIN_FRAME_LEN: usize = 16 << 10;
/// The bytes between two stacked codings are neither sent nor received, so they are held to an
/// allowance, which covers any block that must be whole to decode, and a multiple of those that are.
const MIDDLE_ALLOWANCE: u64 = 256 << 10;
const MIDDLE_RATIO: u64 = 2;

/// The decoded bytes that a request may hold uncounted.
const OUTPUT_ALLOWANCE: u64 = 256 << 10;
/// A handler that takes more than this of a body is taken to be passing it on, and not holding it.
const MAX_COUNTED_OUTPUT: u64 = 16 << 20;

/// What a request's body shares with the layer that answers it.
#[derive(Clone, Debug, Default)]
pub(super) struct Served {
    /// Where the body leaves its error, for the layer to answer with.
    pub(super) error: Arc<OnceLock<Error>>,
    /// Its connection, if other requests share that or its memory is bounded.
    pub(super) flow: Option<Arc<Flow>>,
    pub(super) claim: Option<CallClaim>,
    /// Whether its unread bytes would take from the flow-control window of other requests.
    pub(super) shares_window: bool,
}

/// What a body is to undergo.
enum Task {
    Compress(Arc<Coders>),
    Decompress(Arc<Coders>),
    /// It is in an unknown coding, so it fails if it turns out to have any data.
    RefuseData,
}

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
    task: Task,
    meter: Meter,
    /// Taken from the pool when there is work. Only `poll_frame` touches it, so the body is `Sync`.
    engine: SyncWrapper<Option<Engine>>,
    input: Bytes,
    /// The bytes that the engine has taken.
    taken: u64,
    trailers: Option<HeaderMap>,
    state: State,
    stage: Stage,
    pub(super) read_ahead: ReadAhead<BoxError>,
    flow: Option<Arc<Flow>>,
    served: Option<Served>,
    /// This coding's part of the tables in the request's claim.
    claimed_tables: usize,
}

impl Coding {
    fn new(task: Task, meter: &Meter, served: Option<Served>) -> Self {
        Self {
            task,
            meter: meter.clone(),
            engine: SyncWrapper::new(None),
            input: Bytes::new(),
            taken: 0,
            trailers: None,
            state: State::Reading,
            stage: Stage::Only,
            read_ahead: ReadAhead::default(),
            flow: served.as_ref().and_then(|served| served.flow.clone()),
            served,
            claimed_tables: 0,
        }
    }

    pub(super) fn compressing(
        coders: &Arc<Coders>,
        meter: &Meter,
        flow: Option<Arc<Flow>>,
    ) -> Self {
        let mut coding = Self::new(Task::Compress(coders.clone()), meter, None);
        coding.flow = flow;
        coding
    }

    pub(super) fn decompressing(
        coders: &Arc<Coders>,
        stage: Stage,
        meter: &Meter,
        served: Option<Served>,
    ) -> Self {
        let mut coding = Self::new(Task::Decompress(coders.clone()), meter, served);
        coding.stage = stage;
        coding
    }

    pub(super) fn refusing_data(meter: &Meter, served: Served) -> Self {
        Self::new(Task::RefuseData, meter, Some(served))
    }

    /// Goes on with a `coder` that has begun the body, and has written `output` so far.
    pub(super) fn resume(mut self, coder: Coder, output: Vec<u8>) -> Self {
        *self.engine.get_mut() = Some(self.engine_for(coder).resume(output));
        self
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
                    let polled = self.read_ahead.poll_next(|| input.as_mut().poll_frame(cx));
                    self.state =
                        self.receive(polled, self.read_ahead.is_empty() && input.is_end_stream());
                }
                &mut State::Working(cue) => {
                    while self.poll_memory(cx, input.earlier_coding()).is_pending() {
                        if !self.served.as_ref().is_some_and(|served| served.shares_window) {
                            return Poll::Pending;
                        }
                        ready!(input.as_mut().poll_ahead(cx, &mut self.read_ahead));
                    }
                    let wire_len = input.earlier_coding().map(|earlier| earlier.taken);
                    let state = ready!(self.poll_work(cx, cue, wire_len));
                    self.state = state.unwrap_or_else(|error| self.fail(error));
                }
                State::Done => {
                    return Poll::Ready(self.trailers.take().map(Frame::trailers).map(Ok));
                }
                State::Failed(error, own) => {
                    let error = own.take().unwrap_or(error.clone().into());
                    *self.engine.get_mut() = None;
                    self.release_tables();
                    return Poll::Ready(Some(Err(error)));
                }
            }
        }
    }

    fn fail(&self, error: Error) -> State {
        self.served.as_ref().map(|served| served.error.get_or_init(|| error.clone()));
        State::Failed(error, None)
    }

    fn receive(&mut self, polled: Polled, is_last: bool) -> State {
        match polled.map_ok(Frame::into_data) {
            Poll::Pending => return State::Working(Cue::Pause),
            Poll::Ready(None) => return State::Working(Cue::End),
            Poll::Ready(Some(Err(error))) => {
                return match error.downcast::<Error>() {
                    Ok(ours) => {
                        // An earlier coding counts its own errors. This one is the wrong length's.
                        if self.stage != Stage::Last {
                            self.meter.error(None, &ours);
                        }
                        self.fail(*ours)
                    }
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

    /// Ready once there is room for the engine's tables, and for what the handler may be holding.
    #[inline]
    fn poll_memory(&mut self, cx: &mut Context<'_>, earlier: Option<&Self>) -> Poll<()> {
        let (Some(Served { claim: Some(claim), .. }), Some(engine)) =
            (&self.served, self.engine.get_mut())
        else {
            return Poll::Ready(());
        };
        let Some(tables) = engine.tables_len() else { return Poll::Ready(()) };
        let output =
            engine.stats().plain_bytes.min(MAX_COUNTED_OUTPUT).saturating_sub(OUTPUT_ALLOWANCE);
        let tables_before = std::mem::replace(&mut self.claimed_tables, tables);
        claim.poll_resize(cx, &self.meter, |need| {
            need.tables = need.tables - tables_before + tables;
            need.wire_len = earlier.unwrap_or(self).read_ahead.received_len();
            if self.stage != Stage::First {
                need.output = output as usize;
            }
        })
    }

    /// The output stays claimed, since the handler may hold it.
    fn release_tables(&mut self) {
        if let (Some(Served { claim: Some(claim), .. }), tables @ 1..) =
            (&self.served, std::mem::take(&mut self.claimed_tables))
        {
            claim.shrink(|need| need.tables -= tables);
        }
    }

    fn engine_for(&self, coder: Coder) -> Engine {
        Engine::new(coder, self.meter.clone(), self.flow.clone()).at_stage(self.stage)
    }

    fn start(&self) -> Result<Engine> {
        let coder = match &self.task {
            Task::Compress(coders) | Task::Decompress(coders) => coders.take(),
            Task::RefuseData => Err(Error::UnknownCoding),
        };
        Ok(self.engine_for(coder.inspect_err(|error| self.meter.error(None, error))?))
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
        let Some(engine) = self.engine.get_mut() else {
            // A body with no bytes is empty whatever its coding, as browsers and curl read it.
            if self.input.is_empty()
                && (!matches!(self.task, Task::Compress(_)) || cue == Cue::Pause)
            {
                if cue == Cue::Data {
                    // With no engine to count them, endless empty frames would never yield.
                    ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
                }
                return Poll::Ready(Ok(after));
            }
            *self.engine.get_mut() = Some(self.start()?);
            return Poll::Ready(Ok(State::Working(cue)));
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
            Limit::Total
                .check(self.taken, paid_for.saturating_add(MIDDLE_ALLOWANCE))
                .inspect_err(|error| self.meter.error(engine.algorithm(), error))?;
        }
        if status == Status::Working {
            return Poll::Ready(Ok(State::Working(cue)));
        }
        if cue == Cue::End {
            if self.stage != Stage::First {
                // Its bytes have been counted as they passed.
                self.meter.message(engine.algorithm(), 0, 0, Elapsed::default());
            }
            if let (Task::Compress(coders) | Task::Decompress(coders), Some(coder)) =
                (&self.task, engine.take_coder())
            {
                coders.give_back(coder);
            }
            self.release_tables();
        }
        Poll::Ready(Ok(after))
    }
}

impl Drop for Coding {
    fn drop(&mut self) {
        self.release_tables();
    }
}
