//! The socket as a `Sink`.

use std::{
    borrow::Cow,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_sink::Sink;

use super::{
    WebSocket,
    coders::{self, Carrier, Writer},
};
use crate::{
    Result,
    algorithm::check_len,
    broadcast::{Route, Shared},
    runtime::{CodecLabel, Elapsed, Fallback, Outgoing, Written},
    websocket::{
        Compression,
        transport::{Sorted, Transport},
    },
    wire::websocket::Kind,
};

type WrittenPayload = Result<Option<Written<(Kind, Carrier)>>>;

impl<S: Transport> WebSocket<S> {
    pub(in crate::websocket) fn start_send_shared(
        &mut self,
        shared: &Shared,
    ) -> Result<(), S::Failure> {
        let (kind, message) = (shared.message().kind(), shared.message().bytes());
        self.start_send_data(kind, Cow::Borrowed(message), shared.is_secret(), Some(shared))
    }

    /// Sends a message of the socket's own, or one that has come from a broadcast as `shared`.
    #[inline]
    fn start_send_data(
        &mut self,
        kind: Kind,
        message: Cow<'_, Bytes>,
        is_secret: bool,
        shared: Option<&Shared>,
    ) -> Result<(), S::Failure> {
        if self.compression == Compression::Tightwire {
            self.start_send_greeting()
                .map_err(|failure| Self::handing_back(failure, kind, &message))?;
            return match shared.and_then(|shared| Some((self.peer.payload(shared)?, shared))) {
                Some((payload, shared)) => self.transmit_shared(
                    (kind, Carrier::Binary),
                    &message,
                    payload,
                    shared.algorithm(),
                ),
                None => self.compress((kind, Carrier::Binary), message, is_secret),
            };
        }
        let Some(deflate) = &mut self.deflate else {
            return self.transmit_plain(kind, message, Fallback::NoLayer);
        };
        let route = match shared {
            _ if is_secret => return self.transmit_plain(kind, message, Fallback::Secret),
            _ if message.is_empty() => {
                return self.transmit_plain(kind, message, Fallback::TooShort);
            }
            Some(shared) => deflate.peer.route_shared(shared, deflate.sent_limit),
            None => deflate.peer.route_own(message.len(), deflate.sent_limit),
        };
        match route {
            Route::Shared(payload) => {
                self.outgoing = None;
                self.transmit_shared(
                    (kind, Carrier::Deflated),
                    &message,
                    payload,
                    CodecLabel::DEFLATE,
                )
            }
            Route::Uncompressed => self.transmit_plain(kind, message, Fallback::BesideBroadcast),
            Route::Own => self.compress((kind, Carrier::Deflated), message, false),
        }
    }

    /// Sends a message through the socket's own stream.
    fn compress(
        &mut self,
        (kind, carrier): (Kind, Carrier),
        message: Cow<'_, Bytes>,
        is_secret: bool,
    ) -> Result<(), S::Failure> {
        let outgoing = self.outgoing.get_or_insert_with(|| {
            let deflate = self.deflate.as_ref().filter(|_| matches!(carrier, Carrier::Deflated));
            coders::outgoing(&self.session.config, deflate.map(|deflate| deflate.sent_limit))
        });
        let written = outgoing.start((kind, carrier), message.into_owned(), is_secret);
        self.transmit_own(written)
    }

    fn transmit_plain(
        &mut self,
        kind: Kind,
        message: Cow<'_, Bytes>,
        why: Fallback,
    ) -> Result<(), S::Failure> {
        let (len, message) = (message.len(), S::data(kind, message.into_owned()));
        Pin::new(&mut self.inner).start_send(message.map_err(S::failure)?)?;
        self.sent.add_message(len, len);
        self.session.sent_meter.message(None, len, len, Elapsed::default());
        self.session.sent_meter.fallback(None, why);
        Ok(())
    }

    fn transmit_shared(
        &mut self,
        how: (Kind, Carrier),
        message: &Bytes,
        payload: Bytes,
        codec: impl Into<CodecLabel>,
    ) -> Result<(), S::Failure> {
        let wire_len = payload.len();
        self.transmit(how, message, payload)?;
        // The broadcast has counted the time.
        self.session.sent_meter.message(codec, message.len(), wire_len, Elapsed::default());
        Ok(())
    }

    fn transmit_own(&mut self, written: WrittenPayload) -> Result<(), S::Failure> {
        let written = written.inspect_err(|_| self.start_over()).map_err(S::failure)?;
        let Some(Written { kind, message, payload, .. }) = written else {
            return Ok(());
        };
        self.transmit(kind, &message, payload)
    }

    fn transmit(
        &mut self,
        (kind, carrier): (Kind, Carrier),
        message: &Bytes,
        payload: Bytes,
    ) -> Result<(), S::Failure> {
        let wire_len = payload.len();
        let started = match carrier {
            Carrier::Binary => Pin::new(&mut self.inner)
                .start_send(S::data(Kind::Binary, payload).map_err(S::failure)?),
            Carrier::Deflated => self.inner.start_send_deflated(kind, payload),
        };
        if let Err(failure) = started {
            self.start_over();
            return Err(Self::handing_back(failure, kind, message));
        }
        self.sent.add_message(message.len(), wire_len);
        Ok(())
    }

    /// The peer has missed a message, so every stream must start over for it.
    #[cold]
    fn start_over(&mut self) {
        (self.outgoing, self.peer) = Default::default();
        self.deflate.iter_mut().for_each(|deflate| deflate.peer = Default::default());
    }

    #[cold]
    fn handing_back(failure: S::Failure, kind: Kind, message: &Bytes) -> S::Failure {
        match S::data(kind, message.clone()) {
            Ok(original) => S::hand_back(failure, original),
            Err(_) => failure,
        }
    }

    /// Hands the library any long message in hand, and then calls `poll` on it.
    fn poll_sink(
        &mut self,
        cx: &mut Context<'_>,
        poll_outgoing: impl FnOnce(&mut Outgoing<Writer>, &mut Context<'_>) -> Poll<WrittenPayload>,
        poll: impl FnOnce(Pin<&mut S>, &mut Context<'_>) -> Poll<Result<(), S::Failure>>,
    ) -> Poll<Result<(), S::Failure>> {
        if let Some(outgoing) = &mut self.outgoing {
            let written = ready!(poll_outgoing(outgoing, cx));
            self.transmit_own(written)?;
        }
        let polled = poll(Pin::new(&mut self.inner), cx);
        self.writer = polled.is_pending().then(|| cx.waker().clone());
        polled
    }
}

impl<S: Transport> Sink<S::Message> for WebSocket<S> {
    type Error = S::Failure;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), S::Failure>> {
        self.get_mut().poll_sink(cx, Outgoing::poll_ready, S::poll_ready)
    }

    fn start_send(self: Pin<&mut Self>, message: S::Message) -> Result<(), S::Failure> {
        let this = self.get_mut();
        let unsupported = |what| Err(S::failure(this.session.config.algorithm().unsupported(what)));
        if this.outgoing.as_ref().is_some_and(|outgoing| outgoing.is_busy()) {
            return unsupported("sending before the socket is ready");
        }
        let message = match S::sort(message) {
            Sorted::Data(kind, message) => {
                check_len(message.len(), this.session.max_sent)
                    .inspect_err(|error| this.session.sent_meter.error(None, error))
                    .map_err(S::failure)?;
                let is_secret = this.secrets.covers(&message);
                this.start_send_data(kind, Cow::Owned(message), is_secret, None)?;
                this.secrets.next = false;
                return Ok(());
            }
            Sorted::Fragment(_) if this.compression == Compression::Tightwire => {
                return unsupported("raw WebSocket frames");
            }
            Sorted::Close(message) => {
                this.is_closing = true;
                message
            }
            Sorted::PingOrPong(message) | Sorted::Fragment(message) => message,
        };
        Pin::new(&mut this.inner).start_send(message)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), S::Failure>> {
        self.get_mut().poll_sink(cx, Outgoing::poll_idle, S::poll_flush)
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), S::Failure>> {
        let this = self.get_mut();
        this.is_closing = true;
        this.poll_sink(cx, Outgoing::poll_idle, S::poll_close)
    }
}
