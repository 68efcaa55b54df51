//! A stand-in for `axum::extract::ws` that compresses for every client that can.
//!
//! Change the import, and one route serves tightwire's clients by its subprotocol, browsers and
//! other standard clients by permessage-deflate, and the rest plainly.
//!
//! ```
//! use axum::response::Response;
//! use tightwire::websocket::axum::ws::{Message, WebSocket, WebSocketUpgrade};
//!
//! async fn handler(upgrade: WebSocketUpgrade) -> Response {
//!     upgrade.on_upgrade(echo)
//! }
//!
//! async fn echo(mut socket: WebSocket) {
//!     while let Some(Ok(message)) = socket.recv().await {
//!         let is_data = matches!(message, Message::Text(_) | Message::Binary(_));
//!         if is_data && socket.send(message).await.is_err() {
//!             break;
//!         }
//!     }
//! }
//! # let _: axum::Router = axum::Router::new().route("/", axum::routing::any(handler));
//! ```

#[doc(no_inline)]
pub use axum::extract::ws::{
    CloseCode, CloseFrame, DefaultOnFailedUpgrade, Message, OnFailedUpgrade, Utf8Bytes, close_code,
    rejection,
};

pub use super::{extractor::WebSocketUpgrade, upgraded::Upgraded};

/// Takes the place of axum's `WebSocket`.
pub type WebSocket = crate::websocket::WebSocket<Upgraded>;
