//! Compressed WebSockets in an axum server.
//!
//! Start with [`ws`], which compresses for every client that can. [`UpgradeExt`] keeps axum's own
//! extractor and socket, and so compresses only for clients that speak tightwire's subprotocol:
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

mod extractor;
mod upgraded;
pub mod ws;

use axum::{
    extract::ws::{self as axum_ws, CloseFrame, Message, OnFailedUpgrade, WebSocketUpgrade},
    http::HeaderValue,
    response::Response,
};
use bytes::Bytes;

use super::{
    Transport,
    terms::Terms,
    transport::{Sealed, Sorted},
};
use crate::{
    Config, Error, Result,
    wire::websocket::{Kind, NOT_UTF8},
};

/// The socket of [`UpgradeExt`], which cannot carry permessage-deflate.
pub type WebSocket = super::WebSocket<axum_ws::WebSocket>;

/// Adds compression to axum's `WebSocketUpgrade`.
pub trait UpgradeExt: Sealed {
    /// Like `on_upgrade`, but compresses if the client offers tightwire's subprotocol. Any other
    /// client is served plainly, through the same type.
    ///
    /// To choose a subprotocol of your own, call `protocols` before this. axum's limits on sizes
    /// apply to messages before decompression, and the limits of `config` apply after it.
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
        let (terms, answer) = server_terms(&self);
        answer.into_iter().for_each(|answer| self.set_selected_protocol(answer));
        // Both are boxed, since a task keeps room for all that it has ever held.
        let settled = Box::new((terms, config.into()));
        self.on_upgrade(move |socket| {
            let greeted = Box::pin(WebSocket::with_terms(socket, settled.0, settled.1).greeted());
            async move {
                let socket = { greeted }.await;
                callback(socket).await;
            }
        })
    }
}

fn server_terms<F>(upgrade: &WebSocketUpgrade<F>) -> (Terms, Option<HeaderValue>) {
    let offered: Vec<_> = upgrade.requested_protocols().filter_map(text).collect();
    Terms::of_server(&offered, upgrade.selected_protocol().and_then(text))
}

fn text(value: &HeaderValue) -> Option<&str> {
    value.to_str().ok()
}

impl Sealed for axum_ws::WebSocket {}

impl Transport for axum_ws::WebSocket {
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
            "Space limit exceeded" => Some(axum_ws::close_code::SIZE),
            "UTF-8 encoding error" => Some(axum_ws::close_code::INVALID),
            _ => None,
        }
    }
}
