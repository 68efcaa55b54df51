//! Decoding a stream of messages from a task.

use std::{
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};

use super::{Claim, CodecLabel, Driver, Flow, Meter, Need, blocking_pool_for, load};
use crate::{
    Error, Result,
    error::Fuse,
    wire::{Progress, ReaderState, Stats},
};

/// What a new peer's steps are taken to cost. It is enough for them to leave a congested thread,
/// which a hundred new peers would otherwise hold for one long step each.
const FIRST_STEP_COST: usize = 2 * load::MAX_COST_IF_CONGESTED;

/// A decompressor of messages that works a frame at a time.
pub(crate) trait MessageReader: Send + 'static {
    type Message: Send + 'static;

    /// Reads at most one frame off the front of `input`.
    fn step(&mut self, input: &mut &[u8]) -> Result<Progress<Self::Message>>;

    fn state(&self) -> ReaderState;

    /// What to count the latest message under.
    #[inline]
    fn codec(&self) -> CodecLabel {
        self.state().algorithm.into()
    }

    /// The tables that the next step may use.
    fn tables_len(&self) -> usize;
}

/// A reader, and the input that it has yet to take.
#[derive(Debug)]
struct Reading<D> {
    reader: D,
    input: Bytes,
}

impl<D: MessageReader> Reading<D> {
    #[inline]
    fn step(&mut self) -> Result<Progress<D::Message>> {
        let mut rest = &self.input[..];
        let progress = self.reader.step(&mut rest);
        match rest.len() {
            // Even an empty view would keep the buffer that it came in alive.
            0 => self.input = Bytes::new(),
            left => self.input.advance(self.input.len() - left),
        }
        progress
    }
}

/// Turns pieces of input into messages.
pub(crate) struct Incoming<D: MessageReader> {
    driver: Driver<Reading<D>, Result<Progress<D::Message>>>,
    claim: Claim,
    meter: Meter,
    has_work: bool,
    fuse: Fuse,
    codec: CodecLabel,
    /// As of the last whole message.
    stats: Stats,
}

impl<D: MessageReader> Incoming<D> {
    pub(crate) fn new(reader: D, meter: Meter, flow: Option<Arc<Flow>>) -> Self {
        let claim = Claim::new(flow.as_ref());
        let driver =
            Driver::new(Reading { reader, input: Bytes::new() }, flow).expecting(FIRST_STEP_COST);
        Self {
            driver,
            claim,
            meter,
            has_work: false,
            fuse: Fuse::default(),
            codec: CodecLabel::default(),
            stats: Stats::default(),
        }
    }

    /// For a reader whose owner claims its memory, in [`poll_message_within`](Self::poll_message_within).
    pub(crate) fn without_claim(self) -> Self {
        Self { claim: Claim::default(), ..self }
    }

    pub(crate) fn meter(&self) -> &Meter {
        &self.meter
    }

    /// Whether a step has the reader on the blocking pool.
    pub(crate) fn is_away(&self) -> bool {
        self.driver.is_away()
    }

    /// Takes more input. Call it only when [`poll_message`](Self::poll_message) has given `None`.
    pub(crate) fn push(&mut self, input: Bytes) {
        if let Some(reading) = self.driver.coder_mut() {
            (reading.input, self.has_work) = (input, true);
        }
    }

    /// The reader, unless a step has it on the blocking pool or it has failed.
    pub(crate) fn reader_mut(&mut self) -> Option<&mut D> {
        self.driver.coder_mut().map(|reading| &mut reading.reader)
    }

    /// The next message, or `None` once all the input has been taken.
    pub(crate) fn poll_message(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<D::Message>>> {
        self.poll_message_within(cx, |_, _| Poll::Ready(()))
    }

    /// Like [`poll_message`](Self::poll_message), but each step first waits for `poll_memory`, which
    /// is told how much of the message has been decoded.
    #[inline]
    pub(crate) fn poll_message_within(
        &mut self,
        cx: &mut Context<'_>,
        poll_memory: impl FnMut(&mut Context<'_>, usize) -> Poll<()>,
    ) -> Poll<Result<Option<D::Message>>> {
        self.fuse.guard(|| Ok(()))?;
        let result = ready!(self.poll_steps(cx, poll_memory));
        Poll::Ready(result.map_err(|error| self.fail(error)))
    }

    /// Says that the input has ended, and lets `finish` judge that.
    pub(crate) fn end(&mut self, finish: impl FnOnce(&mut D) -> Result<()>) -> Result<()> {
        let Some(Reading { reader, .. }) = self.driver.coder_mut() else { return Ok(()) };
        let (result, stats) = (finish(reader), reader.state().stats);
        self.count(stats);
        result.map_err(|error| self.fail(error))
    }

    fn count(&mut self, stats: Stats) {
        let before = std::mem::replace(&mut self.stats, stats);
        self.meter.add(self.codec, stats.minus(before), self.driver.take_spent());
    }

    /// Frees the reader, and makes every later call fail.
    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        // What a refused message has cost counts too.
        let stats = self.driver.take_coder().map(|reading| reading.reader.state().stats);
        self.meter.add(
            self.codec,
            stats.unwrap_or(self.stats).minus(self.stats),
            self.driver.take_spent(),
        );
        self.meter.error(self.codec, &error);
        self.claim = Claim::default();
        self.fuse.guard(|| Err::<(), _>(error.clone())).err().unwrap_or(error)
    }

    fn poll_steps(
        &mut self,
        cx: &mut Context<'_>,
        mut poll_memory: impl FnMut(&mut Context<'_>, usize) -> Poll<()>,
    ) -> Poll<Result<Option<D::Message>>> {
        while self.has_work {
            let progress = match ready!(self.driver.poll_ready(cx))? {
                Some(returned) => returned,
                None => {
                    if let Some(need) = self.need() {
                        ready!(self.claim.poll_resize(cx, &self.meter, need));
                    }
                    let state = self.driver.coder().map(|reading| reading.reader.state());
                    ready!(poll_memory(cx, state.map_or(0, |state| state.message_len)));
                    let Some(progress) = self.start_step()? else { continue };
                    progress
                }
            };
            let Some(Reading { reader, input }) = self.driver.coder() else { break };
            let stats = reader.state().stats;
            self.codec = reader.codec();
            match progress? {
                Progress::Partial => {}
                Progress::NeedsInput => self.has_work = false,
                Progress::Whole(message) => {
                    self.has_work = !input.is_empty();
                    self.count(stats);
                    // The message leaves now, and its memory is free for other readers.
                    self.need().into_iter().for_each(|need| self.claim.shrink(need));
                    return Poll::Ready(Ok(Some(message)));
                }
            }
        }
        Poll::Ready(Ok(None))
    }

    /// What the reader may hold in its next step, if anything bounds that.
    #[inline]
    fn need(&self) -> Option<Need> {
        let Reading { reader, .. } = self.driver.coder().filter(|_| self.claim.is_bounded())?;
        Some(Need { tables: reader.tables_len(), output: reader.state().message_len, wire_len: 0 })
    }

    /// `None` if the step is away.
    #[inline]
    fn start_step(&mut self) -> Result<Option<Result<Progress<D::Message>>>> {
        let known = self.driver.coder().map_or(0, |reading| reading.reader.state().next_cost);
        // An ordinary frame is bounded, so it only ever leaves a congested thread.
        let cost = known.max(self.driver.expected_cost().min(load::MAX_COST));
        match blocking_pool_for(cost) {
            Some(runtime) => self.driver.send_away(&runtime, cost, Reading::step).map(|()| None),
            None => self.driver.run_here(0, Reading::step).map(Some),
        }
    }

    /// What has been received, up to the last whole message.
    pub(crate) fn stats(&self) -> Stats {
        self.stats
    }
}
