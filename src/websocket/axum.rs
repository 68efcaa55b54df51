//! Compressed WebSockets in an axum server.
//!
//! ```
//! use axum::{extract::ws::WebSocketUpgrade, response::Response};
//! use tightwire::{Config, websocket::axum::UpgradeExt};
//!
//! async fn echo(upgrade: WebSocketUpgrade) -> Response {
//!     upgrade.on_compressed_upgrade(Config::default(), |mut socket| async move {
//!         while let Some(Ok(message)) = socket.recv().await {
//!             if socket.send(message).await.is_err() {
//!                 break;
//!             }
//!         }
//!     })
//! }
//! ```

use axum::{
    extract::ws::{self, CloseFrame, Message, OnFailedUpgrade, WebSocketUpgrade},
    http::HeaderValue,
    response::Response,
};
use bytes::Bytes;

use super::{
    Transport,
    transport::{Sealed, Sorted},
};
use crate::{
    Config, Error, Result,
    wire::websocket::{Agreement, Kind, NOT_UTF8, answer},
};

/// Takes the place of axum's `WebSocket`.
pub type WebSocket = super::WebSocket<ws::WebSocket>;

/// Adds compression to axum's `WebSocketUpgrade`.
pub trait UpgradeExt: Sealed {
    /// Like `on_upgrade`, but compresses if the client offers to. Any other client is served
    /// plainly, through the same type.
    ///
    /// Choose your own subprotocol first, with `protocols`. The upgrade's limits on sizes hold for
    /// messages as they travel, and those of `config` for what they decode to.
    #[must_use = "the connection is only set up if this response is returned"]
    fn on_compressed_upgrade<Done>(
        self,
        config: impl Into<Config>,
        callback: impl FnOnce(WebSocket) -> Done + Send + 'static,
    ) -> Response
    where
        Done: Future<Output = ()> + Send + 'static;
}

impl<F> Sealed for WebSocketUpgrade<F> {}

impl<F: OnFailedUpgrade> UpgradeExt for WebSocketUpgrade<F> {
    fn on_compressed_upgrade<Done>(
        mut self,
        config: impl Into<Config>,
        callback: impl FnOnce(WebSocket) -> Done + Send + 'static,
    ) -> Response
    where
        Done: Future<Output = ()> + Send + 'static,
    {
        let offered = self.requested_protocols().filter_map(text);
        let answer = answer(offered, self.selected_protocol().and_then(text));
        if let Some(answer) = answer.and_then(|answer| HeaderValue::try_from(answer).ok()) {
            self.set_selected_protocol(answer);
        }
        // Boxed, since the task keeps room for what its closure captures until it ends.
        let (config, answer) = (Box::new(config.into()), self.selected_protocol().cloned());
        self.on_upgrade(move |socket| {
            callback(WebSocket::new(socket, Agreement::of(answer.as_ref().and_then(text)), *config))
        })
    }
}

fn text(value: &HeaderValue) -> Option<&str> {
    value.to_str().ok()
}

impl Sealed for ws::WebSocket {}

impl Transport for ws::WebSocket {
    type Message = Message;
    type Failure = axum::Error;

    fn sort(message: Message) -> Sorted<Message> {
        match message {
            Message::Text(text) => Sorted::Data(Kind::Text, text.into()),
            Message::Binary(bytes) => Sorted::Data(Kind::Binary, bytes),
            Message::Ping(_) | Message::Pong(_) => Sorted::PingOrPong(message),
            Message::Close(_) => Sorted::Close(message),
        }
    }

    fn data(kind: Kind, bytes: Bytes) -> Result<Message> {
        match kind {
            Kind::Text => bytes.try_into().map(Message::Text).map_err(|_| NOT_UTF8),
            Kind::Binary => Ok(Message::Binary(bytes)),
        }
    }

    fn close_frame(code: u16, reason: &str) -> Message {
        Message::Close(Some(CloseFrame { code, reason: reason.into() }))
    }

    fn failure(error: Error) -> axum::Error {
        axum::Error::new(error)
    }

    /// axum hides the type of the error inside, so its words are all that there is to go by.
    fn refusal_code(failure: &axum::Error) -> Option<u16> {
        match failure.to_string().split(':').next()? {
            "Space limit exceeded" => Some(ws::close_code::SIZE),
            "UTF-8 encoding error" => Some(ws::close_code::INVALID),
            _ => None,
        }
    }
}
