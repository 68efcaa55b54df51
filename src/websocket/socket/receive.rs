//! The socket as a `Stream`.

use std::{
    pin::Pin,
    task::{Context, Poll, Waker, ready},
};

use futures_core::{FusedStream, Stream};

use super::{WebSocket, coders, refusal::Refusal};
use crate::{
    Limit, Result,
    algorithm::check_len,
    error::ErrorKind,
    runtime::Elapsed,
    websocket::transport::{Sorted, Transport},
    wire::websocket::{Kind, TEXT_FRAME, TOO_BIG},
};

pub(super) enum Reading<S: Transport> {
    Open,
    Refusing(Box<Refusal<S>>),
    Ended,
}

impl<S: Transport> WebSocket<S> {
    /// What the library has to say next, decoded.
    fn poll_decoded(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<S::Item>>> {
        loop {
            if let Some(incoming) = &mut self.incoming
                && let Some((message, len)) = ready!(incoming.poll_message(cx))?
            {
                self.received.add_message(len, 0);
                return Poll::Ready(Ok(Some(Ok(message))));
            }
            let message = match ready!(Pin::new(&mut self.inner).poll_next(cx)) {
                Some(Ok(message)) => message,
                end => return Poll::Ready(Ok(end)),
            };
            let message = match S::sort(message) {
                Sorted::Data(Kind::Binary, payload) if self.is_compressed => {
                    self.received.add_bytes(0, payload.len());
                    self.incoming
                        .get_or_insert_with(|| coders::incoming(&self.settings.config, S::data))
                        .push(payload);
                    continue;
                }
                Sorted::Data(kind, message) => {
                    let accepted = self.accept_plain(message.len());
                    accepted
                        .inspect_err(|error| self.settings.received_meter.error(None, error))?;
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

    /// Takes a text or binary message that is no payload of the subprotocol.
    fn accept_plain(&mut self, len: usize) -> Result<()> {
        if self.is_compressed {
            return Err(TEXT_FRAME);
        }
        check_len(len, self.settings.config.max_message)?;
        self.received.add_message(len, len);
        self.settings.received_meter.message(None, len, len, Elapsed::default());
        Limit::Total.check(self.received.plain_bytes, self.settings.config.max_total)
    }

    fn refuse(&mut self, refusal: Refusal<S>) {
        self.reading = Reading::Refusing(Box::new(refusal));
        (self.incoming, self.is_closing) = (None, true);
    }
}

impl<S: Transport> Stream for WebSocket<S> {
    type Item = Result<S::Message, S::Failure>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        if matches!(this.reading, Reading::Open) {
            match ready!(this.poll_decoded(cx)) {
                Ok(None) => {}
                Ok(Some(Ok(message))) => return Poll::Ready(Some(Ok(message))),
                Ok(Some(Err(failure))) => match S::refusal_code(&failure) {
                    Some(code) => {
                        let is_too_large = code == TOO_BIG;
                        let kind =
                            if is_too_large { ErrorKind::TooLarge } else { ErrorKind::Corrupt };
                        this.settings.received_meter.failure(
                            None,
                            kind,
                            &"the WebSocket library refused it",
                        );
                        this.refuse(Refusal::by_library(code, failure.to_string(), failure))
                    }
                    None => return Poll::Ready(Some(Err(failure))),
                },
                Err(error) => this.refuse(Refusal::of(error)),
            }
        }
        if let Reading::Refusing(refusal) = &mut this.reading {
            ready!(refusal.poll_done(Pin::new(&mut this.inner), cx));
        }
        let Reading::Refusing(refusal) = std::mem::replace(&mut this.reading, Reading::Ended)
        else {
            return Poll::Ready(None);
        };
        this.writer.take().into_iter().for_each(Waker::wake);
        Poll::Ready(Some(Err(refusal.failure)))
    }
}

impl<S: Transport> FusedStream for WebSocket<S> {
    fn is_terminated(&self) -> bool {
        matches!(self.reading, Reading::Ended)
    }
}
