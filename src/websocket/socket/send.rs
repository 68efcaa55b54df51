//! The socket as a `Sink`.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_sink::Sink;

use super::{WebSocket, coders};
use crate::{
    Result,
    algorithm::check_len,
    broadcast::Shared,
    runtime::{Elapsed, Fallback, Outgoing, Written},
    websocket::transport::{Sorted, Transport},
    wire::websocket::{Compressor, Kind},
};

impl<S: Transport> WebSocket<S> {
    pub(in crate::websocket) fn start_send_shared(
        &mut self,
        shared: &Shared,
    ) -> Result<(), S::Failure> {
        let (kind, message) = (shared.message().kind(), shared.message().bytes());
        match self.is_compressed.then(|| self.peer.payload(shared)).flatten() {
            Some(payload) => {
                let wire_len = payload.len();
                self.transmit(kind, message, payload)?;
                // The broadcast has counted the time.
                let codec = Some(shared.algorithm());
                self.settings.sent_meter.message(
                    codec,
                    message.len(),
                    wire_len,
                    Elapsed::default(),
                );
                Ok(())
            }
            None => self.start_send_data(kind, message.clone(), shared.is_secret()),
        }
    }

    fn start_send_data(
        &mut self,
        kind: Kind,
        message: Bytes,
        is_secret: bool,
    ) -> Result<(), S::Failure> {
        if !self.is_compressed {
            let len = message.len();
            Pin::new(&mut self.inner).start_send(S::data(kind, message).map_err(S::failure)?)?;
            self.sent.add_message(len, len);
            self.settings.sent_meter.message(None, len, len, Elapsed::default());
            self.settings.sent_meter.fallback(None, Fallback::NoLayer);
            return Ok(());
        }
        let outgoing = self.outgoing.get_or_insert_with(|| coders::outgoing(&self.settings.config));
        let written = outgoing.start(kind, message, is_secret);
        self.transmit_own(written)
    }

    fn transmit_own(&mut self, written: Result<Option<Written<Kind>>>) -> Result<(), S::Failure> {
        let written = written.inspect_err(|_| self.outgoing = None).map_err(S::failure)?;
        let Some(Written { kind, message, payload, .. }) = written else {
            return Ok(());
        };
        self.transmit(kind, &message, payload)
    }

    fn transmit(&mut self, kind: Kind, message: &Bytes, payload: Bytes) -> Result<(), S::Failure> {
        let wire_len = payload.len();
        let carrier = S::data(Kind::Binary, payload).map_err(S::failure)?;
        if let Err(failure) = Pin::new(&mut self.inner).start_send(carrier) {
            // The peer has missed a message, so every stream must start over for it.
            (self.outgoing, self.peer) = Default::default();
            return Err(S::hand_back(failure, S::data(kind, message.clone()).map_err(S::failure)?));
        }
        self.sent.add_message(message.len(), wire_len);
        Ok(())
    }

    /// Hands the library any long message in hand, and then calls `poll` on it.
    fn poll_sink(
        &mut self,
        cx: &mut Context<'_>,
        poll_outgoing: impl FnOnce(
            &mut Outgoing<Compressor>,
            &mut Context<'_>,
        ) -> Poll<Result<Option<Written<Kind>>>>,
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
        let unsupported =
            |what| Err(S::failure(this.settings.config.algorithm().unsupported(what)));
        if this.outgoing.as_ref().is_some_and(|outgoing| outgoing.is_busy()) {
            return unsupported("sending before the socket is ready");
        }
        let message = match S::sort(message) {
            Sorted::Data(kind, message) => {
                check_len(message.len(), this.settings.config.max_message)
                    .inspect_err(|error| this.settings.sent_meter.error(None, error))
                    .map_err(S::failure)?;
                let is_secret = this.secrets.covers(&message);
                this.start_send_data(kind, message, is_secret)?;
                this.secrets.next = false;
                return Ok(());
            }
            Sorted::Fragment(_) if this.is_compressed => {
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
