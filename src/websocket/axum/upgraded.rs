//! An upgraded connection that carries axum's messages.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use axum::extract::ws::{self, CloseFrame, Message};
use bytes::Bytes;
use futures_core::Stream;
use futures_sink::Sink;
use hyper_util::rt::TokioIo;
use tokio_tungstenite::tungstenite::Message as LibraryMessage;

use crate::{
    Error, Result,
    websocket::{
        Extended,
        transport::{Sealed, Sorted, Transport},
    },
    wire::websocket::Kind,
};

type Inner = Extended<TokioIo<hyper::upgrade::Upgraded>>;

/// The connection inside a [`WebSocket`](super::ws::WebSocket). axum's own socket hides its frames,
/// so it cannot carry permessage-deflate.
#[derive(Debug)]
pub struct Upgraded(pub(super) Inner);

/// axum has a version of tungstenite of its own, so each message changes its type.
fn to_axum(message: LibraryMessage) -> Result<Message> {
    Ok(match message {
        LibraryMessage::Text(text) => Upgraded::data(Kind::Text, text.into())?,
        LibraryMessage::Binary(bytes) => Message::Binary(bytes),
        LibraryMessage::Frame(frame) => Message::Binary(frame.into_payload()),
        LibraryMessage::Ping(bytes) => Message::Ping(bytes),
        LibraryMessage::Pong(bytes) => Message::Pong(bytes),
        LibraryMessage::Close(None) => Message::Close(None),
        LibraryMessage::Close(Some(frame)) => {
            Upgraded::close_frame(frame.code.into(), &frame.reason)
        }
    })
}

fn from_axum(message: Message) -> Result<LibraryMessage> {
    Ok(match message {
        Message::Text(text) => Inner::data(Kind::Text, text.into())?,
        Message::Binary(bytes) => LibraryMessage::Binary(bytes),
        Message::Ping(bytes) => LibraryMessage::Ping(bytes),
        Message::Pong(bytes) => LibraryMessage::Pong(bytes),
        Message::Close(None) => LibraryMessage::Close(None),
        Message::Close(Some(CloseFrame { code, reason })) => Inner::close_frame(code, &reason),
    })
}

impl Stream for Upgraded {
    type Item = Result<Message, axum::Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let message = ready!(Pin::new(&mut self.0).poll_next(cx)).transpose();
        let message = message.map_err(axum::Error::new)?;
        Poll::Ready(message.map(|message| to_axum(message).map_err(axum::Error::new)))
    }
}

impl Sink<Message> for Upgraded {
    type Error = axum::Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), axum::Error>> {
        Pin::new(&mut self.0).poll_ready(cx).map_err(axum::Error::new)
    }

    fn start_send(mut self: Pin<&mut Self>, message: Message) -> Result<(), axum::Error> {
        let message = from_axum(message).map_err(axum::Error::new)?;
        Pin::new(&mut self.0).start_send(message).map_err(axum::Error::new)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), axum::Error>> {
        Pin::new(&mut self.0).poll_flush(cx).map_err(axum::Error::new)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), axum::Error>> {
        Pin::new(&mut self.0).poll_close(cx).map_err(axum::Error::new)
    }
}

impl Sealed for Upgraded {}

impl Transport for Upgraded {
    type Message = Message;
    type Failure = axum::Error;

    fn sort(message: Message) -> Sorted<Message> {
        ws::WebSocket::sort(message)
    }

    fn data(kind: Kind, bytes: Bytes) -> Result<Message> {
        ws::WebSocket::data(kind, bytes)
    }

    fn close_frame(code: u16, reason: &str) -> Message {
        ws::WebSocket::close_frame(code, reason)
    }

    fn failure(error: Error) -> axum::Error {
        ws::WebSocket::failure(error)
    }

    fn refusal_code(failure: &axum::Error) -> Option<u16> {
        Inner::refusal_code(std::error::Error::source(failure)?.downcast_ref()?)
    }

    fn poll_hang_up(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll_hang_up(cx)
    }

    fn deflated_kind(&self) -> Option<Kind> {
        self.0.deflated_kind()
    }

    fn start_send_deflated(&mut self, kind: Kind, payload: Bytes) -> Result<(), axum::Error> {
        self.0.start_send_deflated(kind, payload).map_err(axum::Error::new)
    }
}
