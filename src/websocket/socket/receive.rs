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

/// What has come from the library, with permessage-deflate undone.
pub(super) enum Arrival<S: Transport> {
    Message {
        sorted: Sorted<S::Message>,
        /// If it came compressed, the message as its reader has checked and counted it, and the
        /// length of the payload.
        inflated: Option<(S::Message, usize)>,
    },
    /// The library's failure, or the end of its stream.
    End(Option<S::Failure>),
}

impl<S: Transport> WebSocket<S> {
    #[inline]
    pub(super) fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<Result<Arrival<S>>> {
        loop {
            if let Some(deflate) = &mut self.deflate
                && let Some(inflating) = &mut deflate.inflating
                && let Some((message, kind, bytes)) = ready!(inflating.poll_message(cx))?
            {
                let inflated = Some((message, deflate.payload_len));
                return Poll::Ready(Ok(Arrival::Message {
                    sorted: Sorted::Data(kind, bytes),
                    inflated,
                }));
            }
            let sorted = match ready!(Pin::new(&mut self.inner).poll_next(cx)) {
                Some(Ok(message)) => S::sort(message),
                end => return Poll::Ready(Ok(Arrival::End(end.and_then(Result::err)))),
            };
            match (sorted, self.inner.deflated_kind().zip(self.deflate.as_mut())) {
                (Sorted::Data(_, payload), Some((kind, deflate))) => {
                    let (config, limit) = (&self.session.config, deflate.received_limit);
                    let inflating = deflate
                        .inflating
                        .get_or_insert_with(|| coders::inflating(config, limit, S::data));
                    inflating.reader_mut().into_iter().for_each(|reader| reader.kind = kind);
                    deflate.payload_len = payload.len();
                    inflating.push(payload);
                }
                (sorted, _) => {
                    return Poll::Ready(Ok(Arrival::Message { sorted, inflated: None }));
                }
            }
        }
    }

    /// What the library has to say next, decoded.
    fn poll_decoded(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<S::Item>>> {
        loop {
            if let Some(incoming) = &mut self.incoming
                && let Some((message, len)) = ready!(incoming.poll_message(cx))?
            {
                self.received.add_message(len, 0);
                return Poll::Ready(Ok(Some(Ok(message))));
            }
            let (sorted, inflated) = match ready!(self.poll_arrival(cx))? {
                Arrival::Message { sorted, inflated } => (sorted, inflated),
                Arrival::End(failure) => return Poll::Ready(Ok(failure.map(Err))),
            };
            let (checked, deflated_len) = inflated.unzip();
            let message = match sorted {
                Sorted::Data(Kind::Binary, payload) if self.reads_payloads => {
                    self.received.add_bytes(0, deflated_len.unwrap_or(payload.len()));
                    self.incoming
                        .get_or_insert_with(|| coders::incoming(&self.session.config, S::data))
                        .push(payload);
                    continue;
                }
                Sorted::Data(Kind::Text, text) if self.take_greeting(&text) => continue,
                Sorted::Data(kind, message) => {
                    let accepted = self.accept(message.len(), deflated_len);
                    accepted.inspect_err(|error| self.session.received_meter.error(None, error))?;
                    checked.map_or_else(|| S::data(kind, message), Ok)?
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
    fn accept(&mut self, len: usize, deflated_len: Option<usize>) -> Result<()> {
        if self.reads_payloads {
            return Err(TEXT_FRAME);
        }
        check_len(len, self.session.config.max_message)?;
        self.received.add_message(len, deflated_len.unwrap_or(len));
        if deflated_len.is_none() {
            self.session.received_meter.message(None, len, len, Elapsed::default());
        }
        Limit::Total.check(self.received.plain_bytes, self.session.config.max_total)
    }

    fn refuse(&mut self, refusal: Refusal<S>) {
        self.reading = Reading::Refusing(Box::new(refusal));
        (self.incoming, self.is_closing) = (None, true);
        self.deflate.iter_mut().for_each(|deflate| deflate.inflating = None);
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
                        this.session.received_meter.failure(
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
