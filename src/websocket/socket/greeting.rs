//! The greetings of `tightwire.v2`, after which each direction is compressed.

use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll, ready},
};

use super::{WebSocket, receive::Arrival};
use crate::{
    websocket::{
        Compression,
        transport::{Sorted, Transport},
    },
    wire::websocket::Kind,
};

impl<S: Transport> WebSocket<S> {
    /// Sends a server's greeting, which its client may be waiting for. If the connection has failed,
    /// the application learns that from its first read or write.
    pub(in crate::websocket) async fn greeted(mut self) -> Self {
        if self.session.unsent_greeting.is_some() && self.start_send_greeting().is_ok() {
            _ = poll_fn(|cx| Pin::new(&mut self.inner).poll_flush(cx)).await;
        }
        self
    }

    /// Hands the library this end's greeting, if that is due.
    #[inline]
    pub(super) fn start_send_greeting(&mut self) -> Result<(), S::Failure> {
        let Some(greeting) = &self.session.unsent_greeting else { return Ok(()) };
        let greeting = S::data(Kind::Text, greeting.clone().into()).map_err(S::failure)?;
        Pin::new(&mut self.inner).start_send(greeting)?;
        // A client may have been using permessage-deflate until now.
        (self.session.unsent_greeting, self.outgoing) = (None, None);
        Ok(())
    }

    /// Says whether `text` is the peer's greeting, and if so acts on it.
    pub(super) fn take_greeting(&mut self, text: &[u8]) -> bool {
        let session = &mut *self.session;
        let Some(invitation) = &session.invitation else { return false };
        let Some(agreement) = invitation.read_greeting(text) else { return false };
        // A server is compressing already. A client has only now learnt that it may.
        if self.compression != Compression::Tightwire {
            session.unsent_greeting = Some(invitation.greeting(None));
            session.protocol = session.protocol.take().or(agreement.protocol.map(Box::from));
        }
        (self.compression, self.reads_payloads) = (Compression::Tightwire, true);
        session.invitation = None;
        true
    }

    /// Reads the peer's first message, and says whether that is its greeting.
    pub(in crate::websocket) fn poll_greeting(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        loop {
            let Ok(Arrival::Message { sorted, .. }) = ready!(self.poll_arrival(cx)) else {
                return Poll::Ready(false);
            };
            match sorted {
                Sorted::PingOrPong(_) => {}
                Sorted::Data(Kind::Text, text) => return Poll::Ready(self.take_greeting(&text)),
                _ => return Poll::Ready(false),
            }
        }
    }
}
