//! The socket as a `Stream`.

use std::{
    pin::Pin,
    task::{Context, Poll, Waker, ready},
};

use futures_core::{FusedStream, Stream};

use super::{WebSocket, incoming::Incoming, refusal::Refusal};
use crate::{
    Limit, Result,
    algorithm::check_len,
    websocket::transport::{Sorted, Transport},
    wire::websocket::{Kind, TEXT_FRAME},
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

    fn refuse(&mut self, refusal: Refusal<S>) {
        self.reading = Reading::Refusing(Box::new(refusal));
        (self.incoming, self.is_closing) = (Incoming::default(), true);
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
