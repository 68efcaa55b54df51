//! Compressing a stream of messages from a task.

use std::task::{Context, Poll, ready};

use bytes::Bytes;

use super::{CodecLabel, Driver, Meter, Secrets};
use crate::{Algorithm, Result, algorithm::STEP_LEN};

/// A compressor of messages in order.
pub(crate) trait MessageWriter: Send + 'static {
    /// What goes with a message, such as whether it is text.
    type Kind: Copy + Send + 'static;

    /// The work of compressing a message of `len` bytes next.
    fn cost(&self, len: usize) -> usize;

    fn write(
        &mut self,
        kind: Self::Kind,
        message: &[u8],
        is_secret: bool,
        out: &mut Vec<u8>,
    ) -> Result<()>;
}

/// The user's marks on the messages that one connection sends.
#[derive(Debug, Default)]
pub(crate) struct SecretMarks {
    /// It is cleared only once a message has gone, so that a second try is safe too.
    pub(crate) next: bool,
    pub(crate) rules: Secrets,
}

impl SecretMarks {
    #[inline]
    pub(crate) fn covers(&self, message: &[u8]) -> bool {
        self.next || self.rules.contains("", message)
    }
}

/// A message, and what goes on the wire for it.
pub(crate) struct Written<Kind> {
    pub(crate) kind: Kind,
    pub(crate) message: Bytes,
    pub(crate) payload: Bytes,
    is_secret: bool,
}

/// Turns messages into payloads, one at a time.
pub(crate) struct Outgoing<C: MessageWriter> {
    driver: Driver<C, Result<Written<C::Kind>>>,
    algorithm: Algorithm,
    codec: CodecLabel,
    meter: Meter,
}

impl<C: MessageWriter> Outgoing<C> {
    pub(crate) fn new(writer: C, algorithm: Algorithm, meter: Meter) -> Self {
        Self { driver: Driver::new(writer, None), algorithm, codec: algorithm.into(), meter }
    }

    /// Counts messages under `codec`, and not under the writer's algorithm.
    pub(crate) fn counting_as(self, codec: CodecLabel) -> Self {
        Self { codec, ..self }
    }

    /// Whether a message is on the blocking pool. No other may be started until it is back.
    pub(crate) fn is_busy(&self) -> bool {
        self.driver.is_away()
    }

    /// Writes a short or secret message. Any other comes out of [`poll_ready`](Self::poll_ready).
    pub(crate) fn start(
        &mut self,
        kind: C::Kind,
        message: Bytes,
        is_secret: bool,
    ) -> Result<Option<Written<C::Kind>>> {
        if self.is_busy() {
            return Err(self.algorithm.unsupported("sending before the socket is ready"));
        }
        let (len, writer) = (message.len(), self.driver.coder());
        // A secret is only copied. It goes at once, so that its mark learns whether it has gone.
        let cost = writer.filter(|_| !is_secret).map_or(0, |writer| writer.cost(len));
        let written = self.driver.start(cost, move |writer| {
            let mut payload = Vec::with_capacity(len.min(STEP_LEN) / 2 + 16);
            writer.write(kind, &message, is_secret, &mut payload)?;
            Ok(Written { kind, message, payload: payload.into(), is_secret })
        });
        self.count(written)
    }

    /// Gives the message that was on the blocking pool, or else `None` once it is this writer's turn.
    pub(crate) fn poll_ready(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Written<C::Kind>>>> {
        let written = ready!(self.driver.poll_ready(cx));
        Poll::Ready(self.count(written))
    }

    /// Like [`poll_ready`](Self::poll_ready), but never yields, so that a flush is not put off.
    pub(crate) fn poll_idle(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Written<C::Kind>>>> {
        if self.is_busy() { self.poll_ready(cx) } else { Poll::Ready(Ok(None)) }
    }

    /// The writer, unless a message has it on the blocking pool.
    pub(crate) fn writer_mut(&mut self) -> Option<&mut C> {
        self.driver.coder_mut()
    }

    pub(crate) fn meter(&self) -> &Meter {
        &self.meter
    }

    #[inline]
    fn count(
        &mut self,
        written: Result<Option<Result<Written<C::Kind>>>>,
    ) -> Result<Option<Written<C::Kind>>> {
        let written = written.and_then(Option::transpose);
        match &written {
            Ok(Some(Written { message, payload, is_secret, .. })) => {
                let spent = self.driver.take_spent();
                self.meter.written(self.codec, *is_secret, message.len(), payload.len(), spent);
            }
            Ok(None) => {}
            Err(error) => self.meter.error(self.codec, error),
        }
        written
    }
}
