//! tokio-tungstenite's socket as a [`Transport`].

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error as Failure, Message,
        protocol::{CloseFrame, frame::coding::CloseCode},
    },
};

use super::transport::{Sealed, Sorted, Transport};
use crate::{
    Error, Result,
    wire::websocket::{Kind, NOT_UTF8},
};

impl<Io> Sealed for WebSocketStream<Io> {}

impl<Io: AsyncRead + AsyncWrite + Unpin> Transport for WebSocketStream<Io> {
    type Message = Message;
    type Failure = Failure;

    fn sort(message: Message) -> Sorted<Message> {
        match message {
            Message::Text(text) => Sorted::Data(Kind::Text, text.into()),
            Message::Binary(bytes) => Sorted::Data(Kind::Binary, bytes),
            Message::Ping(_) | Message::Pong(_) => Sorted::PingOrPong(message),
            Message::Close(_) => Sorted::Close(message),
            Message::Frame(_) => Sorted::Fragment(message),
        }
    }

    fn data(kind: Kind, bytes: Bytes) -> Result<Message> {
        match kind {
            Kind::Text => bytes.try_into().map(Message::Text).map_err(|_| NOT_UTF8),
            Kind::Binary => Ok(Message::Binary(bytes)),
        }
    }

    fn close_frame(code: u16, reason: &str) -> Message {
        Message::Close(Some(CloseFrame { code: code.into(), reason: reason.into() }))
    }

    fn failure(error: Error) -> Failure {
        Failure::Io(error.into())
    }

    fn refusal_code(failure: &Failure) -> Option<u16> {
        match failure {
            Failure::Capacity(_) => Some(CloseCode::Size.into()),
            Failure::Utf8(_) => Some(CloseCode::Invalid.into()),
            _ => None,
        }
    }

    fn hand_back(failure: Failure, original: Message) -> Failure {
        match failure {
            Failure::WriteBufferFull(_) => Failure::WriteBufferFull(original.into()),
            failure => failure,
        }
    }
}
