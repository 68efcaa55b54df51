//! The socket as a `Stream`.

use std::{
    pin::Pin,
    task::{Context, Poll, Waker, ready},
};

use futures_core::{FusedStream, Stream};

use super::{WebSocket, incoming::Incoming};
use crate::{
    Error, Limit, Result,
    algorithm::check_len,
    websocket::transport::{Sorted, Transport},
    wire::websocket::{Kind, TEXT_FRAME, close_code},
};

/// RFC 6455 leaves this much of a close frame for its reason.
const MAX_REASON_LEN: usize = 123;

pub(super) enum Reading<Message> {
    Open,
    /// With the close frame, until the library has taken it.
    Refusing(Box<(Error, Option<Message>)>),
    Ended,
}

impl<S: Transport> WebSocket<S> {
    /// What the library has to say next, decoded.
    fn poll_decoded(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<S::Item>>> {
        loop {
            if let Some((kind, message)) = ready!(self.incoming.poll_message(cx))? {
                self.received.add_message(message.len(), 0);
                return Poll::Ready(S::data(kind, message).map(|message| Some(Ok(message))));
            }
            let message = match ready!(Pin::new(&mut self.inner).poll_next(cx)) {
                Some(Ok(message)) => message,
                end => return Poll::Ready(Ok(end)),
            };
            let message = match S::sort(message) {
                Sorted::Data(Kind::Binary, payload) if self.is_compressed => {
                    self.received.add_bytes(0, payload.len());
                    self.incoming.begin(payload, &self.config);
                    continue;
                }
                Sorted::Data(..) if self.is_compressed => return Poll::Ready(Err(TEXT_FRAME)),
                Sorted::Data(kind, message) => {
                    check_len(message.len(), self.config.max_message)?;
                    self.received.add_message(message.len(), message.len());
                    Limit::Total.check(self.received.plain_bytes, self.config.max_total)?;
                    S::data(kind, message)?
                }
                Sorted::Close(message) => {
                    self.is_closing = true;
                    message
                }
                Sorted::PingOrPong(message) | Sorted::Fragment(message) => message,
            };
            return Poll::Ready(Ok(Some(Ok(message))));
        }
    }

    fn refuse(&mut self, error: Error) {
        let mut reason = error.to_string();
        while reason.len() > MAX_REASON_LEN {
            reason.pop();
        }
        let close = S::close_frame(close_code(&error), &reason);
        self.reading = Reading::Refusing(Box::new((error, Some(close))));
        (self.incoming, self.is_closing) = (Incoming::default(), true);
    }
}

/// Sends `close`, unless the connection fails first.
fn poll_refusal<S: Transport>(
    mut inner: Pin<&mut S>,
    close: &mut Option<S::Message>,
    cx: &mut Context<'_>,
) -> Poll<()> {
    let mut send = || {
        if close.is_some() {
            ready!(inner.as_mut().poll_ready(cx))?;
            close.take().map(|close| inner.as_mut().start_send(close)).transpose()?;
        }
        inner.as_mut().poll_flush(cx)
    };
    if send().is_pending() {
        // The peer may not read until it has written all that it has.
        while let Some(Ok(_)) = ready!(inner.as_mut().poll_next(cx)) {}
    }
    Poll::Ready(())
}

impl<S: Transport> Stream for WebSocket<S> {
    type Item = Result<S::Message, S::Failure>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        if matches!(this.reading, Reading::Open) {
            match ready!(this.poll_decoded(cx)) {
                Ok(None) => this.reading = Reading::Ended,
                Ok(item) => return Poll::Ready(item),
                Err(error) => this.refuse(error),
            }
        }
        let Reading::Refusing(refusal) = &mut this.reading else { return Poll::Ready(None) };
        ready!(poll_refusal(Pin::new(&mut this.inner), &mut refusal.1, cx));
        let failure = S::failure(refusal.0.clone());
        this.reading = Reading::Ended;
        this.writer.take().into_iter().for_each(Waker::wake);
        Poll::Ready(Some(Err(failure)))
    }
}

impl<S: Transport> FusedStream for WebSocket<S> {
    fn is_terminated(&self) -> bool {
        matches!(self.reading, Reading::Ended)
    }
}
