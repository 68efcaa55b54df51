//! Passing a broadcast on to one socket.

use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll, ready},
};

use futures_core::Stream;
use futures_sink::Sink;

use super::{Transport, WebSocket};
use crate::broadcast::{Broadcast, Lagged, Subscriber};

/// The most messages to send between two looks at what the peer has said.
const BATCH_LEN: usize = 64;
const NORMAL_CLOSURE: u16 = 1000;

/// Why [`WebSocket::relay`] has returned.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<Message> {
    /// The peer has sent this.
    Received(Message),
    /// The peer reads too slowly, and has missed messages. The peer is not told, unless you send it
    /// a message of your own.
    Lagged(Lagged),
}

impl<S: Transport> WebSocket<S> {
    /// Subscribes in the way that suits this socket's [`compression`](Self::compression).
    pub fn subscribe(&self, broadcast: &Broadcast) -> Subscriber {
        broadcast.subscribe(self.form())
    }

    /// Sends the messages of `subscriber` to the peer, until there is an [`Event`] for you to
    /// handle. Call it again to go on. It is cancel safe, and you may send messages of your own
    /// between calls.
    ///
    /// It returns `None` when the connection has closed. If the broadcast ends, it closes the
    /// connection.
    ///
    /// # Errors
    ///
    /// If the connection fails, or the peer sends bad input.
    pub async fn relay(
        &mut self,
        subscriber: &mut Subscriber,
    ) -> Result<Option<Event<S::Message>>, S::Failure> {
        poll_fn(|cx| {
            if let Poll::Ready(lagged) = self.poll_relay(cx, subscriber)? {
                return Poll::Ready(Ok(Some(Event::Lagged(lagged))));
            }
            let received = ready!(Pin::new(&mut *self).poll_next(cx)).transpose()?;
            Poll::Ready(Ok(received.map(Event::Received)))
        })
        .await
    }

    fn poll_relay(
        &mut self,
        cx: &mut Context<'_>,
        subscriber: &mut Subscriber,
    ) -> Poll<Result<Lagged, S::Failure>> {
        for sent in 0.. {
            if self.is_closing {
                break;
            }
            if sent == BATCH_LEN {
                cx.waker().wake_by_ref();
                break;
            }
            if Pin::new(&mut *self).poll_ready(cx)?.is_pending() {
                return subscriber.poll_lagged(cx).map(Ok);
            }
            match Pin::new(&mut *subscriber).poll_next(cx) {
                Poll::Ready(Some(Ok(shared))) => self.start_send_shared(&shared)?,
                Poll::Ready(Some(Err(lagged))) => return Poll::Ready(Ok(lagged)),
                Poll::Ready(None) => {
                    Pin::new(&mut *self).start_send(S::close_frame(NORMAL_CLOSURE, ""))?;
                }
                Poll::Pending => break,
            }
        }
        match Pin::new(&mut *self).poll_flush(cx) {
            // Once the connection is closing, reading tells how it ended.
            Poll::Ready(Err(failure)) if !self.is_closing => Poll::Ready(Err(failure)),
            _ => Poll::Pending,
        }
    }
}
