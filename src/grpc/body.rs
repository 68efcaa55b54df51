//! A body whose messages are packed or unpacked, without holding up other tasks.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body as _, Frame};
use tonic::{Code, Status, body::Body};

use super::{
    Polled,
    coding::Coding,
    frames::{self, Piece, Prefix, Splitter},
    secrets::CallSecrets,
};
use crate::{
    Error, Limit, Result,
    algorithm::STEP_LEN,
    error::ErrorKind,
    runtime::{
        Attempt, CallClaim, Driver, Elapsed, Fallback, Flow, Meter, Need, PAID_PER_WIRE_BYTE,
        ReadAhead, blocking_pool_for,
    },
    wire::{MAX_ENVELOPE_OVERHEAD, hand_out},
};

/// What a call may hold uncounted. tonic gives each a buffer of this size anyway.
const CALL_ALLOWANCE: usize = 8 << 10;

pub(super) enum Operation {
    Pack(CallSecrets),
    Unpack,
    /// What was being packed goes on as it is.
    Pass,
}

/// A whole message, from when it has arrived until it is in the output.
struct InHand {
    message: Bytes,
    /// How to open it, if it is an envelope.
    attempt: Option<Attempt>,
}

/// Messages that arrived together leave together, and none waits for a later one.
pub(super) struct Recoded {
    source: Body,
    read_ahead: ReadAhead<Status>,
    pub(super) operation: Operation,
    coding: Arc<Coding>,
    /// Coders come from the coding's pools, so the driver has none of its own.
    driver: Driver<(), Result<Vec<u8>>>,
    meter: Meter,
    splitter: Splitter,
    in_hand: Option<InHand>,
    output: Vec<u8>,
    /// The longest output so far. tonic's buffer stays that large until the call ends.
    held_len: usize,
    /// `Some` for a request on a server.
    pub(super) claim: Option<CallClaim>,
    /// It follows `output`, and stays, so that an error is never followed by a clean end.
    failure: Option<Error>,
}

impl Recoded {
    pub(super) fn new(
        source: Body,
        operation: Operation,
        coding: Arc<Coding>,
        meter: Meter,
        flow: Option<Arc<Flow>>,
    ) -> Self {
        Self {
            read_ahead: ReadAhead::default(),
            source,
            operation,
            coding,
            driver: Driver::new((), flow),
            meter,
            splitter: Splitter::default(),
            in_hand: None,
            output: Vec::new(),
            held_len: 0,
            claim: None,
            failure: None,
        }
    }

    fn take_piece(&mut self, piece: Piece) -> Result<()> {
        match piece {
            Piece::Start(prefix) if self.recodes(prefix)? => self.splitter.gather(),
            Piece::Start(prefix) => {
                // Its bytes are counted as they come, since its length is only the peer's word.
                self.count_plain(0, Fallback::Exempt);
                self.output.extend_from_slice(&prefix.to_bytes());
            }
            Piece::Part(part) => {
                self.driver.charge(part.len());
                self.meter.plain_bytes(part.len());
                self.output.extend_from_slice(&part);
            }
            Piece::Whole(message) => match &self.operation {
                Operation::Unpack => {
                    let attempt = Attempt::first(message.len(), self.room(), self.coding.config());
                    self.in_hand = Some(InHand { message, attempt: Some(attempt) });
                }
                Operation::Pack(secrets) if !secrets.contains(&message) => {
                    self.in_hand = Some(InHand { message, attempt: None });
                }
                Operation::Pack(_) | Operation::Pass => {
                    self.count_plain(message.len(), Fallback::Secret);
                    self.driver.charge(message.len());
                    frames::put_plain(&message, &mut self.output);
                }
            },
        }
        Ok(())
    }

    /// Any other message is left to tonic, with its own limits and errors.
    fn recodes(&self, Prefix { flag, len }: Prefix) -> Result<bool> {
        let max_len = self.coding.config().max_message;
        match (&self.operation, flag) {
            (Operation::Pack(_), frames::PLAIN) => Ok(len <= max_len),
            (Operation::Unpack, frames::COMPRESSED) => {
                let least_len = len.saturating_sub(MAX_ENVELOPE_OVERHEAD);
                Limit::Message.check(least_len as u64, max_len as u64).map(|()| true)
            }
            _ => Ok(false),
        }
    }

    /// How much more can be decoded without asking for memory.
    fn room(&self) -> usize {
        if self.claim.is_none() {
            return usize::MAX;
        }
        let paid_len = self.read_ahead.received_len().saturating_mul(PAID_PER_WIRE_BYTE);
        let covered = self.held_len.max(paid_len.saturating_add(CALL_ALLOWANCE));
        covered.saturating_sub(self.output.len()).max(CALL_ALLOWANCE / 2)
    }

    /// What the call holds if its output grows by `more`.
    fn need(&self, more: usize) -> Need {
        let output = self.held_len.max(self.output.len() + more).saturating_sub(CALL_ALLOWANCE);
        Need { tables: 0, output, wire_len: self.read_ahead.received_len() }
    }

    /// Ready once the call may hold `more` bytes beyond its output.
    fn poll_memory(&self, cx: &mut Context<'_>, more: usize) -> Poll<()> {
        let Some(claim) = &self.claim else { return Poll::Ready(()) };
        claim.poll_resize(cx, &self.meter, |need| *need = self.need(more))
    }

    fn is_waiting_for_memory(&self) -> bool {
        self.claim.as_ref().is_some_and(CallClaim::is_waiting)
    }

    /// Works on the message in hand. It may stay in hand, for another attempt.
    fn poll_recode(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        let start = self.output.len();
        let coded = match ready!(self.driver.poll_ready(cx))? {
            // Output is handed on before a step is waited for, so none is replaced here.
            Some(returned) => returned.map(|output| self.output = output),
            None => match ready!(self.poll_start(cx))? {
                Some(coded) => coded,
                None => return Poll::Ready(Ok(())),
            },
        };
        let Some(InHand { message, attempt }) = self.in_hand.take() else {
            return Poll::Ready(coded);
        };
        if let Err(error) = coded {
            let next =
                attempt.and_then(|last| last.next(&error, message.len(), self.coding.config()));
            self.in_hand = Some(InHand { message, attempt: Some(next.ok_or(error)?) });
            return Poll::Ready(Ok(()));
        }
        let (codec, spent) = (self.coding.config().algorithm(), self.driver.take_spent());
        let coded_len = self.output.len() - start - Prefix::LEN;
        if attempt.is_some() {
            self.meter.message(Some(codec), coded_len, message.len(), spent);
            self.held_len = self.held_len.max(self.output.len());
            // What the attempt might have needed beyond that is free again.
            self.claim.iter().for_each(|claim| claim.shrink(|need| *need = self.need(0)));
        } else {
            self.meter.written(codec, false, message.len(), coded_len, spent);
        }
        Poll::Ready(Ok(()))
    }

    /// Codes the message in hand into the output, or gives `None` once that has left this thread.
    fn poll_start(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Result<()>>>> {
        if let Some(attempt) = self.in_hand.as_ref().and_then(|in_hand| in_hand.attempt) {
            while self.poll_memory(cx, attempt.max_len).is_pending() {
                ready!(self.read_ahead.poll_more(|| Pin::new(&mut self.source).poll_frame(cx)));
            }
        }
        let Some(InHand { message, attempt }) = &self.in_hand else { return Poll::Ready(Ok(None)) };
        let (attempt, cost) = (*attempt, self.coding.cost(message, *attempt));
        let Some(runtime) = blocking_pool_for(cost) else {
            // An attempt's cost is the most that it can be, and what it was is measured.
            let least_cost = if attempt.is_some() { 0 } else { cost };
            let step = |_: &mut ()| self.coding.recode(message, attempt, &mut self.output);
            return Poll::Ready(self.driver.run_here(least_cost, step).map(Some));
        };
        let (coding, message, mut out) = (self.coding.clone(), message.clone(), Vec::new());
        let step = move |_: &mut ()| coding.recode(&message, attempt, &mut out).map(|()| out);
        Poll::Ready(self.driver.send_away(&runtime, cost, step).map(|()| None))
    }

    /// Counts a message that passes as it is, for `reason` if it was to be packed.
    fn count_plain(&self, len: usize, reason: Fallback) {
        self.meter.message(None, len, len, Elapsed::default());
        if matches!(self.operation, Operation::Pack(_)) {
            self.meter.fallback(Some(self.coding.config().algorithm()), reason);
        }
    }

    fn fail(&mut self, error: Error) {
        self.meter.error(Some(self.coding.config().algorithm()), &error);
        (self.in_hand, self.failure) = (None, Some(error));
    }

    /// Adds to the output until it is long enough to hand on, or the chunk in hand is used up.
    fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while self.failure.is_none() && self.output.len() < STEP_LEN {
            if self.driver.is_away() && !self.output.is_empty() {
                break;
            }
            if self.in_hand.is_some() {
                ready!(self.poll_recode(cx))?;
                continue;
            }
            ready!(self.driver.poll_turn(cx));
            let Some(piece) = self.splitter.next() else { break };
            self.driver.charge(0);
            self.take_piece(piece)?;
        }
        Poll::Ready(Ok(()))
    }
}

impl http_body::Body for Recoded {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        loop {
            match this.poll_fill(cx) {
                Poll::Ready(filled) => filled.unwrap_or_else(|error| this.fail(error)),
                // Earlier messages must not wait with one that has no memory yet.
                Poll::Pending if !this.output.is_empty() && this.is_waiting_for_memory() => {}
                Poll::Pending => return Poll::Pending,
            }
            if !this.output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(hand_out(&mut this.output)))));
            }
            if let Some(error) = &this.failure {
                return Poll::Ready(Some(Err(status_of(error))));
            }
            let polled = this.read_ahead.poll_next(|| Pin::new(&mut this.source).poll_frame(cx));
            let Poll::Ready(polled) = polled else {
                // A quiet stream holds no buffers, and an empty chunk may still share one.
                this.output = Vec::new();
                this.splitter.push(Bytes::new());
                return Poll::Pending;
            };
            this.driver.charge(0);
            match polled.transpose()?.map(Frame::into_data) {
                Some(Ok(chunk)) => this.splitter.push(chunk),
                _ if this.splitter.is_inside_message() => this.fail(Error::Truncated),
                end => return Poll::Ready(end.and_then(Result::err).map(Ok)),
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        let is_idle = self.output.is_empty() && self.in_hand.is_none() && self.failure.is_none();
        is_idle
            && self.splitter.is_empty()
            && self.read_ahead.is_empty()
            && self.source.is_end_stream()
    }
}

fn status_of(error: &Error) -> Status {
    let code = match error.kind() {
        ErrorKind::TooLarge | ErrorKind::TooCostly => Code::ResourceExhausted,
        _ => Code::Internal,
    };
    let mut status =
        Status::new(code, format!("tightwire cannot code a message: {}", error.for_peer()));
    status.set_source(Arc::new(error.clone()));
    status
}
