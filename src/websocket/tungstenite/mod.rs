//! Compressed WebSockets with tokio-tungstenite, as a client or a server.
//!
//! ```
//! use tightwire::{Config, websocket::tungstenite::{accept, connect}};
//! use tokio::net::TcpListener;
//! use tokio_tungstenite::tungstenite::{Error, Message};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Error> {
//! let listener = TcpListener::bind("127.0.0.1:0").await?;
//! let url = format!("ws://{}", listener.local_addr()?);
//! tokio::spawn(async move {
//!     let mut socket = accept(listener.accept().await?.0, Config::default()).await?;
//!     socket.send(Message::text("hello")).await
//! });
//!
//! let (mut socket, _response) = connect(url, Config::default()).await?;
//! assert_eq!(socket.recv().await.transpose()?, Some(Message::text("hello")));
//! # Ok(())
//! # }
//! ```

mod client;
mod server;

use bytes::Bytes;
use http::{HeaderMap, header::SEC_WEBSOCKET_PROTOCOL};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error as Failure, Message,
        protocol::{CloseFrame, WebSocketConfig, frame::coding::CloseCode},
    },
};

pub use self::{
    client::{connect, connect_with},
    server::{accept, accept_with},
};
use super::{
    Transport,
    transport::{Sealed, Sorted},
};
use crate::{
    Config, Error, Result,
    wire::websocket::{Kind, NOT_UTF8},
};

/// Takes the place of tokio-tungstenite's `WebSocketStream`.
pub type WebSocket<Io> = super::WebSocket<WebSocketStream<Io>>;

/// The library's defaults, with room for the longest message of `config` if it does not shrink.
fn settings(config: &Config) -> WebSocketConfig {
    let longest = config.max_message + config.max_message / 64 + 1024;
    let defaults = WebSocketConfig::default();
    let widen = |limit: Option<usize>| limit.map(|limit| limit.max(longest));
    defaults
        .max_frame_size(widen(defaults.max_frame_size))
        .max_message_size(widen(defaults.max_message_size))
}

/// The subprotocols in a request or response.
fn protocols(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let lists =
        headers.get_all(SEC_WEBSOCKET_PROTOCOL).iter().filter_map(|list| list.to_str().ok());
    lists.flat_map(|list| list.split(',')).map(str::trim).filter(|name| !name.is_empty())
}

/// Puts `names` in one header, since that is all that tungstenite reads.
fn set_protocols(headers: &mut HeaderMap, names: &[String]) {
    match names.join(", ").try_into() {
        Ok(list) if !names.is_empty() => headers.insert(SEC_WEBSOCKET_PROTOCOL, list),
        _ => headers.remove(SEC_WEBSOCKET_PROTOCOL),
    };
}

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
