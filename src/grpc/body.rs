//! A body whose messages are packed or unpacked, without holding up other tasks.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::Frame;
use tonic::{Code, Status};

use super::{
    Polled,
    frames::{Piece, Prefix, Splitter},
    headers,
    source::Source,
};
use crate::{
    Error, Result,
    algorithm::STEP_LEN,
    error::ErrorKind,
    runtime::{Driver, Flow, Meter},
    wire::hand_out,
};

/// Packs or unpacks the messages of one body, one at a time.
pub(super) trait Recoder: Unpin {
    /// Whether the message that starts with `prefix` is to be recoded. Any other passes as it is,
    /// and is left to tonic, with its own limits and errors.
    fn wants(&mut self, prefix: Prefix) -> Result<bool>;

    /// Takes a message that it wanted. It `is_followed` if the next has begun to arrive.
    fn accept(&mut self, message: Bytes, is_followed: bool) -> Result<()>;

    /// Whether a message that it has accepted is not yet in the output.
    fn has_message(&self) -> bool;

    /// Works on that message, and appends the result to `out` once it is whole.
    fn poll_work(
        &mut self,
        cx: &mut Context<'_>,
        source: &mut Source,
        out: &mut Vec<u8>,
    ) -> Poll<Result<()>>;

    /// Whether that message waits for the blocking pool or for memory, and not just for its turn.
    fn is_blocked(&self) -> bool;

    /// Hears that there are no more messages. With `has_failed`, the call ends in an error anyway.
    fn end(&mut self, has_failed: bool, out: &mut Vec<u8>) -> Result<()>;

    /// Whether [`end`](Self::end) would now do nothing.
    fn can_end_silently(&self) -> bool;

    /// Counts `error`, and lets go of all that it holds.
    fn fail(&mut self, error: &Error);

    fn meter(&self) -> &Meter;
}

/// Messages that arrived together leave together, and none waits for a later one.
pub(super) struct Recoded<R> {
    source: Source,
    splitter: Splitter,
    pub(super) recoder: R,
    /// It has no coder, and only takes turns for the work of splitting.
    turns: Driver<(), ()>,
    output: Vec<u8>,
    /// It follows `output`, and stays, so that an error is never followed by a clean end.
    failure: Option<Error>,
}

impl<R: Recoder> Recoded<R> {
    pub(super) fn new(source: Source, recoder: R, flow: Option<Arc<Flow>>) -> Self {
        let (splitter, turns) = (Splitter::default(), Driver::new((), flow));
        Self { source, splitter, recoder, turns, output: Vec::new(), failure: None }
    }

    fn take_piece(&mut self, piece: Piece) -> Result<()> {
        match piece {
            Piece::Start(prefix) if self.recoder.wants(prefix)? => self.splitter.gather(),
            Piece::Start(prefix) => self.output.extend_from_slice(&prefix.to_bytes()),
            Piece::Part(part) => {
                // Its bytes are counted as they come, since its length is only the peer's word.
                self.turns.charge(part.len());
                self.recoder.meter().plain_bytes(part.len());
                self.output.extend_from_slice(&part);
            }
            Piece::Whole(message) => self.recoder.accept(message, !self.splitter.is_empty())?,
        }
        Ok(())
    }

    /// Adds to the output until it is long enough to hand on, or the chunk in hand is used up.
    fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while self.failure.is_none() && self.output.len() < STEP_LEN {
            if self.recoder.has_message() {
                ready!(self.recoder.poll_work(cx, &mut self.source, &mut self.output))?;
                continue;
            }
            ready!(self.turns.poll_turn(cx));
            let Some(piece) = self.splitter.next() else { break };
            self.turns.charge(0);
            self.take_piece(piece)?;
        }
        Poll::Ready(Ok(()))
    }

    fn end(&mut self, trailers: Option<&HeaderMap>) -> Result<()> {
        if self.splitter.is_inside_message() {
            return Err(Error::Truncated);
        }
        let status = trailers.and_then(|trailers| trailers.get(headers::STATUS));
        self.recoder.end(status.is_some_and(|status| status != "0"), &mut self.output)
    }

    fn fail(&mut self, error: Error) {
        self.recoder.fail(&error);
        self.failure = Some(error);
    }
}

impl<R: Recoder> http_body::Body for Recoded<R> {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        loop {
            match this.poll_fill(cx) {
                Poll::Ready(filled) => filled.unwrap_or_else(|error| this.fail(error)),
                // Earlier messages must not wait with one that may take long.
                Poll::Pending if !this.output.is_empty() && this.recoder.is_blocked() => {}
                Poll::Pending => return Poll::Pending,
            }
            if !this.output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(hand_out(&mut this.output)))));
            }
            if let Some(error) = &this.failure {
                return Poll::Ready(Some(Err(status_of(error))));
            }
            let Poll::Ready(polled) = Pin::new(&mut this.source).poll_frame(cx) else {
                // A quiet stream holds no buffers, and an empty chunk may still share one.
                this.output = Vec::new();
                this.splitter.push(Bytes::new());
                return Poll::Pending;
            };
            this.turns.charge(0);
            let last = match polled.transpose()?.map(Frame::into_data) {
                Some(Ok(chunk)) => {
                    this.splitter.push(chunk);
                    continue;
                }
                last => last.and_then(Result::err),
            };
            match this.end(last.as_ref().and_then(Frame::trailers_ref)) {
                Err(error) => this.fail(error),
                Ok(()) if this.output.is_empty() => return Poll::Ready(last.map(Ok)),
                Ok(()) => this.source.put_back(last.map(Ok)),
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.output.is_empty()
            && self.failure.is_none()
            && !self.recoder.has_message()
            && self.recoder.can_end_silently()
            && self.splitter.is_empty()
            && self.source.is_end_stream()
    }
}

/// Appends the result of a step on the blocking pool, with no copy if that can be helped.
pub(super) fn append(mut result: Vec<u8>, out: &mut Vec<u8>) {
    if out.is_empty() { *out = result } else { out.append(&mut result) }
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
