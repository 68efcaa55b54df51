//! Compressing what is sent, without holding up other tasks.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use tokio::{runtime::Handle, sync::oneshot};

use crate::{
    Config, Error, Result,
    algorithm::STEP_LEN,
    io::offload,
    wire::websocket::{Compressor, Kind},
};

/// A message, and what goes on the wire for it.
pub(super) struct Coded {
    pub(super) kind: Kind,
    pub(super) message: Bytes,
    pub(super) payload: Bytes,
}

type Returned = (Box<Compressor>, Result<Coded>);

#[derive(Default)]
pub(super) struct Outgoing {
    /// Without one, the next message starts a new stream, which the peer takes at any time.
    compressor: Option<Box<Compressor>>,
    /// A long message, on the blocking pool with the compressor.
    away: Option<oneshot::Receiver<Returned>>,
}

impl Outgoing {
    pub(super) fn is_busy(&self) -> bool {
        self.away.is_some()
    }

    /// Codes a short or secret message. Any other comes out of [`poll_coded`](Self::poll_coded).
    pub(super) fn code(
        &mut self,
        kind: Kind,
        message: Bytes,
        is_secret: bool,
        config: &Config,
    ) -> Result<Option<Coded>> {
        // The socket has checked its own messages, and a broadcast has its own limit.
        let new = || Box::new(Compressor::new(config.clone().max_message(usize::MAX)));
        let mut compressor = self.compressor.take().unwrap_or_else(new);
        // A secret is only copied. It goes at once, so that `store_next` learns whether it has gone.
        let is_slow = message.len() > STEP_LEN && !is_secret;
        let runtime = is_slow.then(Handle::try_current).and_then(Result::ok);
        let job = move || {
            let write = if is_secret { Compressor::store } else { Compressor::compress };
            let mut payload = Vec::with_capacity(message.len().min(STEP_LEN) / 2 + 16);
            let written = write(&mut compressor, kind, &message, &mut payload);
            (compressor, written.map(|()| Coded { kind, message, payload: payload.into() }))
        };
        let Some(runtime) = runtime else { return self.take_back(job()).map(Some) };
        self.away = Some(offload(&runtime, job));
        Ok(None)
    }

    /// Waits for the long message in hand, if there is one.
    pub(super) fn poll_coded(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Coded>>> {
        let Some(task) = &mut self.away else { return Poll::Ready(Ok(None)) };
        let returned = ready!(Pin::new(task).poll(cx));
        self.away = None;
        Poll::Ready(self.take_back(returned.map_err(|_| Error::runtime_stopped())?).map(Some))
    }

    fn take_back(&mut self, (compressor, coded): Returned) -> Result<Coded> {
        coded.inspect(|_| self.compressor = Some(compressor))
    }
}
