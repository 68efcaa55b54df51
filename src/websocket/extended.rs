//! tokio-tungstenite's socket, extended with the frames of permessage-deflate.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_core::Stream;
use futures_sink::Sink;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error as Failure, Message,
        protocol::{
            Role,
            frame::{
                Frame,
                coding::{Data, OpCode},
            },
        },
    },
};

use super::{
    deflate::Rsv1Filter,
    settings::Settings,
    terms::Terms,
    transport::{Sealed, Sorted, Transport},
};
use crate::{Error, Result, wire::websocket::Kind};

/// tokio-tungstenite's socket on a connection of type `Io`, able to carry permessage-deflate.
#[derive(Debug)]
pub struct Extended<Io> {
    socket: WebSocketStream<Rsv1Filter<Io>>,
    /// The kind of the message that was last received, if that is compressed.
    deflated: Option<Kind>,
    is_shut_down: bool,
}

impl<Io: AsyncRead + AsyncWrite + Unpin> Extended<Io> {
    /// Takes over a connection whose handshake is done, and what was `already_read` behind that.
    pub(super) async fn new(
        io: Io,
        mut already_read: Vec<u8>,
        terms: &Terms,
        settings: &Settings,
    ) -> Self {
        let io = Rsv1Filter::new(io, terms.deflate.is_some(), &mut already_read);
        let role = if terms.is_client { Role::Client } else { Role::Server };
        let settings = Some(settings.for_library());
        let socket = WebSocketStream::from_partially_read(io, already_read, role, settings).await;
        Self { socket, deflated: None, is_shut_down: false }
    }

    /// The connection, such as for its peer's address.
    pub fn get_ref(&self) -> &Io {
        &self.socket.get_ref().io
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin> Stream for Extended<Io> {
    type Item = Result<Message, Failure>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { socket, deflated, .. } = self.get_mut();
        let item = ready!(Pin::new(&mut *socket).poll_next(cx));
        let is_data = matches!(item, Some(Ok(Message::Text(_) | Message::Binary(_))));
        *deflated = if is_data { socket.get_mut().next_message() } else { None };
        Poll::Ready(item)
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin> Sink<Message> for Extended<Io> {
    type Error = Failure;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        Pin::new(&mut self.socket).poll_ready(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, message: Message) -> Result<(), Failure> {
        Pin::new(&mut self.socket).start_send(message)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        Pin::new(&mut self.socket).poll_close(cx)
    }
}

impl<Io> Sealed for Extended<Io> {}

impl<Io: AsyncRead + AsyncWrite + Unpin> Transport for Extended<Io> {
    type Message = Message;
    type Failure = Failure;

    fn sort(message: Message) -> Sorted<Message> {
        WebSocketStream::<Io>::sort(message)
    }

    fn data(kind: Kind, bytes: Bytes) -> Result<Message> {
        WebSocketStream::<Io>::data(kind, bytes)
    }

    fn close_frame(code: u16, reason: &str) -> Message {
        WebSocketStream::<Io>::close_frame(code, reason)
    }

    fn failure(error: Error) -> Failure {
        WebSocketStream::<Io>::failure(error)
    }

    fn refusal_code(failure: &Failure) -> Option<u16> {
        WebSocketStream::<Io>::refusal_code(failure)
    }

    fn hand_back(failure: Failure, original: Message) -> Failure {
        WebSocketStream::<Io>::hand_back(failure, original)
    }

    fn poll_hang_up(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut io = Pin::new(&mut self.socket.get_mut().io);
        if !self.is_shut_down {
            _ = ready!(io.as_mut().poll_shutdown(cx));
            self.is_shut_down = true;
        }
        let mut discarded = [0; 16 << 10];
        let mut discarded = ReadBuf::new(&mut discarded);
        if ready!(io.poll_read(cx, &mut discarded)).is_err() || discarded.filled().is_empty() {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn deflated_kind(&self) -> Option<Kind> {
        self.deflated
    }

    fn start_send_deflated(&mut self, kind: Kind, payload: Bytes) -> Result<(), Failure> {
        let opcode = OpCode::Data(if kind == Kind::Text { Data::Text } else { Data::Binary });
        let mut frame = Frame::message(payload, opcode, true);
        frame.header_mut().rsv1 = true;
        Pin::new(self).start_send(Message::Frame(frame))
    }
}
