//! What the adapters need of a WebSocket library.

use std::task::{Context, Poll};

use bytes::Bytes;
use futures_core::Stream;
use futures_sink::Sink;

use crate::{Error, Result, wire::websocket::Kind};

/// A library's socket, which a [`WebSocket`](super::WebSocket) can wrap. Only this crate
/// implements it.
pub trait Transport:
    Stream<Item = Result<Self::Message, Self::Failure>>
    + Sink<Self::Message, Error = Self::Failure>
    + Unpin
    + Sealed
{
    /// The library's message.
    type Message: Unpin + Send + 'static;
    /// The library's error.
    type Failure: std::error::Error;

    #[doc(hidden)]
    fn sort(message: Self::Message) -> Sorted<Self::Message>;

    /// Fails if text is not UTF-8.
    #[doc(hidden)]
    fn data(kind: Kind, bytes: Bytes) -> Result<Self::Message>;

    #[doc(hidden)]
    fn close_frame(code: u16, reason: &str) -> Self::Message;

    #[doc(hidden)]
    fn failure(error: Error) -> Self::Failure;

    /// The status to close with, if `failure` is the library's verdict on a message. It sends none.
    #[doc(hidden)]
    fn refusal_code(failure: &Self::Failure) -> Option<u16>;

    /// If `failure` hands back a message that was not sent, makes that the `original`.
    #[doc(hidden)]
    fn hand_back(failure: Self::Failure, _original: Self::Message) -> Self::Failure {
        failure
    }

    /// For a library that has failed and reads no more: ends this side of the connection, and is
    /// ready once the peer has ended its own. A socket that hides its connection can only wait.
    #[doc(hidden)]
    fn poll_hang_up(&mut self, _cx: &mut Context<'_>) -> Poll<()> {
        Poll::Pending
    }

    /// If the binary message that was last received is a payload of permessage-deflate, the kind of
    /// message that it holds.
    #[doc(hidden)]
    fn deflated_kind(&self) -> Option<Kind> {
        None
    }

    /// Sends a payload of permessage-deflate. Only a socket that can do so ever agrees to that.
    #[doc(hidden)]
    fn start_send_deflated(&mut self, _kind: Kind, _payload: Bytes) -> Result<(), Self::Failure> {
        Err(Self::failure(Error::UnknownCoding))
    }
}

pub trait Sealed {}

#[derive(Debug)]
pub enum Sorted<Message> {
    Data(Kind, Bytes),
    PingOrPong(Message),
    Close(Message),
    /// A piece of a message that its sender has framed by hand.
    Fragment(Message),
}
