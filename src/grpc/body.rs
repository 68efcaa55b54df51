//! A body whose messages are packed or unpacked, without holding up other tasks.

use std::{
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::Frame;
use tokio::{runtime::Handle, sync::oneshot};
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
    io::{Turns, offload},
    sync::lock,
    wire::{MAX_ENVELOPE_OVERHEAD, Stats, hand_out},
    work,
};

pub(super) type Meter = Arc<Mutex<Stats>>;

pub(super) enum Direction {
    Pack(CallSecrets),
    Unpack,
    /// What was being packed goes on as it is.
    Pass,
}

/// Messages that arrived together leave together, and none waits for a later one.
pub(super) struct Recoded {
    inner: Body,
    pub(super) direction: Direction,
    coding: Arc<Coding>,
    meter: Meter,
    splitter: Splitter,
    output: Vec<u8>,
    /// A slow message on the blocking pool, with the length that it had.
    away: Option<(oneshot::Receiver<Result<Vec<u8>>>, usize)>,
    /// It follows `output`, and stays, so that an error is never followed by a clean end.
    failure: Option<Error>,
    turns: Turns,
}

impl Recoded {
    pub(super) fn new(
        inner: Body,
        direction: Direction,
        coding: Arc<Coding>,
        meter: Meter,
    ) -> Self {
        Self {
            inner,
            direction,
            coding,
            meter,
            splitter: Splitter::default(),
            output: Vec::new(),
            away: None,
            failure: None,
            turns: Turns::default(),
        }
    }

    fn take_piece(&mut self, piece: Piece) -> Result<()> {
        match piece {
            Piece::Start(prefix) if self.recodes(prefix)? => self.splitter.gather(),
            Piece::Start(prefix) => {
                self.count(prefix.len, prefix.len);
                self.output.extend_from_slice(&prefix.to_bytes());
            }
            Piece::Part(part) => {
                work::count(part.len());
                self.output.extend_from_slice(&part);
            }
            Piece::Whole(message) => {
                let (start, len) = (self.output.len(), message.len());
                self.recode(message)?;
                if self.away.is_none() {
                    self.count(len, self.output.len() - start - Prefix::LEN);
                }
            }
        }
        Ok(())
    }

    /// Any other message is left to tonic, with its own limits and errors.
    fn recodes(&self, Prefix { flag, len }: Prefix) -> Result<bool> {
        let max_len = self.coding.max_message();
        match (&self.direction, flag) {
            (Direction::Pack(_), frames::PLAIN) => Ok(len <= max_len),
            (Direction::Unpack, frames::COMPRESSED) => {
                let least_len = len.saturating_sub(MAX_ENVELOPE_OVERHEAD);
                Limit::Message.check(least_len as u64, max_len as u64).map(|()| true)
            }
            _ => Ok(false),
        }
    }

    fn recode(&mut self, message: Bytes) -> Result<()> {
        match &self.direction {
            Direction::Unpack => return self.unpack(message),
            Direction::Pack(secrets) if !secrets.contains(&message) => self.pack(message),
            Direction::Pack(_) | Direction::Pass => frames::put_plain(&message, &mut self.output),
        }
        Ok(())
    }

    fn pack(&mut self, message: Bytes) {
        if (message.len() > STEP_LEN || self.coding.is_cold())
            && let Ok(runtime) = Handle::try_current()
        {
            return self.send_away(&runtime, message, |coding, message, out| {
                coding.pack(message, out);
                Ok(())
            });
        }
        work::count(message.len().saturating_mul(work::SLOW_BYTE));
        self.coding.pack(&message, &mut self.output);
    }

    /// A short envelope may hold megabytes, so each is first tried under a step's limit.
    fn unpack(&mut self, envelope: Bytes) -> Result<()> {
        let max_len = self.coding.max_message();
        let Ok(runtime) = Handle::try_current() else {
            return self.coding.unpack(&envelope, max_len, &mut self.output);
        };
        if envelope.len() <= STEP_LEN && !self.coding.is_cold() {
            match self.coding.unpack(&envelope, max_len.min(STEP_LEN), &mut self.output) {
                Err(Error::LimitExceeded { .. }) if max_len > STEP_LEN => {}
                settled => return settled,
            }
        }
        self.send_away(&runtime, envelope, move |coding, envelope, out| {
            coding.unpack(envelope, max_len, out)
        });
        Ok(())
    }

    fn send_away(
        &mut self,
        runtime: &Handle,
        message: Bytes,
        job: impl FnOnce(&Coding, &[u8], &mut Vec<u8>) -> Result<()> + Send + 'static,
    ) {
        let (coding, len, mut out) = (self.coding.clone(), message.len(), Vec::new());
        let task = offload(runtime, move || {
            coding.prepare();
            job(&coding, &message, &mut out).map(|()| out)
        });
        self.away = Some((task, len));
    }

    /// Call it only when `output` is empty.
    fn poll_away(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        if let Some((task, len)) = &mut self.away {
            let (returned, len) = (ready!(Pin::new(task).poll(cx)), *len);
            self.away = None;
            self.output = returned.map_err(|_| Error::runtime_stopped())??;
            self.count(len, self.output.len() - Prefix::LEN);
        }
        Poll::Ready(Ok(()))
    }

    fn count(&self, len_before: usize, len_after: usize) {
        let (plain, wire) = match self.direction {
            Direction::Pack(_) | Direction::Pass => (len_before, len_after),
            Direction::Unpack => (len_after, len_before),
        };
        lock(&self.meter).add_message(plain, wire);
    }

    fn next_piece(&mut self) -> Option<Piece> {
        let goes_on = self.away.is_none() && self.failure.is_none() && self.output.len() < STEP_LEN;
        goes_on.then(|| self.splitter.next())?
    }
}

impl http_body::Body for Recoded {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        loop {
            ready!(this.turns.poll_turn(cx));
            if let Some(piece) = this.next_piece() {
                let (taken, done) = work::measure(|| this.take_piece(piece));
                this.turns.charge(done);
                this.failure = taken.err();
            } else if !this.output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(hand_out(&mut this.output)))));
            } else if this.away.is_some() {
                this.failure = ready!(this.poll_away(cx)).err();
            } else if let Some(error) = &this.failure {
                return Poll::Ready(Some(Err(status_of(error))));
            } else {
                let Poll::Ready(polled) = Pin::new(&mut this.inner).poll_frame(cx) else {
                    // A quiet stream holds no buffers, and an empty chunk may still share one.
                    this.output = Vec::new();
                    this.splitter.push(Bytes::new());
                    return Poll::Pending;
                };
                this.turns.charge(0);
                match polled.transpose()?.map(Frame::into_data) {
                    Some(Ok(chunk)) => this.splitter.push(chunk),
                    _ if this.splitter.is_inside_message() => this.failure = Some(Error::Truncated),
                    end => return Poll::Ready(end.and_then(Result::err).map(Ok)),
                }
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        let is_idle = self.output.is_empty() && self.away.is_none() && self.failure.is_none();
        is_idle && self.splitter.is_empty() && self.inner.is_end_stream()
    }
}

fn status_of(error: &Error) -> Status {
    let is_too_large = matches!(error, Error::LimitExceeded { .. });
    let code = if is_too_large { Code::ResourceExhausted } else { Code::Internal };
    let mut status = Status::new(code, format!("tightwire cannot code a message: {error}"));
    status.set_source(Arc::new(error.clone()));
    status
}
