//! Unpacking the messages of one body.

mod memory;

use std::{
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;

use self::memory::OutputMemory;
use super::{
    body::{Recoder, append},
    coding::{Coding, Envelopes},
    frames::{self, Prefix},
    source::Source,
};
use crate::{
    Error, Limit, Result,
    runtime::{
        Attempt, CallClaim, CallTables, Driver, Elapsed, Flow, Incoming, MessageReader, Meter,
        blocking_pool_for,
    },
    wire::{
        MAX_ENVELOPE_OVERHEAD, Progress, ReaderState,
        grpc::{Content, Decompressor, Number, max_payload_len},
    },
};

/// What a server has granted to a request.
pub(super) struct Granted {
    pub(super) claim: CallClaim,
    tables: CallTables,
}

impl Granted {
    /// `None` if `coding` has state, and the bounds on `flow` have no room for that.
    pub(super) fn try_new(coding: &Coding, flow: &Arc<Flow>) -> Option<Self> {
        let tables = match coding.stream_size_log {
            Some(_) => CallTables::try_reserve(flow, coding.reader_memory())?,
            None => CallTables::default(),
        };
        Some(Self { claim: CallClaim::new(flow), tables })
    }
}

enum State {
    Stateless,
    Open(Box<Stream>),
    /// A stateful stream has had its end, or has failed.
    Ended,
}

struct Stream {
    number: Number,
    frames: Incoming<Decompressor>,
    _tables: Option<CallTables>,
}

/// A message, from when it has arrived until it is in the output.
enum InHand {
    /// With the length of the payload that it came in, and the next attempt once one has failed.
    Envelope { envelope: Bytes, wire_len: usize, attempt: Option<Attempt> },
    /// The stream's reader has it.
    Frames,
    /// Its last frame was decoded before its length was known, so its memory is still to be claimed.
    Decoded(Bytes),
}

pub(super) struct Unpacking {
    envelopes: Arc<Envelopes>,
    state: State,
    in_hand: Option<InHand>,
    /// For envelopes, whose decompressors come from a pool.
    driver: Driver<(), Result<Vec<u8>>>,
    memory: OutputMemory,
    meter: Meter,
}

impl Unpacking {
    /// `granted` is `None` on a client.
    pub(super) fn new(
        coding: Coding,
        meter: Meter,
        flow: Option<Arc<Flow>>,
        granted: Option<Granted>,
    ) -> Self {
        let (claim, tables) = granted.map(|granted| (granted.claim, granted.tables)).unzip();
        let state = coding.stream_config().map_or(State::Stateless, |config| {
            let reader = Decompressor::new(&config);
            let frames = Incoming::new(reader, meter.clone(), flow.clone()).without_claim();
            State::Open(Box::new(Stream { number: Number::default(), frames, _tables: tables }))
        });
        let (driver, memory) = (Driver::new((), flow), OutputMemory::new(claim));
        Self { envelopes: coding.envelopes, state, in_hand: None, driver, memory, meter }
    }

    /// Makes one attempt at the envelope in hand. It stays in hand if another may succeed.
    fn poll_envelope(
        &mut self,
        cx: &mut Context<'_>,
        source: &mut Source,
        out: &mut Vec<u8>,
    ) -> Poll<Result<()>> {
        let Self { envelopes, in_hand, driver, memory, meter, .. } = self;
        let Some(InHand::Envelope { envelope, wire_len, attempt: next }) = in_hand else {
            return Poll::Ready(Ok(()));
        };
        let (start, config) = (out.len(), envelopes.config());
        let first = || Attempt::first(envelope.len(), memory.room(source, start), config);
        let attempt = *next.get_or_insert_with(first);
        let opened = match ready!(driver.poll_ready(cx))? {
            Some(returned) => returned.map(|message| append(message, out)),
            None => {
                ready!(memory.poll_claim(cx, source, meter, start + attempt.max_len));
                let cost = envelopes.opening_cost(envelope, attempt);
                if let Some(runtime) = blocking_pool_for(cost) {
                    let (envelopes, envelope, mut out) =
                        (envelopes.clone(), envelope.clone(), Vec::new());
                    let step = move |_: &mut ()| {
                        envelopes.open(&envelope, attempt, &mut out).map(|()| out)
                    };
                    return Poll::Ready(driver.send_away(&runtime, cost, step));
                }
                // The cost is the most that it can be, and what it was is measured.
                driver.run_here(0, |()| envelopes.open(envelope, attempt, out))?
            }
        };
        if let Err(error) = opened {
            *next = Some(attempt.next(&error, envelope.len(), config).ok_or(error)?);
            return Poll::Ready(Ok(()));
        }
        let plain_len = out.len() - start - Prefix::LEN;
        meter.message(config.algorithm(), plain_len, *wire_len, driver.take_spent());
        *in_hand = None;
        Poll::Ready(Ok(()))
    }

    fn poll_frames(
        &mut self,
        cx: &mut Context<'_>,
        source: &mut Source,
        output_len: usize,
    ) -> Poll<Result<()>> {
        let Self { state: State::Open(stream), memory, meter, .. } = self else {
            return Poll::Ready(Err(Error::Finished));
        };
        let poll_memory =
            |cx: &mut Context<'_>, len| memory.poll_claim(cx, source, meter, output_len + len);
        let message = ready!(stream.frames.poll_message_within(cx, poll_memory))?;
        self.in_hand = Some(InHand::Decoded(message.ok_or(Error::Truncated)?));
        Poll::Ready(Ok(()))
    }
}

impl Recoder for Unpacking {
    fn wants(&mut self, Prefix { flag, len }: Prefix) -> Result<bool> {
        let max_len = self.envelopes.config().max_message;
        let overhead = match &mut self.state {
            State::Ended => return Err(Error::corrupt("a message follows the end of its stream")),
            State::Stateless => MAX_ENVELOPE_OVERHEAD,
            State::Open(_) => max_payload_len(max_len) - max_len,
        };
        if flag == frames::COMPRESSED {
            let least_len = len.saturating_sub(overhead);
            return Limit::Message.check(least_len as u64, max_len as u64).map(|()| true);
        }
        if let State::Open(stream) = &mut self.state {
            stream.number.take();
        }
        self.meter.message(None, 0, 0, Elapsed::default());
        Ok(false)
    }

    fn accept(&mut self, payload: Bytes, _: bool) -> Result<()> {
        let wire_len = payload.len();
        let in_hand = |envelope| Some(InHand::Envelope { envelope, wire_len, attempt: None });
        let State::Open(stream) = &mut self.state else {
            self.in_hand = in_hand(payload);
            return Ok(());
        };
        match stream.number.take().content_of(&payload)? {
            Content::Envelope => self.in_hand = in_hand(payload.slice(1..)),
            Content::Frames => {
                stream.frames.push(payload);
                self.in_hand = Some(InHand::Frames);
            }
            Content::End => {
                self.meter.framing(self.envelopes.name.algorithm, wire_len);
                self.state = State::Ended;
            }
        }
        Ok(())
    }

    fn has_message(&self) -> bool {
        self.in_hand.is_some()
    }

    fn poll_work(
        &mut self,
        cx: &mut Context<'_>,
        source: &mut Source,
        out: &mut Vec<u8>,
    ) -> Poll<Result<()>> {
        match &self.in_hand {
            Some(InHand::Frames) => ready!(self.poll_frames(cx, source, out.len()))?,
            Some(InHand::Decoded(message)) => {
                let output_len = out.len() + Prefix::LEN + message.len();
                ready!(self.memory.poll_claim(cx, source, &self.meter, output_len));
                frames::put_plain(message, out);
                self.in_hand = None;
            }
            _ => ready!(self.poll_envelope(cx, source, out))?,
        }
        if self.in_hand.is_none() {
            self.memory.settle(source, out.len());
        }
        Poll::Ready(Ok(()))
    }

    fn is_blocked(&self) -> bool {
        self.driver.is_away()
            || matches!(&self.state, State::Open(stream) if stream.frames.is_away())
            || self.memory.is_waiting()
    }

    /// A proxy that fails a call sends no end marker, and the caller should see its status.
    fn end(&mut self, has_failed: bool, _: &mut Vec<u8>) -> Result<()> {
        match self.state {
            State::Open(_) if has_failed => self.state = State::Ended,
            State::Open(_) => {
                return Err(Error::corrupt("the last messages of a stream are missing"));
            }
            State::Stateless | State::Ended => {}
        }
        Ok(())
    }

    fn can_end_silently(&self) -> bool {
        !matches!(self.state, State::Open(_))
    }

    fn fail(&mut self, error: &Error) {
        // The stream's reader counts its own errors.
        if !matches!(self.in_hand.take(), Some(InHand::Frames)) {
            self.meter.error(self.envelopes.name.algorithm, error);
        }
        self.state = State::Ended;
    }

    fn meter(&self) -> &Meter {
        &self.meter
    }
}

impl MessageReader for Decompressor {
    type Message = Bytes;

    fn step(&mut self, input: &mut &[u8]) -> Result<Progress<Bytes>> {
        self.step(input)
    }

    fn state(&self) -> ReaderState {
        self.state()
    }

    fn tables_len(&self) -> usize {
        self.tables_len()
    }
}
